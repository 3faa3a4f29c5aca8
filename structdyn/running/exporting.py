"""A run's equations as a file, in the language that its ending names."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from structdyn.core.files import user_path, writing_output
from structdyn.errors import InputError
from structdyn.report import equations
from structdyn.report.content import Formulas, Note, Table
from structdyn.report.doubts import doubts
from structdyn.report.latex import latex
from structdyn.report.results import Results
from structdyn.store.outputs import spare_run, with_backup

if TYPE_CHECKING:
    from structdyn.analysis.equations.exact import Equations


def check_target(run: str | Path, out: str | Path, option: str) -> None:
    target = user_path(out)
    if target.suffix not in (".py", ".m", ".tex") or target.is_dir():
        raise InputError(f"{option} {out} must name a Python file, such as rig.py, or a .m or .tex file.")
    if target.suffix == ".m" and not re.fullmatch(r"[A-Za-z]\w*", target.stem, re.A):
        raise InputError(f"{option} {out}: MATLAB calls a function by its file's name. Use letters, digits and _.")
    spare_run(str(run), option, str(out))


def export(run: Results, exact: Callable[[], "Equations"], out: str | Path) -> None:
    target, header = user_path(out), "\n".join(_header(run))
    if target.suffix == ".tex":
        source = latex(run)
    else:
        source = exact().module(header, target.stem if target.suffix == ".m" else None)
    with with_backup(str(out)), writing_output(out) as temporary:
        temporary.write_text(source, encoding="utf-8")


def _header(run: Results) -> list[str]:
    lines = [f"From the run {run.name}, on {run.subject}. In short:"]
    for block in [*equations.equations(run), *doubts(run)]:
        if isinstance(block, Formulas):
            lines += [f"    {line}" for line in block.lines]
        elif isinstance(block, Table):
            lines += [
                f"    {name} = {' '.join(cell for cell in cells[:-1] if cell != '1')}".rstrip()
                for name, *cells in block.rows
            ]
        elif isinstance(block, Note):
            lines.append("Warning: " * block.warning + block.text)
    return [*lines, "The code is the exact model. It takes inputs as they act, after any delay."]

"""`structdyn show` and `structdyn export`."""

import json
from dataclasses import replace

from structdyn.cli.outputs import spare_run, with_backup
from structdyn.cli.process import claim_machine
from structdyn.core.files import strict, user_path, writing_output
from structdyn.errors import InputError
from structdyn.report import equations
from structdyn.report.content import Formulas, Note, Table
from structdyn.report.doubts import doubts
from structdyn.report.results import Results
from structdyn.report.terminal import show as print_blocks
from structdyn.store.folder import RunFolder

_SHOWN = ("equations", "constants", "modes", "remainder", "terms", "law", "best")


def show(path: str, as_json: bool) -> None:
    run = _told(path)
    if as_json:
        shown = {key: run.metrics[key] for key in _SHOWN if key in run.metrics} | run.metrics["telling"]
        print(json.dumps(strict(shown | {"doubts": [note.text for note in doubts(run)]}), indent=2, allow_nan=False))
    else:
        print_blocks([*equations.equations(run), *equations.modes(run), *equations.verdicts(run), *doubts(run)])


def export(path: str, out: str) -> None:
    target = user_path(out)
    if target.suffix != ".py" or target.is_dir():
        raise InputError(f"--out {out} must name a Python file, such as rig.py.")
    spare_run(path, "--out", out)
    run = _told(path)
    from structdyn.running.model import load

    source = load(path)._exact.module("\n".join(_header(run)))
    with with_backup(out), writing_output(out) as temporary:
        temporary.write_text(source, encoding="utf-8")
    print(f"Wrote rhs(t, state, u=()) to {out}")


def _told(path: str) -> Results:
    """The run's results. Only a run that does not hold its equations needs JAX and its plugins."""
    folder = RunFolder(path)
    folder.check_finished()
    run = Results.read(folder.path)
    if "telling" in run.metrics:
        return run
    claim_machine()
    from structdyn.running.model import load

    return replace(run, metrics=run.metrics | load(path)._analysis)


def _header(run: Results) -> list[str]:
    lines = [f"From the run {run.name}, on {run.subject}. In short:"]
    for block in [*equations.equations(run), *doubts(run)]:
        if isinstance(block, Formulas):
            lines += [f"    {line}" for line in block.lines]
        elif isinstance(block, Table):
            lines += [f"    {name} = {value}" for name, value, _ in block.rows]
        elif isinstance(block, Note):
            lines.append("Warning: " * block.warning + block.text)
    return [*lines, "The code is the exact model. It takes inputs as they act, after any delay."]

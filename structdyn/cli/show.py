"""`structdyn show` and `structdyn export`."""

import json
from dataclasses import replace
from typing import TYPE_CHECKING

from structdyn.cli.process import claim_machine
from structdyn.core.files import strict
from structdyn.report import derived, equations
from structdyn.report.doubts import doubts
from structdyn.report.results import Results
from structdyn.report.terminal import show as print_blocks
from structdyn.running import exporting
from structdyn.store.folder import RunFolder

if TYPE_CHECKING:
    from structdyn.analysis.equations.exact import Equations

_SHOWN = ("equations", "constants", "modes", "remainder", "terms", "law", "best", "derived")


def show(path: str, as_json: bool) -> None:
    run = _told(path)
    if as_json:
        shown = {key: run.metrics[key] for key in _SHOWN if key in run.metrics} | run.metrics["telling"]
        print(json.dumps(strict(shown | {"doubts": [note.text for note in doubts(run)]}), indent=2, allow_nan=False))
    else:
        learned = [*equations.equations(run), *equations.modes(run), *equations.verdicts(run)]
        print_blocks([*learned, *derived.blocks(run), *doubts(run)])


def export(path: str, out: str) -> None:
    exporting.check_target(path, out, "--out")

    def exact() -> "Equations":
        from structdyn.running.model import load

        return load(path)._exact

    exporting.export(_told(path), exact, out)
    print(f"Wrote the equations to {out}" if out.endswith((".m", ".tex")) else f"Wrote rhs(t, state, u=()) to {out}")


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

"""Pages, figures and tables, made from run folders alone: neither JAX nor a run's plugins are needed.

results -> sections (equations, fit, cures, doubts and the others) -> content -> page, terminal
"""

import contextlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

from structdyn.report.painter import Painter

if TYPE_CHECKING:
    from structdyn.report.results import Results

__all__ = ["Painter", "as_html", "compare", "print_assumed", "print_equations", "print_summary", "write_report"]

# Each function imports what it needs, so that a command that fails early never waits for matplotlib.


def write_report(run: Path, painter: Painter | None = None) -> list[Path]:
    """Writes `report.html` and `figures/*.png` into the run folder, and returns the figures' paths."""
    from structdyn.report.document import describe
    from structdyn.report.page import write_page
    from structdyn.report.results import Results

    return write_page(describe(Results.read(run)), run, painter)


def print_assumed(found: dict[str, Any] | None) -> None:
    from structdyn.report.document import assumed

    _print_early(assumed(found))


def print_equations(run: Path, tree: dict[str, Any], metrics: dict[str, Any]) -> None:
    from structdyn.report.document import opening
    from structdyn.report.results import Results

    _print_early(opening(Results.so_far(run, tree, metrics)))


def _print_early(blocks: list[Any]) -> None:
    """A reader that has left, as `| head` does, must not cost the run. rich exits on that."""
    from structdyn.report.terminal import show

    with contextlib.suppress(BrokenPipeError, SystemExit):
        show(blocks)


def as_html(run: "Results") -> str:
    """The equations, constants and doubts, for a notebook."""
    from structdyn.report import equations
    from structdyn.report.document import opening
    from structdyn.report.doubts import doubts
    from structdyn.report.page import template

    return template("notebook.html").render(blocks=[*opening(run), *equations.verdicts(run), *doubts(run)])


def print_summary(run: Path) -> None:
    """Prints what follows the equations: the scores, what to beware of, and where the report is."""
    from structdyn.report.document import summary
    from structdyn.report.results import Results
    from structdyn.report.terminal import show

    show(summary(Results.read(run)))


def compare(runs: list[str], out: str | None) -> Path:
    """Prints one table across runs, and writes it with figures and a report into the folder that it returns."""
    from structdyn.report.comparison.write import write_comparison

    return write_comparison(runs, out)

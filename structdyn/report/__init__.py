"""Pages, figures and tables, made from run folders alone: neither JAX nor a run's plugins are needed.

results -> sections (equations, cures, simulated, measured, physics, training, doubts) -> content -> page, terminal
"""

from pathlib import Path

from structdyn.report.painter import Painter

__all__ = ["Painter", "compare", "print_summary", "write_report"]

# Each function imports what it needs, so that a command that fails early never waits for matplotlib.


def write_report(run: Path, painter: Painter | None = None) -> list[Path]:
    """Writes `report.html` and `figures/*.png` into the run folder, and returns the figures' paths."""
    from structdyn.report.document import describe
    from structdyn.report.page import write_page
    from structdyn.report.results import Results

    return write_page(describe(Results.read(run)), run, painter)


def print_summary(run: Path) -> None:
    """Prints the equations and constants, the scores, what to beware of, and where the report is."""
    from structdyn.report.document import summary
    from structdyn.report.results import Results
    from structdyn.report.terminal import show

    show(summary(Results.read(run)))


def compare(runs: list[str], out: str | None) -> Path:
    """Prints one table across runs, and writes it with figures and a report into the folder that it returns."""
    from structdyn.report.comparison.write import write_comparison

    return write_comparison(runs, out)

"""`data.start` and `data.end`: the span of each recording's time that training uses."""

import numpy as np

from structdyn.core.config.data import Data
from structdyn.errors import InputError
from structdyn.io.measured.rows import Run
from structdyn.io.tables import Table

# A bound takes in a time that misses it by this share of a step, as 3 * 0.1 misses 0.3.
ROUNDING = 1e-6


def within_span(runs: list[Run], homes: list[Table], data: Data) -> tuple[list[Run], list[Table]]:
    """The runs cut to their spans, and the table of each. A run with no motion left is dropped."""
    if not runs or (data.start is None and data.end is None):
        return runs, homes
    starts = _for_each("data.start", data.start, len(runs), -np.inf)
    ends = _for_each("data.end", data.end, len(runs), np.inf)
    kept = []
    for run, home, start, end in zip(runs, homes, starts, ends):
        if start >= end:
            raise InputError(f"data.start={start:g} is not before data.end={end:g}. Correct one of them.")
        slack = ROUNDING * np.diff(run.t).min()
        cut = run.take((run.t >= start - slack) & (run.t <= end + slack))
        if len(cut.t) > 1 and not np.isnan(cut.values).all():
            kept.append((cut, home))
        else:
            home.notes.append(f"dropped the run from {home.mention(run.rows[:1])}: outside data.start and data.end")
    if not kept:
        raise InputError(
            f"data.start and data.end leave nothing to train on. The first recording in {homes[0].source} runs "
            f"from {runs[0].t[0]:.12g} to {runs[0].t[-1]:.12g}: give times in that range."
        )
    return [run for run, _ in kept], [home for _, home in kept]


def _for_each(key: str, given: float | list[float | None] | None, count: int, default: float) -> list[float]:
    bounds = given if isinstance(given, list) else [given] * count
    if len(bounds) != count:
        raise InputError(
            f"{key} has {len(bounds)} entries, but the data hold {count} recording{'s' * (count > 1)}. "
            "Give one number for all, or one for each, with null for no limit."
        )
    return [default if bound is None else bound for bound in bounds]

"""Tells what a jump of the state was: a slip in time, if the state only moved along its own path, or else a knock."""

from dataclasses import replace

import numpy as np

from structdyn.analysis.evaluation.trained import Trained
from structdyn.fit.shooting.shots import Point
from structdyn.fit.shooting.time_grid import Windows

_MOST_SAMPLES = 5
_ALONG = 0.2  # of the jump: what a slip may leave of it


def slipped_samples(trained: Trained, row: int) -> int:
    """How many samples were lost before the cut at `row`; negative if some were repeated, and zero for a knock."""
    from scipy.interpolate import CubicSpline

    problem, estimate = trained.problem, trained.fits[trained.best].estimate
    recordings, windows = problem.time_grid.recordings, estimate.windows
    before, after = np.flatnonzero(windows.stops == row), np.flatnonzero(windows.starts == row)
    if not (len(before) and len(after) and problem.model.n):
        return 0
    stop = min(row + _MOST_SAMPLES + 2, recordings.last[recordings.owner[row]] + 1)
    point = Point(estimate.point.values, estimate.point.starts[before[:1]])
    rows, path = problem.track(
        replace(estimate, point=point, windows=Windows(windows.starts[before[:1]], np.array([stop])))
    )
    if not np.isfinite(path).all():
        return 0
    samples = np.arange(-_MOST_SAMPLES, _MOST_SAMPLES + 1)
    passed = CubicSpline(recordings.t[rows], path)(recordings.t[row] + samples * problem.task.survey.step)
    misses = np.linalg.norm(passed - estimate.point.starts[after[0]], axis=1)
    return int(samples[np.argmin(misses)]) * bool(misses.min() < _ALONG * misses[_MOST_SAMPLES])

"""The horizons that training goes through, and the windows of the data at each."""

import functools

import numpy as np

from structdyn.data.smoothing import spread_out
from structdyn.errors import InputError
from structdyn.fit import thresholds
from structdyn.fit.shooting.time_grid import Windows
from structdyn.fit.task import Task

_CANDIDATES = 4000  # windows, of which those that differ most are taken
_FEWEST_ROWS = 600  # of a window that can be as long as is wanted
_ORDER = 105


class HorizonSchedule:
    """Level −1 is the warm-up on the first guess."""

    def __init__(self, task: Task, most_residuals: int) -> None:
        self.task, self.most_residuals = task, most_residuals
        self.windows, self._ordered = functools.cache(self._windows), functools.cache(self._most_useful)
        time_grid, time = task.time_grid, task.model.scales.time
        step = float(np.mean(time_grid.steps[time_grid.steps > 0]))
        longest = min(time_grid.recordings.durations.max(), 0.75 * thresholds.LONGEST_WINDOW * step)
        first = thresholds.FIRST_HORIZON_WITH_FITTED_STARTS if task.initial.guided else thresholds.FIRST_HORIZON
        if task.initial.guided and not task.model.layout.followed(task.survey.seen).all():
            first = thresholds.FIRST_HORIZON_WITH_HIDDEN_STARTS
        # A window needs several times as many values as its start has unknowns.
        rows = (
            3 * max(1.0, task.model.size * len(time_grid.steps) / time_grid.recordings.mask.sum())
            if task.fits_starts
            else 1
        )
        shortest, useful = task.initial.horizons
        first, longest = max(first * time, rows * step, shortest), min(longest, max(useful, _FEWEST_ROWS * step))
        count = int(np.ceil(np.log(max(longest / first, 1)) / np.log(thresholds.GROWTH) - 0.25))
        lengths = np.geomspace(longest, min(first, longest), count + 1)[::-1].tolist()
        next_sample = 1.5 * max(step, task.survey.step)  # coarse samples have rows without readings between them
        self.horizons = [*lengths, min(max(thresholds.GUESS_HORIZON * time, next_sample), longest)]
        self.top = count
        if not len(self.windows(self.top, "training")):
            raise InputError(
                "No recording shows enough to train on. Give longer ones, in which the measured columns overlap."
            )

    def residual_counts(self, windows: Windows, part: str = "training") -> np.ndarray:
        time_grid = self.task.time_grid
        scored = (
            time_grid.recordings.mask & time_grid.held_out[:, None]
            if part == "validation"
            else time_grid.recordings.mask
        )
        totals = np.append(0, np.cumsum(scored.sum(axis=1)))
        return totals[windows.stops] - totals[windows.starts + 1]

    def some(self, level: int, part: str, seed: int, residuals: float) -> Windows:
        """The most useful windows that hold about so many residuals, in the order of the data."""

        def needed(counts: np.ndarray) -> int:
            return max(thresholds.FEWEST_WINDOWS, int(np.searchsorted(np.cumsum(counts), residuals)) + 1)

        windows = self._ordered(level, part, seed, needed(np.sort(self.residual_counts(self.windows(level, part)))))
        windows = windows[: needed(self.residual_counts(windows))]
        return windows[np.argsort(windows.starts)]

    def last_fitted(self, level: int) -> Windows:
        """The half of the training windows that a fit takes last, or never, in the order of the data."""
        windows = self.windows(level, "training")
        return windows[~np.isin(windows.starts, self._ordered(level, "training", 0, len(windows) // 2).starts)]

    def affordable(self, level: int, part: str, seed: int) -> int:
        """How many of the windows the budget allows."""
        windows = self._shuffled(level, part, seed)
        count = max(1, int(np.searchsorted(np.cumsum(self.residual_counts(windows)), self.most_residuals)))
        return min(count, len(windows), _CANDIDATES if self._picks_unlike(windows) else count)

    def _windows(self, level: int, part: str) -> Windows:
        windows = self.task.time_grid.windows(self.horizons[level], part, thresholds.LONGEST_WINDOW)
        counts = self.residual_counts(windows, part)
        windows = windows[counts > 0]
        if part == "validation" and counts.sum() > self.most_residuals / 2:
            share = self.most_residuals / 2 / counts.sum()
            return windows[spread_out(np.arange(len(windows)), max(4, int(share * len(windows))))]
        return windows

    def _shuffled(self, level: int, part: str, seed: int) -> Windows:
        windows, rng = self.windows(level, part), np.random.default_rng([self.task.plan.settings.seed, _ORDER, seed])
        return windows[rng.permutation(len(windows))]

    def _picks_unlike(self, windows: Windows) -> bool:
        """Without noise, a window like another adds nothing; with it, the unusual ones may be outliers."""
        return self.task.survey.clean and len(windows) > 2 * thresholds.FEWEST_WINDOWS

    def _most_useful(self, level: int, part: str, seed: int, most: int) -> Windows:
        """So many windows, if the budget allows them, in order of their use."""
        windows, count = self._shuffled(level, part, seed), min(most, self.affordable(level, part, seed))
        if self._picks_unlike(windows):
            return windows[_farthest_first(self._portraits(windows[:_CANDIDATES]), count)]
        return windows[:count]

    def _portraits(self, windows: Windows) -> np.ndarray:
        """Each window's start, and what was seen in its middle and at its end."""
        time_grid, model = self.task.time_grid, self.task.model
        later = ((windows.starts + windows.stops) // 2, windows.stops - 1)
        readings = np.stack(
            [time_grid.guess[windows.starts], *(time_grid.recordings.values[r, : model.size] for r in later)], 1
        )
        return np.nan_to_num((readings - model.reading_center) / model.reading_scale).reshape(len(windows), -1)


def _farthest_first(points: np.ndarray, count: int) -> np.ndarray:
    chosen, nearest = [0], np.full(len(points), np.inf)
    squares = np.sum(points**2, axis=1)
    while len(chosen) < count:
        nearest = np.minimum(nearest, squares + squares[chosen[-1]] - points @ (2 * points[chosen[-1]]))
        nearest[chosen[-1]] = -np.inf
        chosen.append(int(np.argmax(nearest)))
    return np.array(chosen)

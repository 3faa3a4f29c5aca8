"""What Gauss-Newton is given to fit, and in what order: horizons, windows and the shape of a chunk."""

import functools
from dataclasses import dataclass

import numpy as np

from structdyn.errors import InputError
from structdyn.recordings.smoothing import spread_out
from structdyn.training.course import Windows
from structdyn.training.kernels import Kernels
from structdyn.training.objective import Objective, Targets
from structdyn.training.task import Task

# Horizons are in time scales of the motion.
_GUIDED_HORIZON = 0.4
_FIRST_HORIZON = 1.5
_FIRST_HORIZON_WITH_HIDDEN_STARTS = 8.0
_GROWTH = 3.0
_LONGEST_WINDOW = 512  # rows
_LONGEST_FROM_ONE_START = 4096
_CHUNK_ENTRIES = 2_000_000  # of a chunk's Jacobian
_CANDIDATES = 4000
_BLOCKS = 32
_FAVOUR = 0.8
_ORDER, _HALVES = 105, 108


@dataclass(frozen=True)
class Stage:
    horizon: float
    guided: bool = False  # fits the guess of the whole state, only to get near


class Curriculum:
    def __init__(self, task: Task, most_residuals: int) -> None:
        self.task, self.most_residuals = task, most_residuals
        self.windows, self.ordered = functools.cache(self._windows), functools.cache(self._ordered)
        course, model = task.course, task.model
        given = "given_starts" in model.setup.traits
        openings = np.isfinite(course.guess).all(axis=1).sum()
        self._most_rows = _LONGEST_WINDOW if openings > 2 * len(course.recordings) else _LONGEST_FROM_ONE_START
        self._typical_step = float(np.mean(course.steps[course.steps > 0]))
        self.stages = self._stages()
        last = len(self.stages) - 1
        if not len(self.windows(last, "training")):
            raise InputError(
                "No recording shows enough to train on. Give longer ones, in which the measured columns overlap."
            )

        self.kernels = Kernels(model, task.plan.settings.precision == "float64")
        cuts = [self.windows(stage, part) for stage in range(last + 1) for part in ("training", "validation", "all")]
        slots = max(int((w.stops - w.starts).max(initial=0)) for w in cuts) - given
        lanes = _CHUNK_ENTRIES // (slots * 2 * model.n * model.dynamics_size)
        needed = -(-int(np.sum(cuts[-1].stops - cuts[-1].starts)) // slots)
        self.shape = (min(int(np.clip(lanes, 12, 64)), needed), slots)

    def prepare(self, jacobian: bool) -> None:
        model = self.task.model
        objective = self.objective(0, "training", self.windows(0, "training")[:1], np.ones(2 * model.n))
        call = next(objective.calls(np.zeros(model.packing.size), np.zeros((1, 2 * model.n)), 1))
        for kernel in [self.kernels.jacobian] * jacobian + [self.kernels.rollout]:
            kernel.prepare(call)

    def _stages(self) -> list[Stage]:
        task, time = self.task, self.task.model.scales.time
        longest = min(task.course.recordings.durations.max(), 0.75 * self._most_rows * self._typical_step)
        if task.course.recordings.durations.max() <= 0.95 * self._most_rows * self._typical_step:
            longest = task.course.recordings.durations.max()
        first = max(_FIRST_HORIZON * time, 3 * self._typical_step)
        if task.guided:
            first = max(2 * first, _FIRST_HORIZON_WITH_HIDDEN_STARTS * time * (not task.survey.followed.all()))
        count = int(np.ceil(np.log(max(longest / first, 1)) / np.log(_GROWTH) - 0.25))
        horizons = np.geomspace(longest, min(first, longest), count + 1)[::-1]
        # So short that the fit is nearly linear: over longer windows, friction can swallow a fast mode for good.
        guided = max(_GUIDED_HORIZON * time, 1.5 * self._typical_step)
        return [Stage(min(guided, longest), True)] * task.guided + [Stage(float(h)) for h in horizons]

    def _windows(self, stage: int, part: str) -> Windows:
        course = self.task.course
        windows = course.windows(self.stages[stage].horizon, part, self._most_rows)
        counts = self.residual_counts(windows, part)
        windows = windows[counts > 0]
        if part == "validation" and counts.sum() > self.most_residuals / 2:
            share = self.most_residuals / 2 / counts.sum()
            return windows[spread_out(np.arange(len(windows)), max(4, int(share * len(windows))))]
        return windows

    def residual_counts(self, windows: Windows, part: str) -> np.ndarray:
        totals = np.append(0, np.cumsum(self._scored(part).sum(axis=1)))
        return totals[windows.stops] - totals[windows.starts + 1]

    def _ordered(self, stage: int, part: str, seed: int) -> Windows:
        """As many windows as the budget allows, the most useful first."""
        windows = self.windows(stage, part)
        rng = np.random.default_rng([self.task.plan.settings.seed, _ORDER, seed])
        windows = windows[rng.permutation(len(windows))]
        count = max(1, int(np.searchsorted(np.cumsum(self.residual_counts(windows, part)), self.most_residuals)))
        if self.task.survey.clean and count < len(windows):
            # Without noise, a window like another adds nothing; with it, the unusual ones may be outliers.
            windows = windows[: max(_CANDIDATES, 4 * count)]
            return windows[_farthest_first(self._portraits(windows), count)]
        return windows[:count]

    def objective(self, stage: int, part: str, windows: Windows, emphasis: np.ndarray, seed: int = 0) -> Objective:
        course = self.task.course
        values, scored = course.recordings.values, self._scored(part)
        if self.stages[stage].guided:
            values = np.where(course.recordings.mask, values, course.guess)
            scored = np.isfinite(values)
        targets = Targets(values, scored, emphasis, self._half_sample(seed) if part == "all" else None)
        return Objective(self.kernels, self.shape, course, windows, targets)

    def _half_sample(self, seed: int) -> np.ndarray:
        """Row factors that favour a random half of the data, or for the next seed the other half.

        On all of scarce data, seeds would agree and claim a certainty that is not there. This way their
        spread is about the fit's standard error, while each pair's mean is still the fit to everything.
        """
        settings, rows = self.task.plan.settings, len(self.task.course.steps)
        signs = np.random.default_rng([settings.seed, _HALVES, seed // 2]).permutation(np.resize([1, -1], _BLOCKS))
        return np.sqrt(1 + (-1) ** seed * _FAVOUR * signs[np.arange(rows) * _BLOCKS // rows])

    def _scored(self, part: str) -> np.ndarray:
        course = self.task.course
        return course.recordings.mask & course.held_out[:, None] if part == "validation" else course.recordings.mask

    def _portraits(self, windows: Windows) -> np.ndarray:
        """Each window's start, and what was seen in its middle and at its end."""
        course, model = self.task.course, self.task.model
        later = [course.recordings.values[rows] for rows in ((windows.starts + windows.stops) // 2, windows.stops - 1)]
        readings = np.stack([course.guess[windows.starts], *later], axis=1)
        return np.nan_to_num((readings - model.reading_center) / model.reading_scale).reshape(len(windows), -1)


def _farthest_first(points: np.ndarray, count: int) -> np.ndarray:
    chosen, nearest = [0], np.full(len(points), np.inf)
    squares = np.sum(points**2, axis=1)
    while len(chosen) < count:
        nearest = np.minimum(nearest, squares + squares[chosen[-1]] - 2 * points @ points[chosen[-1]])
        nearest[chosen[-1]] = -np.inf
        chosen.append(int(np.argmax(nearest)))
    return np.array(chosen)

"""The likelihood under a white random force: how far each reading is from what a filter expected of it.

With the noise's overall size at its best, minus the log-likelihood is that of a sum of squares: of the innovations over
their standard deviations, times the geometric mean of those. So the stages treat it as they do any other.

Its *levels* are logarithms, over the noise of the first channel that is read: of each force, and then of the noise of
each other such channel. They are fitted too if they are appended to a point's values.
"""

from dataclasses import dataclass
from typing import cast

import numpy as np

from structdyn.engines.shooting import EXPLODED, Rollout, Summary, following, summarise
from structdyn.fit.filtering.changes import changes_along
from structdyn.fit.filtering.filter import Filtered, Steps, filter_of, unflattened
from structdyn.fit.likelihood import Jacobian, Likelihood, Outcome, Targets
from structdyn.fit.shooting.shots import Path, Point, Shots
from structdyn.fit.simulation_error import LOST
from structdyn.model.unknowns import Status

_NUDGE = 1e-6
_MOST_EXACT = 40  # columns, each of which takes a pass of the filter
_LEVEL_SPREAD = 3.0  # of a level that the data do not tell


@dataclass(frozen=True)
class _Pass:
    """Both the rollout and the residuals of an outcome."""

    steps: Steps
    filtered: Filtered
    errors: np.ndarray
    residuals: np.ndarray
    summary: Summary
    typical: float  # the residuals over the scores

    @property
    def states(self) -> np.ndarray:
        return self.filtered.belief.state

    @property
    def step_errors(self) -> np.ndarray:
        """They do not add up, since the readings correct them."""
        return np.zeros(len(self.states))


class Innovations(Likelihood):
    def __init__(self, shots: Shots, targets: Targets, levels: np.ndarray) -> None:
        super().__init__(shots, targets)
        kernels, blueprint, channel = shots.kernels, shots.kernels.model.blueprint, self.channel
        self.filter = filter_of(kernels, tuple(np.flatnonzero(shots.time_grid.counts.any(axis=0)).tolist()))
        self._levels, self._next = levels, following(channel)
        self._size = kernels.model.packing.size + kernels.owns * len(shots.time_grid.recordings)
        self._at = shots.stream.step, np.searchsorted(self.filter.channels, channel)
        values = (targets.values[self.row, channel] - blueprint.channel_center[channel]) / blueprint.channel_scale[
            channel
        ]
        self._steps = self.filter.steps(shots, values, self.factors * (self.sides == 0))

    def __call__(self, point: Point) -> Outcome:
        return self._outcomes.get((point.values, point.starts), lambda: self._outcome(point))

    def along(self, path: Path) -> Outcome:
        return self(path.point)

    def jacobian(self, outcome: Outcome, columns: np.ndarray) -> Jacobian:
        """Unless the levels are among the columns, it lacks what those can make up for."""
        point, packing = self._with_levels(outcome.point), self.shots.kernels.model.packing
        levels, exact = np.arange(self._size, len(point.values)), point.values[columns] != 0
        exact &= ~np.isin(columns, np.flatnonzero(packing.where(lambda role: role.status is Status.FLEXIBLE)))
        exact = (exact & (exact.sum() <= _MOST_EXACT)) | (columns >= self._size)
        by_values, held = np.zeros((self.size, len(columns))), self._with_gains_held(outcome, columns[~exact])
        by_values[:, ~exact], by_values[:, exact] = held.by_values, self._differences(outcome, columns[exact])
        if len(columns) and not np.isin(levels, columns).any():
            own = self._differences(outcome, levels)
            ridge = outcome.squares / self.size / _LEVEL_SPREAD**2 * np.eye(len(levels))
            by_values -= own @ np.linalg.solve(own.T @ own + ridge, own.T @ by_values)
        return Jacobian(by_values, held.by_starts)

    def sizes(self, outcome: Outcome, fitted: int) -> tuple[np.ndarray, np.ndarray]:
        """The forces' strengths, and a factor for each of the filter's channels that gives the noise of a residual."""
        unit = np.sqrt(outcome.squares / max(self.size - fitted, 1)) / cast(_Pass, outcome.misfit).typical
        forces, noises = self._split(self._with_levels(outcome.point).values[self._size :])
        return unit * forces, unit * noises

    def forecast_errors(self, point: Point, seen: np.ndarray) -> np.ndarray:
        """The readings' errors, if the filter is shown only those that are `seen`."""
        factors = self._steps.factors.copy()
        factors[self._at] *= seen
        return self._pass(self._with_levels(point), self._steps._replace(factors=factors)).errors

    def _with_levels(self, point: Point) -> Point:
        return point if len(point.values) > self._size else Point(np.append(point.values, self._levels), point.starts)

    def _split(self, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        forces, others = np.split(np.exp(levels), [self.filter.forced.shape[1]])
        return forces, np.append(1.0, others)

    def _outcome(self, point: Point) -> Outcome:
        found = self._pass(self._with_levels(point), self._steps)
        return Outcome(Path(self.shots, point, cast(Rollout, found)), found)

    def _pass(self, point: Point, steps: Steps) -> _Pass:
        values, (forces, noises) = point.values[: self._size], self._split(point.values[self._size :])
        starts = self.shots.first_states(Point(values, point.starts))
        steps = self.filter.placed(steps._replace(factors=steps.factors / noises), self.shots, values, starts, forces)
        weights = values[: self.shots.kernels.model.packing.size]
        filtered = unflattened(self.filter.example, self.filter.run(weights, steps))
        misses, scores, variances = (own[self._at] for own in filtered.update[:3])
        with np.errstate(all="ignore"):
            sound = (np.abs(misses) < LOST) & np.isfinite(variances)
            typical = np.exp(np.mean(np.log(np.where(sound, variances, 1.0) * noises[self._at[1]] ** 2)) / 2)
        errors, residuals = np.where(sound, -misses, LOST), np.where(sound, -scores * typical, LOST * self.factors)
        summary = Summary(*summarise(errors, residuals, self._next, np))
        return _Pass(steps, filtered, errors, residuals, summary, float(typical))

    def _differences(self, outcome: Outcome, columns: np.ndarray) -> np.ndarray:
        """These derivatives follow the gains too."""
        point, found = self._with_levels(outcome.point), np.zeros((len(columns), self.size))
        for row, column in zip(found, columns):
            values = point.values + _NUDGE * (np.arange(len(point.values)) == column)
            row[:] = (self._pass(Point(values, point.starts), self._steps).residuals - outcome.residuals) / _NUDGE
        return found.T

    def _with_gains_held(self, outcome: Outcome, columns: np.ndarray) -> Jacobian:
        shots, found, size = self.shots, cast(_Pass, outcome.misfit), self.shots.kernels.size
        point, wanted = Point(outcome.point.values[: self._size], outcome.point.starts), shots.columns(columns)

        def picked(by_weights: np.ndarray, windows: np.ndarray) -> np.ndarray:
            mine = (wanted.owner < 0) | (shots.stream.owner[windows, None] == wanted.owner)
            return np.pad(by_weights[..., wanted.weight] * mine[:, None], ((0, 0), (0, 0), (0, size)))

        def along(by_weights: np.ndarray, steps: slice) -> np.ndarray:
            return picked(by_weights, shots.stream.window[steps])

        by_weights, by_readings = shots.first_slopes(point)
        firsts, whole = picked(by_weights, np.arange(len(by_weights))), np.zeros((self.size, len(columns) + size))
        firsts[..., len(columns) :] = by_readings
        weights, before = shots.weights_and_own(point.values)[0], (found.states[0], 0 * firsts[0])
        for block in changes_along(self.filter, weights, (found.steps, found.filtered), before, along, firsts):
            own = slice(*np.searchsorted(self._at[0], [block.steps.start, block.steps.stop]))
            whole[own] = block.expected[self._at[0][own] - block.steps.start, self._at[1][own]]
        with np.errstate(all="ignore"):
            whole *= found.typical / np.sqrt(found.filtered.update.variances[self._at])[:, None]
        whole = np.where(np.abs(whole) < EXPLODED, whole, 0.0)
        return Jacobian(whole[:, : len(columns)], whole[:, len(columns) :])

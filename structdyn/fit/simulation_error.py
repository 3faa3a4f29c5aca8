"""The likelihood under noise in the sensors alone: what they would show of a free rollout, less what they showed."""

from typing import Any, cast

import numpy as np

from structdyn.data.angles import shortest
from structdyn.engines.shooting import Misfit, Normal
from structdyn.fit.likelihood import Jacobian, Likelihood, Outcome, Targets
from structdyn.fit.shooting.shots import Path, Shots

# A rollout this many spreads off has lost track. Its error is capped, so that it cannot drown the others.
LOST = 10.0


def score(readings: Any, targets: Any, xp: Any) -> tuple[Any, Any, Any]:
    """The errors, the residuals, and their slopes by the readings. An engine runs it where the readings lie."""
    values, periods, sides, factors = targets
    errors = shortest(readings - values, periods, xp)
    errors = xp.where(xp.abs(errors) < LOST, errors * (errors * sides <= 0), LOST)
    return errors, errors * factors, factors * ((errors != LOST) & ((errors != 0) | (sides == 0)))


class SimulationError(Likelihood):
    def __init__(self, shots: Shots, targets: Targets, counted: np.ndarray | bool = True) -> None:
        super().__init__(shots, targets)
        self._given, self.factors = targets, self.factors * counted
        blueprint, channel = shots.kernels.model.blueprint, self.channel
        scale = blueprint.channel_scale[channel]
        values = (targets.values[self.row, channel] - blueprint.channel_center[channel]) / scale
        readings = np.stack([values, blueprint.channel_periods[channel] / scale, self.sides, self.factors])
        # An encoder's penalties follow the readings. Their mean square is added to that of the residuals.
        penalty = [[0], [0], [0], [np.sqrt(self.weight / max(shots.penalties, 1))]]
        self._targets = np.hstack([readings, np.repeat(penalty, shots.penalties, axis=1)])

    def along(self, path: Path) -> Outcome:
        return Outcome(path, path.rollout.misfit(score, self._targets))

    def jacobian(self, outcome: Outcome, columns: np.ndarray) -> Jacobian:
        by_values, by_starts = self._sloped(outcome).jacobian(self.shots.columns(columns))
        return Jacobian(by_values, by_starts[: self.size])

    def normal(self, outcome: Outcome, columns: np.ndarray, with_starts: bool) -> Normal:
        return self._sloped(outcome).normal(self.shots.columns(columns), with_starts)

    def until_off_by(self, limit: float, outcome: Outcome) -> "SimulationError":
        if np.isinf(last := self.last_on_track(limit, outcome)).all():
            return self
        return SimulationError(self.shots, self._given, self.row <= last[self.window])

    def _sloped(self, outcome: Outcome) -> Misfit:
        """Without slopes where a window has blown up for good. An angle alone is never off by over half a turn."""
        periods = self.shots.kernels.model.blueprint.channel_periods
        if outcome.misfit.summary.worst >= LOST and periods.any():
            lost, shows = outcome.errors == LOST, periods[self.channel] == 0
            last = np.where(self.by_window(lost & shows) > 0, -1, np.inf)
            np.maximum.at(last, self.window[shows & ~lost], self.row[shows & ~lost])
            sound = (self.row <= last[self.window]) & (self.factors != 0)
            outcome = SimulationError(self.shots, self._given, sound).along(outcome.path)
        return cast(Misfit, outcome.misfit)

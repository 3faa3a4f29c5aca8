"""The likelihood under noise in the sensors alone: what they would show of a free rollout, less what they showed."""

import copy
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
    def __init__(self, shots: Shots, targets: Targets) -> None:
        super().__init__(shots, targets)
        blueprint, channel = shots.kernels.model.blueprint, self.channel
        scale = blueprint.channel_scale[channel]
        values = (targets.values[self.row, channel] - blueprint.channel_center[channel]) / scale
        self._readings = values, blueprint.channel_periods[channel] / scale, self.sides
        self._targets = self._table()

    def along(self, path: Path) -> Outcome:
        return Outcome(path, path.rollout.misfit(score, self._targets))

    def jacobian(self, outcome: Outcome, columns: np.ndarray) -> Jacobian:
        by_values, by_starts = cast(Misfit, outcome.misfit).jacobian(self.shots.columns(columns))
        return Jacobian(by_values, by_starts[: self.size])

    def normal(self, outcome: Outcome, columns: np.ndarray, with_starts: bool) -> Normal:
        return cast(Misfit, outcome.misfit).normal(self.shots.columns(columns), with_starts)

    def until_off_by(self, limit: float, outcome: Outcome) -> "SimulationError":
        if np.isinf(last := self.last_on_track(limit, outcome)).all():
            return self
        other = copy.copy(self)
        other.factors = self.factors * (self.row <= last[self.window])
        other._targets = other._table()
        return other

    def _table(self) -> np.ndarray:
        """An encoder's penalties follow the readings. Their mean square is added to that of the residuals."""
        count = self.shots.penalties
        penalties = np.repeat([[0], [0], [0], [np.sqrt(self.weight / max(count, 1))]], count, axis=1)
        return np.hstack([np.stack([*self._readings, self.factors]), penalties])

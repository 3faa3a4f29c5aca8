"""A sensor's zero that creeps, or that wanders as an accelerometer's does after a blow.

It seldom goes on in one way for long, so a forecast takes its level and its pace from the end of the history.
"""

import functools
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np

from structdyn.model.blueprint import Blueprint
from structdyn.model.packing import Params
from structdyn.model.parameters import Parameters
from structdyn.model.unknowns import Role, Status

DRIFT = "drift"  # also a constant of the blueprint, if it is on offer: the middle of the data's times, and their reach
OWN_DRIFT, CLOCK = "drift.own", "drift.clock"
_SAME_CLOCK = (-1.0, 2.0)  # where a history ends that can go on from the data, in their reach from their middle
_FARTHEST = 1e3  # in the same unit; further out the zero stays as it is
_KNOTS = np.linspace(-1.0, 0.7, 4)  # of a natural spline, which goes straight on through a held-out tail
_NONE = 1e-6  # of the signal's spread: the prior of a history's own drift, where training found none
_AS_FAR = 2.0  # times the range that training found, it is that prior elsewhere


class Drift:
    def __init__(self, parameters: Parameters, blueprint: Blueprint) -> None:
        (self._middle, self._reach), self.channels = blueprint.constants[DRIFT], list(blueprint.offsets)
        self._sizes, count = blueprint.channel_scale[self.channels], len(self.channels)
        role = Role(DRIFT, Status.OPTIONAL, "sensors", entrywise=True, spread=1.0, mimics=True)
        self._rates = parameters.declare(DRIFT, np.zeros(count), role)
        bends = np.zeros((count, len(_KNOTS) - 2))
        self._bends = parameters.declare(f"{DRIFT}.bends", bends, replace(role, entrywise=bends.shape[1]))
        role = Role(DRIFT, Status.OPTIONAL, "recording", spread=_NONE, of_histories=True)
        self._own = parameters.declare(OWN_DRIFT, np.zeros((2, count)), role)
        self._clock = parameters.declare(CLOCK, np.zeros(1), Role(DRIFT, Status.HELD, "recording"))

    def clocks(self, ends: np.ndarray) -> np.ndarray:
        """For histories that end at these times. One on another clock is taken to end where the data did."""
        elapsed = (ends - self._middle) / self._reach
        return np.where(elapsed == elapsed.clip(*_SAME_CLOCK), 0.0, elapsed - 1)

    def elapsed(self, params: Params, t: Any, farthest: float, xp: Any = jnp) -> Any:
        return xp.clip((t - self._middle) / self._reach - self._clock(params)[0], -farthest, farthest)

    def zeros(self, params: Params, t: Any, xp: Any = jnp) -> Any:
        """Of its `channels`, in the user's units."""
        elapsed, (level, pace) = self.elapsed(params, t, _FARTHEST, xp), self._own(params)
        bent = self._bends(params) @ (_spline(elapsed, xp) - _lines()[0] - elapsed * _lines()[1])
        return self._sizes * (level + (pace + self._rates(params)) * elapsed + bent)

    def rates(self, params: Params) -> np.ndarray:
        """On average over the training data, in the user's units."""
        return self._sizes * self._rates(params) / self._reach

    def own_spread(self, params: Params) -> np.ndarray:
        """How far a history's own weights can be expected from zero."""
        return np.tile(_AS_FAR * self.ranges(params) / self._sizes, 2)

    def ranges(self, params: Params) -> np.ndarray:
        times = self._middle + self._reach * np.linspace(-1, 1, 21)
        return np.ptp([self.zeros(params, t, np) for t in times], axis=0)


def _spline(elapsed: Any, xp: Any) -> Any:
    cubes = xp.maximum(elapsed - _KNOTS, 0.0) ** 3
    rises = (cubes[:-1] - cubes[-1]) / (_KNOTS[-1] - _KNOTS[:-1])
    return rises[:-1] - rises[-1]


@functools.cache
def _lines() -> np.ndarray:
    """Through each of the spline's shapes. Less that line, a bend changes neither the mean nor the mean rate."""
    grid = np.linspace(-1, 1, 41)
    return np.linalg.lstsq(np.vander(grid, 2, increasing=True), [_spline(own, np) for own in grid])[0]

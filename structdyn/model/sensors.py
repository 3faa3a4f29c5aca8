"""The weights that belong to the instruments and not to the system: zeros, biases, and the inputs' timing."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array

from structdyn.core.config.data import Data
from structdyn.model.blueprint import Blueprint
from structdyn.model.drift import DRIFT, Drift
from structdyn.model.packing import Params
from structdyn.model.parameters import Parameters
from structdyn.model.unknowns import Role, Status

OFFSETS, DELAY, HOLD, BIAS, DIRECT = "offsets", "delay", "hold", "accelerometer_bias", "direct"
CROSSTALK = "crosstalk"  # also a constant of the blueprint, if the first guess has any: [n, n] standardised
_OFFSET_SPREAD = 10.0  # in spreads of the signal
_DELAY_SPREAD = 3.0  # in time scales


class Sensors:
    def __init__(self, parameters: Parameters, blueprint: Blueprint, data: Data, has_law: bool) -> None:
        inputs = len(blueprint.columns.inputs)
        identity = np.diag(blueprint.channel_scale)
        self._shifts: list[tuple[Callable[[Params], Array], np.ndarray]] = []
        self._delay: Callable[[Params], Array] | None = None
        self._data, self._time = data, blueprint.scales.time
        self._inputs = inputs
        if blueprint.offsets:
            role = Role(OFFSETS, Status.OPTIONAL, "recording", spread=_OFFSET_SPREAD, relative=not has_law)
            weights = parameters.declare(OFFSETS, np.zeros(len(blueprint.offsets)), role)
            self._shifts.append((weights, identity[list(blueprint.offsets)]))
        self.drift = Drift(parameters, blueprint) if DRIFT in blueprint.constants else None
        if count := len(blueprint.columns.accelerations):
            weights = parameters.declare(BIAS, np.zeros(count), Role(block="sensors"))
            self._shifts.append((weights, identity[blueprint.columns.layout.size :][:count]))
        first, self._sizes = blueprint.constants.get(CROSSTALK, np.zeros((0, 0))), blueprint.scales.q
        self.crossed = np.argwhere(first)  # pairs of coordinates: the sensors of the first read some of the second
        if len(self.crossed):
            parameters.declare(
                CROSSTALK, first[first != 0], Role(status=Status.OPTIONAL, block="sensors", entrywise=True)
            )
        self._direct: Callable[[Params, Array], Array] | None = None
        if count and inputs and blueprint.form.direct_terms:
            # On a shaken base, an accelerometer reads the base's own acceleration too.
            role = Role(status=Status.OPTIONAL, block="sensors", entrywise=True)
            gains = parameters.declare(DIRECT, np.zeros((inputs, count)), role)
            places = identity[blueprint.columns.layout.size :][:count]
            self._direct = lambda params, u: (u / blueprint.scales.u) @ gains(params) @ places
        if inputs and blueprint.form.offers_parts and data.u_delay is None:
            role = Role(DELAY, Status.OPTIONAL, "sensors", entrywise=True, spread=_DELAY_SPREAD, search="delay")
            self._delay = parameters.declare(DELAY, np.zeros(inputs), role)
        if inputs and blueprint.form.offers_parts and data.u_interpolation == "auto":
            parameters.declare(HOLD, np.zeros(inputs), Role(HOLD, Status.HELD, "sensors", search="switch"))

    @property
    def fits_delay(self) -> bool:
        return self._delay is not None

    @property
    def shifts(self) -> bool:
        return bool(self._shifts or len(self.crossed))

    def crosstalk(self, params: Params) -> Any:
        """For each of `crossed`, in the user's units."""
        return params[CROSSTALK] * self._sizes[self.crossed[:, 0]] / self._sizes[self.crossed[:, 1]]

    def mixed(self, params: Params, motion: Array) -> Array:
        """[n] displacements, velocities or accelerations, as the coordinates' sensors read them."""
        if not len(self.crossed):
            return motion
        readers, read = np.eye(len(motion))[self.crossed.T]
        return motion + (self.crosstalk(params) * (read @ motion)) @ readers

    def shifted(self, params: Params, readings: Array, u: Array, t: Any) -> Array:
        if self.drift:
            readings = readings + self.drift.zeros(params, t) @ np.eye(len(readings))[self.drift.channels]
        readings = readings + self._direct(params, u) if self._direct else readings
        return sum((weights(params) @ places for weights, places in self._shifts), readings)

    def timing(self, params: Params) -> tuple[tuple[float, str], ...]:
        """Each input's delay and interpolation. Inputs are data, so these are applied before the model sees them."""
        given = self._data.u_interpolation.replace("auto", "cubic")
        delays = self._time * params[DELAY] if self._delay else np.full(self._inputs, self._data.u_delay or 0.0)
        holds = params.get(HOLD, np.zeros(self._inputs))
        return tuple((float(delay), "hold" if held > 0.5 else given) for delay, held in zip(delays, holds))

    def delayed(self, params: Params, u: Array, by_delay: Array) -> Array:
        """`u` as it is, but with the derivative that a change of the delay would give it."""
        if self._delay is None:
            return u
        return u + by_delay * self._time * (self._delay(params) - jax.lax.stop_gradient(self._delay(params)))

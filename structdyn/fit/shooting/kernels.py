"""A model's compiled functions, on standardised states and in standardised time.

A *drive* is all that a stage is told besides the state: the inputs, their derivatives by the delay, the time,
and the weights that are its recording's own. Data, scales and masks are never part of the compiled code, so it serves
every horizon, every amount of data, and the next recording too.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from structdyn.engines.pointwise import Engine, Pointwise
from structdyn.engines.shooting import Shooter
from structdyn.model.general import StateSpaceModel
from structdyn.model.packing import IN_FIXED_STEPS, Params
from structdyn.model.unknowns import Status


class Kernels:
    def __init__(self, model: StateSpaceModel, double: bool = True, engine: Engine | None = None) -> None:
        self.model, self.size, self.double = model, model.size, double
        self.engine = engine or model.engine
        self.signals = model.inputs * (1 + model.sensors.fits_delay) + 1
        self._own = [name for name, role in model.packing.roles.items() if role.block == "recording"]
        self.own_weights = np.flatnonzero(model.packing.where(lambda role: role.block == "recording"))
        self.owns = len(self.own_weights)
        # Whether a law's starts may differ by recording. A window's history then ends with its own weights.
        self.starts_are_own = bool(model.law and model.law.formulas.starts and model.variation.entries)
        self.shooter = functools.cache(self._shooter)  # with starts that the model steers, or free ones
        self.start = functools.cache(self._start)

    def rates_of(self, params: Params, y: Array, drive: Array) -> tuple[Array, ...]:
        """The pieces of dy/ds."""
        pieces = self.model.rate_pieces(*self._unscaled(params, y, drive))
        factors = np.split(self.model.scales.time / self.model.state_scale, np.cumsum([len(p) for p in pieces]))
        return tuple(factor * piece for factor, piece in zip(factors, pieces))

    def channels_of(self, params: Params, y: Array, drive: Array) -> Array:
        blueprint = self.model.blueprint
        if self.model.senses_state:
            return y
        return (
            self.model.sense(*self._unscaled(params, y, drive)) - blueprint.channel_center
        ) / blueprint.channel_scale

    def start_of(self, params: Params, reading: Array, history: Array) -> Array:
        """The model's `start`, from a reading to a state followed by any penalties. An empty history is not used."""
        model = self.model
        reading = model.reading_center + model.reading_scale * reading
        if self.starts_are_own and history.size:
            params = self._with_own(params, history[1:])
        state, penalties = model.start(params, reading, history if history.size else None)
        return jnp.concatenate([(state - model.reading_center) / model.state_scale, penalties])

    @functools.cached_property
    def rates(self) -> Pointwise:
        return self._pointwise(self.rates_of, np.zeros(self.signals + self.owns))

    @functools.cached_property
    def channels(self) -> Pointwise | None:
        return (
            None if self.model.senses_state else self._pointwise(self.channels_of, np.zeros(self.signals + self.owns))
        )

    @functools.cached_property
    def encoded(self) -> Pointwise:
        """(weights, histories) -> the encoder's guesses of the first readings."""
        model = self.model

        def encoded(params: Params, history: Array) -> Array:
            return (model.encoded(params, history) - model.reading_center) / model.reading_scale

        return model.engine(encoded, model.packing, np.zeros(model.blueprint.history.shape))

    def _shooter(self, steered: bool) -> Shooter:
        return self.rates.shooter(self.channels, self.start(steered), self.owns)

    def _start(self, steered: bool) -> Pointwise | None:
        opening = steered * (1 + self.owns * self.starts_are_own)
        history = np.zeros(self.model.blueprint.history.shape if steered and self.model.encodes else opening)
        return self._pointwise(self.start_of, history) if steered or not self.model.reads_state else None

    def _pointwise(self, function: Callable[..., Any], other: np.ndarray) -> Pointwise:
        packing = self.model.packing
        probe_basis = packing.where(lambda role: role.status is Status.PROBE_BASIS)
        return self.engine(function, packing, np.zeros(self.size), other, idle=probe_basis, double=self.double)

    def _with_own(self, params: Params, own: Array) -> Params:
        params, place = dict(params), 0
        for name in self._own:
            params[name] = params[name] + own[place : place + params[name].size].reshape(params[name].shape)
            place += params[name].size
        return params

    def _unscaled(self, params: Params, y: Array, drive: Array) -> tuple[Params, Array, Array, Array]:
        model, inputs = self.model, self.model.inputs
        params = self._with_own(params, drive[self.signals :]) | {IN_FIXED_STEPS: None}
        u = model.sensors.delayed(params, drive[:inputs], drive[inputs : self.signals - 1])
        return params, model.reading_center + model.state_scale * y, u, drive[self.signals - 1]

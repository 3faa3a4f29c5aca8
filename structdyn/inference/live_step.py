"""All that a follower does with one row, as one compiled function: the filter, the interval and the alarm's tests."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from structdyn.engines.tableau import C
from structdyn.fit.filtering.filter import Filter, Steps, flattened, unflattened
from structdyn.fit.filtering.kalman import WILD, Belief, corrected
from structdyn.inference.alarms import Watch, watched
from structdyn.inference.smoother import UNKNOWN_START, Smoother
from structdyn.model.packing import Params

_UNREST, _RISE = 1.0, 3.0  # a standardised force; and a factor on it, for each wild reading
_SETTLING = 12.0  # time scales, or two swings


class Row(NamedTuple):
    """In the user's units, but for the start."""

    clock: Any  # the times at which the step begins and ends, and 1 if the filter begins anew
    inputs: Any  # [2, inputs] at those times
    values: Any
    read: Any  # 1 where there is a value
    start: Any


class _Carried(NamedTuple):
    belief: Belief
    changes: Any  # [state, shifts] of the state, by each shift of the weights
    watch: Watch
    unrest: Any  # [1] the least strength of the forces
    age: Any  # [1] the time scales since the filter began


class LiveStep:
    def __init__(
        self, kalman: Filter, smoother: Smoother, constants: np.ndarray, errors: np.ndarray, width: float
    ) -> None:
        """`constants` and `errors` are shifts [any, weights]. An interval has `width` standard errors to each side."""
        self._kalman, self._smoother, self._width, self._watched = kalman, smoother, width, len(constants)
        self._shifts, size, count = np.vstack([constants, errors]), kalman.kernels.size, len(kalman.channels)
        watch = Watch.first(count, len(constants), len(errors))
        self._first = _Carried(kalman.example.belief, np.zeros((size, len(self._shifts))), watch, *np.zeros((2, 1)))
        self._example = Row(
            np.zeros(3), np.zeros((2, smoother.model.inputs)), np.zeros(count), np.zeros(count), np.zeros(size)
        )
        self.row = flattened(self._example, np)  # to be filled before each step
        self.parts: Row = unflattened(self._example, self.row)
        # The results: each channel with its two bounds, the largest signal in size, and the signals.
        first = len(flattened(self._first, np))
        self.shown = slice(first, first + 3 * len(smoother.noise) + 1)

    def bound(self, weights: np.ndarray) -> Callable[[], np.ndarray]:
        first = flattened(self._first, np)
        return self._kalman.compiled(self._step, first, self.row).live(weights, first, self.row)

    def _step(self, params: Params, flat: Array, told: Array) -> Array:
        kalman, smoother, model = self._kalman, self._smoother, self._smoother.model
        kernels, center, scale = kalman.kernels, model.blueprint.channel_center, model.blueprint.channel_scale
        carried, row = unflattened(self._first, flat), unflattened(self._example, told)
        (begin, end, anew), own = row.clock, jnp.zeros(kernels.owns)
        inputs = row.inputs[0] + C[:, None] * (row.inputs[1] - row.inputs[0])
        signals = jnp.column_stack(
            [inputs, jnp.zeros((len(C), kernels.signals - model.inputs - 1)), begin + C * (end - begin)]
        )
        values, factors = (
            (row.values - center[kalman.channels]) / scale[kalman.channels],
            row.read / smoother.noise[kalman.channels],
        )
        length = (end - begin) / model.scales.time
        control = jnp.stack([length, anew, UNKNOWN_START, WILD])
        # A nonlinear filter that is sure too soon locks on to a wrong path. So it begins under a strong force that dies
        # away, and that comes back while its readings are wild.
        astray = (carried.belief.missed > 1) & (jnp.sum(factors) > 0)
        unrest = jnp.where(astray, _RISE * jnp.maximum(carried.unrest, smoother.strengths.min()), carried.unrest)
        unrest = jnp.where(anew > 0, _UNREST, jnp.minimum(unrest, _UNREST) * jnp.exp(-length))
        steps = Steps(control, row.start, signals, own, jnp.maximum(smoother.strengths, unrest), values, factors)
        belief, update, expected, transition = kalman.step(params, carried.belief, steps)

        drives = [jnp.append(signals[stage], own) for stage in (0, -1)]
        middle = (carried.belief.state + expected) / 2, (drives[0] + drives[1]) / 2
        pushes = self._shifted(lambda params: jnp.concatenate(kernels.rates_of(params, *middle)), params, kernels.size)
        direct = self._shifted(lambda params: kernels.channels_of(params, expected, drives[1]), params, len(scale))
        changes = transition @ (carried.changes + pushes * length / 2) + pushes * length / 2
        taken = jnp.where(jnp.abs(update.scores) < WILD, factors, 0.0)
        changes, read = corrected(jnp.where(anew > 0, 0.0, changes), taken[:, None] * (kalman.picked @ direct), update)
        # Until the filter has settled, a wrong state would pass for a wrong constant or a noisy sensor.
        age, calm = jnp.where(anew > 0, 0.0, carried.age + length), unrest < _UNREST * np.exp(-_SETTLING)
        leanings = jnp.where(calm, jnp.concatenate(read) / jnp.sqrt(update.variances)[:, None], 0.0)
        judged = update._replace(scores=jnp.where(age > _SETTLING, update.scores, 0.0))
        watch, alarms = watched(carried.watch, judged, values, factors, leanings)

        def sense(state: Array) -> Array:
            return kernels.channels_of(params, state, drives[1])

        slopes, channels = jax.jacfwd(sense)(belief.state), center + scale * sense(belief.state)
        root = jnp.hstack([slopes @ belief.root, (slopes @ changes + direct)[:, self._watched :]])
        half = self._width * scale * jnp.sqrt(jnp.sum(root**2, axis=1))
        band = jnp.stack([channels, channels - half, channels + half], axis=1)
        return flattened((_Carried(belief, changes, watch, unrest, age), band, jnp.max(jnp.abs(alarms)), alarms))

    def _shifted(self, function: Callable[[Params], Array], params: Params, size: int) -> Array:
        """[size, shifts]."""
        if not len(self._shifts):
            return jnp.zeros((size, 0))
        shifts = jax.vmap(self._smoother.model.packing.unpack)(self._shifts)
        return jax.vmap(lambda shift: jax.jvp(function, (params,), (shift,))[1], out_axes=1)(shifts)

"""A model's motion in standardised states and time, stepped from sample to sample with Tsit5."""

from collections.abc import Callable
from typing import Any, NamedTuple

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from structdyn.model.compose import Composition
from structdyn.model.kit import Params
from structdyn.model.precision import cast, in_float32
from structdyn.solvers.integrate import input_at

# diffrax's tableau, stepped here because the Jacobian needs each stage. A seventh only estimates the error.
_TSIT5 = diffrax.Tsit5.tableau
STAGES = 6
A = np.array([np.pad(row, (0, STAGES - len(row))) for row in [np.zeros(0), *_TSIT5.a_lower[: STAGES - 1]]])
B = np.asarray(_TSIT5.b_sol[:STAGES])
_C = np.append(0, _TSIT5.c[: STAGES - 1])


class Slots(NamedTuple):
    """Steps in a row, [slots, ...]. They hold windows end to end, each from a state of its own."""

    step: Any
    inputs: Any
    reset: Any
    state: Any  # taken up where `reset` is set


class Motion:
    def __init__(self, model: Composition, double: bool) -> None:
        self.model = model
        self.dtype = np.float64 if double else np.float32
        self.halves: Any = self._halves
        self.read: Any = self._read
        if not double:
            params, y = self.unpack(np.zeros(model.packing.size), np.float64), np.zeros(2 * model.n)
            self.halves = in_float32(self._halves, params, y, np.zeros(model.setup.inputs))
            self.read = in_float32(self._read, params, y)

    def unpack(self, weights: Any, dtype: Any = None) -> Params:
        """The dynamics' weights, without the encoder's."""
        params = self.model.packing.unpack(weights.astype(dtype or self.dtype))
        return {name: params[name] for name in self.model.dynamics_names}

    def _halves(self, params: Params, y: Array, u: Array) -> tuple[Array, Array]:
        model = self.model
        factors = np.split(model.scales.time / model.state_scale, 2)
        first, second = model.halves(params, model.reading_center + model.state_scale * y, u)
        return factors[0] * first, factors[1] * second

    def _read(self, params: Params, y: Array) -> Array:
        model = self.model
        if model.reads_state:
            return y
        reading = model.read(params, model.reading_center + model.state_scale * y)
        return (reading - model.reading_center) / model.reading_scale

    def substep(self, params: Params, y: Array, slot: Slots, index: Any, count: Any) -> tuple[Array, tuple]:
        """The state after part `index` of `count` of a slot's step, and the state and input at each stage."""
        index, count = jnp.asarray(index, self.dtype), jnp.asarray(count, self.dtype)
        h = slot.step / count

        def stage(slopes: Array, row: tuple) -> tuple[Array, tuple[Array, Array]]:
            i, a, c = row
            point, u = y + h * (a @ slopes), input_at(slot.inputs, (index + c) / count)
            return slopes.at[i].set(jnp.concatenate(self.halves(params, point, u))), (point, u)

        rows = cast((np.arange(STAGES), A, _C), self.dtype)
        slopes, stages = jax.lax.scan(stage, jnp.zeros((STAGES, len(y)), self.dtype), rows)
        return y + h * (B.astype(self.dtype) @ slopes), stages

    def along(self, params: Params, slots: Slots, substeps: Any, length: Any) -> Array:
        """The readings [slots, 2n] in the first `length` slots. Differentiable if both counts are Python ints."""

        def advance(y: Array, slot: Slots) -> tuple[Array, Array]:
            y = jnp.where(slot.reset, slot.state, y)
            y = jax.lax.fori_loop(0, substeps, lambda i, y: self.substep(params, y, slot, i, substeps)[0], y)
            return y, y

        slots = cast(slots, self.dtype)
        return jax.vmap(self.read, (None, 0))(params, scan_first(length, advance, slots.state[0], slots))


def scan_first(length: Any, advance: Callable, carry: Any, slots: Slots, shape: tuple[int, ...] = ()) -> Array:
    """The outputs of `lax.scan` over the first `length` slots, and zeros after. Each is `shape`, or a state."""
    if isinstance(length, int):
        return jax.lax.scan(advance, carry, slots, length)[1]

    def body(i: Array, both: tuple[Any, Array]) -> tuple[Any, Array]:
        carry, output = advance(both[0], jax.tree.map(lambda array: array[i], slots))
        return carry, jax.lax.dynamic_update_index_in_dim(both[1], output, i, 0)

    outputs = jnp.zeros((len(slots.step), *(shape or slots.state.shape[1:])), slots.state.dtype)
    return jax.lax.fori_loop(0, length, body, (carry, outputs))[1]


def first_state(model: Composition, params: Params, reading: Array, history: Array | None) -> tuple[Array, Array]:
    """`Composition.start`, from a standardised reading to a standardised state."""
    state, penalties = model.start(params, model.reading_center + model.reading_scale * reading, history)
    return (state - model.reading_center) / model.state_scale, penalties

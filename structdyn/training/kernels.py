"""The compiled parts of the objective: rollouts of a chunk, and their exact Jacobians.

A chunk is `Slots` of shape [slots, lanes]. Windows of any length are packed into its lanes, so one
compiled shape serves every horizon and amount of data.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from structdyn.devices import Kernel
from structdyn.model.compose import Composition
from structdyn.model.kit import Params
from structdyn.model.precision import cast
from structdyn.training.stepping import STAGES, A, B, Motion, Slots, first_state, scan_first

START_LANES = 64


class Kernels:
    def __init__(self, model: Composition, double: bool = True, free_starts: bool = False) -> None:
        """With `free_starts`, a start is whatever it is said to be, whichever encoder the model has."""
        self.model, self.double = model, double
        self.encodes = model.encodes and not free_starts
        self.given_starts = "given_starts" in model.setup.traits and not free_starts
        self.lifts = self.encodes or not model.reads_state
        self.rollout = Kernel(self._rollout)
        self.jacobian = Kernel(self._jacobian)
        self.starts = Kernel(jax.vmap(self._start, (None, 0, 0)), light=True)
        self.starts_jacobian = Kernel(jax.vmap(jax.jacrev(self._start, (0, 1)), (None, 0, 0)), light=True)

    def _start(self, weights: Array, reading: Array, history: Array) -> Array:
        params = self.model.packing.unpack(weights)
        return jnp.concatenate(first_state(self.model, params, reading, history if self.encodes else None))

    def _rollout(self, weights: Array, slots: Slots, substeps: Array, length: Array) -> Array:
        """[lanes, slots, 2n]."""
        motion = Motion(self.model, self.double)
        return jax.vmap(motion.along, (None, 1, None, None))(motion.unpack(weights), slots, substeps, length)

    def _jacobian(self, weights: Array, slots: Slots, substeps: Array, length: Array) -> Array:
        """[slots, lanes, 2n, the dynamics' weights and then the window's first state]."""
        motion = Motion(self.model, self.double and not _suits_float32(self.model))
        params, slots, size = motion.unpack(weights), cast(slots, motion.dtype), 2 * self.model.n
        stage_derivatives = _stage_derivatives(motion, params)
        fresh = np.eye(size, self.model.dynamics_size + size, self.model.dynamics_size, dtype=motion.dtype)

        def substep(y: Array, tangent: Array, slot: Slots, i: Array) -> tuple[Array, Array]:
            y, stages = motion.substep(params, y, slot, i, substeps)
            by_weights, by_state = jax.vmap(stage_derivatives)(*stages)
            propagator, responses = _responses(slot.step / substeps.astype(y.dtype), by_state)
            driven = responses[:, :, size - by_weights.shape[1] :].swapaxes(0, 1).reshape(size, -1)
            return y, propagator @ tangent + driven @ by_weights.reshape(-1, fresh.shape[1])

        def observe(y: Array, tangent: Array) -> Array:
            if self.model.reads_state:
                return tangent
            by_weights, by_state = jax.jacrev(motion.read, (0, 1))(params, y)
            return _columns(self.model, by_weights) + by_state @ tangent

        def advance(carry: tuple[Array, Array], slot: Slots) -> tuple[tuple[Array, Array], Array]:
            y = jnp.where(slot.reset[:, None], slot.state, carry[0])
            tangent = jnp.where(slot.reset[:, None, None], fresh, carry[1])
            lanes = jax.vmap(substep, (0, 0, 0, None))
            carry = jax.lax.fori_loop(0, substeps, lambda i, c: lanes(c[0], c[1], slot, i), (y, tangent))
            return carry, jax.vmap(observe)(*carry)

        start = (slots.state[0], jnp.zeros((slots.step.shape[1], *fresh.shape), motion.dtype))
        return scan_first(length, advance, start, slots, start[1].shape)


def _stage_derivatives(motion: Motion, params: Params) -> Callable[[Array, Array], tuple[Array, Array]]:
    """(y, u) -> the field's derivatives by the weights (only in the rows that have any) and by the state."""
    model = motion.model
    y, u = jnp.zeros(2 * model.n, motion.dtype), jnp.zeros(model.setup.inputs, motion.dtype)
    velocity_is_learned = _depends_on_argument(lambda params: motion.halves(params, y, u)[0], params)

    def learned(params: Params, y: Array, u: Array) -> Array:
        halves = motion.halves(params, y, u)
        return jnp.concatenate(halves) if velocity_is_learned else halves[1]

    def derivatives(y: Array, u: Array) -> tuple[Array, Array]:
        by_weights, by_state = jax.jacrev(learned, (0, 1))(params, y, u)
        if not velocity_is_learned:
            by_state = jnp.concatenate([jax.jacfwd(lambda y: motion.halves(params, y, u)[0])(y), by_state])
        return _columns(model, by_weights), by_state

    return derivatives


def _columns(model: Composition, by_weights: Params) -> Array:
    leaves = [leaf for name in model.dynamics_names for leaf in jax.tree.leaves(by_weights[name])]
    rows = len(leaves[0])
    flat = [leaf.reshape(rows, leaf.size // rows) for leaf in leaves]
    return jnp.concatenate([*flat, jnp.zeros((rows, 2 * model.n), flat[0].dtype)], axis=1)


def _responses(h: Array, by_state: Array) -> tuple[Array, Array]:
    """How a Runge-Kutta step's result responds to its start, and to a change in each stage's slope.

    Going back through the stages on small matrices leaves one product with the wide ones for each step.
    """
    identity = jnp.eye(by_state.shape[1], dtype=h.dtype)
    to_slope: dict[int, Array] = {}
    to_point: dict[int, Array] = {}
    for i in reversed(range(STAGES)):
        to_slope[i] = h * (float(B[i]) * identity + sum(float(A[j, i]) * to_point[j] for j in to_point))
        to_point[i] = to_slope[i] @ by_state[i]
    return identity + sum(to_point.values()), jnp.stack([to_slope[i] for i in range(STAGES)])


def _depends_on_argument(function: Callable[[Any], Array], argument: Any) -> bool:
    jaxpr = jax.make_jaxpr(function)(argument).jaxpr
    reached = {id(variable) for variable in jaxpr.invars}
    for equation in jaxpr.eqns:
        if any(id(variable) in reached for variable in equation.invars):
            reached.update(id(variable) for variable in equation.outvars)
    return any(id(variable) in reached for variable in jaxpr.outvars)


def _suits_float32(model: Composition) -> bool:
    """A Jacobian only steers, so float32 will do, unless the user's units would exhaust its digits or range."""
    scales = model.scales
    sizes = np.concatenate([scales.q, scales.v, scales.mass, scales.u, [scales.time]])
    return bool(np.all(np.abs(np.log10(sizes)) < 4) and np.all(np.abs(scales.center) < 100 * scales.q))

"""Adaptive Tsit5 that can be differentiated under `jax.pmap`, where `diffeqsolve`'s default adjoint fails.

It scans diffrax's solver and step-size controller over a fixed number of attempts, skips those that are
not needed, and reads the samples off the dense output afterwards.
"""

from collections.abc import Callable
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
from jax import Array

LANES = "lanes"  # the name of the `vmap` axis that `solve` must be called under


def solve(
    field: Callable[[Array], Array], x0: Array, ts: Array, rtol: float, atol: float, attempts: int
) -> tuple[Array, Array]:
    """The states at `ts`, which rise from zero, and which of those times were reached."""
    term: Any = diffrax.ODETerm(lambda t, x, _: field(x))
    solver: Any = diffrax.Tsit5(scan_kind="bounded")
    controller: Any = diffrax.PIDController(rtol, atol)
    start, end, order = jnp.zeros((), x0.dtype), ts[-1], solver.error_order(term)

    def attempt(carry: tuple) -> tuple[tuple, tuple]:
        t, target, x, solver_state, controller_state = carry
        stop = jnp.minimum(target, end)
        after, error, dense, moved_state, _ = solver.step(term, t, stop, x, None, solver_state, False)
        error = jnp.where(jnp.isnan(error), jnp.inf, error)
        keep, _, target, _, controller_state, _ = controller.adapt_step_size(
            t, stop, x, after, None, error, order, controller_state
        )
        kept = jax.tree.map(
            lambda new, old: jnp.where(keep, new, old), (stop, after, moved_state), (t, x, solver_state)
        )
        target = jnp.maximum(target.astype(x.dtype), kept[0])
        dense = jax.tree.map(lambda part: jnp.where(keep, part, 0), dense)
        return (kept[0], target, *kept[1:], controller_state), (t, kept[0], dense)

    def idle(carry: tuple) -> tuple[tuple, tuple]:
        return carry, (carry[0], carry[0], blank)

    @jax.checkpoint  # recomputing a step is faster than streaming its activations through memory
    def advance(carry: tuple, _: None) -> tuple[tuple, tuple]:
        # One condition for all lanes, or `vmap` would run both branches.
        return jax.lax.cond(jax.lax.psum((carry[0] < end).astype(int), LANES) > 0, attempt, idle, carry)

    target, controller_state = controller.init(term, start, end, x0, None, None, solver.func, order)
    target = jax.lax.stop_gradient(target).astype(x0.dtype)
    carry = (start, target, x0, solver.init(term, start, target, x0, None), controller_state)
    blank = {"y0": 0 * x0, "y1": 0 * x0, "k": jnp.zeros((len(solver.tableau.b_sol), len(x0)), x0.dtype)}
    _, (begins, ends, dense) = jax.lax.scan(advance, carry, length=attempts)

    def sample(t: Array) -> Array:
        # A rejected attempt ends where it began, so the first to reach t was accepted.
        chosen = (jnp.arange(attempts) == jnp.minimum(jnp.sum((ends < t) | (ends == 0)), attempts - 1)).astype(x0.dtype)
        # A product, since the derivative of indexing is a scatter, which is slow.
        begin, stop, parts = jax.tree.map(lambda a: jnp.tensordot(chosen, a, 1), (begins, ends, dense))
        return solver.interpolation_cls(t0=begin, t1=stop, **parts).evaluate(jnp.minimum(t, stop))

    return jax.vmap(sample)(ts), ts <= ends[-1]

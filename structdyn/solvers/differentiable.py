"""Adaptive Tsit5 that can be differentiated under `jax.pmap`, where `diffeqsolve`'s default adjoint fails.

It scans diffrax's solver and step-size controller over a fixed number of attempts, and reads the samples off
the dense output afterwards. The result is the same for any number of attempts that is enough.
"""

from collections.abc import Callable
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
from jax import Array

_MOST_STORED_ATTEMPTS = 96


def solve(
    field: Callable[[Array], Array], x0: Array, ts: Array, rtol: float, atol: float, attempts: int
) -> tuple[Array, Array]:
    """The states at `ts`, which rise from zero, and which of those times were reached."""
    term: Any = diffrax.ODETerm(lambda t, x, _: field(x))
    solver: Any = diffrax.Tsit5(scan_kind="bounded")
    controller: Any = diffrax.PIDController(rtol, atol)
    start, end, order = jnp.zeros((), x0.dtype), ts[-1], solver.error_order(term)

    def attempt(carry: tuple, _: None) -> tuple[tuple, tuple]:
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
        return (kept[0], target, *kept[1:], controller_state), (t, kept[0], dense)

    target, controller_state = controller.init(term, start, end, x0, None, None, solver.func, order)
    target = jax.lax.stop_gradient(target).astype(x0.dtype)
    carry = (start, target, x0, solver.init(term, start, target, x0, None), controller_state)
    body = jax.checkpoint(attempt) if attempts > _MOST_STORED_ATTEMPTS else attempt
    _, (begins, ends, dense) = jax.lax.scan(body, carry, length=attempts)

    def sample(t: Array) -> Array:
        # A rejected attempt ends where it began, so the first to reach t was accepted.
        i = jnp.minimum(jnp.sum(ends < t), attempts - 1)
        piece = solver.interpolation_cls(t0=begins[i], t1=ends[i], **jax.tree.map(lambda a: a[i], dense))
        return piece.evaluate(jnp.minimum(t, ends[i]))

    return jax.vmap(sample)(ts), ts <= ends[-1]

"""Gauss-Legendre collocation as a diffrax solver.

With s stages it has order 2s. It is symplectic for any Hamiltonian, separable or not, and holds
quadratic invariants such as angular momentum exactly.
"""

from collections.abc import Callable
from typing import Any, ClassVar

import diffrax
import jax
import jax.numpy as jnp
import numpy as np

_MOST_ITERATIONS = 60


def _tableau(stages: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    nodes, weights = np.polynomial.legendre.leggauss(stages)
    c, powers = (nodes + 1) / 2, np.arange(stages)
    # Row i integrates, from 0 to c[i], the polynomial through the stages.
    a = (c[:, None] ** (powers + 1) / (powers + 1)) @ np.linalg.inv(c[:, None] ** powers)
    return a, weights / 2, c


class GaussLegendre(diffrax.AbstractSolver):
    """For a state that is one vector of order 1. A step too long to converge gives NaN."""

    term_structure: ClassVar = diffrax.AbstractTerm
    interpolation_cls: ClassVar[Callable[..., Any]] = diffrax.LocalLinearInterpolation

    stages: int = 2

    def order(self, terms: Any) -> int:
        return 2 * self.stages

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> None:
        return None

    def func(self, terms: Any, t0: Any, y0: Any, args: Any) -> Any:
        return terms.vf(t0, y0, args)

    def step(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: Any, made_jump: Any) -> Any:
        a, b, c = (jnp.asarray(part, y0.dtype) for part in _tableau(self.stages))
        control, size = terms.contr(t0, t1), 1 + jnp.max(jnp.abs(y0))
        rounding = jnp.finfo(y0.dtype).eps * size
        increments = jax.vmap(lambda t, y: terms.vf_prod(t, y, args, control))

        def iterate(carry: tuple) -> tuple:
            k, change, _, count = carry
            new = increments(t0 + c * (t1 - t0), y0 + a @ k)
            return new, jnp.max(jnp.abs(new - k)), change, count + 1

        def unfinished(carry: tuple) -> Any:
            _, change, before, count = carry
            # Stopping at a tolerance would make the energy drift, so go on until rounding takes over.
            stalled = (change >= before) & (change < 1e4 * rounding)
            return (change > 0.1 * rounding) & ~stalled & (count < _MOST_ITERATIONS)

        unknown = jnp.asarray(jnp.inf, y0.dtype)
        start = (jnp.zeros((self.stages, len(y0)), y0.dtype), unknown, unknown, 0)
        k, change, _, _ = jax.lax.while_loop(unfinished, iterate, start)
        y1 = jnp.where(change < 1e6 * rounding, y0 + b @ k, jnp.nan)
        return y1, None, {"y0": y0, "y1": y1}, None, diffrax.RESULTS.successful

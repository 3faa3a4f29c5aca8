"""diffrax's solvers on one state of order 1, in a time of order 1. Once a rollout diverges, it is NaN."""

from collections.abc import Callable
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
from jax import Array

from structdyn.core.config.schema import SOLVERS
from structdyn.engines.tableau import cubic_at
from structdyn.engines.xla.gauss import GaussLegendre

_SMALLEST_STEP = 1e-12  # of an interval
_ROOT_TOLERANCE = 1e-10
_DIVERGED = 1e12


def solver_named(name: str) -> Any:
    if name.startswith("gauss"):
        return GaussLegendre(stages=SOLVERS[name] // 2)
    kind = getattr(diffrax, name.title().replace("_", ""))
    if issubclass(kind, diffrax.AbstractImplicitSolver):  # with a fixed step, no controller gives it tolerances
        return kind(root_finder=diffrax.VeryChord(_ROOT_TOLERANCE, _ROOT_TOLERANCE))
    return kind()


def adaptive(
    name: str, rates: Callable[..., Array], y: Array, s: Array, count: Any, tolerance: Any, most: int
) -> Array:
    """The states at the first `count` of the times `s`, from `y` at the first, under `rates(s, y)`.

    Each interval is solved on its own, from 0 to 1. diffrax then has nothing to check while it runs, for which it
    would call back into Python, and a kernel that does so cannot be kept.
    """
    rates, solver = jax.jit(rates), solver_named(name)
    term: Any = diffrax.ODETerm(
        lambda share, y, span: _unless_diverged(y, span[1] * rates(span[0] + span[1] * share, y))
    )
    controller: Any = diffrax.PIDController(tolerance, tolerance, dtmin=_SMALLEST_STEP, force_dtmin=False)

    def cross(index: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        y, steps, path = state
        span = s[index - 1], jnp.where(steps <= most, s[index] - s[index - 1], 0.0)
        found = diffrax.diffeqsolve(
            term,
            solver,
            0.0,
            1.0,
            1.0,
            y,
            span,
            stepsize_controller=controller,
            adjoint=diffrax.ForwardMode(),  # nothing is differentiated, and its loop is the quickest to compile
            max_steps=most,
            throw=False,
        )
        steps = jnp.where(found.result == diffrax.RESULTS.successful, steps + found.stats["num_steps"] - 1, most + 1)
        y = jnp.where(steps <= most, found.ys[0], y)  # type: ignore[index]
        return y, steps, path.at[index].set(jnp.where(steps <= most, y, jnp.nan))

    return jax.lax.fori_loop(1, count, cross, (y, jnp.zeros((), int), jnp.tile(y, (len(s), 1))))[2]


def stepped(
    name: str, rates: Callable[..., Array], y: Array, begins: Array, intervals: Array, steps: Array, inputs: Array
) -> Array:
    """The state after each of `intervals`, crossed in equal `steps` under `rates(s, y, u)` and the cubics `inputs`."""
    solver = solver_named(name)

    def cross(y: Array, interval: tuple[Array, ...]) -> tuple[Array, Array]:
        begin, length, count, cubic = interval
        term: Any = diffrax.ODETerm(
            lambda share, y, _: _unless_diverged(y, length * rates(begin + length * share, y, cubic_at(cubic, share)))
        )

        def step(i: Array, y: Array) -> Array:
            start, stop = i / count.astype(y.dtype), (i + 1) / count.astype(y.dtype)
            state = solver.init(term, start, stop, y, None)
            return solver.step(term, start, stop, y, None, state, False)[0]

        y = jax.lax.fori_loop(0, count, step, y)
        return y, y

    return jax.lax.scan(cross, y, (begins, intervals, steps, inputs))[1]


def _unless_diverged(y: Array, rates: Array) -> Array:
    return jnp.where(jnp.max(jnp.abs(y)) < _DIVERGED, rates, jnp.nan)

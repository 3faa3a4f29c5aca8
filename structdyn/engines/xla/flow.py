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

_FIRST_STEP, _SMALLEST_STEP = 0.01, 1e-30
_ROOT_TOLERANCE = 1e-10
_DIVERGED = 1e12


def solver_named(name: str) -> Any:
    if name.startswith("gauss"):
        return GaussLegendre(stages=SOLVERS[name] // 2)
    kind = getattr(diffrax, name.title().replace("_", ""))
    if issubclass(kind, diffrax.AbstractImplicitSolver):  # with a fixed step, no controller gives it tolerances
        return kind(root_finder=diffrax.VeryChord(_ROOT_TOLERANCE, _ROOT_TOLERANCE))
    return kind()


def each(name: str, rollout: Callable[[Array], Array], starts: Array) -> Array:
    """An implicit solver calls LAPACK, so it takes the starts one by one. `elimination` says why."""
    if isinstance(solver_named(name), diffrax.AbstractImplicitSolver):
        return jax.lax.map(rollout, starts)
    return jax.vmap(rollout)(starts)


def adaptive(name: str, rates: Callable[..., Array], y: Array, s: Array, tolerance: Any, most: int) -> Array:
    """The states at the times `s`, from `y` at the first, under `rates(s, y)`."""
    pace, rates = jnp.where(s[-1] < s[0], -1.0, 1.0), jax.jit(rates)  # which is then traced only once
    term: Any = diffrax.ODETerm(lambda since, y, _: _unless_diverged(y, pace * rates(s[0] + pace * since, y)))
    stops = (s - s[0]) * pace
    controller: Any = diffrax.PIDController(tolerance, tolerance, dtmin=_SMALLEST_STEP, force_dtmin=False)
    if isinstance(
        solver := solver_named(name), diffrax.AbstractImplicitSolver
    ):  # its steps are too long to read between
        controller = diffrax.ClipStepSizeController(controller, step_ts=stops)
    ys = diffrax.diffeqsolve(
        term,
        solver,
        0.0,
        stops[-1],
        _FIRST_STEP,
        y,
        saveat=diffrax.SaveAt(ts=stops),
        stepsize_controller=controller,
        adjoint=diffrax.ForwardMode(),  # nothing is differentiated, and its loop is the quickest to compile
        max_steps=most + len(s),
        throw=False,
    ).ys
    return jnp.where(jnp.isfinite(ys), ys, jnp.nan)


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

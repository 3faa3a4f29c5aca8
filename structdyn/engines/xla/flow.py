"""Rollouts of a vector field `field(params, x, u, t)` from one state, for `vmap` and `jit`.

They work on (x − center) / scale, so one tolerance suits every unit. Once a rollout diverges, it is NaN.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from structdyn.core.config.schema import SOLVERS
from structdyn.engines.tableau import cubic_at
from structdyn.engines.xla.gauss import GaussLegendre

_FIRST_STEP, _SMALLEST_STEP = 0.01, 1e-12  # in time scales
_ROOT_TOLERANCE = 1e-10
_DIVERGED = 1e12  # in scales of the training data


def solver_named(name: str) -> Any:
    if name.startswith("gauss"):
        return GaussLegendre(stages=SOLVERS[name] // 2)
    kind = getattr(diffrax, name.title().replace("_", ""))
    if issubclass(kind, diffrax.AbstractImplicitSolver):  # with a fixed step, no controller gives it tolerances
        return kind(root_finder=diffrax.VeryChord(_ROOT_TOLERANCE, _ROOT_TOLERANCE))
    return kind()


@dataclass(frozen=True)
class Flow:
    field: Callable[[Any, Array, Array, Any], Array]
    center: np.ndarray
    scale: np.ndarray
    time: float

    def _scaled(self, params: Any, y: Array, u: Array, t: Any) -> Array:
        rate = self.field(params, self.center + self.scale * y, u, t) / self.scale
        return jnp.where(jnp.max(jnp.abs(y)) < _DIVERGED, rate, jnp.nan)

    def adaptive(self, name: str, tolerance: float, max_steps: int, params: Any, x0: Array, ts: Array, u: Any) -> Array:
        """The states at `ts`, from `x0` at `ts[0]`, under a constant input. Steps end on the `ts`."""
        pace = self.time * jnp.where(ts[-1] < ts[0], -1.0, 1.0)
        term: Any = diffrax.ODETerm(lambda s, y, _: pace * self._scaled(params, y, u, ts[0] + pace * s))
        stops = (ts - ts[0]) / pace
        controller: Any = diffrax.PIDController(tolerance, tolerance, dtmin=_SMALLEST_STEP, force_dtmin=False)
        ys = diffrax.diffeqsolve(
            term,
            solver_named(name),
            0.0,
            stops[-1],
            _FIRST_STEP,
            (x0 - self.center) / self.scale,
            saveat=diffrax.SaveAt(ts=stops),
            stepsize_controller=diffrax.ClipStepSizeController(controller, step_ts=stops),
            adjoint=diffrax.ForwardMode(),  # nothing is differentiated, and its loop is the quickest to compile
            max_steps=max_steps + len(ts),
            throw=False,
        ).ys
        return jnp.where(jnp.isfinite(ys), self.center + self.scale * ys, jnp.nan)

    def stepped(
        self, name: str, params: Any, x0: Array, begins: Array, intervals: Array, steps: Array, inputs: Array
    ) -> Array:
        """The state after each of `intervals`, crossed in `steps` equal steps under `inputs` [.., 4, m]."""
        solver = solver_named(name)

        def cross(y: Array, interval: tuple[Array, ...]) -> tuple[Array, Array]:
            begin, length, count, polynomial = interval
            term: Any = diffrax.ODETerm(
                lambda s, y, _: length * self._scaled(params, y, cubic_at(polynomial, s), begin + length * s)
            )

            def step(i: Array, y: Array) -> Array:
                start, stop = i / count.astype(y.dtype), (i + 1) / count.astype(y.dtype)
                state = solver.init(term, start, stop, y, None)
                return solver.step(term, start, stop, y, None, state, False)[0]

            y = jax.lax.fori_loop(0, count, step, y)
            return y, y

        _, ys = jax.lax.scan(cross, (x0 - self.center) / self.scale, (begins, intervals, steps, inputs))
        return self.center + self.scale * ys

"""Rollouts of a vector field `field(params, x, u)` from one state, for `vmap` and `jit`.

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

from structdyn.solvers.gauss import GaussLegendre

ADAPTIVE = ("dopri8", "tsit5")
_DIVERGED = 1e12  # in scales of the training data


def solver_named(name: str) -> Any:
    if name in ADAPTIVE:
        return diffrax.Dopri8() if name == "dopri8" else diffrax.Tsit5()
    return GaussLegendre(stages=int(name.removeprefix("gauss")) // 2)


def input_at(polynomial: Array, fraction: Any) -> Array:
    """The inputs part of the way through an interval, from their cubic's coefficients [4, inputs]."""
    return polynomial[0] + fraction * (polynomial[1] + fraction * (polynomial[2] + fraction * polynomial[3]))


@dataclass(frozen=True)
class Flow:
    field: Callable[[Any, Array, Array], Array]
    center: np.ndarray
    scale: np.ndarray
    time: float

    def _scaled(self, params: Any, y: Array, u: Array) -> Array:
        rate = self.field(params, self.center + self.scale * y, u) / self.scale
        return jnp.where(jnp.max(jnp.abs(y)) < _DIVERGED, rate, jnp.nan)

    def adaptive(
        self, name: str, tolerance: float, max_steps: int, params: Any, x0: Array, ts: Array, u: Array
    ) -> Array:
        """The states at `ts`, from `x0` at `ts[0]`, under a constant input."""
        ts = (ts - ts[0]) / self.time
        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(lambda t, y, params: self.time * self._scaled(params, y, u)),
            solver_named(name),
            t0=ts[0],
            t1=ts[-1],
            dt0=0.01 * jnp.where(ts[-1] < 0, -1.0, 1.0),
            y0=(x0 - self.center) / self.scale,
            args=params,
            saveat=diffrax.SaveAt(ts=ts),
            stepsize_controller=diffrax.PIDController(tolerance, tolerance, dtmin=1e-12, force_dtmin=False),
            adjoint=diffrax.ForwardMode(),  # plain loops, the quickest to compile
            max_steps=max_steps,
            throw=False,
        )
        return self.center + self.scale * jnp.where(jnp.isfinite(solution.ys), solution.ys, jnp.nan)

    def stepped(self, name: str, params: Any, x0: Array, intervals: Array, steps: Array, inputs: Array) -> Array:
        """The state after each of `intervals`, crossed in `steps` equal steps under `inputs` [.., 4, m]."""
        solver = solver_named(name)

        def cross(y: Array, interval: tuple[Array, Array, Array]) -> tuple[Array, Array]:
            length, count, polynomial = interval
            term: Any = diffrax.ODETerm(lambda s, y, _: length * self._scaled(params, y, input_at(polynomial, s)))

            def step(i: Array, y: Array) -> Array:
                start, stop = i / count.astype(y.dtype), (i + 1) / count.astype(y.dtype)
                state = solver.init(term, start, stop, y, None)
                return solver.step(term, start, stop, y, None, state, False)[0]

            y = jax.lax.fori_loop(0, count, step, y)
            return y, y

        _, ys = jax.lax.scan(cross, (x0 - self.center) / self.scale, (intervals, steps, inputs))
        return self.center + self.scale * ys

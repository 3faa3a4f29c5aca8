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

from structdyn.core.config.schema import ADAPTIVE
from structdyn.engines.tableau import cubic_at
from structdyn.engines.xla.gauss import GaussLegendre

_SMALLEST_STEP = 1e-12  # in time scales
_DIVERGED = 1e12  # in scales of the training data


def solver_named(name: str) -> Any:
    if name in ADAPTIVE:
        return diffrax.Dopri8() if name == "dopri8" else diffrax.Tsit5()
    return GaussLegendre(stages=int(name.removeprefix("gauss")) // 2)


@dataclass(frozen=True)
class Flow:
    field: Callable[[Any, Array, Array, Any], Array]
    center: np.ndarray
    scale: np.ndarray
    time: float

    def _scaled(self, params: Any, y: Array, u: Array, t: Any) -> Array:
        rate = self.field(params, self.center + self.scale * y, u, t) / self.scale
        return jnp.where(jnp.max(jnp.abs(y)) < _DIVERGED, rate, jnp.nan)

    def adaptive(self, name: str, tolerance: float, max_steps: Any, params: Any, x0: Array, ts: Array, u: Any) -> Array:
        """The states at `ts`, from `x0` at `ts[0]`, under a constant input.

        It drives a diffrax solver itself, because `diffeqsolve` takes three times as long to compile, and so
        longer than a small model takes to train. Steps end on the `ts`, so nothing is interpolated.
        """
        solver, pace = solver_named(name), self.time * jnp.where(ts[-1] < ts[0], -1.0, 1.0)
        term: Any = diffrax.ODETerm(lambda t, y, _: pace * self._scaled(params, y, u, ts[0] + pace * t))

        def attempt(end: Array, carry: tuple) -> tuple:
            t, h, y, solver_state, budget = carry
            stop = jnp.minimum(t + h, end)
            after, error, _, moved, _ = solver.step(term, t, stop, y, None, solver_state, False)
            ratio = jnp.sqrt(jnp.mean((error / (1 + jnp.abs(y))) ** 2)) / tolerance
            factor = jnp.nan_to_num(jnp.clip(0.9 * ratio ** (-1 / solver.order(term)), 0.2, 5.0), nan=0.2)
            # A step that was cut short to meet a sample says little about the next one.
            h = jnp.where((ratio <= 1) & (stop == end), jnp.maximum(h, factor * (stop - t)), factor * (stop - t))
            t, y, solver_state = jax.tree.map(
                lambda new, old: jnp.where(ratio <= 1, new, old), (stop, after, moved), (t, y, solver_state)
            )
            return t, h, y, solver_state, jnp.where(h < _SMALLEST_STEP, 0, budget - 1)

        def reach(carry: tuple, end: Array) -> tuple[tuple, Array]:
            carry = jax.lax.while_loop(lambda c: (c[0] < end) & (c[-1] > 0), lambda c: attempt(end, c), carry)
            return carry, jnp.where(carry[0] >= end, carry[2], jnp.nan)

        y0, zero = (x0 - self.center) / self.scale, jnp.zeros(())
        carry = (zero, zero + 0.01, y0, solver.init(term, zero, zero, y0, None), jnp.asarray(max_steps + len(ts)))
        return self.center + self.scale * jax.lax.scan(reach, carry, (ts - ts[0]) / pace)[1]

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

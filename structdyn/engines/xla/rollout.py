"""A stream of Runge-Kutta steps, several windows at a time."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from structdyn.engines.pointwise import Steps, between_windows
from structdyn.engines.precision import cast
from structdyn.engines.tableau import ERROR, A, C
from structdyn.engines.xla.compiled import Compiled

_LANES = 16  # streams that are taken side by side, where there are windows enough
_STRETCH = 512  # steps in one call, over all lanes


class XlaRollout:
    engine = "xla"

    def __init__(self, name: str, constants: np.ndarray, bound: Callable[..., Any], dtype: Any) -> None:
        """`bound(constants, weights)` gives the rates as a function of the state and the drive."""
        self._name, self._constants, self._bound, self._dtype = name, constants, bound, dtype

    def __call__(self, weights: np.ndarray, steps: Steps) -> tuple[np.ndarray, np.ndarray]:
        size = steps.start.shape[1]
        count, lanes = len(steps.length), _LANES if steps.reset.sum() >= _LANES / 2 else 1
        edges, y = between_windows(steps.reset, lanes), np.zeros((lanes, size))
        outputs = np.empty((count + 1, len(C), size)), np.empty(count + 1)
        for first in range(0, int(np.diff(edges).max()), _STRETCH // lanes):
            index = edges[:-1] + first + np.arange(_STRETCH // lanes)[:, None]
            real, used = index < edges[1:], index.clip(max=count - 1)
            piece = Steps(steps.length[used] * real, *(array[used] for array in steps[1:]))
            results = self._kernel(self._constants, weights, y, piece, np.int32(real.any(axis=1).sum()))
            for output, result in zip(outputs, results):
                output[np.where(real, index, count).T] = result
            y = results[0][:, -1, -1].astype(float)
        return outputs[0][:-1], outputs[1][:-1]

    @functools.cached_property
    def _kernel(self) -> Compiled:
        return Compiled(f"rollout {self._name}", jax.vmap(self._lane, (None, None, 0, 1, None)))

    def _lane(self, constants: Array, weights: Array, y: Array, steps: Steps, count: Array) -> tuple:
        dtype, rates = self._dtype, self._bound(constants, weights)
        y, steps, (shares, error_shares) = cast((y, steps, (A, ERROR)), dtype)

        def advance(index: Array, carry: tuple) -> tuple:
            step = jax.tree.map(lambda array: array[index], steps)
            y = jnp.where(step.reset > 0, step.start, carry[0])

            def stage(slopes: Array, row: tuple) -> tuple[Array, Array]:
                point = y + step.length * (row[1] @ slopes)
                return slopes.at[row[0]].set(jnp.concatenate(rates(point, row[2]))), point

            slopes, stages = jax.lax.scan(
                stage, jnp.zeros((len(C), len(y)), dtype), (np.arange(len(C)), shares, step.drives)
            )
            results = stages, step.length * jnp.max(jnp.abs(error_shares @ slopes))
            return stages[-1], *(
                jax.lax.dynamic_update_index_in_dim(*pair, index, 0) for pair in zip(carry[1:], results)
            )

        empty = jnp.zeros((len(steps.length), len(C), len(y)), dtype), jnp.zeros(len(steps.length), dtype)
        return jax.lax.fori_loop(0, count, advance, (y, *empty))[1:]

"""A stream of Runge-Kutta steps, in which windows lie end to end. Both ways give the same numbers."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from structdyn.engines.native.machine_code import Writer
from structdyn.engines.native.stepping import Tableau, write_step
from structdyn.engines.pointwise import Pointwise
from structdyn.engines.precision import cast
from structdyn.engines.tableau import ERROR, A, C
from structdyn.engines.xla.compiled import Compiled

_LANES = 16  # streams that XLA takes side by side, where there are windows enough
_STRETCH = 512  # steps in one call of XLA's, over all lanes


class Steps(NamedTuple):
    """Arrays [steps, ...]."""

    length: Any
    reset: Any  # 1.0 where a window begins
    start: Any  # the state that is taken up there
    drives: Any  # [steps, 7, any] at each stage


class Rollout:
    def __init__(self, rates: Pointwise, size: int, drive: int) -> None:
        self._rates, self._size = rates, size
        self._native = rates.native(_code(size, drive), joined=True)

    def __call__(self, weights: np.ndarray, steps: Steps) -> tuple[np.ndarray, np.ndarray]:
        """The points of each step's stages [steps, 7, 2n], of which the last is its end, and its estimated error."""
        count, size = len(steps.length), self._size
        if self._native is None:
            return self._by_xla(weights, steps)
        stages, errors = np.empty((count, len(C), size)), np.empty((count, size))
        given = (np.ascontiguousarray(array, float) for array in steps)
        self._native.run("rollout", weights, count, *given, np.zeros(size), np.zeros((len(C), size)), stages, errors)
        return stages, functools.reduce(np.maximum, np.abs(errors).T)

    def _by_xla(self, weights: np.ndarray, steps: Steps) -> tuple[np.ndarray, np.ndarray]:
        count, lanes = len(steps.length), _LANES if steps.reset.sum() >= _LANES / 2 else 1
        edges, y = between_windows(steps.reset, lanes), np.zeros((lanes, self._size))
        outputs = np.empty((count + 1, len(C), self._size)), np.empty(count + 1)
        for first in range(0, int(np.diff(edges).max()), _STRETCH // lanes):
            index = edges[:-1] + first + np.arange(_STRETCH // lanes)[:, None]
            real, used = index < edges[1:], index.clip(max=count - 1)
            piece = Steps(steps.length[used] * real, *(array[used] for array in steps[1:]))
            results = self._kernel(self._rates.program.constants, weights, y, piece, np.int32(real.any(axis=1).sum()))
            for output, result in zip(outputs, results):
                output[np.where(real, index, count).T] = result
            y = results[0][:, -1, -1].astype(float)
        return outputs[0][:-1], outputs[1][:-1]

    @functools.cached_property
    def _kernel(self) -> Compiled:
        return Compiled(f"rollout {self._rates.name}", jax.vmap(self._lane, (None, None, 0, 1, None)))

    def _lane(self, constants: Array, weights: Array, y: Array, steps: Steps, count: Array) -> tuple:
        dtype, rates = self._rates.dtype, self._rates.bound(constants, weights)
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


def between_windows(reset: np.ndarray, parts: int) -> np.ndarray:
    """Where to cut a stream, between windows, into `parts` of about equal length."""
    openings = np.append(np.flatnonzero(reset), len(reset))
    return openings[np.searchsorted(openings, np.linspace(0, len(reset), parts + 1) - 0.5)]


def _code(size: int, drive: int) -> str:
    """The loop in LLVM's language. `%state` and `%slopes` are room to work in."""
    code = Writer()
    length = code.load(code.row("%length", 1), 0)
    reset = code.value(f"fcmp une double {code.load(code.row('%reset', 1), 0)}, 0.0")
    source = code.value(f"select i1 {reset}, ptr {code.row('%start', size)}, ptr %state")
    y, drives = [code.load(source, j) for j in range(size)], code.row("%drives", len(C) * drive)
    stages, errors = code.row("%stages", len(C) * size), code.row("%errors", size)
    results = write_step(
        code, Tableau(A, C, ERROR, 5), y, length, stages, lambda stage: code.address(drives, stage * drive)
    )
    for j, (end, error) in enumerate(zip(*results)):
        code.store(end, "%state", j)
        code.store(error, errors, j)
    names = ("uniform", "length", "reset", "start", "drives", "state", "slopes", "stages", "errors")
    return code.loop("rollout", [f"%{name}" for name in names])

"""Free rollouts by diffrax's solvers, with the seeds and their starts dealt out to the devices."""

import functools
from typing import Any

import numpy as np
from jax import Array

from structdyn.engines.xla.function import Function
from structdyn.engines.xla.mapped import Mapped
from structdyn.engines.xla.tiles import padded

_MOST_LANES = 64
_FEWEST_SAMPLES = 256
_SEGMENT = 2048  # intervals in one call with fixed steps


def in_lanes(count: int) -> np.ndarray:
    """[calls, lanes]: so many starts in calls of a usual width. The last is filled up with repeats."""
    lanes = min(_power_of_two(count), _MOST_LANES)
    return np.resize(np.arange(count), (-(-count // lanes), lanes))


class XlaAdaptive:
    def __init__(self, field: Function, solver: str) -> None:
        self._field, self._solver = field, solver
        self._kernel = functools.cache(
            lambda most: Mapped(functools.partial(self._solve, most), f"adaptive {solver} {most} {field.name}")
        )

    def prepare(self, starts: int, s: np.ndarray, most: int) -> None:
        weights, states = np.zeros((1, self._field.layout.size)), np.zeros((1, starts, self._field.size))
        self._kernel(_power_of_two(most)).prepare(*self._calls(weights, states, s, 0.0)[0])

    def __call__(
        self, weights: np.ndarray, starts: np.ndarray, s: np.ndarray, tolerance: float, most: int
    ) -> np.ndarray:
        found = self._kernel(_power_of_two(most)).each(self._calls(weights, starts, s, tolerance))
        paths = np.stack([path[:, : len(s)] for path in found]).reshape(len(weights), -1, len(s), starts.shape[2])
        return paths[:, : starts.shape[1]]

    def _calls(self, weights: np.ndarray, starts: np.ndarray, s: np.ndarray, tolerance: float) -> list[tuple]:
        times = np.pad(np.asarray(s, float), (0, _power_of_two(max(len(s), _FEWEST_SAMPLES)) - len(s)), "edge")
        shared = self._field.program.constants, times, np.float64(tolerance)
        return [(own, y[batch], *shared) for own, y in zip(weights, starts) for batch in in_lanes(len(y))]

    def _solve(self, most: int, weights: Array, starts: Array, constants: Array, s: Array, tolerance: Array) -> Array:
        from structdyn.engines.xla import flow  # diffrax is slow to import, and a kernel from the cache needs none

        params = self._field.layout.unpack(weights)

        def rates(now: Any, y: Array) -> Array:
            return self._field.at(constants, params, y, now[None])

        return flow.each(self._solver, lambda y: flow.adaptive(self._solver, rates, y, s, tolerance, most), starts)


class XlaStepped:
    def __init__(self, field: Function, solver: str) -> None:
        self._field, self._solver = field, solver
        self._kernel = Mapped(self._solve, f"stepped {solver} {field.name}")

    def __call__(
        self, weights: np.ndarray, starts: np.ndarray, s: np.ndarray, step: float, inputs: np.ndarray
    ) -> np.ndarray:
        intervals, lanes = np.diff(s), in_lanes(starts.shape[1])
        counts = np.ceil(np.abs(intervals) / step * (1 - 1e-9)).astype(int)
        pieces = [starts[:, lanes].reshape(-1, lanes.shape[1], 1, starts.shape[2])]
        for first in range(0, len(counts), _SEGMENT):
            parts = [array[first : first + _SEGMENT] for array in (s[:-1], intervals, counts, inputs)]
            shared = self._field.program.constants, *(padded(part, _SEGMENT) for part in parts)
            calls = [(own, y[:, -1], *shared) for own, y in zip(weights.repeat(len(lanes), axis=0), pieces[-1])]
            pieces.append(np.stack([path[:, : len(parts[0])] for path in self._kernel.each(calls)]))
        return np.concatenate(pieces, axis=2).reshape(len(weights), -1, len(s), starts.shape[2])[:, : starts.shape[1]]

    def _solve(self, weights: Array, starts: Array, constants: Array, *intervals: Array) -> Array:
        from structdyn.engines.xla import flow

        params = self._field.layout.unpack(weights)

        def rates(now: Any, y: Array, u: Array) -> Array:
            return self._field.at(constants, params, y, now[None], u)

        return flow.each(self._solver, lambda y: flow.stepped(self._solver, rates, y, *intervals), starts)


def _power_of_two(size: int) -> int:
    """Sizes are rounded up to these, so that few shapes are ever compiled."""
    return 1 << max(int(size) - 1, 0).bit_length()

"""The reference engine: any JAX function, on any device."""

import functools
from collections.abc import Callable
from typing import Any, Self

import jax
import numpy as np

from structdyn.engines.pointwise import Adaptive, Layout, Recurrence, Stepped
from structdyn.engines.shooting import Shooter
from structdyn.engines.xla.compiled import Compiled
from structdyn.engines.xla.function import Function
from structdyn.engines.xla.recurrence import XlaRecurrence
from structdyn.engines.xla.rollouts import XlaAdaptive, XlaStepped
from structdyn.engines.xla.shooting import XlaShooter

_BATCH_ENTRIES = 5000  # of the results of one call


class XlaPointwise(Function):
    def __init__(
        self,
        function: Callable[..., Any],
        layout: Layout,
        *point: np.ndarray,
        idle: Any = False,
        double: bool = True,
        calls: int = 1,
    ) -> None:
        super().__init__(function, layout, point, double)

    def __call__(self, weights: np.ndarray, *points: np.ndarray) -> Any:
        return jax.tree.unflatten(jax.tree.structure(self.program.shapes), self._values(weights, *points))

    def slopes_at_points(self, weights: np.ndarray, *points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        by_weights, by_point = self._slope_values(weights, *points)
        return np.pad(by_weights, ((0, 0), (self.results - by_weights.shape[1], 0), (0, 0))), by_point

    def recurrence(self) -> Recurrence:
        return XlaRecurrence(self)

    def shooter(self, channels: Self | None, start: Self | None, own: int) -> Shooter:
        return XlaShooter(self, channels, start, own)

    def adaptive(self, solver: str) -> Adaptive:
        return XlaAdaptive(self, solver)

    def stepped(self, solver: str) -> Stepped:
        return XlaStepped(self, solver)

    @functools.cached_property
    def _values(self) -> Callable[..., list[np.ndarray]]:
        return self._compiled_values()

    @functools.cached_property
    def _slope_values(self) -> Callable[..., list[np.ndarray]]:
        return self._compiled_slopes()

    def _compiled_values(self) -> Callable[..., list[np.ndarray]]:
        return self._batched(self.leaves_at, "values")

    def _compiled_slopes(self) -> Callable[..., list[np.ndarray]]:
        return self._batched(
            lambda constants, params, *point: self.slopes_at(constants, params, True, *point), "slopes at points"
        )

    def _batched(self, function: Callable[..., Any], kind: str) -> Callable[..., list[np.ndarray]]:
        def at_point(constants: Any, weights: Any, *point: Any) -> Any:
            return function(constants, self.layout.unpack(weights), *point)

        kernel = Compiled(jax.vmap(at_point, (None, None, *[0] * len(self.point))), f"{kind} {self.name}")
        batch = int(np.clip(2 ** int(np.log2(1 + _BATCH_ENTRIES / max(self.results, 1))), 8, 512))

        def call(weights: np.ndarray, *points: np.ndarray) -> list[np.ndarray]:
            count, results = len(points[0]), []
            for first in range(0, max(count, 1), batch):
                padded = [np.zeros((batch, *point.shape)) for point in self.point]
                for array, given in zip(padded, points):
                    array[: count - first] = given[first : first + batch]
                results.append(kernel(self.program.constants, weights, *padded))
            return [np.concatenate(parts, dtype=float)[:count] for parts in zip(*results)]

        return call

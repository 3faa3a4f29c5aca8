"""The reference engine: any JAX function, on any device."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from structdyn.engines.pointwise import Adaptive, Layout, Rollout, Slopes
from structdyn.engines.precision import cast, in_float32
from structdyn.engines.program import Program
from structdyn.engines.xla.compiled import Compiled
from structdyn.engines.xla.rollout import XlaRollout

_BATCH_ENTRIES = 200_000  # of the results of one call


class XlaPointwise:
    def __init__(
        self, function: Callable[..., Any], layout: Layout, *point: np.ndarray, idle: Any = False, double: bool = True
    ) -> None:
        self._layout, self._point, self._double = layout, point, double
        self._example = (layout.unpack(np.zeros(layout.size)), *point)
        self.program = Program(function, *self._example)
        self._tree = jax.tree.structure(self.program.shapes)

    def __call__(self, weights: np.ndarray, *points: np.ndarray) -> Any:
        return jax.tree.unflatten(self._tree, self._values(weights, *points))

    def slopes(self, skip: int = 0) -> Slopes:
        def slopes(function: Callable[..., Any], params: Any, y: Any, *rest: Any) -> list[Any]:
            def part(first: int, stop: int | None, params: Any, y: Any) -> Any:
                return jax.numpy.concatenate(jax.tree.leaves(function(params, y, *rest))[first:stop])

            by_weights, by_point = jax.jacrev(functools.partial(part, skip, None), (0, 1))(params, y)
            before = [jax.jacfwd(functools.partial(part, 0, skip, params))(y)] if skip else []
            return [jax.vmap(self._layout.pack)(by_weights), jax.numpy.concatenate([*before, by_point])]

        entries = sum(leaf.size for leaf in jax.tree.leaves(self.program.shapes)[skip:]) * self._layout.size
        return self._batched(f"slopes {skip}", slopes, entries)

    def rollout(self) -> Rollout:
        return XlaRollout(self._name, self.program.constants, self._bound, self._dtype)

    def adaptive(self, solver: str) -> Adaptive | None:
        return None

    def _bound(self, constants: Any, weights: Any) -> Callable[..., Any]:
        """The function of a point alone, for use inside a kernel."""
        return functools.partial(self._typed(constants), cast(self._layout.unpack(weights), self._dtype))

    @property
    def _dtype(self) -> Any:
        return np.float64 if self._double else np.float32

    @property
    def _name(self) -> str:
        """All that a kernel which calls it depends on."""
        places = jax.tree.leaves(self._layout.unpack(np.arange(self._layout.size)))
        return f"{self.program.fingerprint} {self._double} {[int(leaf.flat[0]) for leaf in places if leaf.size]}"

    @functools.cached_property
    def _values(self) -> Callable[..., list[np.ndarray]]:
        return self._compiled_values()

    def _compiled_values(self) -> Callable[..., list[np.ndarray]]:
        entries = sum(leaf.size for leaf in jax.tree.leaves(self.program.shapes))
        return self._batched("values", lambda function, *rest: jax.tree.leaves(function(*rest)), 40 * entries)

    def _typed(self, constants: Any) -> Callable[..., Any]:
        program = self.program if self._double else in_float32(self.program, self.program.constants, *self._example)
        return functools.partial(program, cast(constants, self._dtype))

    def _batched(self, kind: str, apply: Callable[..., Any], entries: int) -> Callable[..., list[np.ndarray]]:
        def at_point(constants: Any, weights: Any, *point: Any) -> Any:
            return apply(self._typed(constants), *cast((self._layout.unpack(weights), *point), self._dtype))

        kernel = Compiled(f"{kind} {self._name}", jax.vmap(at_point, (None, None, *[0] * len(self._point))))
        batch = int(np.clip(2 ** int(np.log2(1 + _BATCH_ENTRIES / max(entries, 1))), 8, 512))
        kernel.prepare(
            self.program.constants, np.zeros(self._layout.size), *(np.zeros((batch, *p.shape)) for p in self._point)
        )

        def call(weights: np.ndarray, *points: np.ndarray) -> list[np.ndarray]:
            count, results = len(points[0]), []
            for first in range(0, max(count, 1), batch):
                padded = [np.zeros((batch, *point.shape)) for point in self._point]
                for array, given in zip(padded, points):
                    array[: count - first] = given[first : first + batch]
                results.append(kernel(self.program.constants, weights, *padded))
            return [np.concatenate(parts, dtype=float)[:count] for parts in zip(*results)]

        return call

"""Functions of some weights and one point, for any number of points: as native code if they are small, else by XLA."""

import contextlib
import functools
from collections.abc import Callable
from typing import Any, Protocol

import jax
import numpy as np

from structdyn.engines.native.graph import Graph, TooMuch
from structdyn.engines.native.machine_code import Native
from structdyn.engines.native.unrolling import Unrolling
from structdyn.engines.precision import cast, in_float32
from structdyn.engines.program import Program
from structdyn.engines.xla.compiled import Compiled

# Past these, writing a function out takes longer than XLA does, and XLA's products of matrices run faster.
_MOST_NODES = 12_000
_MOST_NODES_WITH_SLOPES = 120_000
_BATCH_ENTRIES = 200_000  # of the results of one call of XLA's


class Layout(Protocol):
    """How a vector of weights is handed to the function."""

    size: int

    def unpack(self, vector: Any) -> Any: ...

    def pack(self, params: Any, xp: Any = ...) -> Any: ...


class Pointwise:
    """`function(layout.unpack(weights), *point)`, where `point` is an example of the arrays of one point.

    `idle` marks weights that are always zero, though derivatives by them are wanted.
    """

    def __init__(
        self, function: Callable[..., Any], layout: Layout, *point: np.ndarray, idle: Any = False, double: bool = True
    ) -> None:
        self._layout, self._point, self._double = layout, point, double
        self._example = (layout.unpack(np.zeros(layout.size)), *point)
        self.program = Program(function, *self._example)
        self._tree = jax.tree.structure(self.program.shapes)
        self.graph: Graph | None = None
        with contextlib.suppress(TooMuch):
            if double and not self.program.opaque:
                graph = Graph(_MOST_NODES)
                self._weights, self._inputs = (
                    graph.inputs((layout.size,)),
                    [graph.inputs(array.shape) for array in point],
                )
                arguments = jax.tree.leaves((layout.unpack(self._weights), *self._inputs))
                self._outputs = Unrolling(graph).run(self.program.jaxpr, self.program.values, arguments)
                self._idle = self._weights[np.broadcast_to(idle, layout.size)].tolist()
                self.graph, graph.most_nodes = graph, _MOST_NODES_WITH_SLOPES

    def __call__(self, weights: np.ndarray, *points: np.ndarray) -> Any:
        return jax.tree.unflatten(self._tree, self._values(weights, *points))

    def native(self, more: str = "", joined: bool = False) -> Native | None:
        """The function with `more` code around it, if it is small. With `joined`, its results are one vector."""
        return self._native(lambda graph: [np.concatenate(self._outputs)] if joined else self._outputs, more)

    def slopes(self, skip: int = 0) -> Callable[..., list[np.ndarray]]:
        """For results that are vectors: their derivatives by the weights and by the first array of a point.

        Those by the weights leave out the first `skip` results.
        """

        def outputs(graph: Graph) -> list[np.ndarray]:
            both = graph.jacobian(np.concatenate(self._outputs), np.append(self._weights, self._inputs[0]))
            return [both[sum(map(len, self._outputs[:skip])) :, : self._layout.size], both[:, self._layout.size :]]

        def slopes(function: Callable[..., Any], params: Any, y: Any, *rest: Any) -> list[Any]:
            def part(first: int, stop: int | None, params: Any, y: Any) -> Any:
                return jax.numpy.concatenate(jax.tree.leaves(function(params, y, *rest))[first:stop])

            by_weights, by_point = jax.jacrev(functools.partial(part, skip, None), (0, 1))(params, y)
            before = [jax.jacfwd(functools.partial(part, 0, skip, params))(y)] if skip else []
            return [jax.vmap(self._layout.pack)(by_weights), jax.numpy.concatenate([*before, by_point])]

        entries = sum(leaf.size for leaf in jax.tree.leaves(self.program.shapes)[skip:]) * self._layout.size
        return self._native(outputs) or self._by_xla(f"slopes {skip}", slopes, entries)

    def bound(self, constants: Any, weights: Any) -> Callable[..., Any]:
        """The function of a point alone, for use inside a kernel of XLA's."""
        return functools.partial(self._typed(constants), cast(self._layout.unpack(weights), self.dtype))

    @property
    def dtype(self) -> Any:
        return np.float64 if self._double else np.float32

    @property
    def name(self) -> str:
        """All that a kernel of XLA's which calls it depends on."""
        places = jax.tree.leaves(self._layout.unpack(np.arange(self._layout.size)))
        return f"{self.program.fingerprint} {self._double} {[int(leaf.flat[0]) for leaf in places if leaf.size]}"

    @functools.cached_property
    def _values(self) -> Callable[..., list[np.ndarray]]:
        entries = sum(leaf.size for leaf in jax.tree.leaves(self.program.shapes))
        return self.native() or self._by_xla(
            "values", lambda function, *rest: jax.tree.leaves(function(*rest)), 40 * entries
        )

    def _native(self, outputs: Callable[[Graph], list[np.ndarray]], more: str = "") -> Native | None:
        if self.graph is not None:
            with contextlib.suppress(TooMuch), self.graph.lock:
                results = [self.graph.with_zeros(output, self._idle) for output in outputs(self.graph)]
                return Native(self.graph, self._weights, self._inputs, results, more)
        return None

    def _typed(self, constants: Any) -> Callable[..., Any]:
        program = self.program if self._double else in_float32(self.program, self.program.constants, *self._example)
        return functools.partial(program, cast(constants, self.dtype))

    def _by_xla(self, kind: str, apply: Callable[..., Any], entries: int) -> Callable[..., list[np.ndarray]]:
        def at_point(constants: Any, weights: Any, *point: Any) -> Any:
            return apply(self._typed(constants), *cast((self._layout.unpack(weights), *point), self.dtype))

        kernel = Compiled(f"{kind} {self.name}", jax.vmap(at_point, (None, None, *[0] * len(self._point))))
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


class NoWeights:
    size = 0

    def unpack(self, vector: Any) -> tuple:
        return ()

    def pack(self, params: Any, xp: Any = np) -> Any:
        return xp.zeros(0)


def evaluate_once(function: Callable[[Any], Any], points: np.ndarray) -> Any:
    return Pointwise(lambda _, point: function(point), NoWeights(), points[0])(np.zeros(0), points)

"""The native engine. Whatever it cannot write out goes to XLA, with the same numbers."""

import contextlib
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from structdyn.engines.native.graph import Graph, TooMuch
from structdyn.engines.native.machine_code import Native
from structdyn.engines.native.stepping import TABLEAUS, NativeAdaptive, NativeRollout, adaptive_code, rollout_code
from structdyn.engines.native.unrolling import Unrolling
from structdyn.engines.pointwise import Adaptive, Layout, Rollout, Slopes
from structdyn.engines.xla.pointwise import XlaPointwise

# Past these, writing a function out takes longer than XLA does, and XLA's products of matrices run faster.
_MOST_NODES = 12_000
_MOST_NODES_WITH_SLOPES = 120_000


class NativePointwise(XlaPointwise):
    def __init__(
        self, function: Callable[..., Any], layout: Layout, *point: np.ndarray, idle: Any = False, double: bool = True
    ) -> None:
        super().__init__(function, layout, *point, double=double)
        self.graph: Graph | None = None
        with contextlib.suppress(TooMuch):
            if double and not self.program.opaque:
                graph = Graph(_MOST_NODES)
                self._weights = graph.inputs((layout.size,))
                self._inputs = [graph.inputs(array.shape) for array in point]
                arguments = jax.tree.leaves((layout.unpack(self._weights), *self._inputs))
                self._outputs = Unrolling(graph).run(self.program.jaxpr, self.program.values, arguments)
                self._idle = self._weights[np.broadcast_to(idle, layout.size)].tolist()
                self.graph, graph.most_nodes = graph, _MOST_NODES_WITH_SLOPES

    def slopes(self, skip: int = 0) -> Slopes:
        def outputs(graph: Graph) -> list[np.ndarray]:
            both = graph.jacobian(np.concatenate(self._outputs), np.append(self._weights, self._inputs[0]))
            return [both[sum(map(len, self._outputs[:skip])) :, : self._layout.size], both[:, self._layout.size :]]

        return self._native(outputs) or super().slopes(skip)

    def rollout(self) -> Rollout:
        native = self.graph and self._joined(rollout_code(*map(len, self._point)))
        return NativeRollout(native) if native else super().rollout()

    def adaptive(self, solver: str) -> Adaptive | None:
        if self.graph is None or solver not in TABLEAUS:
            return None
        native = self._joined(adaptive_code(len(self._point[0]), solver))
        return NativeAdaptive(native, solver) if native else None

    def _compiled_values(self) -> Callable[..., list[np.ndarray]]:
        return self._native(lambda graph: self._outputs) or super()._compiled_values()

    def _joined(self, more: str) -> Native | None:
        """The function with its results as one vector, and `more` code that calls it."""
        return self._native(lambda graph: [np.concatenate(self._outputs)], more)

    def _native(self, outputs: Callable[[Graph], list[np.ndarray]], more: str = "") -> Native | None:
        if self.graph is not None:
            with contextlib.suppress(TooMuch), self.graph.lock:
                results = [self.graph.with_zeros(output, self._idle) for output in outputs(self.graph)]
                return Native(self.graph, self._weights, self._inputs, results, more)
        return None

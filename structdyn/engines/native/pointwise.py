"""The native engine. Whatever it cannot write out goes to XLA, with the same numbers."""

import contextlib
import functools
from collections.abc import Callable
from typing import Any, Self, cast

import jax
import numpy as np

from structdyn.engines.native.graph import Graph, TooMuch
from structdyn.engines.native.machine_code import Native, has_compiler
from structdyn.engines.native.pairs import TABLEAUS
from structdyn.engines.native.recurrence import NativeRecurrence, recurrence_code
from structdyn.engines.native.shooting import NativeShooter
from structdyn.engines.native.stepping import NativeAdaptive, adaptive_code, rollout_code
from structdyn.engines.native.tangents import tangents_code
from structdyn.engines.native.unrolling import Unrolling
from structdyn.engines.pointwise import Adaptive, Layout, Recurrence
from structdyn.engines.shooting import Shooter
from structdyn.engines.xla.pointwise import XlaPointwise

Nodes = list[np.ndarray]

# Past these, writing a function out takes longer than XLA does, and XLA's products of matrices run faster.
_MOST_NODES = 12_000
_MOST_NODES_WITH_SLOPES = 120_000


class NativePointwise(XlaPointwise):
    def __init__(
        self,
        function: Callable[..., Any],
        layout: Layout,
        *point: np.ndarray,
        idle: Any = False,
        double: bool = True,
        calls: int = 1,
    ) -> None:
        super().__init__(function, layout, *point, double=double)
        self.graph: Graph | None = None
        self._known_slopes: Nodes = []
        with contextlib.suppress(TooMuch):
            if double and not self.program.opaque:
                graph = Graph(_MOST_NODES * calls)
                self._weights = graph.inputs((layout.size,))
                self._inputs = [graph.inputs(array.shape) for array in point]
                arguments = jax.tree.leaves((layout.unpack(self._weights), *self._inputs))
                self._outputs = Unrolling(graph).run(self.program.jaxpr, self.program.values, arguments)
                self._idle = self._weights[np.broadcast_to(idle, layout.size)].tolist()
                self.graph, graph.most_nodes = graph, _MOST_NODES_WITH_SLOPES * calls

    def shooter(self, channels: Self | None, start: Self | None, own: int) -> Shooter:
        if self.stepping and self.tangents and all(own is None or own.slopes for own in (channels, start)):
            return NativeShooter(self, channels, start)
        return super().shooter(channels, start, own)

    def recurrence(self) -> Recurrence:
        code = recurrence_code([own.size for own in self.point[1:]], self.results)
        if not self.graph or not has_compiler():
            return super().recurrence()
        return NativeRecurrence(lambda zeros: cast(Native, self._joined(code, zeros)), self.results)

    def adaptive(self, solver: str) -> Adaptive:
        if not self.graph or solver not in TABLEAUS or not has_compiler():
            return super().adaptive(solver)
        return NativeAdaptive(
            lambda lanes: cast(Native, self._joined(adaptive_code(self.size, solver, lanes), lanes=lanes)), solver
        )

    @functools.cached_property
    def stepping(self) -> Native | None:
        return self.stepping_where(np.zeros(0, int)) if self.graph else None

    def stepping_where(self, zeros: np.ndarray) -> Native | None:
        """Only where the weights `zeros` are zero."""
        return self._joined(rollout_code(*map(len, self.point)), zeros)

    @functools.cached_property
    def slopes(self) -> Native | None:
        """The derivatives by the weights and by a point's first array, as `slopes_at` has them."""
        return self._native(self._slopes)

    @functools.cached_property
    def tangents(self) -> Native | None:
        """The same, with the code that carries them through Runge-Kutta steps."""
        return self.tangents_by(np.arange(self.layout.size), np.zeros(0, int))

    def tangents_by(self, wanted: np.ndarray, zeros: np.ndarray) -> Native | None:
        """Only by the weights `wanted`, and where the weights `zeros` are zero."""
        return self._native(
            lambda graph: [self._slopes(graph)[0][:, wanted], self._slopes(graph)[1]],
            lambda slopes: tangents_code(slopes[0], slopes[1], len(self.point[1])),
            zeros,
        )

    def _slopes(self, graph: Graph) -> Nodes:
        if not self._known_slopes:
            both = graph.jacobian(np.concatenate(self._outputs), np.append(self._weights, self._inputs[0]))
            skipped = sum(map(len, self._outputs[: self.weightless]))
            self._known_slopes = [both[skipped:, : self.layout.size], both[:, self.layout.size :]]
        return self._known_slopes

    def _compiled_values(self) -> Callable[..., list[np.ndarray]]:
        return self._native(lambda graph: self._outputs) or super()._compiled_values()

    def _compiled_slopes(self) -> Callable[..., list[np.ndarray]]:
        return self.slopes or super()._compiled_slopes()

    def _joined(self, more: str, zeros: Any = slice(0), lanes: int = 1) -> Native | None:
        """The function with its results as one vector, and `more` code that calls it."""
        return self._native(lambda graph: [np.concatenate(self._outputs)], lambda _: more, zeros, lanes)

    def _native(
        self,
        outputs: Callable[[Graph], Nodes],
        more: Callable[[Nodes], str] = lambda _: "",
        zeros: Any = slice(0),
        lanes: int = 1,
    ) -> Native | None:
        if self.graph is not None:
            with contextlib.suppress(TooMuch), self.graph.lock:
                idle = self._idle + self._weights[zeros].tolist()
                results = [self.graph.with_zeros(output, idle) for output in outputs(self.graph)]
                return Native(self.graph, self._weights, self._inputs, results, more(results), lanes)
        return None

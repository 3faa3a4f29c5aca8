"""A recurrence as a `scan` over blocks of one length, so that it is compiled once for any number of rows."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from structdyn.engines.xla.compiled import Compiled
from structdyn.engines.xla.function import Function

_BLOCK = 512


class XlaRecurrence:
    def __init__(self, function: Function) -> None:
        def scanned(constants: Any, weights: Any, first: Any, *rows: Any) -> Any:
            def step(carried: Any, row: Any) -> tuple[Any, Any]:
                results = function.at(constants, function.layout.unpack(weights), carried, *row)
                return results[: function.size], results

            return jax.lax.scan(step, first, rows)[1]

        self._function, self._kernel = function, Compiled(scanned, f"recurrence {function.name}")

    def __call__(self, weights: np.ndarray, first: np.ndarray, *rows: np.ndarray) -> np.ndarray:
        function, count = self._function, len(rows[0])
        results = np.zeros((count, function.results))
        for begin in range(0, count, _BLOCK):
            places = np.arange(begin, begin + _BLOCK).clip(max=count - 1)
            block = self._kernel(function.program.constants, weights, first, *(own[places] for own in rows))
            results[begin : begin + _BLOCK], first = block[: count - begin], block[-1, : function.size]
        return results

    def live(self, weights: np.ndarray, first: np.ndarray, row: np.ndarray) -> Callable[[], np.ndarray]:
        carried = first.copy()

        def step() -> np.ndarray:
            results = self._kernel(self._function.program.constants, weights, carried, row[None])[0]
            carried[:] = results[: len(carried)]
            return results

        return step

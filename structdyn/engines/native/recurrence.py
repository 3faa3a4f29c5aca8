"""A recurrence as a loop in machine code, in which each row of the results is the next one's first argument."""

import functools
from collections.abc import Callable

import numpy as np

from structdyn.engines.native.machine_code import Native
from structdyn.engines.native.writer import Writer


def recurrence_code(widths: list[int], results: int) -> str:
    """`widths` are those of the rows' arrays."""
    code, names = Writer(), [f"%rows{index}" for index in range(len(widths))]
    last = code.row("%results", results)
    code.call("point", ["%uniform", last, *map(code.row, names, widths), code.address(last, results)])
    return code.loop("recur", ["%uniform", "%results", *names])


class NativeRecurrence:
    def __init__(self, where: Callable[[np.ndarray], Native], results: int) -> None:
        """`where` compiles it for the case that the weights which it is given are zero."""
        self._where, self._results = functools.lru_cache(16)(lambda zeros: where(np.frombuffer(zeros, bool))), results

    def __call__(self, weights: np.ndarray, first: np.ndarray, *rows: np.ndarray) -> np.ndarray:
        results, rows = self._begun(first, len(rows[0])), tuple(np.ascontiguousarray(own, float) for own in rows)
        self._where((weights == 0).tobytes()).run("recur", weights, len(rows[0]), results, *rows)
        return results[1:]

    def live(self, weights: np.ndarray, first: np.ndarray, row: np.ndarray) -> Callable[[], np.ndarray]:
        results = self._begun(first, 1)
        recur, (before, after) = self._where((weights == 0).tobytes()).bound("recur", weights, results, row), results

        def step() -> np.ndarray:
            recur()
            before[:] = after
            return after

        return step

    def _begun(self, first: np.ndarray, count: int) -> np.ndarray:
        results = np.zeros((count + 1, self._results))
        results[0, : len(first)] = first
        return results

"""Kernels without the parts that a fit has left out. They give the same numbers as the general one, only sooner."""

import threading
from collections import Counter
from collections.abc import Callable

import numpy as np

from structdyn.engines.native.machine_code import Native

# Compiling a kernel and taking a step with it both cost time in proportion to its length.
_STEPS_TO_REPAY = 40_000
_MOST_KEPT = 12
_FEWEST_ZEROS = 0.2  # of the weights


class Pruned:
    def __init__(self, build: Callable[[np.ndarray, np.ndarray], Native | None]) -> None:
        """`build` takes the weights that derivatives are wanted by, and those that are zero."""
        self._build, self._lock = build, threading.Lock()
        self._steps, self._kernels = Counter[tuple](), dict[tuple, Native | None]()

    def kernel(self, weights: np.ndarray, wanted: np.ndarray, steps: int) -> Native | None:
        """For so many `steps`. None until the general kernel has taken enough of them with these same parts."""
        idle = weights == 0
        idle[wanted] = False
        if idle.sum() <= _FEWEST_ZEROS * len(weights):
            return None
        with self._lock:
            self._steps[key := (wanted.tobytes(), idle.tobytes())] += steps
            if key not in self._kernels and self._steps[key] > _STEPS_TO_REPAY:
                self._kernels[key] = self._build(wanted, np.flatnonzero(idle))
                if len(self._kernels) > _MOST_KEPT:
                    del self._kernels[oldest := next(iter(self._kernels))], self._steps[oldest]
            return self._kernels.get(key)

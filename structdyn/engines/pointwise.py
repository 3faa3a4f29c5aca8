"""What every engine offers: a function of some weights and one point, for any number of points."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

Slopes = Callable[..., list[np.ndarray]]


class Layout(Protocol):
    """How a vector of weights is handed to the function."""

    size: int

    def unpack(self, vector: Any) -> Any: ...

    def pack(self, params: Any, xp: Any = ...) -> Any: ...


class NoWeights:
    size = 0

    def unpack(self, vector: Any) -> tuple:
        return ()

    def pack(self, params: Any, xp: Any = np) -> Any:
        return xp.zeros(0)


class Steps(NamedTuple):
    """A stream of Runge-Kutta steps, in which windows lie end to end. Arrays are [steps, ...]."""

    length: Any
    reset: Any  # 1.0 where a window begins
    start: Any  # the state that is taken up there
    drives: Any  # [steps, 7, any] at each stage


class Rollout(Protocol):
    engine: str  # the one that really runs it

    def __call__(self, weights: np.ndarray, steps: Steps) -> tuple[np.ndarray, np.ndarray]:
        """The points of each step's stages [steps, 7, state], of which the last is its end, and its estimated error."""
        ...


class Adaptive(Protocol):
    def __call__(
        self, weights: np.ndarray, starts: np.ndarray, s: np.ndarray, tolerance: float, most: int
    ) -> np.ndarray:
        """[starts, s, state]. A rollout is NaN from where it has diverged, or has used up `most` steps."""
        ...


class Pointwise(Protocol):
    """`function(layout.unpack(weights), *point)`, compiled."""

    program: Any

    def __call__(self, weights: np.ndarray, *points: np.ndarray) -> Any: ...

    def slopes(self, skip: int = 0) -> Slopes:
        """For results that are vectors: their derivatives by the weights and by the first array of a point.

        Those by the weights leave out the first `skip` results.
        """
        ...

    def rollout(self) -> Rollout:
        """For the rates of a state under a drive, in any number of pieces."""
        ...

    def adaptive(self, solver: str) -> Adaptive | None:
        """For `(params, y, [s]) -> (dy/ds,)`, with y and s of order 1. None if diffrax is to do it."""
        ...


class Engine(Protocol):
    def __call__(
        self, function: Callable[..., Any], layout: Layout, *point: np.ndarray, idle: Any = ..., double: bool = ...
    ) -> Pointwise:
        """`point` is an example of the arrays of one point.

        `idle` marks weights that are always zero, though derivatives by them are wanted.
        """
        ...


def evaluate_once(engine: Engine, function: Callable[[Any], Any], points: np.ndarray) -> Any:
    return engine(lambda _, point: function(point), NoWeights(), points[0])(np.zeros(0), points)


def between_windows(reset: np.ndarray, parts: int) -> np.ndarray:
    """Where to cut a stream, between windows, into `parts` of about equal length."""
    firsts = np.append(np.flatnonzero(reset), len(reset))
    return firsts[np.searchsorted(firsts, np.linspace(0, len(reset), parts + 1) - 0.5)]

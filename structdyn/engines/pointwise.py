"""What every engine offers: a function of some weights and one point, for any number of points."""

from collections.abc import Callable
from typing import Any, Protocol, Self

import numpy as np

from structdyn.engines.shooting import Shooter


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


class Adaptive(Protocol):
    def prepare(self, starts: int, s: np.ndarray, most: int) -> None:
        """Starts to compile for a call like this."""

    def __call__(
        self, weights: np.ndarray, starts: np.ndarray, s: np.ndarray, tolerance: float, most: int
    ) -> np.ndarray:
        """[seeds, starts, s, state] from `starts` [seeds, starts, state].

        A rollout is NaN from where it has diverged, or has used up `most` steps.
        """
        ...


class Stepped(Protocol):
    def __call__(
        self, weights: np.ndarray, starts: np.ndarray, s: np.ndarray, step: float, inputs: np.ndarray
    ) -> np.ndarray:
        """As `Adaptive`, in equal steps no longer than `step`. `inputs` [intervals, 4, any] are cubics."""
        ...


class Recurrence(Protocol):
    """A function whose result begins with its own first argument for the next row."""

    def __call__(self, weights: np.ndarray, first: np.ndarray, *rows: np.ndarray) -> np.ndarray:
        """[rows, results]."""
        ...

    def live(self, weights: np.ndarray, first: np.ndarray, row: np.ndarray) -> Callable[[], np.ndarray]:
        """Each call takes a step with what `row` then holds. Its result lasts until the next call."""
        ...


class Pointwise(Protocol):
    """`function(layout.unpack(weights), *point)`, compiled."""

    def __call__(self, weights: np.ndarray, *points: np.ndarray) -> Any: ...

    def slopes_at_points(self, weights: np.ndarray, *points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """[points, results, any]: the derivatives by the weights, and by a point's first array."""
        ...

    def recurrence(self) -> Recurrence: ...

    def shooter(self, channels: Self | None, start: Self | None, own: int) -> Shooter:
        """For the rates of a state under a drive, in any number of pieces. A drive's last `own` entries are a window's.

        `channels` takes the same arguments. `start` takes a start and a history, and gives the first state followed
        by any penalties. None stands for the identity.
        """
        ...

    def adaptive(self, solver: str) -> Adaptive:
        """For `(params, y, [s]) -> (dy/ds,)`, with y and s of order 1."""
        ...

    def stepped(self, solver: str) -> Stepped:
        """For `(params, y, [s], inputs) -> (dy/ds,)`."""
        ...


class Engine(Protocol):
    def __call__(
        self,
        function: Callable[..., Any],
        layout: Layout,
        *point: np.ndarray,
        idle: Any = ...,
        double: bool = ...,
        calls: int = ...,
    ) -> Pointwise:
        """`point` is an example of the arrays of one point.

        `idle` marks weights that are always zero, though derivatives by them are wanted. `calls` says how
        often the function evaluates a model.
        """
        ...


def evaluate_once(engine: Engine, function: Callable[[Any], Any], points: np.ndarray) -> Any:
    return engine(lambda _, point: function(point), NoWeights(), points[0])(np.zeros(0), points)

"""What a fit asks of an engine: rollouts through windows, their residuals, and the normal equations of those.

    Shooter.on(stream) -> Course;  Course.roll(...) -> Rollout;  Rollout.misfit(...) -> Misfit;  Misfit.normal(...)

Each of these holds its large arrays wherever its engine likes. An attribute that is an array is fetched when it is
first read, and a step of a fit reads none.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

EXPLODED = 1e50  # a derivative of a rollout that is long lost

# (readings, targets [any, readings], NumPy or jax.numpy) -> errors, residuals, and those residuals' slopes.
Score = Callable[[Any, Any, Any], tuple[Any, Any, Any]]
# Is given some places among the readings, and their derivatives by the columns and by their own windows' starts.
Take = Callable[[np.ndarray, np.ndarray, np.ndarray], None]
# Right-hand sides for the columns and for the starts [windows, state] -> the solutions for both.
Solve = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


class Stream(NamedTuple):
    """Runge-Kutta steps, in which windows lie end to end, and what is read after them.

    The readings are these, in the order of their steps, and then each window's penalties.
    """

    length: np.ndarray  # [steps]
    window: np.ndarray  # [steps]
    step: np.ndarray  # [readings]
    channel: np.ndarray  # [readings]
    owner: np.ndarray  # [windows] the recording of each
    histories: np.ndarray  # [windows, ...] for an encoder

    @property
    def reset(self) -> np.ndarray:
        """[steps]: True where a window begins."""
        return np.diff(self.window, prepend=-1) != 0


class Columns(NamedTuple):
    """What to differentiate by: a weight that all windows share, or one recording's own addition to a weight."""

    weight: Any
    owner: Any  # −1 for all

    def of(self, by_weights: Any, owners: Any) -> Any:
        """The derivatives by these, of readings from the recordings `owners`."""
        return by_weights[:, self.weight] * ((self.owner < 0) | (owners[:, None] == self.owner))


class Normal(Protocol):
    """Jᵀ J. Each window's start touches only its own rows, so it is eliminated."""

    @property
    def largest(self) -> float:
        """On the columns' diagonal."""
        ...

    def gradient(self, misfit: Any) -> tuple[np.ndarray, np.ndarray]:
        """Jᵀ r by the columns and by the starts, for any misfit on the same course."""
        ...

    def solver(self, diagonal: np.ndarray, start_damping: float | np.ndarray, moved: np.ndarray) -> Solve:
        """With these added to the diagonal, for the columns that are `moved`. Either may raise `LinAlgError`."""
        ...


class Summary(NamedTuple):
    squares: float  # of the residuals
    alike: float  # the sum of their products with the next of the same channel
    worst: float  # the largest error in size


class Residuals(Protocol):
    @property
    def summary(self) -> Summary: ...

    @property
    def errors(self) -> np.ndarray: ...

    @property
    def residuals(self) -> np.ndarray: ...


class Misfit(Residuals, Protocol):
    def jacobian(self, columns: Columns) -> tuple[np.ndarray, np.ndarray]:
        """The residuals' derivatives by the columns, and each by its own window's start."""
        ...

    def normal(self, columns: Columns, with_starts: bool) -> Normal: ...


class Rollout(Protocol):
    @property
    def states(self) -> np.ndarray:
        """[steps, state] after each step."""
        ...

    @property
    def step_errors(self) -> np.ndarray:
        """[steps] as the integrator estimates them."""
        ...

    @property
    def readings(self) -> np.ndarray: ...

    def derive(self, columns: Columns, take: Take) -> None:
        """Hands over the readings' exact derivatives, a few at a time."""
        ...

    def misfit(self, score: Score, targets: np.ndarray) -> Misfit: ...


class Course(Protocol):
    def roll(self, weights: np.ndarray, starts: np.ndarray, own: np.ndarray, signals: np.ndarray) -> Rollout:
        """A stage's drive is its `signals` [steps, 7, any], followed by its window's `own` [windows, any]."""
        ...


class Shooter(Protocol):
    engine: str  # the one that really does the work
    penalties: int  # of each window

    def prepare(self) -> None:
        """Starts to compile what training will need."""

    def on(self, stream: Stream) -> Course: ...


def following(channel: np.ndarray) -> np.ndarray:
    """The place of the next reading of the same channel, and one past the end where there is none."""
    order, places = np.argsort(channel, kind="stable"), np.full(len(channel), len(channel))
    same = np.diff(channel[order]) == 0
    places[order[:-1][same]] = order[1:][same]
    return places


def summarise(errors: Any, residuals: Any, next_places: Any, xp: Any) -> Any:
    """The entries of a `Summary`."""
    later = xp.append(residuals, 0.0)[next_places]
    return xp.stack([residuals @ residuals, residuals @ later, xp.max(xp.abs(errors), initial=0.0)])


def between_windows(reset: np.ndarray, parts: int) -> np.ndarray:
    """Where to cut a stream, between windows, into `parts` of about equal length."""
    firsts = np.append(np.flatnonzero(reset), len(reset))
    return firsts[np.searchsorted(firsts, np.linspace(0, len(reset), parts + 1) - 0.5)]


def gathered(rollout: Rollout, columns: Columns, slopes: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The whole Jacobian of residuals that have these `slopes` by the readings, for a state of this `size`."""
    whole = np.zeros((len(slopes), len(columns.weight))), np.zeros((len(slopes), size))

    def take(places: np.ndarray, *derivatives: np.ndarray) -> None:
        for matrix, rows in zip(whole, derivatives):
            matrix[places] = rows * slopes[places, None]

    rollout.derive(columns, take)
    return whole

"""The one objective: the likelihood of the readings, as residuals whose sum of squares is to be least.

The stages know only this interface. `simulation_error` is its case with no random force.
"""

import abc
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from structdyn.core.recent import Recent
from structdyn.engines.dense import DenseNormal
from structdyn.engines.shooting import Normal, Residuals
from structdyn.fit.shooting.shots import Path, Point, Shots


@dataclass(frozen=True)
class Targets:
    """What a time grid's rows are compared with. Each is [rows, channels]."""

    values: np.ndarray  # in the user's units
    factors: np.ndarray  # on the standardised errors; zero where there is none
    sides: np.ndarray  # +1 where a value means "at least this", and -1 for "at most"


@dataclass(frozen=True)
class Outcome:
    path: Path
    misfit: Residuals

    @property
    def point(self) -> Point:
        return self.path.point

    @property
    def squares(self) -> float:
        return self.misfit.summary.squares + 1e-300

    @property
    def residuals(self) -> np.ndarray:
        """One for each reading, window by window, and then any others, such as an encoder's penalties."""
        return self.misfit.residuals

    @property
    def errors(self) -> np.ndarray:
        """The readings' residuals before their factors."""
        return self.misfit.errors[: len(self.path.shots.place)]


class Jacobian(NamedTuple):
    by_values: np.ndarray  # [residuals, columns]
    by_starts: np.ndarray  # [the readings' residuals, state], each row by its own window's start


class Likelihood(abc.ABC):
    """`shots` reads what `targets` has a factor for. `row`, `channel` and `window` say which reading each is."""

    def __init__(self, shots: Shots, targets: Targets) -> None:
        self.shots, self.place, self.channel = shots, shots.place, shots.channel
        self.window, self.row, self.size = shots.window[self.place], shots.rows[self.place], len(self.place)
        self.factors, self.sides = (array[self.row, self.channel] for array in (targets.factors, targets.sides))
        self.edges = np.searchsorted(self.window, np.arange(len(shots.windows) + 1))
        self._outcomes: Recent[Outcome] = Recent(2)

    @abc.abstractmethod
    def along(self, path: Path) -> Outcome: ...

    @abc.abstractmethod
    def jacobian(self, outcome: Outcome, columns: np.ndarray) -> Jacobian:
        """`columns` are places in a point's values."""

    def normal(self, outcome: Outcome, columns: np.ndarray, with_starts: bool) -> Normal:
        """The normal equations for a step. An engine may form them without handing the Jacobian over."""
        return self.dense(self.jacobian(outcome, columns), with_starts)

    def until_off_by(self, limit: float, outcome: Outcome) -> "Likelihood":
        """The same without what a window reads after it has lost track, if windows can."""
        return self

    def __call__(self, point: Point) -> Outcome:
        return self._outcomes.get((point.values, point.starts), lambda: self.along(self.shots.roll(point)))

    def dense(self, jacobian: Jacobian, with_starts: bool) -> DenseNormal:
        return DenseNormal(*jacobian, self.edges if with_starts else None)

    def loss(self, outcome: Outcome) -> float:
        """The standardised mean square."""
        return outcome.squares / self.weight

    @property
    def weight(self) -> float:
        return max(float(self.factors @ self.factors), 1e-300)

    def by_window(self, terms: np.ndarray) -> np.ndarray:
        return np.bincount(self.window, terms[: self.size], len(self.shots.windows))

    def last_on_track(self, limit: float, outcome: Outcome) -> np.ndarray:
        """[windows]: the row of each one's first error above `limit`; infinite if it has none."""
        last = np.full(len(self.shots.windows), np.inf)
        if outcome.misfit.summary.worst > limit:
            off = np.abs(outcome.errors) > limit
            np.minimum.at(last, self.window[off], self.row[off])
        return last

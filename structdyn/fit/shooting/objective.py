"""The one objective: weighted differences between what the sensors would show and what they showed."""

import copy
from dataclasses import dataclass

import numpy as np

from structdyn.data.angles import shortest
from structdyn.fit.shooting.shots import Path, Point, Shots

# A rollout this many spreads off has lost track. Its residual is capped, so that it cannot drown the others.
LOST = 10.0


@dataclass(frozen=True)
class Targets:
    """What a time grid's rows are compared with. Each is [rows, channels]."""

    values: np.ndarray  # in the user's units
    factors: np.ndarray  # on the standardised residuals; zero where there is none
    sides: np.ndarray  # +1 where a value means "at least this", and -1 for "at most"


@dataclass(frozen=True)
class Outcome:
    path: Path
    errors: np.ndarray  # standardised, before their factors
    residuals: np.ndarray  # the errors with their factors, window by window, and then the encoder's penalties

    @property
    def point(self) -> Point:
        return self.path.point

    @property
    def squares(self) -> float:
        return float(self.residuals @ self.residuals) + 1e-300


@dataclass(frozen=True)
class Jacobian:
    columns: np.ndarray  # places in a point's values
    by_values: np.ndarray  # [residuals, columns]
    by_starts: np.ndarray  # [residuals without the penalties, 2n], each row by its own window's start


class Objective:
    def __init__(self, shots: Shots, targets: Targets) -> None:
        self.shots, blueprint = shots, shots.kernels.model.blueprint
        self.place, self.channel = np.nonzero(targets.factors[shots.rows])
        self.window, self.row = shots.window[self.place], shots.rows[self.place]
        entries, scale = (self.row, self.channel), blueprint.channel_scale
        self._targets = (targets.values[entries] - blueprint.channel_center[self.channel]) / scale[self.channel]
        self._periods = (blueprint.channel_periods / scale)[self.channel]
        self.factors, self.sides = targets.factors[entries], targets.sides[entries]
        self.size = len(self.channel)
        self.edges = np.searchsorted(self.window, np.arange(len(shots.windows) + 1))

    def loss(self, outcome: Outcome) -> float:
        """The standardised mean square."""
        return outcome.squares / max(float(self.factors @ self.factors), 1e-300)

    def by_window(self, terms: np.ndarray) -> np.ndarray:
        return np.bincount(self.window, terms[: self.size], len(self.shots.windows))

    def scaled(self, factors: np.ndarray) -> "Objective":
        other = copy.copy(self)
        other.factors = self.factors * factors
        return other

    def until_off_by(self, limit: float, outcome: Outcome) -> "Objective":
        """The same, with no weight on a window's rows after its first error above `limit`."""
        off = np.abs(outcome.errors) > limit
        if not off.any():
            return self
        last = np.full(len(self.shots.windows), np.inf)
        np.minimum.at(last, self.window[off], self.row[off])
        return self.scaled(self.row <= last[self.window])

    def __call__(self, point: Point) -> Outcome:
        return self.compare(self.shots.roll(point))

    def compare(self, path: Path) -> Outcome:
        errors = shortest(path.channels[self.place, self.channel] - self._targets, self._periods)
        errors = np.where(np.abs(errors) < LOST, errors * (errors * self.sides <= 0), LOST)
        return Outcome(path, errors, np.append(errors * self.factors, path.penalties * self._penalty_factor(path)))

    def jacobian(self, outcome: Outcome, columns: np.ndarray) -> Jacobian:
        path, size = outcome.path, outcome.point.starts.shape[1]
        live = (outcome.errors != LOST) & ((outcome.errors != 0) | (self.sides == 0))
        factors = (self.factors * live)[:, None]
        found = Jacobian(columns, np.zeros((len(outcome.residuals), len(columns))), np.zeros((self.size, size)))

        def take(run: slice, by_values: np.ndarray, by_starts: np.ndarray) -> None:
            np.multiply(by_values, factors[run], out=found.by_values[run])
            found.by_starts[run] = by_starts * factors[run]

        self.shots.derive(path, (self.place, self.channel), columns, take)
        if path.penalties.size and (slopes := self.shots.start_slopes(path)):
            shared = columns < slopes[0].shape[2]
            by_weights = slopes[0][:, size:, columns[shared]].reshape(path.penalties.size, -1)
            found.by_values[self.size :, shared] = by_weights * self._penalty_factor(path)
        return found

    def _penalty_factor(self, path: Path) -> float:
        """The penalties' mean square is added to the residuals'."""
        return float(np.sqrt(self.factors @ self.factors / path.penalties.size)) if path.penalties.size else 0.0

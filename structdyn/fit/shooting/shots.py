"""A time grid's windows as a stream of steps for an engine. Nothing here knows what was measured.

A *mesh* says into how many equal steps each row of the time grid is cut.
"""

import functools
from dataclasses import dataclass, replace

import numpy as np

from structdyn.engines.shooting import Columns, Rollout, Stream, Take
from structdyn.engines.tableau import C
from structdyn.fit.shooting.kernels import Kernels
from structdyn.fit.shooting.time_grid import TimeGrid, Timing, Windows

_DELAY_NUDGE = 1e-5  # in time scales


@dataclass(frozen=True)
class Point:
    values: np.ndarray  # the model's weights, and then each recording's own
    starts: np.ndarray  # [windows, state] standardised readings


@dataclass(frozen=True)
class Path:
    """Rows are those of its shots."""

    shots: "Shots"
    point: Point
    rollout: Rollout

    @property
    def states(self) -> np.ndarray:
        """[rows, state] standardised."""
        return self.rollout.states[self.shots.ends]

    @property
    def readings(self) -> np.ndarray:
        """Standardised: those that the shots read."""
        return self.rollout.readings[: len(self.shots.place)]

    @functools.cached_property
    def errors(self) -> np.ndarray:
        """[rows] the largest estimated error of a step."""
        return np.maximum.reduceat(self.rollout.step_errors, np.append(0, self.shots.ends[:-1] + 1))

    def derive(self, columns: np.ndarray, take: Take) -> None:
        """Gives `take` the readings' derivatives, by these places in the point's values and by their own starts."""
        count = len(self.shots.place)
        self.rollout.derive(
            self.shots.columns(columns), lambda places, *rows: take(*(a[places < count] for a in (places, *rows)))
        )


@dataclass(eq=False)
class Shots:
    """`rows` are the windows' rows, end to end. A reading has a `place` among those, and a `channel`."""

    kernels: Kernels
    time_grid: TimeGrid
    windows: Windows
    mesh: np.ndarray
    read: np.ndarray  # [the time grid's rows, channels] True for what is to be read
    free_starts: bool = False  # whether a start is whatever it is said to be, whichever encoder the model has

    def __post_init__(self) -> None:
        time_grid, windows, model = self.time_grid, self.windows, self.kernels.model
        # A start that is given needs no residual, and so no step.
        firsts = windows.starts + ("given_starts" in model.plan.traits and not self.free_starts)
        lengths = windows.stops - firsts
        self.window = np.repeat(np.arange(len(windows)), lengths)
        self.rows = np.arange(lengths.sum()) + np.repeat(firsts - np.cumsum(lengths) + lengths, lengths)
        self.place, self.channel = np.nonzero(self.read[self.rows])

        moving = self.rows > windows.starts[self.window]
        counts = np.where(moving, self.mesh[self.rows], 1)
        self.ends = np.cumsum(counts) - 1  # each row's last step
        self._row = np.repeat(np.arange(len(counts)), counts)
        self._share = 1 / counts[self._row]
        self._begin = (np.arange(len(self._row)) - (self.ends - counts + 1)[self._row]) * self._share
        self._seconds = (moving * time_grid.steps[self.rows])[self._row] * self._share
        self._last: tuple[Timing, np.ndarray] | None = None

        steered = model.steers_starts and not self.free_starts
        self._owner = np.searchsorted(time_grid.recordings.bounds, windows.starts, side="right") - 1
        histories = np.isin(windows.starts, time_grid.openings)[:, None] * np.ones(int(steered))
        histories = time_grid.histories(windows.starts, model.blueprint) if steered and model.encodes else histories
        steps = self._seconds / model.scales.time, self.window[self._row]
        self._shooter, self._start = self.kernels.shooter(steered), self.kernels.start(steered)
        self.stream = Stream(*steps, self.ends[self.place], self.channel, self._owner, histories)
        self._course = None if steered and self.kernels.starts_are_own else self._shooter.on(self.stream)
        self.penalties = self._shooter.penalties * len(windows)

    def reading(self, channels: int | None = None) -> "Shots":
        """The same, but they read so many first channels, or all, in every row."""
        read = np.zeros_like(self.read)
        read[:, :channels] = True
        return replace(self, read=read)

    def roll(self, point: Point) -> Path:
        weights, own = self.weights_and_own(point.values)
        course = self._course or self._shooter.on(self.stream._replace(histories=self._histories(own)))
        return Path(self, point, course.roll(weights, point.starts, own, self.signals(weights)))

    def weights_and_own(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The latter are [windows, any]."""
        weights, own = np.split(values, [self.kernels.model.packing.size])
        return weights, own.reshape(len(self.time_grid.recordings), self.kernels.owns)[self._owner]

    def first_states(self, point: Point) -> np.ndarray:
        """[windows, state]."""
        weights, own = self.weights_and_own(point.values)
        return self._start(weights, point.starts, self._histories(own)) if self._start else point.starts

    def first_slopes(self, point: Point) -> tuple[np.ndarray, np.ndarray]:
        """Of those, by the weights and by the point's starts."""
        (weights, own), (count, size) = self.weights_and_own(point.values), point.starts.shape
        if self._start:
            return self._start.slopes_at_points(weights, point.starts, self._histories(own))
        return np.zeros((count, size, len(weights))), np.broadcast_to(np.eye(size), (count, size, size))

    def _histories(self, own: np.ndarray) -> np.ndarray:
        return self.stream.histories if self._course else np.hstack([self.stream.histories, own])

    def columns(self, places: np.ndarray) -> Columns:
        """What these places in a point's values stand for."""
        shared, own = self.kernels.model.packing.size, self.kernels.own_weights
        weights = np.append(np.arange(shared), np.tile(own, len(self.time_grid.recordings)))
        return Columns(weights[places], np.where(places < shared, -1, (places - shared) // max(1, len(own))))

    def signals(self, weights: np.ndarray) -> np.ndarray:
        """[steps, 7, any]. They are worked out anew only when an input's timing changes."""
        model, time_grid = self.kernels.model, self.time_grid
        timing = model.timing(weights)
        if self._last is None or self._last[0] != timing:
            following, powers, times = self._stages
            cubics = [time_grid.inputs(timing, self.windows)[following]]
            if model.sensors.fits_delay:
                nudge = _DELAY_NUDGE * model.scales.time
                later = time_grid.inputs(tuple((delay + nudge, how) for delay, how in timing), self.windows)
                cubics.append((later[following] - cubics[0]) / nudge)
            self._last = timing, np.concatenate([powers @ np.concatenate(cubics, axis=2), times], axis=2)
        return self._last[1]

    @functools.cached_property
    def _stages(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each step: the row with its inputs' cubic, and that cubic's powers and the time at each stage."""
        # A window's first row is a step of no length, at the very beginning of the row after it.
        time_grid, rows, first = self.time_grid, self.rows[self._row], self._seconds == 0
        fractions = self._begin[:, None] + (self._share * ~first)[:, None] * C
        times = time_grid.recordings.t[rows, None] - (time_grid.steps[rows] * ~first)[:, None] * (1 - fractions)
        powers = np.vander(fractions.ravel(), 4, increasing=True)
        following = np.minimum(rows + first, len(time_grid.steps) - 1)
        return following, powers.reshape(*fractions.shape, -1), times[..., None]

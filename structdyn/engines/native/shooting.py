"""Multiple shooting on the processor: machine code for the rollouts and their tangents, and NumPy for the rest."""

import functools
import itertools
from typing import Any

import numpy as np

from structdyn.engines.dense import DenseNormal
from structdyn.engines.devices import side_by_side
from structdyn.engines.native.pruning import Pruned
from structdyn.engines.native.stepping import roll
from structdyn.engines.native.tangents import Tangents
from structdyn.engines.shooting import (
    EXPLODED,
    Columns,
    Score,
    Stream,
    Summary,
    Take,
    between_windows,
    following,
    gathered,
    summarise,
)

_PIECE_ENTRIES = 200_000  # of the tangents that are worked out at a time: few enough for the processor's cache
_SHARED_STEPS = 4096  # a stream is shared out between threads in parts of about this length


class NativeShooter:
    engine = "native"

    def __init__(self, rates: Any, channels: Any, start: Any) -> None:
        self.rates, self.channels, self.start, self.size = rates, channels, start, rates.size
        self.penalties = start.results - rates.size if start else 0
        self.stepping, self.tangents = Pruned(lambda _, zeros: rates.stepping_where(zeros)), Pruned(rates.tangents_by)

    def prepare(self) -> None:
        """It is compiled already."""

    def on(self, stream: Stream) -> "_Course":
        return _Course(self, stream)


class _Course:
    def __init__(self, shooter: NativeShooter, stream: Stream) -> None:
        self.shooter, self.stream, self.reset = shooter, stream, stream.reset
        self.window = stream.window[stream.step]  # of each reading
        self._last: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None

    def roll(self, weights: np.ndarray, starts: np.ndarray, own: np.ndarray, signals: np.ndarray) -> "_Rollout":
        if own.size and not (self._last and self._last[0] is signals and np.array_equal(self._last[1], own)):
            each = np.broadcast_to(own[self.stream.window, None], (*signals.shape[:2], own.shape[1]))
            self._last = signals, own, np.concatenate([signals, each], axis=2)
        return _Rollout(self, weights, starts, self._last[2] if self._last else signals)

    @functools.cached_property
    def following(self) -> np.ndarray:
        count = len(self.stream.owner) * self.shooter.penalties
        return following(np.append(self.stream.channel, -1 - np.arange(count)))

    def parts(self, length: int) -> list[slice]:
        """The stream in parts of about this length, which threads can share."""
        edges = np.unique(between_windows(self.reset, 1 + len(self.reset) // length))
        return list(itertools.starmap(slice, itertools.pairwise(edges)))


class _Rollout:
    def __init__(self, course: _Course, weights: np.ndarray, starts: np.ndarray, drives: np.ndarray) -> None:
        self.course, self._weights, self._starts, self._drives = course, weights, starts, drives
        shooter, stream = course.shooter, course.stream
        lifted = shooter.start(weights, starts, stream.histories) if shooter.start else starts
        firsts, self._penalties = np.zeros((len(stream.length), shooter.size)), lifted[:, shooter.size :]
        firsts[course.reset] = lifted[:, : shooter.size]

        kernel = shooter.stepping.kernel(weights, np.zeros(0, int), len(stream.length)) or shooter.rates.stepping

        def follow(part: slice) -> tuple[np.ndarray, np.ndarray]:
            return roll(kernel, weights, *(a[part] for a in (stream.length, course.reset, firsts, drives)))

        self._stages, self.step_errors = map(np.concatenate, zip(*side_by_side(follow, course.parts(_SHARED_STEPS))))
        self.states = self._stages[:, -1]

    @functools.cached_property
    def readings(self) -> np.ndarray:
        stream, sense = self.course.stream, self.course.shooter.channels
        if sense is None:
            return np.append(self.states[stream.step, stream.channel], self._penalties)
        met, which = _distinct(stream.step)
        channels = sense(self._weights, self.states[met], self._drives[met, -1])
        return np.append(channels[which, stream.channel], self._penalties)

    def misfit(self, score: Score, targets: np.ndarray) -> "_Misfit":
        return _Misfit(self, *score(self.readings, targets, np))

    def derive(self, columns: Columns, take: Take) -> None:
        course, weights, size = self.course, self._weights, self.course.shooter.size
        stream, start = course.stream, course.shooter.start
        wanted, place = np.unique(columns.weight, return_inverse=True)
        plain = np.array_equal(wanted, columns.weight) and (columns.owner < 0).all()
        columns, piece = columns._replace(weight=place), max(4, _PIECE_ENTRIES // (size * (len(wanted) + size)))
        lifts = start.slopes(weights, self._starts, stream.histories) if start else None
        lifted = np.flatnonzero(lifts[0][:, :size, wanted].any(axis=(0, 1))) if lifts else wanted[:0]

        pruned = course.shooter.tangents.kernel(weights, wanted, len(stream.length))
        kernel, among = (pruned, np.arange(len(wanted))) if pruned else (course.shooter.rates.tangents, wanted)

        def follow(part: slice) -> None:
            tangents = Tangents(kernel, weights, among)
            for first in range(part.start, part.stop, piece):
                some = slice(first, min(first + piece, part.stop))
                places = np.arange(*np.searchsorted(stream.step, [some.start, some.stop]))
                picked = self._of_readings(tangents, some, places, wanted)
                window, by_weights, by_starts = course.window[places], picked[:, :-size], picked[:, None, -size:]
                if lifts:
                    by_weights[:, lifted] += (by_starts @ lifts[0][:, :size][..., wanted[lifted]][window])[:, 0]
                    by_starts = by_starts @ lifts[1][window, :size]
                take(places, by_weights if plain else columns.of(by_weights, stream.owner[window]), by_starts[:, 0])

        side_by_side(follow, course.parts(min(2 * piece, _SHARED_STEPS // 4)))
        if lifts and (count := self._penalties.size):
            by_weights, by_starts = (slopes[:, size:].reshape(count, -1) for slopes in lifts)
            owners = np.repeat(stream.owner, course.shooter.penalties)
            take(len(stream.step) + np.arange(count), columns.of(by_weights[:, wanted], owners), by_starts)

    def _of_readings(self, tangents: Tangents, steps: slice, places: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """[places, wanted and then the start]: the derivatives of the readings that follow `steps`."""
        course, shooter = self.course, self.course.shooter
        (met, which), channel = _distinct(course.stream.step[places]), course.stream.channel[places]
        arrays = course.stream.length, course.reset, self._stages, self._drives
        found = tangents.through(*(array[steps] for array in arrays), kept=met - steps.start)  # type: ignore[misc]
        if shooter.channels is None:
            picked = found[which, channel].take(tangents.columns, axis=1)
        else:
            direct, through = shooter.channels.slopes(self._weights, self.states[met], self._drives[met, -1])
            picked = (through @ found)[which, channel].take(tangents.columns, axis=1)
            picked[:, : -shooter.size] += direct[which, channel].take(wanted, axis=1)
        picked[~(np.abs(picked.sum(axis=1)) < EXPLODED)] = 0
        return picked


class _Misfit:
    def __init__(self, rollout: _Rollout, errors: np.ndarray, residuals: np.ndarray, slopes: np.ndarray) -> None:
        self._rollout, self.errors, self.residuals, self._slopes = rollout, errors, residuals, slopes

    @functools.cached_property
    def summary(self) -> Summary:
        return Summary(*summarise(self.errors, self.residuals, self._rollout.course.following, np).tolist())

    def jacobian(self, columns: Columns) -> tuple[np.ndarray, np.ndarray]:
        return gathered(self._rollout, columns, self._slopes, self._rollout.course.shooter.size)

    def normal(self, columns: Columns, with_starts: bool) -> DenseNormal:
        course = self._rollout.course
        edges = np.searchsorted(course.window, np.arange(len(course.stream.owner) + 1))
        return DenseNormal(*self.jacobian(columns), edges if with_starts else None)


def _distinct(steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`np.unique` with its inverse, for steps that are in order."""
    new = np.diff(steps, prepend=-1) != 0
    return steps[new], np.cumsum(new) - 1

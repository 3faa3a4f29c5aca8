"""The one objective: weighted differences between rollouts and observed values, over a set of windows.

Its unknowns are the model's weights and each window's first reading, standardised.
"""

import bisect
import copy
import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from structdyn.devices import Kernel, Work
from structdyn.recordings.angles import shortest
from structdyn.training.course import Course, Windows
from structdyn.training.kernels import START_LANES, Kernels
from structdyn.training.stepping import Slots
from structdyn.training.task import histories

# A rollout this far off has lost track. Its residual is capped, so that it cannot drown the others.
LOST = 10.0


@dataclass(frozen=True)
class Point:
    weights: np.ndarray
    starts: np.ndarray  # [windows, 2n]


@dataclass(frozen=True)
class Block:
    """The Jacobian of some consecutive residuals, which belong to consecutive windows."""

    by_weights: np.ndarray  # [residuals, free weights]
    by_starts: np.ndarray  # [residuals, 2n], each row by its own window's start
    rows: slice
    windows: slice


@dataclass(frozen=True)
class Targets:
    """What a course's rows are compared with."""

    values: np.ndarray  # [rows, 2n] in the user's units
    scored: np.ndarray  # [rows, 2n]
    emphasis: np.ndarray  # [2n] a factor on each channel's standardised residuals
    row_factors: np.ndarray | None = None  # [rows] another on each row's


class Objective:
    def __init__(
        self, kernels: Kernels, shape: tuple[int, int], course: Course, windows: Windows, targets: Targets
    ) -> None:
        """`shape` is a chunk's (lanes, slots)."""
        self.kernels, self.windows, self._course = kernels, windows, course
        model = kernels.model
        # A start that is given needs no residual, and so no slot.
        skipped = int(kernels.given_starts)
        self.rows, self._owner = _pack(windows.starts + skipped, windows.stops, shape)
        self._used = self._owner >= 0
        self._reset = self._used & (self.rows == windows.starts[self._owner] + skipped)
        moving = self._used & (self.rows > windows.starts[self._owner])
        self._steps = moving * course.steps[self.rows] / model.scales.time
        self._inputs, self._histories = course.inputs[self.rows], self._shown()

        self._live = targets.scored[self.rows] & self._used[..., None]
        *slot, self.channel = np.nonzero(self._live)
        self.window, self._row = self._owner[tuple(slot)], self.rows[tuple(slot)]
        values = targets.values[self._row, self.channel]
        self._targets = (values - model.reading_center[self.channel]) / model.reading_scale[self.channel]
        self._periods = (np.pad(model.blueprint.periods, (0, model.n)) / model.reading_scale)[self.channel]
        self.size = len(self.channel)
        # Scaled so that the sum of squares is the mean.
        self.factors = targets.emphasis[self.channel] / np.sqrt(max(self.size, 1))
        if targets.row_factors is not None:
            self.factors = self.factors * targets.row_factors[self._row]
        self.edges = np.searchsorted(self.window, np.arange(len(windows) + 1))

    def without(self, starts: np.ndarray) -> "Objective":
        """The same, with no weight on the windows that start at these rows."""
        other = copy.copy(self)
        other.factors = self.factors * ~np.isin(self.windows.starts, starts)[self.window]
        return other

    def until_off_by(self, limit: float, residuals: np.ndarray) -> "Objective":
        """The same, with no weight on a window's rows after its first standardised error above `limit`."""
        off = np.abs(residuals[: self.size]) > limit * self.factors
        if not off.any():
            return self
        last = np.full(len(self.windows), np.inf)
        np.minimum.at(last, self.window[off], self._row[off])
        other = copy.copy(self)
        other.factors = self.factors * (self._row <= last[self.window])
        return other

    def guessed_starts(self) -> np.ndarray:
        model = self.kernels.model
        return (self._course.guess[self.windows.starts] - model.reading_center) / model.reading_scale

    def readings(self, point: Point, substeps: int) -> Work[tuple[np.ndarray, np.ndarray]]:
        """The rollouts [chunks, lanes, slots, channels], and the encoder's penalties [windows, any]."""
        states, penalties = yield from self._states(point)
        chunks = yield [(self.kernels.rollout, call) for call in self.calls(point.weights, states, substeps)]
        return np.stack(chunks).astype(float), penalties

    def residuals(self, point: Point, substeps: int) -> Work[np.ndarray]:
        """The first `size` compare with the data, window by window; any others are penalties."""
        readings, penalties = yield from self.readings(point, substeps)
        errors = shortest(readings[self._live] - self._targets, self._periods)
        errors = np.where(np.abs(errors) < LOST, errors, LOST)
        return np.concatenate([errors * self.factors, penalties.reshape(-1) / np.sqrt(max(penalties.size, 1))])

    def path(self, point: Point, substeps: int) -> Work[tuple[np.ndarray, np.ndarray]]:
        """The course's rows that the windows cover, and the standardised readings there."""
        readings, _ = yield from self.readings(point, substeps)
        return self.rows[self._used], readings[self._used]

    def jacobian(self, point: Point, substeps: int, free: np.ndarray, residuals: np.ndarray) -> Work[list[Block]]:
        """The derivatives of `residuals` by the `free` weights (a mask) and the starts, a block a chunk."""
        kernels, size = self.kernels, 2 * self.kernels.model.n
        states, _ = yield from self._states(point)
        lifts = (yield from self._each_window(kernels.starts_jacobian, point)) if kernels.lifts else None
        chunks = yield [(kernels.jacobian, call) for call in self.calls(point.weights, states, substeps)]
        factors = self.factors * (np.abs(residuals[: self.size]) < 0.999 * LOST * self.factors)
        moved = np.flatnonzero(free[: kernels.model.dynamics_size])
        blocks, first = [], 0
        for index, (live, owner) in enumerate(zip(self._live, self._owner)):
            lane, slot, channel = np.nonzero(live)
            rows, windows = slice(first, first + len(lane)), slice(owner[0, 0], owner.max() + 1)
            picked, chunks[index] = chunks[index][slot, lane, channel], None
            picked[(factors[rows] == 0) | ~np.isfinite(picked.sum(axis=1))] = 0
            columns = picked[:, : len(moved)] if moved[-1] < len(moved) else picked[:, moved]
            by_weights = np.zeros((len(lane), free.sum()))
            np.multiply(columns, factors[rows, None], out=by_weights[:, : len(moved)])
            block = Block(by_weights, picked[:, -size:] * factors[rows, None], rows, windows)
            for window, own in self.spans(block) if lifts else ():
                assert lifts is not None
                by_weights[own] += block.by_starts[own] @ lifts[0][window, :size][:, free]
                block.by_starts[own] = block.by_starts[own] @ lifts[1][window, :size]
            blocks.append(block)
            first = rows.stop
        if lifts and (count := len(residuals) - self.size):
            by_weights = lifts[0][:, size:, free].reshape(count, -1) / np.sqrt(count)
            blocks.append(Block(by_weights, np.zeros((count, size)), slice(first, None), slice(0, 0)))
        return blocks

    def spans(self, block: Block) -> Iterator[tuple[int, slice]]:
        """Each of a block's windows, with its rows in the block."""
        edges = self.edges[block.windows.start : block.windows.stop + 1] - block.rows.start
        return enumerate(itertools.starmap(slice, itertools.pairwise(edges)), block.windows.start)

    def calls(self, weights: np.ndarray, states: np.ndarray, substeps: int) -> Iterator[tuple]:
        lengths = self._used.sum(axis=2).max(axis=1).astype(np.int32)
        for length, *arrays in zip(lengths, self._steps, self._inputs, self._reset, states[self._owner]):
            yield weights, Slots(*(array.swapaxes(0, 1) for array in arrays)), np.int32(substeps), length

    def _states(self, point: Point) -> Work[tuple[np.ndarray, np.ndarray]]:
        lifted = point.starts
        if self.kernels.lifts:
            (lifted,) = yield from self._each_window(self.kernels.starts, point)
        return lifted[:, : point.starts.shape[1]], lifted[:, point.starts.shape[1] :]

    def _each_window(self, kernel: Kernel, point: Point) -> Work[list[np.ndarray]]:
        count = len(self.windows)
        batches = np.resize(np.arange(count), (-(-count // START_LANES), START_LANES))
        outputs = yield [(kernel, (point.weights, point.starts[b], self._histories[b])) for b in batches]
        parts = zip(*outputs) if isinstance(outputs[0], tuple) else [outputs]
        return [np.concatenate(part)[:count] for part in parts]

    def _shown(self) -> np.ndarray:
        if not self.kernels.encodes:
            return np.zeros((len(self.windows), 0))
        return histories(self._course, self.kernels.model.blueprint, self.windows.starts)


def _pack(starts: np.ndarray, stops: np.ndarray, shape: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """Each slot's row and window [chunks, lanes, slots], in the windows' order; the window is −1 if none."""
    lanes, slots = shape
    lengths = (stops - starts).tolist()

    def placed(filled: int) -> list[int]:
        places, lane, slot = [], 0, 0
        for length in lengths:
            if slot + length > filled:
                lane, slot = lane + 1, 0
            places.append(lane * slots + slot)
            slot += length
        return places

    size = (placed(slots)[-1] // (lanes * slots) + 1) * lanes * slots
    # A chunk costs as much as its fullest lane, so fill the lanes no further than these chunks need.
    fills = range(max(lengths), slots + 1)
    places = placed(fills[bisect.bisect_left(fills, True, key=lambda filled: placed(filled)[-1] < size)])
    rows, owner = np.zeros(size, dtype=int), np.full(size, -1)
    for window, (place, start, stop) in enumerate(zip(places, starts, stops)):
        rows[place : place + stop - start] = np.arange(start, stop)
        owner[place : place + stop - start] = window
    return rows.reshape(-1, lanes, slots), owner.reshape(-1, lanes, slots)

"""Rollouts over a set of windows, and their derivatives. Nothing here knows what was measured.

A *mesh* says into how many equal steps each row of the time grid is cut.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from structdyn.engines.devices import side_by_side
from structdyn.engines.pointwise import Steps, between_windows
from structdyn.engines.tableau import STAGES, C, cubic_at
from structdyn.engines.tangents import tangents
from structdyn.fit.shooting.kernels import Kernels
from structdyn.fit.shooting.time_grid import TimeGrid, Windows

_PIECE_ENTRIES = 100_000  # of the tangents that are worked out at a time: few enough for the processor's cache
_EXPLODED = 1e50  # a derivative of a rollout that is long lost
_SHARED_STEPS = 4096  # a stream is shared out between threads in parts of about this length
_DELAY_NUDGE = 1e-5  # in time scales


@dataclass(frozen=True)
class Point:
    values: np.ndarray  # the model's weights, and then each recording's own
    starts: np.ndarray  # [windows, 2n] standardised readings


@dataclass(frozen=True)
class Path:
    point: Point
    steps: Steps
    stages: np.ndarray  # [steps, 7, 2n]
    channels: np.ndarray  # [rows, channels] standardised
    errors: np.ndarray  # [rows] the largest estimated error of a step
    penalties: np.ndarray  # [windows, any] the encoder's


class Shots:
    def __init__(
        self, kernels: Kernels, time_grid: TimeGrid, windows: Windows, mesh: np.ndarray, free_starts: bool
    ) -> None:
        """With `free_starts`, a start is whatever it is said to be, whichever encoder the model has."""
        self.kernels, self.time_grid, self.windows, self.free_starts = kernels, time_grid, windows, free_starts
        model = kernels.model
        self._encodes = model.encodes and not free_starts
        self._lifts = self._encodes or not model.reads_state
        # A start that is given needs no residual, and so no step.
        firsts = windows.starts + ("given_starts" in model.setup.traits and not free_starts)
        lengths = windows.stops - firsts
        self.window = np.repeat(np.arange(len(windows)), lengths)
        self.rows = np.arange(lengths.sum()) + np.repeat(firsts - np.cumsum(lengths) + lengths, lengths)
        self.recording = np.searchsorted(time_grid.recordings.bounds, windows.starts, side="right") - 1

        moving = self.rows > windows.starts[self.window]
        counts = np.where(moving, mesh[self.rows], 1)
        self.ends = np.cumsum(counts) - 1  # each row's last step
        self._row = np.repeat(np.arange(len(counts)), counts)
        self._share = 1 / counts[self._row]
        self._begin = (np.arange(len(self._row)) - (self.ends - counts + 1)[self._row]) * self._share
        self._seconds = (moving * time_grid.steps[self.rows])[self._row] * self._share
        self._reset = np.diff(self.window[self._row], prepend=-1) != 0
        self._histories = (
            time_grid.histories(windows.starts, model.blueprint) if self._encodes else np.zeros((len(windows), 0))
        )
        self._last: tuple[tuple, np.ndarray, np.ndarray] | None = None  # see `_drives`

    def roll(self, point: Point) -> Path:
        kernels, size = self.kernels, self.kernels.size
        weights, lifted = point.values[: kernels.model.packing.size], point.starts
        if self._lifts:
            lifted = kernels.starts(self._encodes)(weights, point.starts, self._histories)
        own = point.values[len(weights) :].reshape(len(self.time_grid.recordings), kernels.owns)
        starts = np.zeros((len(self._row), size))
        starts[self._reset] = lifted[:, :size]
        steps = Steps(self._seconds / kernels.model.scales.time, self._reset * 1.0, starts, self._drives(weights, own))

        def follow(part: slice) -> tuple[np.ndarray, np.ndarray]:
            return kernels.rollout(weights, Steps(*(array[part] for array in steps)))

        stages, errors = map(np.concatenate, zip(*side_by_side(follow, self._parts(_SHARED_STEPS))))
        channels = stages[self.ends, -1]
        if not kernels.senses_state:
            channels = kernels.channels(weights, channels, steps.drives[self.ends, -1])
        return Path(
            point,
            steps,
            stages,
            channels,
            np.maximum.reduceat(errors, np.append(0, self.ends[:-1] + 1)),
            lifted[:, size:],
        )

    def states(self, path: Path) -> np.ndarray:
        """[rows, 2n] standardised."""
        return path.stages[self.ends, -1]

    def start_slopes(self, path: Path) -> list[np.ndarray] | None:
        """The derivatives of the first states and penalties, by the weights and by the starts."""
        weights = path.point.values[: self.kernels.model.packing.size]
        return (
            self.kernels.start_slopes(self._encodes)(weights, path.point.starts, self._histories)
            if self._lifts
            else None
        )

    def derive(
        self,
        path: Path,
        entries: tuple[np.ndarray, np.ndarray],
        columns: np.ndarray,
        take: Callable[[slice, np.ndarray, np.ndarray], None],
    ) -> None:
        """Gives `take` the derivatives of one run of `entries` after another: by `columns`, and by their own starts.

        `entries` are places in `rows`, in order, and channels. `columns` are places in a point's values.
        """
        kernels, model, size, steps = self.kernels, self.kernels.model, self.kernels.size, path.steps
        weights, lifts = path.point.values[: model.packing.size], self.start_slopes(path)
        at, window, shared = self.ends[entries[0]], self.window[entries[0]], columns < model.packing.size
        own = np.flatnonzero(model.packing.where(lambda role: role.block == "recording"))
        source = np.append(np.arange(len(weights)), np.tile(own, len(self.time_grid.recordings)))[columns]
        wanted, place = np.unique(source, return_inverse=True)
        owners, piece = (
            (columns[~shared] - len(weights)) // max(1, len(own)),
            max(4, _PIECE_ENTRIES // (size * (len(weights) + size))),
        )
        lifted = np.flatnonzero(lifts[0][:, :size, wanted].any(axis=(0, 1))) if lifts else np.zeros(0, int)
        rate_slopes, channel_slopes = kernels.rate_slopes, None if kernels.senses_state else kernels.channel_slopes

        def follow(part: slice) -> None:
            carry = np.zeros((size, len(wanted) + size))
            for first in range(part.start, part.stop, piece):
                some = slice(first, min(first + piece, part.stop))
                points = (array[some, :STAGES].reshape(-1, array.shape[2]) for array in (path.stages, steps.drives))
                by_weights, by_state = (
                    slopes.reshape(-1, STAGES, *slopes.shape[1:]) for slopes in rate_slopes(weights, *points)
                )
                by_weights = by_weights if len(wanted) == len(weights) else by_weights.take(wanted, axis=3)
                found = tangents(steps.length[some], self._reset[some], by_weights, by_state, carry)
                run, carry = slice(*np.searchsorted(at, [some.start, some.stop])), found[-1]
                if channel_slopes is None:
                    picked = found[at[run] - first, entries[1][run]]
                else:
                    met, which = np.unique(at[run], return_inverse=True)
                    direct, through = channel_slopes(weights, path.stages[met, -1], steps.drives[met, -1])
                    through = through @ found[met - first]
                    through[..., :-size] += direct.take(wanted, axis=2)
                    picked = through[which, entries[1][run]]
                picked[~(np.abs(picked.sum(axis=1)) < _EXPLODED)] = 0
                by_starts = picked[:, None, -size:]
                if lifts:
                    picked[:, lifted] += (by_starts @ lifts[0][:, :size][..., wanted[lifted]][window[run]])[:, 0]
                    by_starts = by_starts @ lifts[1][window[run], :size]
                by_values = picked[:, :-size] if shared.all() else picked[:, place]
                by_values[:, ~shared] *= self.recording[window[run], None] == owners
                take(run, by_values, by_starts[:, 0])

        side_by_side(follow, self._parts(2 * piece))

    def _parts(self, length: int) -> list[slice]:
        """The stream in parts of about this length, which threads can share."""
        return list(
            itertools.starmap(
                slice, itertools.pairwise(np.unique(between_windows(self._reset, 1 + len(self._reset) // length)))
            )
        )

    def _drives(self, weights: np.ndarray, own: np.ndarray) -> np.ndarray:
        """[steps, 7, any]. They are worked out anew only when an input's timing or a recording's own weights change."""
        model, time_grid = self.kernels.model, self.time_grid
        timing = model.sensors.timing(model.packing.unpack(weights)) if model.setup.inputs else ()
        if self._last is None or self._last[0] != timing:
            # A window's first row is a step of no length, at the very beginning of the row after it.
            rows, first = self.rows[self._row], self._seconds == 0
            following = np.minimum(rows + first, len(time_grid.steps) - 1)
            cubics = [time_grid.inputs(timing)[following]]
            if model.sensors.fits_delay:
                nudge = _DELAY_NUDGE * model.scales.time
                cubics.append(
                    (time_grid.inputs(tuple((delay + nudge, how) for delay, how in timing))[following] - cubics[0])
                    / nudge
                )
            fractions = self._begin[:, None] + (self._share * ~first)[:, None] * C
            times = time_grid.recordings.t[rows, None] - (time_grid.steps[rows] * ~first)[:, None] * (1 - fractions)
            inputs = cubic_at(np.concatenate(cubics, axis=2).swapaxes(0, 1)[:, :, None], fractions[..., None])
            self._last = (
                timing,
                np.zeros_like(own),
                np.concatenate([inputs, times[..., None], np.zeros((*times.shape, own.shape[1]))], axis=2),
            )
        if not np.array_equal(own, self._last[1]):
            self._last = timing, own, self._last[2].copy()
            self._last[2][..., self.kernels.signals :] = own[self.recording[self.window[self._row]], None]
        return self._last[2]

"""The time grid: recordings laid out as the steps that an integrator takes, and cut into windows.

Each row is one step, ending at a sample. Dense samples are thinned, and a long gap gets masked rows.
"""

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from structdyn.data.inputs import interpolant, projected
from structdyn.data.linear import resample
from structdyn.data.recordings import Recordings
from structdyn.data.thinning import thin
from structdyn.model.blueprint import Blueprint

Timing = tuple[tuple[float, str], ...]  # each input's delay and interpolation
_ROWS_A_CALL = 500  # what projecting the inputs of one more window costs besides its rows


@dataclass(frozen=True)
class Windows:
    """Ranges of a time grid's rows, each rolled out from a state of its own at its first row."""

    starts: np.ndarray
    stops: np.ndarray

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, chosen: slice | np.ndarray) -> "Windows":
        return Windows(self.starts[chosen], self.stops[chosen])

    def cut_at(self, rows: np.ndarray) -> "Windows":
        """A new one starts in each of these rows. A single row is no window."""
        starts, stops = self.starts, self.stops
        for row in rows:
            inside = (starts < row) & (row < stops)
            starts = np.append(starts, np.full(inside.sum(), row))
            stops = np.append(np.where(inside, row, stops), stops[inside])
        order = np.argsort(starts, kind="stable")
        return Windows(starts, stops)[order[(stops - starts)[order] > 1]] if len(rows) else self


@dataclass(frozen=True)
class TimeGrid:
    source: Recordings  # before thinning
    recordings: Recordings
    origin: np.ndarray  # [rows] the source's row at or before each row
    steps: np.ndarray  # [rows] the time since the row before
    inputs: "_Inputs"
    counts: np.ndarray  # [rows, channels] how many samples each value stands for
    sides: np.ndarray  # [rows, channels] +1 where a value means "at least this", and -1 for "at most"
    guess: np.ndarray  # [rows, state] a reading to start from; NaN where there is none
    held_out: np.ndarray  # [rows] True in validation data, of which a recording has one stretch at most
    openings: tuple[int, ...] = ()  # the rows at which a law's starts hold
    conditions: np.ndarray = field(default_factory=lambda: np.zeros((1, 0)))  # [recordings, any]
    sigmas: np.ndarray | None = None  # [rows, channels] of one sample, as the user stated them; else NaN

    @property
    def channel_guess(self) -> np.ndarray:
        """The guess, with NaN for any further sensors."""
        return np.pad(self.guess, ((0, 0), (0, self.counts.shape[1] - self.guess.shape[1])), constant_values=np.nan)

    @property
    def held_spans(self) -> tuple[np.ndarray, np.ndarray]:
        """Where each recording's held-out rows start and stop. Both are its end if it has none."""
        bounds, rows = self.recordings.bounds, np.where(self.held_out, np.arange(len(self.steps)), len(self.steps))
        starts = np.minimum(np.minimum.reduceat(rows, bounds[:-1]), bounds[1:])
        return starts, starts + np.add.reduceat(self.held_out, bounds[:-1])

    @property
    def training_ends(self) -> np.ndarray:
        """The time of each recording's last row before any that is held out."""
        starts = self.held_spans[0]
        return np.where(starts > self.recordings.first, self.recordings.t[starts - 1], -np.inf)

    def windows(self, horizon: float, part: str, most_rows: int | None = None) -> Windows:
        """Windows of about `horizon` over the rows for `training`, `validation` or `all`."""
        t, begins, ends = self.recordings.t, self.recordings.first, self.recordings.bounds[1:]
        guessed, held = np.flatnonzero(np.isfinite(self.guess).all(axis=1)), self.held_spans
        spans = {"training": [(begins, held[0]), (held[1], ends)], "validation": [held], "all": [(begins, ends)]}[part]
        found = []
        for begin, first, end in sorted(own for span in spans for own in zip(begins, *span)):
            if end - first < 2:
                continue
            times = t[first:end]
            length = (times[-1] - times[0]) / np.ceil((times[-1] - times[0]) / horizon * 0.999)
            inside = guessed[np.searchsorted(guessed, first) : np.searchsorted(guessed, end - 1)]
            if not len(inside) and part == "validation":  # held-out rows that can only be reached from an earlier state
                earlier = guessed[np.searchsorted(guessed, begin) : np.searchsorted(guessed, first)]
                found += [(start, end) for start in earlier[-1:]]
            index = 0
            while index < len(inside):
                start = inside[index]
                stop = max(start + 2, first + np.searchsorted(times, t[start] + 1.0001 * length, "right"))
                if times[-1] - t[min(stop, end) - 1] < 0.25 * length:
                    stop = end
                stop = min(stop, start + (most_rows or stop))
                found.append((start, stop))
                index = int(np.searchsorted(inside, stop - 1))
        starts, stops = np.array(found, dtype=int).reshape(-1, 2).T
        fits = stops - starts <= (most_rows or np.inf)
        return Windows(starts[fits], stops[fits])

    def histories(self, rows: np.ndarray, blueprint: Blueprint) -> np.ndarray:
        """[rows, *layout.shape]: what an encoder is shown at each of `rows`."""
        layout, size = blueprint.history, blueprint.columns.layout.size
        center = np.append(blueprint.reading_center, np.zeros_like(blueprint.scales.u))
        scale = np.append(blueprint.reading_scale, blueprint.scales.u)
        source, shown = self.source, np.zeros((len(rows), *layout.shape))
        wanted = np.append(layout.seen, np.ones(layout.inputs, dtype=bool))
        for history, row in zip(shown if layout.rows > 1 else (), rows):
            grid = self.recordings.t[row] + layout.step * np.arange(layout.rows)
            owner = np.searchsorted(source.bounds, self.origin[row], side="right") - 1
            first, end = source.bounds[owner : owner + 2]
            stop = first + np.searchsorted(source.t[first:end], grid[-1]) + 4
            near = slice(max(first, self.origin[row] - 3), min(end, stop))
            values = np.hstack(
                [np.where(source.mask[near], source.values[near], np.nan)[:, :size], source.inputs[near]]
            )
            history[:] = resample(source.t[near], ((values - center) / scale)[:, wanted], grid)
        return shown


def lay_out(
    source: Recordings,
    spacing: float,
    longest_step: float,
    sides: np.ndarray | None = None,
    drive: Recordings | None = None,
) -> TimeGrid:
    """Keeps about one value of each channel in every `spacing`, and takes no step over `longest_step`.

    `sides` marks the source's samples that are at a sensor's limit. `drive` has the inputs, if not the source.
    """
    thinned = thin(source, spacing)
    kept, values, counts = thinned.rows, thinned.values, thinned.counts
    limited = np.zeros(values.shape, np.int8)
    if sides is not None and sides.any():
        # Samples at a limit are never averaged with others.
        between = thin(replace(source, values=sides.astype(float)), spacing)
        mixed = (between.values != sides[kept]) & (counts > 1)
        values, counts, limited = np.where(mixed, source.values[kept], values), np.where(mixed, 1, counts), sides[kept]
    gaps = np.diff(source.t[kept], append=0.0)
    gaps[np.searchsorted(kept, source.bounds[1:]) - 1] = 0
    pieces = np.ceil(gaps / longest_step * 0.999).clip(1).astype(int)
    index = np.repeat(np.arange(len(kept)), pieces)
    origin, part = kept[index], np.arange(len(index)) - np.repeat(np.cumsum(pieces) - pieces, pieces)
    counts = counts[index] * (part == 0)[:, None]
    recordings = replace(
        source,
        t=source.t[origin] + part * (gaps / pieces)[index],
        values=values[index],
        mask=counts > 0,
        inputs=source.inputs[origin],
        bounds=np.searchsorted(origin, source.bounds),
    )
    steps = np.diff(recordings.t, prepend=0.0)
    steps[recordings.first] = 0
    guess, held_out = recordings.observed[:, : source.columns.layout.size], np.zeros(len(steps), bool)
    return TimeGrid(
        source,
        recordings,
        origin,
        steps,
        _Inputs(source if drive is None else drive, recordings),
        counts,
        limited[index],
        guess,
        held_out,
    )


class _Inputs:
    def __init__(self, source: Recordings, recordings: Recordings) -> None:
        self._source, self._recordings = source, recordings
        self._signal, self._cubics = functools.cache(self._interpolant), functools.lru_cache(8)(self._projected)

    def __call__(self, timing: Timing, windows: Windows | None = None) -> np.ndarray:
        """[rows, 4, inputs] their cubic over each row's step. Rows outside the `windows` may be left at zero."""
        recordings = self._recordings
        starts, stops = recordings.first, recordings.bounds[1:]
        if windows and np.sum(windows.stops - windows.starts + _ROWS_A_CALL) < len(recordings.t) / 2:
            starts, stops = windows.starts, np.minimum(windows.stops + 1, stops[recordings.owner[windows.starts]])
        return self._cubics(timing, tuple(zip(starts.tolist(), stops.tolist())))

    def _projected(self, timing: Timing, spans: tuple[tuple[int, int], ...]) -> np.ndarray:
        source, t = self._source, self._recordings.t
        found = np.zeros((len(t), 4, len(timing)))
        for (index, (delay, interpolation)), (start, stop) in itertools.product(enumerate(timing), spans):
            recording = int(np.searchsorted(self._recordings.bounds, start, side="right")) - 1
            signal, samples = self._signal(recording, index, interpolation), slice(*source.bounds[recording:][:2])
            found[start + 1 : stop, :, index] = projected(signal, source.t[samples], t[start:stop] - delay)
        return found

    def _interpolant(self, recording: int, index: int, interpolation: str) -> Callable[[np.ndarray], np.ndarray]:
        samples = slice(*self._source.bounds[recording:][:2])
        return interpolant(self._source.t[samples], self._source.inputs[samples, index], interpolation)

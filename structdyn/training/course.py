"""The course: recordings laid out as the steps that an integrator takes, and cut into windows.

Each row is one step, ending at a sample. Dense samples are thinned, and a long gap gets masked rows.
"""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from structdyn.encoders.base import History
from structdyn.recordings.inputs import input_polynomials
from structdyn.recordings.linear import resample
from structdyn.recordings.recordings import Recordings


@dataclass(frozen=True)
class Windows:
    """Ranges of a course's rows, each rolled out from a state of its own at its first row."""

    starts: np.ndarray
    stops: np.ndarray

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, chosen: slice | np.ndarray) -> "Windows":
        return Windows(self.starts[chosen], self.stops[chosen])


@dataclass(frozen=True)
class Course:
    source: Recordings  # before thinning
    recordings: Recordings
    origin: np.ndarray  # [rows] the source's row at or before each row
    steps: np.ndarray  # [rows] the time since the row before
    inputs: np.ndarray  # [rows, 4, inputs] their cubic over that step
    guess: np.ndarray  # [rows, 2n] a reading to start from; NaN where there is none
    held_out: np.ndarray  # [rows] True in validation data, which is always the end of a recording

    def windows(self, horizon: float, part: str, most_rows: int | None = None) -> Windows:
        """Windows of about `horizon` over the rows for `training`, `validation` or `all`."""
        t, bounds = self.recordings.t, self.recordings.bounds
        openings = np.flatnonzero(np.isfinite(self.guess).all(axis=1))
        splits = bounds[:-1] + np.add.reduceat(~self.held_out, bounds[:-1])
        firsts = splits if part == "validation" else bounds[:-1]
        ends = splits if part == "training" else bounds[1:]
        found = []
        for begin, first, end in zip(bounds[:-1], firsts, ends):
            if end - first < 2:
                continue
            times = t[first:end]
            length = (times[-1] - times[0]) / np.ceil((times[-1] - times[0]) / horizon * 0.999)
            inside = openings[np.searchsorted(openings, first) : np.searchsorted(openings, end - 1)]
            if not len(inside):  # held-out rows that can only be reached from an earlier state
                earlier = openings[np.searchsorted(openings, begin) : np.searchsorted(openings, first)]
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

    def histories(self, rows: np.ndarray, layout: History, center: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """[rows, *layout.shape]: what an encoder is shown at each of `rows`.

        `center` and `scale` standardise the channels and then the inputs.
        """
        source, shown = self.source, np.zeros((len(rows), *layout.shape))
        wanted = np.append(layout.seen, np.ones(layout.inputs, dtype=bool))
        for history, row in zip(shown if layout.rows > 1 else (), rows):
            grid = self.recordings.t[row] + layout.step * np.arange(layout.rows)
            owner = np.searchsorted(source.bounds, self.origin[row], side="right") - 1
            first, end = source.bounds[owner : owner + 2]
            stop = first + np.searchsorted(source.t[first:end], grid[-1]) + 4
            near = slice(max(first, self.origin[row] - 3), min(end, stop))
            values = np.hstack([np.where(source.mask[near], source.values[near], np.nan), source.inputs[near]])
            history[:] = resample(source.t[near], ((values - center) / scale)[:, wanted], grid)
        return shown


def lay_out(source: Recordings, spacing: float, longest_step: float, interpolation: str) -> Course:
    """Keeps about one sample of each channel in every `spacing`, and takes no step over `longest_step`."""
    kept = _thinned(source, spacing)
    gaps = np.diff(source.t[kept], append=0.0)
    gaps[np.searchsorted(kept, source.bounds[1:]) - 1] = 0
    pieces = np.ceil(gaps / longest_step * 0.999).clip(1).astype(int)
    origin = np.repeat(kept, pieces)
    part = np.arange(len(origin)) - np.repeat(np.cumsum(pieces) - pieces, pieces)
    recordings = source
    if len(origin) != len(source.t) or part.any():
        recordings = replace(
            source,
            t=source.t[origin] + part * np.repeat(gaps / pieces, pieces),
            values=source.values[origin],
            mask=source.mask[origin] & (part == 0)[:, None],
            inputs=source.inputs[origin],
            bounds=np.searchsorted(origin, source.bounds),
        )
    steps = np.diff(recordings.t, prepend=0.0)
    steps[recordings.first] = 0
    inputs = np.zeros((len(steps), 4, source.inputs.shape[1]))
    spans = zip(itertools.pairwise(source.bounds), itertools.pairwise(recordings.bounds))
    for (first, end), (start, stop) in spans if inputs.size else ():
        t, u = source.t[first:end], source.inputs[first:end]
        inputs[start + 1 : stop] = input_polynomials(t, u, recordings.t[start:stop], interpolation)
    return Course(source, recordings, origin, steps, inputs, recordings.observed, np.zeros(len(steps), bool))


def _thinned(source: Recordings, spacing: float) -> np.ndarray:
    if spacing == 0:
        return np.arange(len(source.t))
    owner = source.owner
    # The nudge keeps evenly spaced samples off the edges of the bins, where rounding would decide.
    bins = np.floor((source.t - source.t[source.first][owner]) / spacing + 1e-6)
    label = np.cumsum((np.diff(bins, prepend=-1) != 0) | (np.diff(owner, prepend=-1) != 0))
    keep = np.zeros(len(label), dtype=bool)
    keep[source.first] = keep[source.last] = True
    for observed in [*source.mask.T, np.full(len(label), source.inputs.size > 0)]:
        rows = np.flatnonzero(observed)
        keep[rows[np.diff(label[rows], prepend=-1) != 0]] = True
    return np.flatnonzero(keep)

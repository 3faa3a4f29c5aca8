"""One channel's samples, and the measures of noise that the searches for mishaps share."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from structdyn.data.recordings import Recordings
from structdyn.data.smoothing import deviation, spread_out

_PROBES = 2000  # enough for a quantile to within a few percent


@dataclass(frozen=True)
class Trace:
    """The observed samples of one channel, with all recordings end to end."""

    rows: np.ndarray
    t: np.ndarray
    y: np.ndarray
    owner: np.ndarray

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, chosen: np.ndarray | slice) -> "Trace":
        return Trace(self.rows[chosen], self.t[chosen], self.y[chosen], self.owner[chosen])

    def __neg__(self) -> "Trace":
        return Trace(self.rows, self.t, -self.y, self.owner)

    def extent(self, owner: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The first sample and the stop of each of these recordings."""
        return self._bounds[owner], self._bounds[owner + 1]

    def recordings(self) -> Iterator[slice]:
        return (slice(a, b) for a, b in zip(self._bounds[:-1].tolist(), self._bounds[1:].tolist()) if b > a)

    @cached_property
    def _bounds(self) -> np.ndarray:
        return np.searchsorted(self.owner, np.arange(self.owner[-1] + 2))

    def probes(self, width: int, most: int = _PROBES) -> np.ndarray:
        """[windows, width]: runs of successive samples from all over, none across two recordings."""
        starts = np.flatnonzero(self.owner[width - 1 :] == self.owner[: max(len(self) - width + 1, 0)])
        return spread_out(starts, most)[:, None] + np.arange(width)

    @cached_property
    def gap(self) -> float:
        pairs = self.probes(2)
        return float(np.median(np.diff(self.t[pairs]))) if len(pairs) else 1.0

    @cached_property
    def quantum(self) -> float:
        """The sensor's resolution; next to nothing if it does not round."""
        steps = np.diff(np.sort(self.y[self.probes(3)], axis=None))
        steps = steps[steps > 1e-9 * steps.sum()]
        return float(np.quantile(steps, 0.1, method="lower")) if self._repeats and len(steps) else 0.0

    @property
    def _repeats(self) -> bool:
        """Whether several values recur. A limit or a rest makes only one or two do so."""
        counts = np.unique(spread_out(self.y, _PROBES), return_counts=True)[1]
        return bool(np.sum(counts > 1) > 0.1 * len(counts))

    def roughness(self, windows: np.ndarray) -> np.ndarray:
        """Each window's highest divided difference, scaled so that white noise keeps its size."""
        t = self.t[windows.T] / self.gap
        weights = np.ones_like(t)
        for i in range(len(t)):
            for j in range(i):
                apart = t[i] - t[j]
                weights[i] *= apart
                weights[j] *= -apart
        weights = 1 / weights
        y = self.y[windows.T]
        return np.abs(np.sum(weights * (y - y[0]), axis=0)) / np.sqrt(np.sum(weights**2, axis=0))

    def noise(self, order: int = 6) -> float:
        """The standard deviation of what no polynomial follows. Stretches where the sensor sticks do not count."""
        misses = self.roughness(self.probes(order + 1))
        return deviation(misses[misses > 0], 0.4)


def traces(recordings: Recordings, fewest: int) -> Iterator[tuple[int, Trace]]:
    """Each channel that varies and has at least `fewest` samples."""
    owner = recordings.owner
    for channel in range(recordings.values.shape[1]):
        rows = np.flatnonzero(recordings.mask[:, channel])
        y = recordings.values[rows, channel]
        if len(rows) >= fewest and np.ptp(y) > 0:
            yield channel, Trace(rows, recordings.t[rows], y, owner[rows])


def runs(flags: np.ndarray, owner: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The starts and stops of the runs of True, none across two recordings."""
    joined = flags[1:] & flags[:-1] & (owner[1:] == owner[:-1])
    return np.flatnonzero(flags & np.append(True, ~joined)), np.flatnonzero(flags & np.append(~joined, True)) + 1

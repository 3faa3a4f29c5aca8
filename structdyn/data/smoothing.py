"""Values, slopes and noise of one channel, by local polynomials on its own uneven times, or else by waves."""

from statistics import NormalDist

import numpy as np

from structdyn.data.recordings import Recordings
from structdyn.data.waves import NEIGHBOURS, SPECTRUM_SAMPLES, Waves

_DEGREE = 4
_FINE_DEGREE = 10
_SPANS = tuple(round(7 * 1.5**i) for i in range(24))
_MOST_NEIGHBOURS = 128
_PROBES = 400
_BLOCK = 4096
_STRETCHES = 32
_POORLY_FOLLOWED = 0.03  # of the spread: a polynomial that misses by more meets either noise or coarse samples


def spread_out(items: np.ndarray, most: int) -> np.ndarray:
    """At most `most` of `items`, from all over. The golden ratio keeps the picks off any period in them."""
    if len(items) <= most:
        return items
    return items[np.unique((np.arange(most) * 0.6180339887498949 % 1 * len(items)).astype(int))]


def deviation(misses: np.ndarray, share: float) -> float:
    """The standard deviation of normal errors, from the smallest `share` of them, so that outliers do not move it."""
    return float(np.quantile(misses, share)) / NormalDist().inv_cdf((1 + share) / 2) if len(misses) else 0.0


class Signal:
    def __init__(self, recordings: Recordings, channel: int) -> None:
        self._recordings = recordings
        self.rows = np.flatnonzero(recordings.mask[:, channel])
        self.t, self.y = recordings.t[self.rows], recordings.values[self.rows, channel]
        self._bounds = np.searchsorted(self.rows, recordings.bounds)
        counts = np.diff(self._bounds)
        usable = np.repeat(counts >= 3, counts)
        self.probes = spread_out(self.rows[usable], _PROBES)
        follows = np.ones(len(self.rows) + 1, dtype=bool)
        follows[self._bounds] = False
        gaps = np.diff(self.t)[follows[1:-1]]
        self.gap = float(np.median(gaps)) if len(self.probes) else np.inf
        self._waves: Waves | None = None
        self.span, self.noise = self._choose_span(int(counts.max()))
        if counts.max() >= NEIGHBOURS // 2 and self.y.std() > 0:
            self._try_waves()

    def _try_waves(self) -> None:
        """They take over if they predict each sample from the others far better than the polynomials do."""
        truth = self.y[np.searchsorted(self.rows, self.probes)]

        def miss() -> float:
            return float(np.sqrt(np.mean((self._fit(self.probes, self.span, _DEGREE, True)[:, 0] - truth) ** 2)))

        if (before := miss()) > _POORLY_FOLLOWED * self.y.std():
            index, used = self._around(spread_out(self.probes, _STRETCHES), SPECTRUM_SAMPLES)
            self._waves, span = Waves(self.t[index], self.y[index], used, self.gap), self.span
            self.span = NEIGHBOURS
            if (after := miss()) < before / 2:
                self.noise = min(self.noise, after)
            else:
                self._waves, self.span = None, span

    def _choose_span(self, available: int) -> tuple[int, float]:
        """Over how many samples to smooth, and the noise: the error left in predicting one from the others."""
        if not len(self.probes):
            return _SPANS[0], np.inf
        truth = self.y[np.searchsorted(self.rows, self.probes)]

        def misses(span: int, degree: int) -> np.ndarray:
            return np.abs(self._fit(self.probes, span, degree, leave_out=True)[:, 0] - truth)

        errors: dict[int, float] = {}
        for span in _SPANS:
            errors[span] = deviation(misses(span, _DEGREE), 0.68)
            if errors[span] > 1.5 * min(errors.values()) or span >= available:
                break
        noise = min(errors.values())
        # The widest that does about as well, since derivatives gain from width long after values have stopped.
        widest = max(span for span, left in errors.items() if left <= 1.15 * noise)
        if available > 2 * _FINE_DEGREE:  # on coarse samples without noise, the low degree is all the error
            fine = misses(_FINE_DEGREE + 3, _FINE_DEGREE)
            noise = min(noise, deviation(fine, 0.68))
            # Noise is everywhere, while sharp turns leave calm stretches. A sensor that sticks shows nothing.
            moving = fine[fine > 1e-9 * self.y.std()]
            if len(moving) >= 100:
                noise = min(noise, 2 * deviation(moving, 0.15))
        return widest, noise

    def distance(self, rows: np.ndarray) -> np.ndarray:
        """The time from each of `rows` to the nearest sample in its recording; infinite if there is none."""
        owner = np.searchsorted(self._recordings.bounds, rows, side="right") - 1
        either = np.searchsorted(self.rows, rows) - np.array([[0], [1]])
        inside = (self._bounds[owner] <= either) & (either < self._bounds[owner + 1])
        apart = np.abs(self.t[either.clip(0, len(self.t) - 1)] - self._recordings.t[rows])
        return np.where(inside, apart, np.inf).min(axis=0)

    def at(self, rows: np.ndarray) -> np.ndarray:
        """[rows, 3]: the value and two derivatives. NaN in a recording without this channel."""
        blocks = [rows[start : start + _BLOCK] for start in range(0, len(rows), _BLOCK)]
        return np.concatenate([self._fit(block, self.span, _DEGREE) for block in blocks] or [np.zeros((0, 3))])

    def _around(self, rows: np.ndarray, span: int) -> tuple[np.ndarray, np.ndarray]:
        """[rows, neighbours]: the samples about each of `rows`, and which of them are in its recording."""
        owner = np.searchsorted(self._recordings.bounds, rows, side="right") - 1
        first, stop = self._bounds[owner], self._bounds[owner + 1]
        start = np.clip(np.searchsorted(self.rows, rows) - span // 2, first, np.maximum(stop - span, first))
        index = start[:, None] + np.arange(0, span, -(-span // _MOST_NEIGHBOURS))
        return np.minimum(index, len(self.rows) - 1), index < stop[:, None]

    def _fit(self, rows: np.ndarray, span: int, degree: int, leave_out: bool = False) -> np.ndarray:
        index, used = self._around(rows, span)
        if leave_out:
            used &= self.rows[index] != rows[:, None]
        offsets = (self.t[index] - self._recordings.t[rows, None]) * used
        if self._waves is not None:
            return np.where(used.any(axis=1, keepdims=True), self._waves.at(offsets, self.y[index], used), np.nan)
        reach = np.abs(offsets).max(axis=1, keepdims=True)
        reach[reach == 0] = 1.0
        wanted = np.arange(degree + 1) < used.sum(axis=1, keepdims=True)  # few samples, low degree
        powers = np.vander((offsets / reach).reshape(-1), degree + 1, increasing=True)
        basis = powers.reshape(*index.shape, -1) * used[..., None] * wanted[:, None]
        level = self.y[index[:, :1]]
        gram = basis.mT @ basis + np.eye(degree + 1) * (1e-13 + ~wanted[:, None])
        fit = np.linalg.solve(gram, basis.mT @ (self.y[index] - level)[..., None])[:, :3, 0]
        fit = fit * [1, 1, 2] / reach ** np.arange(3) + level * [1, 0, 0]
        return np.where(used.any(axis=1, keepdims=True), fit, np.nan)

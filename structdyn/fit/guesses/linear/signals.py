"""Recordings on one even step, and their response to single poles. Time is counted in those steps."""

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from structdyn.data.linear import resample
from structdyn.data.recordings import Recordings
from structdyn.data.smoothing import spread_out
from structdyn.data.survey import Survey, input_sizes

_LONGEST_PIECE, _ROWS = 3000, (6000, 24_000)  # a quarter of the rows is used, within these limits
_LONGEST_STEP = 0.25  # in time scales, where rows are averaged
_LAGS, _WHITE = 6, 1e-3  # of a whitening filter, and the share of white noise that bounds its gain
_ROUNDING = 1e-9  # of an input's size: with less of a spread, it is constant
_GAP = 2.0  # a row is left out if a channel has no reading within so many of its usual steps


@dataclass(frozen=True)
class Signals:
    """Pieces side by side, as [pieces, rows, any]. A shorter one ends in rows that are not used."""

    y: np.ndarray
    u: np.ndarray  # if there are any inputs, the last is a constant one
    used: np.ndarray  # [pieces, rows, 1], zero or one

    def whitened(self, noise: np.ndarray) -> "Signals":
        """Through the filter that makes `noise` [pieces, rows, any] white. That leaves a linear system as it is."""
        y, u, used, noise = (sliding_window_view(own, _LAGS + 1, axis=1) for own in (self.y, self.u, self.used, noise))
        used = used.min(axis=-1)
        lagged = (noise * used[..., None]).reshape(-1, _LAGS + 1)
        gram = lagged.T @ lagged
        taps = np.linalg.solve(gram + _WHITE * gram[0, 0] * np.eye(_LAGS + 1), np.eye(_LAGS + 1)[-1])
        return Signals(y @ taps / taps[-1], u @ taps / taps[-1], used)


@dataclass(frozen=True)
class Record:
    """One whole recording, standardised."""

    t: np.ndarray
    y: np.ndarray
    u: np.ndarray
    used: np.ndarray

    def signals(self, rows: slice = slice(None)) -> Signals:
        return Signals(self.y[None, rows], self.u[None, rows], self.used[None, rows, None] * 1.0)


class Even:
    """The `channels` of some recordings, less their means and over their spreads. The same holds for the inputs."""

    def __init__(self, recordings: Recordings, channels: np.ndarray, found: Survey) -> None:
        values, inputs = recordings.observed[:, channels], recordings.inputs
        self.center, self.spread = np.nanmean(values, axis=0), _positive(np.nanstd(values, axis=0))
        self.input_center, sizes = inputs.mean(axis=0), input_sizes(recordings)
        self.input_spread = np.where(inputs.std(axis=0) > _ROUNDING * sizes, inputs.std(axis=0), sizes)
        gaps = np.delete(np.diff(recordings.t), recordings.first[1:] - 1)
        fine = gaps.sum() / np.round(gaps / found.step).sum()  # which rounded times do not bias
        longest = recordings.durations.max()
        stride = max(1, int(min(_LONGEST_STEP * found.time, longest / 16, gaps.sum() / _LONGEST_PIECE * 3) / fine))
        self.step, self.records = stride * fine, list[Record]()
        u = np.column_stack([(inputs - self.input_center) / self.input_spread, np.ones(len(inputs))])
        y, u = (values - self.center) / self.spread, u if inputs.size else inputs
        for own in itertools.starmap(slice, itertools.pairwise(recordings.bounds)):
            t = recordings.t[own]
            grid = t[0] + fine * np.arange(max(stride, round((t[-1] - t[0]) / fine + 1) // stride * stride))
            near = np.all([_is_near(t[np.isfinite(column)], grid, fine) for column in y[own].T], axis=0)
            # The same average of inputs and outputs leaves a linear system as it is.
            means = [
                array.reshape(len(grid) // stride, stride, *array.shape[1:]).mean(axis=1)
                for array in (grid, resample(t, y[own], grid), resample(t, u[own], grid), near)
            ]
            self.records.append(Record(means[0], means[1], means[2], means[3] == 1))

    def pieces(self, ends: np.ndarray) -> Signals:
        """From all over the data, as far as each recording's time in `ends`."""
        counts = [int(np.searchsorted(record.t, end, "right")) for record, end in zip(self.records, ends)]
        length = min(_LONGEST_PIECE, max(counts))
        spans = [
            (record, slice(*edges))
            for record, count in zip(self.records, counts)
            for edges in itertools.pairwise(np.linspace(0, count, 1 + -(-count // length)).astype(int))
        ]
        wanted = np.clip(sum(counts) / 4, *_ROWS) / sum(counts) * len(spans)
        chosen = [spans[i] for i in spread_out(np.arange(len(spans)), max(2, int(wanted)))]
        parts = [vars(record.signals(rows)).values() for record, rows in chosen]
        length = max(rows.stop - rows.start for _, rows in chosen)
        padded = [[np.pad(own, ((0, 0), (0, length - own.shape[1]), (0, 0))) for own in part] for part in parts]
        return Signals(*map(np.concatenate, zip(*padded)))


def _positive(sizes: np.ndarray) -> np.ndarray:
    return np.where(sizes > 0, sizes, 1.0)


def _is_near(t: np.ndarray, grid: np.ndarray, fine: float) -> np.ndarray:
    if len(t) < 2:
        return np.zeros(len(grid), bool)
    after = np.searchsorted(t, grid).clip(1, len(t) - 1)
    reach = _GAP * max(fine, float(np.median(np.diff(t))))
    return (t[after] - t[after - 1] <= reach * 1.01) & (grid > t[0] - fine / 2) & (grid < t[-1] + fine / 2)


def filtered(poles: np.ndarray, signals: np.ndarray) -> np.ndarray:
    """[pieces, rows, signals, poles]: x, where x[k + 1] = pole x[k] + signal[k] from x[0] = 0."""
    x = np.zeros((len(poles), signals.shape[2], len(signals), signals.shape[1]), complex)
    x[..., 1:] = np.moveaxis(signals[:, :-1], 2, 0)
    for own, pole in zip(x, poles):
        lag = 1
        while lag < own.shape[-1] and abs(pole) > 1e-17:
            own[..., lag:] += pole * own[..., :-lag]
            lag, pole = 2 * lag, pole**2
    return x.transpose(2, 3, 1, 0)


def decays(poles: np.ndarray, rows: int) -> np.ndarray:
    """[rows, poles]: their free responses."""
    return np.exp(np.maximum(np.log(np.abs(poles)) * np.arange(rows)[:, None], -80)) * np.exp(
        1j * np.angle(poles) * np.arange(rows)[:, None]
    )


def as_real(poles: np.ndarray, x: np.ndarray) -> np.ndarray:
    """[..., order] of `x` [..., poles]. A pole with an imaginary part stands for a conjugate pair."""
    return np.concatenate([x.real, x[..., poles.imag > 0].imag], axis=-1)


def as_complex(poles: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """[..., poles] c, such that the real part of c x is the sum of `factors` [..., order] times `as_real` of x."""
    found = factors[..., : len(poles)] + 0j
    found[..., poles.imag > 0] -= 1j * factors[..., len(poles) :]
    return found


class Regression:
    """Least squares on columns that all pieces share, and on columns whose factors are each piece's own."""

    def __init__(self, shared: np.ndarray, own: np.ndarray) -> None:
        self._own, self._own_inverse = own, pseudo_inverse(own)
        self._mixed = self._own_inverse @ shared
        self._shared = (shared - own @ self._mixed).reshape(len(own) * own.shape[1], -1)
        self._inverse = pseudo_inverse(self._shared, np.sqrt(np.sum(shared**2, axis=(0, 1))))

    def left(self, targets: np.ndarray) -> np.ndarray:
        """What is left of `targets` [pieces, rows, any]."""
        rest = (targets - self._own @ (self._own_inverse @ targets)).reshape(len(self._shared), -1)
        return (rest - self._shared @ (self._inverse @ rest)).reshape(targets.shape)

    def factors(self, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """[shared, any] and [pieces, own, any]."""
        own = self._own_inverse @ targets
        shared = self._inverse @ (targets - self._own @ own).reshape(len(self._shared), -1)
        return shared, own - self._mixed @ shared


def pseudo_inverse(columns: np.ndarray, sizes: np.ndarray | None = None) -> np.ndarray:
    """What lies below a millionth of the columns' `sizes` counts as zero."""
    gram = columns.mT @ columns
    sizes = _positive(np.sqrt(np.einsum("...ii->...i", gram)) if sizes is None else sizes)[..., None]
    return np.linalg.inv(gram / sizes / sizes.mT + 1e-13 * np.eye(gram.shape[-1])) / sizes / sizes.mT @ columns.mT

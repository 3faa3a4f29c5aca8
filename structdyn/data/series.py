"""Smooth paths as Legendre series on pieces of the recordings, with the covariance of their coefficients."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

_TERMS = 20
_LONGEST, _SHORTEST = 1024, 24  # rows in a piece
_EXACT = 1e-7  # share of a path's size below which a misfit is not worth another piece
_BLOCK = 32768  # rows at a time


@dataclass(frozen=True)
class Samples:
    """Coordinates, and their velocities, with NaN where there is none."""

    t: np.ndarray  # [rows]
    q: np.ndarray  # [rows, coordinates]
    v: np.ndarray
    bounds: np.ndarray  # [recordings + 1]


@dataclass(frozen=True)
class Series:
    bounds: np.ndarray  # [pieces + 1] rows
    centre: np.ndarray  # [pieces] times
    half: np.ndarray  # [pieces] half durations
    mean: np.ndarray  # [pieces, coordinates, terms]
    covariance: np.ndarray  # [pieces, coordinates, terms, terms]

    def at(self, t: np.ndarray, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """At all rows, the values and the slopes of other series [pieces, coordinates, terms] on these pieces."""
        both = np.concatenate(
            [coefficients, coefficients @ slopes(self.mean.shape[-1]).T / self.half[:, None, None]], 1
        )
        result = np.zeros((len(t), both.shape[1]))
        for pieces, rows in _blocks(self.bounds[:-1], self.bounds[1:]):
            result[rows] = _basis(t[rows], both.shape[-1]) @ both[pieces].mT
        return result[:, : coefficients.shape[1]], result[:, coefficients.shape[1] :]


def slopes(terms: int) -> np.ndarray:
    """The matrix that takes a series to its derivative."""
    return np.vstack([legendre.legder(np.eye(terms)), np.zeros(terms)])


def fit_series(samples: Samples, q_noise: np.ndarray, v_noise: np.ndarray) -> Series:
    """The noises [coordinates] are first guesses; the misfits correct them."""
    rows = float(np.median(np.diff(samples.bounds)))
    terms = int(min(_TERMS, 2.4 * np.sqrt(rows) + 1))  # more would swing between even samples
    size = float(np.nanmax(np.nanstd(samples.q, axis=0)))
    bounds = _pieces(samples, terms, np.maximum(q_noise, _EXACT * size))
    start, end = samples.t[bounds[:-1]], samples.t[bounds[1:] - 1]
    centre, half = (start + end) / 2, np.where(end > start, end - start, 2.0) / 2

    fits = [_least_squares(samples.t, y, bounds[:-1], bounds[1:], terms) for y in (samples.q, samples.v)]
    gram, moments = _weighted(fits[0], q_noise, 1e-4 * _EXACT * size)
    plain = fits[0][3]
    variance = 1 / np.maximum(np.einsum("pckk->pck", gram), 1e-300)
    if np.isfinite(samples.v).any():
        rate_gram, rate_moments = _weighted(fits[1], v_noise, 1e-4 * _EXACT * size / np.median(half))
        derivative = slopes(terms) / half[:, None, None, None]
        gram += derivative.mT @ rate_gram @ derivative
        moments += (derivative.mT @ rate_moments[..., None])[..., 0]
    gram += (1 / _envelope(plain, variance, size))[:, None, :, None] * np.eye(terms)
    covariance = np.linalg.inv(gram * (1 + 1e-13 * np.eye(terms)))  # a piece may have fewer samples than terms
    return Series(bounds, centre, half, (covariance @ moments[..., None])[..., 0], covariance)


def _blocks(starts: np.ndarray, stops: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Pieces of equal length, with their rows [pieces, length]."""
    blocks = []
    for length in np.unique(stops - starts).tolist():
        same = np.flatnonzero(stops - starts == length)
        for pieces in np.array_split(same, min(len(same) * length // _BLOCK + 1, len(same))):
            blocks.append((pieces, starts[pieces, None] + np.arange(length)))
    return blocks


def _basis(t: np.ndarray, terms: int) -> np.ndarray:
    """[pieces or 1, rows, terms]; once only if all pieces are sampled alike."""
    x = 2 * (t - t[:, :1]) / np.maximum(t[:, -1:] - t[:, :1], 1e-300) - 1
    return legendre.legvander(x[:1] if np.abs(x - x[0]).max() < 1e-11 else x, terms - 1)


def _least_squares(t: np.ndarray, y: np.ndarray, starts: np.ndarray, stops: np.ndarray, terms: int) -> list[np.ndarray]:
    """For each piece and coordinate: the Gram matrix, the moments, the noise variance (or NaN) and the series."""
    shape = (len(starts), y.shape[1])
    gram, variance = np.zeros((*shape, terms, terms)), np.full(shape, np.nan)
    moments, series = np.zeros((2, *shape, terms))
    for pieces, rows in _blocks(starts, stops) if np.isfinite(y).any() else ():
        basis, values = _basis(t[rows], terms)[:, None], y[rows].mT
        seen = np.isfinite(values)
        values = np.where(seen, values, 0.0)
        gram[pieces] = own = basis.mT @ (basis if seen.all() else basis * seen[..., None])
        moments[pieces] = values @ basis[:, 0]
        series[pieces] = (np.linalg.inv(own + 1e-12 * np.eye(terms)) @ moments[pieces][..., None])[..., 0]
        spare = seen.sum(axis=-1) - terms
        squares = np.sum(seen * (values - series[pieces] @ basis[:, 0].mT) ** 2, axis=-1)
        variance[pieces] = np.where(spare >= 3, squares / np.maximum(spare, 1), np.nan)
    return [gram, moments, variance, series]


def _weighted(fit: list[np.ndarray], guess: np.ndarray, floor: float) -> tuple[np.ndarray, np.ndarray]:
    """Gram matrix and moments over the noise variance: the usual one, unless a piece fits plainly worse."""
    gram, moments, variance, _ = fit
    usual = np.array([np.nanmedian(v) if np.isfinite(v).any() else g**2 for v, g in zip(variance.T, guess)])
    variance = np.maximum(np.where(variance > 2 * usual, variance, usual), floor**2)
    return gram / variance[..., None, None], moments / variance[..., None]


def _pieces(samples: Samples, terms: int, noise: np.ndarray) -> np.ndarray:
    """Halve each recording until a series follows every piece to within the noise."""
    starts, stops, cuts = samples.bounds[:-1], samples.bounds[1:], [samples.bounds]
    while len(starts):
        split = stops - starts > _LONGEST
        tried = np.flatnonzero(~split & (stops - starts >= 2 * _SHORTEST))
        variance = _least_squares(samples.t, samples.q, starts[tried], stops[tried], terms)[2]
        split[tried] = np.nan_to_num(variance / noise**2).mean(axis=1) > 1.5
        middles = (starts + stops)[split] // 2
        starts, stops = np.append(starts[split], middles), np.append(middles, stops[split])
        cuts.append(middles)
    return np.unique(np.concatenate(cuts))


def _envelope(series: np.ndarray, variance: np.ndarray, size: float) -> np.ndarray:
    """[pieces, terms]: the likeliest geometric decay of the coefficients' variance. Place and speed stay free."""
    power, noise = np.mean(series[..., 2:] ** 2, axis=1), np.mean(variance[..., 2:], axis=1)
    top = np.minimum(power[:, :2].mean(axis=1) + noise[:, 0], 1e4 * size**2)
    decays = np.geomspace(0.01, 0.9, 16)[:, None] ** np.arange(power.shape[1])
    shapes = np.concatenate([decays * height for height in (0.1, 0.4, 1.6, 6.4)])
    total = top[:, None, None] * shapes + noise[:, None]
    best = shapes[np.argmin(np.sum(power[:, None] / total + np.log(total), axis=-1), axis=1)]
    # Wider than the likeliest, since a coefficient that is held too tightly biases what is derived from it.
    return np.hstack([np.full((len(top), 2), 1e16 * size**2), 4 * top[:, None] * best + 1e-3 * noise])

"""What residuals say about the noise: how much of them is structure, and how that widens an error bar.

Residuals that are correlated hold fewer independent facts than their number. Their spectrum, wherever it
stands out from that of white noise by more than chance, takes the place of the variance.
"""

from statistics import NormalDist

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

LEVEL = 0.95  # the share that a reported interval holds
FEW_DEGREES = 30  # of freedom, below which such an interval is noticeably more than two errors wide
_WIDTHS = (7, 25, 100)  # of the bands of the spectrum that are tested, in its finest steps
_STANDS_OUT = 4.0  # standard deviations; hundreds of bands are tested
_FEWEST = 16
_SHORT_LAG, _LONG_LAG, _BY_CHANCE = 8, 40, 2.5  # samples; and times the mean square of correlations by chance
_PLENTY = 200  # degrees of freedom


class Noise:
    def __init__(self, residuals: np.ndarray, channel: np.ndarray, variance: float) -> None:
        """`channel` says which sensor each residual belongs to. `variance` is that of one, if they were white."""
        self.variance = variance
        self._series: list[tuple[np.ndarray, np.ndarray]] = []  # rows, and the spectrum's excess over the variance
        lasting = 0.0
        structure, self.facts = 0.0, 0.0  # how many independent numbers make up the correlated part
        for rows in (np.flatnonzero(channel == index) for index in np.unique(channel)):
            if len(rows) < _FEWEST or not (mean_square := float(np.mean(residuals[rows] ** 2))):
                continue
            power = np.abs(np.fft.rfft(residuals[rows], _length(len(rows)))) ** 2 / len(rows) / mean_square
            if (ratio := _coloured(power, len(rows))).max() > 1:
                self._series.append((rows, (ratio - 1) * mean_square))
                peaks = power[ratio > 1]
                self.facts += 2 * peaks.sum() ** 2 / (peaks @ peaks) + 1
                floor = np.median(power) / np.log(2)  # what white noise alone would give
                structure += len(rows) * mean_square * max(1 - floor, np.mean(ratio - 1))
                lasting += len(rows) * mean_square * (_lasting(power, len(rows)) if len(rows) > 2 * _LONG_LAG else 1)
        # The share of the residuals' power that a better model could hope to explain.
        squares = float(residuals[: len(channel)] @ residuals[: len(channel)]) + 1e-300
        self.structure = min(1.0, structure / squares)
        self.lasting = min(self.structure, lasting / squares)

    def scatter(self, jacobian: np.ndarray, gram: np.ndarray) -> np.ndarray:
        """Jᵀ C J, the covariance of the gradient, given Jᵀ J."""
        scatter = self.variance * gram
        for rows, excess in self._series:
            bands, length = np.flatnonzero(excess), _length(len(rows))
            waves = np.fft.rfft(jacobian[rows].T.copy(), length)[:, bands] * np.sqrt(2 * excess[bands] / length)
            parts = np.hstack([waves.real, waves.imag])
            scatter = scatter + parts @ parts.T
        return scatter

    def evidence(self, before: np.ndarray, after: np.ndarray) -> float:
        """The fall in the sum of squares, over the noise's variance in the direction of the change."""
        change = (before - after)[:, None]
        size = change.T @ change
        return self.weigh(float(before @ before - after @ after), size.item(), self.scatter(change, size).item())

    def weigh(self, fall: float, size: float, scatter: float) -> float:
        """The evidence of a `fall` in the sum of squares, by a change of the residuals with this square and scatter.

        A variance that rests on a few peaks is itself uncertain, so the ratio is discounted as Student's t would be.
        """
        if not scatter > 0:
            return 0.0
        ratio, correlated = fall * size / scatter, 1 - self.variance * size / scatter
        if correlated < 1e-6 or not self.facts:
            return ratio
        facts = self.facts / correlated**2
        return float(np.sign(ratio) * facts * np.log1p(abs(ratio) / facts))


def unforeseen(residuals: np.ndarray, channel: np.ndarray) -> float:
    """The share of their power that the last few of each channel do not predict. A colour of the noise is predicted."""
    left = 0.0
    for own in (residuals[channel == index] for index in np.unique(channel)):
        past, spare = sliding_window_view(np.pad(own[:-1], (_SHORT_LAG, 0)), _SHORT_LAG), 1 - _SHORT_LAG / len(own)
        left += own @ own if len(own) < _FEWEST else np.sum((own - past @ np.linalg.lstsq(past, own)[0]) ** 2) / spare
    return float(left / (residuals @ residuals))


def chi_square_score(squares: float, freedom: float) -> float:
    """How many standard deviations of a normal variate such a sum of squares amounts to, after Wilson and Hilferty."""
    return float(((squares / freedom) ** (1 / 3) - 1 + 2 / (9 * freedom)) * (4.5 * freedom) ** 0.5)


def errors_for(level: float, freedom: float = np.inf) -> float:
    """How many standard errors to each side hold the share `level`, by Student's t."""
    if freedom > _PLENTY:
        return NormalDist().inv_cdf((1 + level) / 2)
    from scipy.special import stdtrit

    return float(stdtrit(freedom, (1 + level) / 2))


def _lasting(power: np.ndarray, count: int) -> float:
    """The share of the power that stays correlated over many samples. A filter's memory is short."""
    alike = np.fft.irfft(power)
    near, far = np.split(alike[1:_LONG_LAG] / alike[0], [_SHORT_LAG])
    chance = _BY_CHANCE * (1 + 2 * near @ near) / count  # after Bartlett
    return float(np.sqrt(2 * max(np.mean(far**2) - chance, 0)))


def _length(count: int) -> int:
    """A little more than `count`, with small factors only."""
    unit = 1 << max(count.bit_length() - 4, 0)
    return -(-count // unit) * unit


def _coloured(power: np.ndarray, count: int) -> np.ndarray:
    """The spectrum over its mean where that is clearly above one, and one elsewhere."""
    ratio, sums = np.ones(len(power)), np.append(0, np.cumsum(power))
    for width in (width for width in (*_WIDTHS, count // 8) if 3 <= width <= max(_WIDTHS[0], len(power) // 2)):
        low, high = (
            (np.arange(len(power)) - width // 2).clip(0),
            (np.arange(len(power)) + width // 2 + 1).clip(max=len(power)),
        )
        mean, bins = (sums[high] - sums[low]) / (high - low), high - low
        # The cube root of a mean of exponential variates is nearly normal.
        chance = (1 - 1 / (9 * bins) + (_STANDS_OUT + 0.1 * np.log(len(power) / width)) / (3 * np.sqrt(bins))) ** 3
        ratio = np.maximum(ratio, np.where(mean > chance, mean, 1))
    return ratio

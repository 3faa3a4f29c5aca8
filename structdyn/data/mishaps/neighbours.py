"""What a sample's neighbours say about it: a Gaussian process on a short window, with an unknown level."""

from dataclasses import dataclass

import numpy as np

from structdyn.data.mishaps.trace import Trace

WIDTH = 13
_PROBES = 32
# Rows of (correlation time, angular frequency, noise variance), in sampling steps. Smooth motion of any kind, and
# oscillations sampled too coarsely for smoothness alone to predict them. The first is close to white noise.
_KERNELS = np.array(
    [(length, 0.0, noise) for length in (16.0, 8.0, 4.0, 2.0) for noise in (1.0, 3e-2, 1e-3, 1e-5)]
    + [(1.2 * period, 2 * np.pi / period, noise) for period in (5, 6, 7.2, 9, 11.5, 15) for noise in (1e-2, 1e-4)]
)


@dataclass(frozen=True)
class Process:
    kernel: np.ndarray
    gap: float
    scale: float  # the typical size of a whitened sample
    floor: float  # the least noise that is assumed

    @classmethod
    def fitted(cls, trace: Trace, width: int, gap: float, floor: float) -> "Process":
        """The kernel under which the calmer windows are likeliest, so that glitches in the others do not choose it."""
        windows = trace.probes(width, _PROBES)
        y = trace.y[windows] - trace.y[windows].mean(axis=1, keepdims=True)
        times, which = _patterns(trace.t[windows], gap)
        covariance = _covariance(times, _KERNELS.T[..., None, None, None])
        precision, level = _precision(covariance)
        volume = (np.linalg.slogdet(covariance)[1] + np.log(level))[:, which]
        precision = precision[:, which]
        energy = np.einsum("wi,kwij,wj->kw", y, precision, y) + floor**2 * np.einsum("kwii->kw", precision)
        cost = (width - 1) * np.log(energy) + volume
        best = np.argmin(np.sort(cost - cost[0], axis=1)[:, : -(-2 * len(y) // 3)].sum(axis=1))
        return cls(_KERNELS[best], gap, float(np.sqrt(np.quantile(energy[best], 0.4) / (width - 1))), floor)

    def precision(self, t: np.ndarray) -> np.ndarray:
        """[windows, width, width] for the times [windows, width]."""
        times, which = _patterns(t, self.gap)
        return _precision(_covariance(times, self.kernel))[0][which]


def _patterns(t: np.ndarray, gap: float) -> tuple[np.ndarray, np.ndarray]:
    """The distinct spacings among the windows, and which one each has. On an even clock there are few."""
    times = (t - t[:, :1]) / gap
    key = np.round(times * 512) @ np.exp(np.arange(t.shape[1]) / 7)
    _, first, which = np.unique(key, return_index=True, return_inverse=True)
    return times[first], which


def _covariance(times: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    length, frequency, noise = kernel
    apart = times[:, :, None] - times[:, None, :]
    phase = frequency * times[:, :, None]
    cos, sin = np.cos(phase), np.sin(phase)
    fading = np.exp(-0.5 * np.minimum((apart / length) ** 2, 100))
    return fading * (cos * cos.mT + sin * sin.mT) + noise * np.eye(times.shape[1])


def _precision(covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The inverse, blind to a constant; and the precision of that constant."""
    inverse = np.linalg.inv(covariance)
    sums = inverse.sum(axis=-1, keepdims=True)
    level = sums.sum(axis=-2, keepdims=True)
    return inverse - sums * sums.mT / level, level[..., 0, 0]

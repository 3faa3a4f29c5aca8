"""Values and slopes of a signal that swings too fast for a polynomial through its samples.

It is taken to be a sum of waves below the Nyquist frequency, each as strong as its own spectrum says: a Gaussian
process. That holds down to a little over two samples in a period, and for uneven times too.
"""

import numpy as np

NEIGHBOURS = 16  # samples that one value is worked out from
SPECTRUM_SAMPLES = 48  # in each stretch that the spectrum is averaged over
_FREQUENCIES = 64
_LEVEL = 10.0  # times the signal's spread: the level about which it swings is as good as free
_LEAST_NOISE = 1e-4  # of the variance


class Waves:
    def __init__(self, t: np.ndarray, y: np.ndarray, used: np.ndarray, gap: float) -> None:
        """From stretches [stretches, samples], of which only the `used` count."""
        self._frequencies = np.pi / gap * (np.arange(_FREQUENCIES) + 0.5) / _FREQUENCIES
        count = used.sum(axis=1, keepdims=True)
        taper = used * np.sin(np.pi * np.cumsum(used, axis=1) / (count + 1)) ** 2
        y = taper * (y - np.sum(taper * y, axis=1, keepdims=True) / taper.sum(axis=1, keepdims=True))
        turns = np.exp(1j * (t - t[:, :1])[..., None] * self._frequencies)
        power = np.mean(np.abs(np.einsum("ws,wsf->wf", y, turns)) ** 2, axis=0)
        power /= power.sum() + 1e-300
        floor = np.quantile(power, 0.3)
        self._sizes = np.sqrt((power - 2 * floor).clip(0))
        self._noise = max(floor * _FREQUENCIES, _LEAST_NOISE)

    def at(self, offsets: np.ndarray, y: np.ndarray, used: np.ndarray) -> np.ndarray:
        """[rows, 3]: the value and two derivatives at the time from which the `offsets` of `y` are counted."""
        waves = self._sizes * np.exp(1j * offsets[..., None] * self._frequencies) * used[..., None]
        level = _LEVEL * used
        covariance = (waves @ waves.conj().mT).real + level[:, :, None] * level[:, None]
        mean = np.sum(y * used, axis=1, keepdims=True) / used.sum(axis=1, keepdims=True).clip(1)
        weights = np.linalg.solve(covariance + self._noise * np.eye(y.shape[1]), ((y - mean) * used)[..., None])
        amplitudes = self._sizes * np.sum(weights * waves.conj(), axis=1)
        found = (amplitudes @ (1j * self._frequencies[:, None]) ** np.arange(3)).real
        found[:, 0] += mean[:, 0] + _LEVEL * np.sum(level * weights[..., 0], axis=1)
        return found

import numpy as np
import pytest

from structdyn.data.recordings import Columns, Recordings


@pytest.fixture
def record():
    """Recordings of one sensor from (t, y) pairs, in channel 0 (position), 1 (velocity) or 2 (an extra sensor)."""

    def make(*runs, channel=0, inputs=None):
        t, y = (np.concatenate(part) for part in zip(*runs))
        values = np.full((len(t), 3), np.nan)
        values[:, channel] = y
        bounds = np.cumsum([0, *(len(run[0]) for run in runs)])
        u = np.zeros((len(t), 0)) if inputs is None else inputs[:, None]
        return Recordings(Columns("t", ("x", "v"), rates="v"), t, values, np.isfinite(values), u, bounds)

    return make


@pytest.fixture
def ring():
    """A ring-down of period one and amplitude one: times, the truth, and the noise to add."""

    def make(samples=25, periods=12, noise=0.01, jitter=0.0, phase=0.4, seed=0):
        rng = np.random.default_rng(seed)
        steps = np.arange(int(samples * periods))
        t = (steps + jitter * rng.uniform(-1, 1, len(steps))) / samples
        return t, np.exp(-0.04 * t) * np.cos(2 * np.pi * t + phase), noise * rng.normal(size=len(t))

    return make

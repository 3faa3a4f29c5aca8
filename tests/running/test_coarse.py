"""Recordings with few samples in a period."""

import numpy as np
import pandas as pd
import pytest
from rigs import nrmse
from scenes import ran


@pytest.mark.parametrize("seed", range(6))
def test_a_ring_down_is_fitted_down_to_two_and_a_half_samples_a_period(seed):
    rng, per_period = np.random.default_rng(seed), [2.5, 2.7, 3.0, 3.5, 4.0, 4.4][seed]
    rate, decay = 10 ** rng.uniform(-1, 2), 0.01
    t = 2 * np.pi / rate / per_period * (np.arange(130) + seed % 2 * rng.uniform(-0.1, 0.1, 130))
    x = 2 + np.exp(-decay * rate * t) * np.cos(rate * np.sqrt(1 - decay**2) * t + rng.uniform(0, 6))
    data = pd.DataFrame({"t": t, "x": x + rng.normal(0, 0.002, len(t))})
    model = ran(data[:100], "data.time=t", "data.q=[x]", "structure=port_hamiltonian").model
    assert model.modes.frequency[0] == pytest.approx(rate, rel=1e-3) and not model.metrics["doubts"]
    assert nrmse(model.forecast(data[:100], t[100:]).x, x[100:]) < 0.05

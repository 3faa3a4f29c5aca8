"""What residuals say about the noise, against white and AR(1) noise, whose covariances are known."""

import numpy as np
import pytest
from scipy.linalg import toeplitz
from scipy.signal import lfilter

from structdyn.fit.noise import Noise, unforeseen

COUNT = 2000
ROWS = np.arange(COUNT)
SLOW_AND_FAST = np.stack([np.sin(0.02 * ROWS), np.cos(0.04 * ROWS), np.sin(2.5 * ROWS)], axis=1)


def noise_of(correlation, seed):
    """Of variance 4."""
    kicks = 2 * np.sqrt(1 - correlation**2) * np.random.default_rng(seed).normal(size=COUNT + 200)
    return Noise(lfilter([1], [1, -correlation], kicks)[200:], np.zeros(COUNT, int), 4.0)


def test_white_noise_has_no_structure_and_widens_nothing():
    found, gram = [noise_of(0.0, seed) for seed in range(40)], SLOW_AND_FAST.T @ SLOW_AND_FAST
    assert sum(noise.structure > 0 for noise in found) <= 1
    np.testing.assert_allclose(np.median([noise.scatter(SLOW_AND_FAST, gram) for noise in found], axis=0), 4 * gram)


def test_correlated_noise_widens_slow_effects_by_its_true_covariance():
    found, gram = [noise_of(0.8, seed) for seed in range(20)], SLOW_AND_FAST.T @ SLOW_AND_FAST
    true = (SLOW_AND_FAST.T @ toeplitz(4 * 0.8**ROWS) @ SLOW_AND_FAST).diagonal()
    scatter = np.mean([noise.scatter(SLOW_AND_FAST, gram).diagonal() for noise in found], axis=0)
    assert all(noise.structure > 0.5 for noise in found)
    # It takes the highest of several estimates of the spectrum, so it errs on the wide side.
    assert (0.9 * true[:2] < scatter[:2]).all() and (scatter[:2] < 1.5 * true[:2]).all()
    assert true[2] < scatter[2] == pytest.approx(4 * gram[2, 2], rel=0.01)


def test_under_white_noise_the_evidence_is_the_fall_in_chi_squared():
    after = 2 * np.random.default_rng(0).normal(size=COUNT)
    before = after + SLOW_AND_FAST[:, 0]
    assert noise_of(0.0, 0).evidence(before, after) == pytest.approx((before @ before - after @ after) / 4)
    assert noise_of(0.8, 0).evidence(before, after) < noise_of(0.0, 0).evidence(before, after) / 5


@pytest.mark.parametrize("correlation", [0.0, 0.5, 0.9])
def test_what_the_last_residuals_do_not_predict_is_the_kicks_share(correlation):
    residuals = lfilter([1], [1, -correlation], np.random.default_rng(0).normal(size=20_000))
    assert unforeseen(residuals, np.zeros(len(residuals), int)) == pytest.approx(1 - correlation**2, rel=0.06)

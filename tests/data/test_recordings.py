import numpy as np
import pandas as pd
import pytest
from support import FREQUENCIES, noisy_position, two_mass_exact, two_mass_start

from structdyn.core.config.data import Data
from structdyn.data.angles import unwrapped, wrapping_periods
from structdyn.data.inputs import input_polynomials
from structdyn.data.linear import identify
from structdyn.data.smoothing import Signal
from structdyn.data.survey import survey
from structdyn.data.thinning import thin
from structdyn.fit.shooting.time_grid import lay_out
from structdyn.inference.table import median_and_range
from structdyn.io.measured import read_recordings


def recordings_of(*tables):
    return read_recordings(Data(time="t", q=["x"]), [pd.DataFrame(table) for table in tables]).recordings


def test_slopes_and_noise_on_uneven_times():
    rng = np.random.default_rng(0)
    t = np.sort(rng.uniform(0, 20, 1000))
    signal = Signal(recordings_of({"t": t, "x": np.sin(2 * t) + rng.normal(0, 0.01, 1000)}), 0)
    assert signal.noise == pytest.approx(0.01, rel=0.2)
    assert np.median(np.abs(signal.at(np.arange(1000))[:, 1] - 2 * np.cos(2 * t))) < 0.03


@pytest.mark.parametrize("seed", range(5))
def test_the_survey_follows_the_units(seed):
    rng = np.random.default_rng(seed)
    table, (time, length) = noisy_position(two_mass_start(rng), 10, rng), 10 ** rng.uniform(-4, 4, 2)
    plain, scaled = survey(recordings_of(table)), survey(recordings_of(table * [time, length] + [0, 7 * length]))
    assert scaled.time == pytest.approx(plain.time * time, rel=1e-6)
    assert scaled.moments[0, 0] == pytest.approx(plain.moments[0, 0] * length, rel=1e-6)
    assert not plain.clean


def test_coarse_samples_without_noise_count_as_clean():
    t = np.arange(60) * 0.3
    assert survey(recordings_of({"t": t, "x": np.sin(t)})).clean


def test_sharp_turns_are_not_noise_and_a_coarse_sensor_at_rest_is_not_clean():
    t = np.arange(2000) * 0.1
    assert survey(recordings_of({"t": t, "x": np.sqrt(0.02 + np.sin(t) ** 2)})).clean
    assert not survey(recordings_of({"t": t, "x": np.round(100 * np.sin(t) * (t < 120))})).clean


def test_the_linear_model_finds_hidden_modes():
    y = two_mass_exact(two_mass_start(np.random.default_rng(0)), 0.1 * np.arange(200))[:, :1]
    linear = identify([y], [np.zeros((200, 0))], 4)
    np.testing.assert_allclose(np.sort(np.angle(np.linalg.eigvals(linear.a)))[2:] / 0.1, FREQUENCIES, rtol=1e-6)
    np.testing.assert_allclose(
        linear.simulate(linear.start(y[:40], np.zeros((40, 0))), np.zeros((200, 0)))[1], y, atol=1e-5
    )


def test_the_linear_model_follows_an_input():
    u = np.random.default_rng(0).normal(size=(600, 1))
    y = np.zeros((600, 1))
    for k in range(2, 600):
        y[k] = 1.6 * y[k - 1] - 0.8 * y[k - 2] + 0.3 * u[k - 1]
    linear = identify([y[:400] + 2], [u[:400]], 2)
    np.testing.assert_allclose(
        linear.simulate(linear.start(y[400:420] + 2, u[400:420]), u[400:])[1], y[400:] + 2, atol=1e-6
    )


@pytest.mark.parametrize("period", [2 * np.pi, 360.0])
def test_angles_that_wrap(period):
    t = np.linspace(0, 10, 300)
    angle = period * (0.4 * t + 0.1 * np.sin(t))
    wrapped = recordings_of({"t": t, "x": angle % period}, {"t": t, "x": angle % period})
    assert wrapping_periods(wrapped).tolist() == [period]
    np.testing.assert_allclose(unwrapped(wrapped, np.array([period])).values[:, 0], np.tile(angle, 2), atol=1e-9)
    assert not wrapping_periods(recordings_of({"t": t, "x": 0.49 * period * np.sin(3 * t)})).any()


@pytest.mark.parametrize("turns", [1.5, 12])
def test_an_angle_that_counts_its_turns_is_left_alone_under_noise_and_across_a_gap(turns):
    t = np.delete(np.linspace(0, 1, 60), np.s_[20:32])
    angle = 2 * np.pi * turns * t**2 + np.random.default_rng(0).normal(0, 0.9, len(t))
    assert (unwrapped(recordings_of({"t": t, "x": angle}), np.array([2 * np.pi])).values[:, 0] == angle).all()


@pytest.mark.parametrize(
    ("kind", "middles"), [("hold", [0, 1, 8]), ("linear", [0.5, 4.5, 17.5]), ("cubic", [0.125, 3.375, 15.625])]
)
def test_inputs_between_samples(kind, middles):
    t = np.arange(4.0)
    np.testing.assert_allclose(
        0.5 ** np.arange(4) @ input_polynomials(t, t[:, None] ** 3, t, ((0.0, kind),))[..., 0].T, middles, atol=1e-12
    )


@pytest.mark.parametrize("seed", range(10))
def test_a_course_keeps_time_and_invents_no_sample(seed):
    rng = np.random.default_rng(seed)
    times = [np.cumsum(rng.exponential(0.1, rng.integers(5, 80)) ** 2 + 1e-3) for _ in range(3)]
    source = recordings_of(*({"t": t, "x": np.sin(t)} for t in times))
    time_grid = lay_out(source, rng.choice([0, 0.05]), 0.06)
    laid = time_grid.recordings
    assert time_grid.steps.max() <= 0.0601
    np.testing.assert_allclose(np.add.reduceat(time_grid.steps, laid.first), source.durations)
    single = time_grid.counts[:, 0] == 1
    np.testing.assert_allclose(laid.values[single, 0], np.sin(laid.t[single]), atol=1e-7)
    np.testing.assert_allclose(laid.values[laid.mask[:, 0], 0], np.sin(laid.t[laid.mask[:, 0]]), atol=1e-6)


def test_a_diverged_seed_shows_in_the_spread():
    median, low, high = median_and_range(np.array([[1.0, 1.0, 1.0], [2.0, 3.0, np.nan], [6.0, np.nan, np.nan]]))
    np.testing.assert_array_equal([median, low, high], [[2, 2, np.nan], [1, -np.inf, -np.inf], [6, np.inf, np.inf]])


@pytest.mark.parametrize("step", [3e-2, 1e-3, 1e-4])
def test_oversampled_noise_does_not_pass_for_fast_motion(step):
    t = np.arange(0, 20, step)
    x = np.sin(2 * t) + np.random.default_rng(0).normal(0, 0.02, len(t))
    assert survey(recordings_of({"t": t, "x": x})).time == pytest.approx(0.5, rel=0.2)


def test_thinning_averages_the_noise_and_leaves_the_motion():
    t = np.arange(0, 100, 0.005)
    x = np.sin(2 * t) + np.random.default_rng(0).normal(0, 0.01, len(t))
    thinned = thin(recordings_of({"t": t, "x": x}), 0.125)
    errors, counts = thinned.values[:, 0] - np.sin(2 * t[thinned.rows]), thinned.counts[:, 0]
    assert np.median(counts) == 25
    assert np.std(errors * np.sqrt(counts)) == pytest.approx(0.01, rel=0.15)
    # A plain mean over each bin would shrink the swing by 0.26%.
    assert abs(2 * np.mean(errors * np.sin(2 * t[thinned.rows]))) < 4e-4


def test_a_long_step_gets_the_impulse_of_a_held_input_at_the_right_time():
    t, u, knots = np.arange(12.0), np.random.default_rng(0).normal(size=12), np.array([0.0, 4.0, 11.0])
    cubics = input_polynomials(t, u[:, None], knots, ((0.25, "hold"),))[..., 0]
    fractions = (np.arange(280_000) + 0.5) / 280_000
    for cubic, begin, length in zip(cubics, knots, np.diff(knots)):
        held = u[np.floor(begin + length * fractions - 0.25).clip(0).astype(int)]
        missed = np.polynomial.polynomial.polyval(fractions, cubic) - held
        np.testing.assert_allclose([np.mean(missed * fractions**power) for power in range(4)], 0, atol=1e-5)

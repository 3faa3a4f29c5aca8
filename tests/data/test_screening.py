import numpy as np
import pytest
from scipy.integrate import solve_ivp

from structdyn.data.angles import unwrapped, wrapping_periods
from structdyn.data.mishaps import screen
from structdyn.data.mishaps.clipping import bridge
from structdyn.data.mishaps.glitches import find_glitches


def untouched(recordings):
    found = screen(recordings)
    whole = np.diff(found.spans).sum() == len(recordings.t)
    return whole and not found.glitches.any() and not found.sides.any() and np.isinf(found.limits).all()


def integrate(force, start, t):
    return solve_ivp(lambda s, x: [x[1], force(s, *x)], (0, t[-1]), start, "LSODA", t, rtol=1e-7, atol=1e-9).y


@pytest.mark.parametrize("samples", [6.3, 25, 2000])
@pytest.mark.parametrize("noise", [0, 0.01, 0.07])
@pytest.mark.parametrize("step", [0, 0.04])
def test_a_clean_ring_down_is_left_alone(record, ring, samples, noise, step):
    t, y, errors = ring(samples, noise=noise, jitter=0.2, phase=0)
    assert untouched(record((t, np.round((y + errors) / step) * step if step else y + errors)))


@pytest.mark.parametrize("rows", [1, 2, 5, 10, 13, 20])
def test_short_and_constant_recordings_are_left_alone(record, ring, rows):
    t, y, errors = ring()
    assert untouched(record((t[:rows], (y + errors)[:rows])))
    assert untouched(record((t[:rows], np.ones(rows)), (t, y + errors), (t[:rows], np.full(rows, np.nan))))


def test_sharp_but_real_motion_is_left_alone(record):
    t = np.arange(0, 60, 0.1)
    noise = 0.002 * np.random.default_rng(0).normal(size=len(t))
    x, v = integrate(lambda _, x, v: -x - 0.04 * np.tanh(v / 1e-3), [1, 0], t)
    assert untouched(record((t, x + noise)))  # comes to rest by dry friction
    assert untouched(record((t, -x - 0.04 * np.tanh(v / 1e-3) + noise), channel=2))
    x, v = integrate(
        lambda _, x, v: -x - np.tanh((v - 0.2) / 0.02) * (0.3 + 0.3 / (1 + 25 * (v - 0.2) ** 2)), [0, 0], t
    )
    assert untouched(record((t, x + noise))) and untouched(record((t, v + noise), channel=1))  # stick and slip
    x, _ = integrate(lambda _, x, v: -np.sin(x) - 0.03 * v, [3.05, 0], t)
    assert untouched(record((t, x + noise)))  # creeps away from near the top
    assert untouched(record((t, np.abs(np.sin(t)) + noise)))  # bounces
    travel = np.clip(np.abs(t % 12 - 6) / 3 - 0.5, 0, 1)
    assert untouched(record((t, travel**2 * (3 - 2 * travel) + noise)))  # dwells at both ends
    x, _ = integrate(lambda s, x, v: np.sin(0.7 * max(s - 8, 0)) - x - 0.2 * v - 0.1 * np.tanh(v / 1e-2), [0, 0], t)
    assert untouched(record((t, x + noise), inputs=np.sin(0.7 * np.maximum(t - 8, 0))))  # driven from rest


@pytest.mark.parametrize("unit", [1e-6, 1e5])
@pytest.mark.parametrize("samples, jitter", [(12, 0), (25, 0.3), (400, 0)])
def test_wild_samples_are_found_alone_in_bursts_and_at_the_ends(record, ring, samples, jitter, unit):
    t, y, errors = ring(samples, periods=20, jitter=jitter)
    wild = np.zeros(len(t), dtype=bool)
    wild[[0, 30, 60, 61, 62, 100, 102, 150, 151, -1]] = True
    y[wild] += [2, -1, 3, -2, 2, 1.5, 2, -2, -2, 3]
    found = find_glitches(record((t / unit, (y + errors + 50) * unit)))
    np.testing.assert_array_equal(found[:, 0], wild)


def test_a_tracker_that_writes_zero_in_a_tenth_of_the_frames(record, ring):
    t, y, errors = ring(periods=30)
    lost = np.random.default_rng(1).random(len(t)) < 0.1
    np.testing.assert_array_equal(find_glitches(record((t, np.where(lost, 0, y + errors + 3))))[:, 0], lost)


def test_a_glitch_in_a_short_history(record, ring):
    t, y, errors = ring(periods=0.8)
    y[7] += 1
    assert np.flatnonzero(find_glitches(record((t, y + errors)))[:, 0]).tolist() == [7]


def test_a_glitch_neither_hides_a_wrap_nor_adds_a_turn(record):
    t = np.arange(300.0)
    angle = 12 * t + 40 * np.sin(t / 9)
    wild = np.isin(t, [0, 50, 120, 121, 122, 200, 250])
    readings = (angle + 180 * wild) % 360
    readings[250] = 9999
    recordings = record((t, readings))
    assert wrapping_periods(recordings).tolist() == [360]
    turns = (unwrapped(recordings, np.array([360.0])).values[:, 0] - angle)[~wild] / 360
    np.testing.assert_allclose(turns, 0, atol=1e-9)
    assert not wrapping_periods(record((t, 0.1 * np.sin(t / 5) + 6.2 * (t == 70) + 3 * (t == 90) + 4 * (t == 9)))).any()


@pytest.mark.parametrize("samples", [25, 300])
@pytest.mark.parametrize("noise, after", [(0, False), (0.01, False), (0.005, True)])
@pytest.mark.parametrize("lower", [-0.65, -np.inf])
def test_clipping_is_found_and_bridged(record, ring, samples, noise, after, lower):
    t, y, errors = ring(samples + 0.3, noise=noise)
    recordings = record((t, y.clip(lower, 0.7) + errors if after else (y + errors).clip(lower, 0.7)))
    found = screen(recordings)
    np.testing.assert_allclose(found.limits[:, 0], [lower, 0.7], atol=0.02)
    sides = found.sides[:, 0]
    assert np.mean(sides[y > 0.75] == 1) > 0.95 and not sides[np.abs(y) < 0.6].any() and not found.glitches.any()
    before, bridged = (np.std(guess[:, 0] - y) for guess in (recordings.values, bridge(recordings, found.sides)))
    assert bridged < 0.5 * before


def test_limits_carry_over_to_a_history_and_follow_a_new_zero(record, ring):
    t, y, errors = ring()
    readings = (y + errors).clip(-0.7, 0.7)
    found = screen(record((t, readings), (t, readings + 0.2)))
    np.testing.assert_allclose(found.limits[:, 0], [-0.7, 0.9])
    np.testing.assert_array_equal(found.sides[:, 0], np.tile(np.trunc(readings / 0.7), 2))
    limits = screen(record((t, readings))).limits
    short = screen(record((t[:20], readings[:20])), limits=limits)
    np.testing.assert_array_equal(short.sides[:, 0], np.trunc(readings[:20] / 0.7))
    assert not screen(record((t, y + errors)), limits=limits).sides.any()  # a sensor with a wider range


def by_hand(t, rest, hold):
    """At rest, pulled aside in 1.3 periods, held, and let go at t = 0."""
    pull = np.clip((t + hold) / 1.3 + 1, 0, 1)
    return np.where(t < 0, pull**2 * (3 - 2 * pull), np.exp(-0.04 * t) * np.cos(2 * np.pi * t)), t >= -1.3 - hold - rest


@pytest.mark.parametrize("samples, noise", [(12, 0), (25, 0.01), (400, 0.04)])
@pytest.mark.parametrize("rest, hold", [(1, 1), (0.4, 0), (-1.3, 1)])
def test_free_motion_starts_just_after_the_release(record, samples, noise, rest, hold):
    t = np.arange(-4, 10, 1 / samples)
    y, kept = by_hand(t, rest, hold)
    y += noise * np.random.default_rng(0).normal(size=len(t))
    first, stop = screen(record((t[kept], y[kept]))).spans[0]
    assert 0 <= t[kept][first] < 0.35 and stop == kept.sum()


def test_a_hand_a_catch_clipping_and_glitches_together(record):
    t = np.arange(-3, 12, 0.04)
    y = by_hand(np.minimum(t, 10.2), 1, 1)[0] + 0.005 * np.random.default_rng(0).normal(size=len(t))
    y = y.clip(-0.75, None)
    y[[40, 170]] = 4
    recordings = record((t, y))
    found = screen(recordings)
    assert np.flatnonzero(found.glitches[:, 0]).tolist() == [40, 170]
    assert found.limits[:, 0].tolist() == [-0.75, np.inf]
    assert 0 <= t[found.spans[0, 0]] < 0.35 and 9.4 < t[found.spans[0, 1] - 1] <= 10.2
    off = screen(recordings, glitches=False, clipping=False, free_motion=False)
    assert off.spans.tolist() == [[0, len(t)]] and not off.glitches.any() and not off.sides.any()

from functools import cache

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from structdyn import InputError
from structdyn.data.conservation import hidden_body
from structdyn.data.mishaps import screen
from structdyn.data.recordings import Columns, Recordings

MASSES = np.array([1.0, 1.5, 0.7])
T = np.linspace(0, 3, 101)


@cache
def orbits(dim, trap=0.0, count=40):
    """[recordings, rows, 2, bodies, dim]: softened gravity, each recording in a moving frame of its own."""
    rng = np.random.default_rng(0)
    shape = (2, count, 3, dim)
    start = rng.uniform(-1, 1, shape) * np.reshape([0.6, 0.3], (2, 1, 1, 1)) + rng.normal(size=(2, count, 1, dim))

    def rates(_, x):
        q, v = x.reshape(shape)
        apart = q[:, :, None] - q[:, None]
        pull = MASSES[:, None] * apart / (np.sum(apart**2, axis=-1, keepdims=True) + 0.36) ** 1.5
        return np.ravel([v, -pull.sum(axis=2) - trap * q])

    path = solve_ivp(rates, (0, 3), start.ravel(), "DOP853", T, rtol=1e-11, atol=1e-12).y
    return path.reshape(*shape, -1).transpose(1, 4, 0, 2, 3)


def seen(truth, noise=0.0, rates="p"):
    """Body 1 is hidden. With no `rates`, only positions are seen."""
    count, rows, _, _, dim = truth.shape
    values, mask = truth.copy(), np.ones(truth.shape, dtype=bool)
    values[:, :, 1] *= MASSES[:, None] if rates == "p" else 1
    values += noise * np.random.default_rng(1).normal(size=truth.shape)
    mask[:, :, 1], mask[:, :, :, 1] = bool(rates), False
    columns = Columns("t", tuple(f"x{i}" for i in range(6 * dim)), rates=rates or "v", dim=dim)
    flat = (array.reshape(count * rows, -1) for array in (values, mask))
    return Recordings(
        columns, np.tile(T[:rows], count), *flat, np.zeros((count * rows, 0)), np.arange(count + 1) * rows
    )


def errors(found, truth):
    return np.sqrt(np.mean((found.q.reshape(truth[:, :, 0, 1].shape) - truth[:, :, 0, 1]) ** 2, axis=(1, 2)))


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("rates", ["p", "v", None])
def test_exact_data_give_the_path_and_all_the_masses(dim, rates):
    truth = orbits(dim)[:6]
    found = hidden_body(seen(truth, rates=rates), 1, [None] * 3)
    np.testing.assert_allclose(found.masses, MASSES, rtol=1e-4)
    assert errors(found, truth).max() < 1e-4
    np.testing.assert_allclose(found.v, truth[:, :, 1, 1].reshape(-1, dim), atol=1e-2)


@pytest.mark.parametrize("noise, rates", [(1e-3, "p"), (1e-2, "p"), (1e-3, None)])
def test_noise_does_not_bias_the_mass_and_the_uncertainty_is_fair(noise, rates):
    truth = orbits(3)
    found = hidden_body(seen(truth, noise, rates), 1, [1.0, None, 0.7])
    assert abs(found.masses[1] - 1.5) < 3.5 * found.mass_errors[1] < 30 * noise
    assert np.median(errors(found, truth)) < noise * (1 if rates else 3)
    assert 0.4 < np.sqrt(np.mean((errors(found, truth) / found.uncertainty) ** 2)) < 2
    assert 0.5 < found.misfit < 1.3


@pytest.mark.parametrize("rows, noise", [(20, 0), (50, 1e-3), (100, 1e-2)])
def test_a_single_history(rows, noise):
    truth = orbits(3)[:1, :rows]
    found = hidden_body(seen(truth, noise), 1, list(MASSES))
    assert errors(found, truth)[0] < 3 * noise + 1e-5


def test_no_answer_without_isolation_or_enough_to_go_on():
    assert hidden_body(seen(orbits(3, trap=0.2, count=4), 1e-3), 1, [1.0, None, 0.7]) is None
    assert hidden_body(seen(orbits(3)[:1, :12], 3e-2, None), 1, list(MASSES)) is None
    assert hidden_body(seen(orbits(3)[:1, :5]), 1, list(MASSES)) is None
    with pytest.raises(InputError, match="each of the 3 bodies"):
        hidden_body(seen(orbits(3)), 1, [1.0, None])


@pytest.mark.parametrize("noise", [0, 1e-2])
def test_orbits_are_no_mishaps(noise):
    recordings = seen(orbits(3), noise)
    found = screen(recordings)
    assert not found.glitches.any() and not found.sides.any() and np.diff(found.spans).sum() == len(recordings.t)

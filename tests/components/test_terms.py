"""Terms and polynomials in a model, against the motions and forces that they stand for."""

import jax
import numpy as np
import pytest
from rigs import WORDS, Spring, task_on
from scipy.integrate import solve_ivp

STIFFNESS, GRIP = 4.0, 0.3


def model_with(*terms):
    model = task_on(Spring().recordings(), *WORDS, f"model.terms=[{','.join(terms)}]").model
    return model, model.packing.unpack(np.zeros(model.packing.size))


@pytest.fixture(scope="module")
def coulomb():
    """x″ = −STIFFNESS x − GRIP sign(x′), as a function of the state."""
    with jax.enable_x64(True):
        model, params = model_with("dry")
        params["term.dry"] += GRIP / model.terms.sites.force_size
        field = jax.jit(lambda params, x: model.field(params, x, np.zeros(0)))
        # The force is linear in these weights, so two states fix them.
        names, states = ["potential.polynomial.linear", "potential.polynomial.quadratic"], np.array([[0.0, 0], [1, 0]])
        units = [params | {name: params[name] + 1, "term.dry": 0 * params["term.dry"]} for name in names]
        forces = [[field(unit, x)[1] for unit in units] for x in states]
        params |= {name: params[name] + w for name, w in zip(names, np.linalg.solve(forces, [0, -STIFFNESS]))}
    return lambda x: np.asarray(field(params, x))


def followed(field, start, t):
    return solve_ivp(lambda t, x: field(x), (0, t[-1]), start, t_eval=t, rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize("share", [-0.9, 0.2, 0.9])
def test_dry_friction_holds_a_body_still_in_long_steps(coulomb, share):
    start = [share * GRIP / STIFFNESS, 0.0]
    path = followed(coulomb, start, np.linspace(0, 20, 5))
    assert np.abs(path.y.T - start).max() < 1e-6 and path.nfev < 6000  # a step of about 1/150 of a swing at the least


def test_dry_friction_rings_down_as_coulomb_says(coulomb):
    """Each half swing is a cosine about ±GRIP/STIFFNESS, and the body stops at the first turn within that band."""
    t, band, rate = np.linspace(0, 16, 321), GRIP / STIFFNESS, np.sqrt(STIFFNESS)
    swings, last = np.floor(rate * t / np.pi), np.ceil((1 - band) / (2 * band))
    moving = (-1) ** swings * band + (1 - (2 * swings + 1) * band) * np.cos(rate * t)
    exact = np.where(swings < last, moving, (-1) ** last * (1 - 2 * last * band))
    x = followed(coulomb, [1.0, 0.0], t).y[0]
    assert np.abs(x - exact).max() < 0.01 and np.ptp(x[-40:]) < 1e-6


def test_dry_friction_never_adds_energy_and_slides_at_its_full_force(coulomb):
    rng = np.random.default_rng(0)
    states = rng.choice([1e-4, 1e-2, 0.1, 1.0], (2000, 2)) * rng.normal(size=(2000, 2))
    friction = np.array([coulomb(x)[1] for x in states]) + STIFFNESS * states[:, 0]
    assert (friction * states[:, 1]).max() < 1e-12 and np.abs(friction).max() < GRIP + 1e-9
    fast = np.abs(states[:, 1]) > 0.5
    np.testing.assert_allclose(friction[fast], -GRIP * np.sign(states[fast, 1]))


def test_far_outside_the_data_a_power_stops_growing_but_a_linear_spring_does_not():
    model, params = model_with("quintic")
    for name in ("potential.polynomial.quadratic", "term.quintic"):
        field = jax.jit(lambda x, name=name: model.field(params | {name: params[name] + 1}, x, np.zeros(0))[1])
        centre = model.scales.center[0]
        half, one, far, farther = (float(field(np.array([centre + x, 0.0]))) for x in (0.5, 1.0, 1e2, 1e6))
        assert one / half == pytest.approx(32 if "quintic" in name else 2, rel=0.01)
        expected = far if "quintic" in name else far + (far - one) * (1e6 - 1e2) / (1e2 - 1.0)
        assert farther == pytest.approx(expected) and far / one > 1

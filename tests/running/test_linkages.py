"""Linkages on a motor, against SciPy's solutions of their textbook equations."""

import numpy as np
import pandas as pd
import pytest
from rigs import nrmse, task_on
from scenes import chord, ran
from scipy.integrate import solve_ivp

from structdyn.model.harmonics import SPINS

pytestmark = pytest.mark.filterwarnings("ignore::structdyn.StructdynWarning", "ignore::structdyn.errors.StructdynNote")

T = np.linspace(0, 40, 801)
WORDS = "data.time=t", "data.u=[u]", "structure=port_hamiltonian", "coords=angle"


def recorded(rates, names, push):
    """The readings, and the true angles."""
    start = np.zeros(2 * len(names))
    path = solve_ivp(lambda t, y: rates(*y, push(t)), T[[0, -1]], start, "LSODA", T, rtol=1e-8, atol=1e-10).y
    angles = dict(zip(names, path))
    noise = 0.003 * np.random.default_rng(0).normal(size=(len(names), len(T)))
    return pd.DataFrame({"t": T, "u": push(T)} | dict(zip(names, path[: len(names)] + noise))), pd.DataFrame(angles)


def rotary_pendulum(arm, bob, arm_dot, bob_dot, u):
    """The bob is far lighter than the arm, though it moves about as fast."""
    light, sine, cosine = 0.04, np.sin(bob), np.cos(bob)
    inertia = [[1 + light * sine**2, 1.5 * light * cosine], [1.5 * light * cosine, light]]
    forces = (
        u - 2 * arm_dot + light * sine * bob_dot * (1.5 * bob_dot - 2 * cosine * arm_dot),
        light * (sine * cosine * arm_dot**2 - 9 * sine - 0.4 * bob_dot - 0.2 * np.tanh(bob_dot / 0.002)),
    )
    return arm_dot, bob_dot, *np.linalg.solve(inertia, forces)


def test_a_rotary_pendulum_feels_nothing_of_its_arms_angle():
    data, true = recorded(rotary_pendulum, ["arm", "bob"], lambda t: 1.2 + 0.8 * chord(t))
    model = ran(data[:650], *WORDS, "data.q=[arm,bob]", "energy=mechanical").model
    found = model.constants.value
    assert "stiffness_arm" not in found and "gain_bob" not in found
    truth = {"inertia_bob": 0.04, "inertia_arm_bob": 0.06, "stiffness_bob": 0.36, "dry_bob": 0.008, "gain_arm": 1.0}
    assert found[list(truth)].to_dict() == pytest.approx(truth, rel=0.1)
    forecast = model.forecast(data[550:650], data[650:][["t", "u"]])
    assert nrmse(forecast.arm, true.arm[650:]) < 0.01 and nrmse(forecast.bob, true.bob[650:]) < 0.05


def test_a_pendulum_that_is_driven_round_keeps_its_weight():
    data, _ = recorded(lambda x, v, u: (v, u - 3 * np.sin(x) - v), ["x"], lambda t: 3.5 + 0.5 * chord(t))
    assert SPINS in task_on(data, *WORDS, "data.q=[x]").model.blueprint.constants
    model = ran(data, *WORDS, "data.q=[x]").model
    assert abs(model.constants.value["stiffness"]) == pytest.approx(3, rel=0.01) and model.metrics["terms"] == []


def test_a_forecast_goes_on_in_the_turn_in_which_its_history_ends():
    data, true = recorded(lambda x, v, u: (v, u - 3 * np.sin(x) - v), ["x"], lambda t: 3.5 + 0.5 * chord(t))
    model, history = ran(data[:600], *WORDS, "data.q=[x]").model, data[600:700].copy()
    history.loc[:620, "x"] = np.nan  # so its start is guessed from states of training, many turns before
    assert np.abs(model.forecast(history, data[700:][["t", "u"]]).x.to_numpy() - true.x[700:]).max() < 0.05


def test_a_noisy_angle_is_steadied_by_its_velocity():
    angle, rng = 3 * T + np.sin(2 * T), np.random.default_rng(0)
    readings = {"x": angle + rng.normal(0, 0.8, len(T)), "v": 3 + 2 * np.cos(2 * T) + rng.normal(0, 0.05, len(T))}
    task = task_on(pd.DataFrame({"t": T, "u": chord(T)} | readings), *WORDS, "data.q=[x]", "data.v=[v]")
    assert np.std(task.time_grid.guess[:, 0] - angle[task.time_grid.origin]) < 0.12


@pytest.mark.parametrize(("levels", "offered"), [([0, 6, 8], False), ([0, 4, 6, 8], True)])
def test_a_limit_is_only_offered_where_an_input_has_levels_enough_to_show_it(levels, offered):
    def push(t):
        return np.array(levels, float)[(np.asarray(t) // 4).astype(int) % len(levels)]

    data, _ = recorded(lambda x, v, u: (v, u - 9 * x - v), ["x"], push)
    assert ("saturation" in task_on(data, *WORDS[:3], "data.q=[x]").model.term_names) == offered

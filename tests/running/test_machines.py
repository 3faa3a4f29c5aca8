"""Bodies with states of first order beside them, and the terms for machines, against SciPy's solutions."""

import runpy

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scenes import chord, ran
from scipy.integrate import solve_ivp

import structdyn

pytestmark = pytest.mark.filterwarnings("ignore::structdyn.errors.StructdynNote")

T = np.linspace(0, 50, 1000)
WORDS = "data.time=t", "data.u=[u]", "data.q=[x]"
FRICTION = "structure=port_hamiltonian"


def recorded(rates, size=3):
    """`rates` takes the state and the input. The columns are the input, the position and the last state."""
    path = solve_ivp(lambda t, y: rates(*y, chord(t)), T[[0, -1]], np.zeros(size), "LSODA", T, rtol=1e-8, atol=1e-10).y
    read = path + 0.005 * path.std(axis=1, keepdims=True) * np.random.default_rng(0).normal(size=path.shape)
    return pd.DataFrame({"t": T, "u": chord(T), "x": read[0], "z": read[-1]}), path


def assert_constants(model, truth, share=0.03):
    found = model.constants.loc[list(truth)]
    off, sizes = np.abs(found.value - list(truth.values())), np.abs(list(truth.values()))
    assert (off < 4 * found.error).all() and (found.error < share * sizes).all(), found


def assert_forecast(model, data, path, columns=("t", "u", "x")):
    forecast = structdyn.load(model.path).forecast(data[:200][list(columns)], data[200:][["t", "u"]])
    assert np.abs(forecast.x - path[0, 200:]).max() < 0.01 * path[0].std()
    return forecast


def printed(model, **values):
    """The left sides of the printed equations, and what their right sides give."""
    names = values | model.constants.value.to_dict()
    for left, _, right in (line.partition(" = ") for line in reversed(model.metrics["equations"][1:])):
        names |= {} if "'" in left or "_acting" not in left else {left: eval(right, {}, names)}
    return [eval(line.partition(" = ")[2], {}, names) for line in model.metrics["equations"] if "'" in line]


def coil(x, v, current, u):
    return v, 3 * current - 4 * x - 0.3 * v, (u - 2 * current - 0.8 * v) / 0.5


@pytest.fixture(scope="module")
def motor():
    data, path = recorded(coil)
    law = "law.force.x=push*z - k*x - b*x_dot", "law.rate.z=(u - R*z - back*x_dot)/L"
    return ran(data, *law).model, data, path


def test_a_coils_current_beside_a_body_has_its_constants_and_modes(motor):
    model, data, path = motor
    assert_constants(model, {"push": 3, "k": 4, "b": 0.3, "R": 2, "back": 0.8, "L": 0.5})
    poles = np.linalg.eigvals([[0, 1, 0], [-4, -0.3, 3], [0, -1.6, -4]])
    assert_allclose(model.modes.frequency[0], np.abs(poles[poles.imag > 0]), rtol=0.005)
    assert_allclose(model.modes.time_constant[1], -1 / poles[poles.imag == 0].real, rtol=0.02)
    assert model.metrics["law"]["enough"] and model.mode_shapes.shape == (2, 2)
    assert_forecast(model, data, path, data.columns)


def test_every_form_of_its_equations_is_the_same_law(motor, tmp_path):
    model, state, u = motor[0], np.array([0.3, -0.5, 0.2]), 1.5
    rates = model.field(state, u)
    assert_allclose(rates, coil(*state, u), rtol=0.03)
    model.export(tmp_path / "coil.py")
    assert_allclose(runpy.run_path(tmp_path / "coil.py")["rhs"](0, state, [u]), rates, rtol=1e-6)
    values = dict(zip(("x", "x_dot", "z", "u"), (*state, u)))
    assert_allclose(printed(model, **values), rates[1:], rtol=1e-6)
    assert_allclose([float(model.equations()[name].subs(values)) for name in "xz"], rates[1:], rtol=1e-6)
    linear = model.linearise()
    assert_allclose(linear.A @ state + linear.B[:, 0] * u, rates, rtol=1e-5)
    free = solve_ivp(lambda t, y: model.field(y), (0, 2), state, t_eval=[0, 2], rtol=1e-9, atol=1e-11).y.T
    assert_allclose(model.rollout(state, [0, 2])[model.best], free, atol=1e-6)


def test_a_hidden_current_needs_no_guess():
    data, path = recorded(coil)
    law = "law.force.x=3*current - k*x - 0.3*x_dot", "law.rate.current=(u - R*current - 0.8*x_dot)/L"
    model = ran(data.drop(columns="z"), *WORDS, *law).model
    assert_constants(model, {"k": 4, "R": 2, "L": 0.5})
    assert np.abs(assert_forecast(model, data, path).current - path[2, 200:]).max() < 0.02 * path[2].std()


def test_a_sensor_that_lags_behind_a_body_that_is_not_seen():
    data = recorded(lambda x, v, z, u: (v, u - 4 * x - 0.5 * v, (x - z) / 0.4))[0].drop(columns="x")
    law = "law.force.q0=u - k*q0 - b*q0_dot", "law.rate.z=(q0 - z)/tau"
    assert_constants(ran(data, "data.time=t", "data.q=[null]", *law).model, {"k": 4, "b": 0.5, "tau": 0.4})


@pytest.mark.parametrize("column", ["z", "null"])
def test_a_state_with_no_law_gets_linear_rates(column):
    data, path = recorded(coil)
    model = ran(data, *WORDS, FRICTION, f"data.x=[{column}]").model
    assert_forecast(model, data, path, ("t", "u", "x", "z")[: 3 + (column == "z")])
    if column == "z":
        assert_constants(model, {"gain_z": 3, "rate_z_z": -4, "rate_z_x_dot": -1.6, "rate_z_u": 2}, 0.05)
        assert_allclose(
            printed(model, x=0.3, x_dot=-0.5, z=0.2, u=1.5), model.field([0.3, -0.5, 0.2], 1.5)[1:], rtol=1e-4
        )


MACHINES = {
    "dead_zone": (lambda x, v, u: (v, u - np.clip(u, -0.6, 0.6) - 4 * x - 0.5 * v), {"dead_zone": 0.6}),
    "saturation": (lambda x, v, u: (v, np.clip(u, -1.7, 1.7) - 4 * x - 0.5 * v), {"saturation": 1.7}),
    "lag": (lambda x, v, z, u: (v, z - 4 * x - 0.5 * v, (u - z) / 0.6), {"lag": 0.6}),
    "hysteresis": (
        lambda x, v, z, u: (v, u - 4 * x - 0.3 * v - 5 * z, v - 4 * abs(v) * z - 1.5 * v * abs(z)),
        {"hysteresis": 5, "hysteresis_yield": 4, "hysteresis_shape": 1.5},
    ),
}


@pytest.mark.parametrize("term", MACHINES)
def test_the_data_choose_a_term_for_machines(term):
    rates, truth = MACHINES[term]
    states = {"lag": {"lagged": 0.1}, "hysteresis": {"slipping": 0.1}}.get(term, {})
    data, path = recorded(rates, 2 + len(states))
    model = ran(data, *WORDS, FRICTION).model
    assert model.metrics["terms"] == [term] and model.metrics["doubts"] == []
    assert_constants(model, truth | {"stiffness": 4, "gain": 1}, 0.06)
    assert_forecast(model, data, path)
    found = model.field([0.3, -0.5, *states.values()], 2.5)[1:]
    assert_allclose(printed(model, x=0.3, x_dot=-0.5, u=2.5, **states), found, rtol=1e-4)
    ts, u = np.linspace(0, 2, 21), np.full(21, 0.7)
    whole = model.rollout([0.3, -0.5, *[0.7 * (term == "lag")] * len(states)], ts, u)
    assert_allclose(model.rollout([0.3, -0.5], ts, u), whole[..., :2])
    assert np.isfinite(model.energy([0.3, -0.5])).all() and len(model.linearise([0.3, -0.5]).A) == 2 + len(states)


def test_a_lag_is_not_taken_for_an_angle_and_leaves_the_rest_its_error():
    data = recorded(MACHINES["lag"][0])[0].drop(columns="z")
    model = ran(data.assign(x=data.x + 3)).model
    assert model.metrics["terms"] == ["lag"] and "sin" not in model.metrics["equations"][0]
    assert_constants(model, {"rest": 3})
    assert model.constants.error["rest"] == pytest.approx(0.005 * data.x.std() / len(T) ** 0.5, rel=0.3)


def test_a_limit_that_is_not_kept_cuts_no_larger_input_off():
    model = ran(recorded(lambda x, v, u: (v, u - 4 * x - 0.5 * v), 2)[0], *WORDS, FRICTION).model
    assert model.metrics["terms"] == [] and model.field([0.0, 0.0], 50.0)[1] == pytest.approx(50, rel=0.01)


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        (["data.q=[x]", "model.terms=[lag]"], "acts on an input"),
        (["data.q=[x]", "model.terms=[hysteresis]"], "conserves it"),
        (["data.q=[x]", "data.y=[z]"], "no bodies"),
        (["data.q=[x]", "data.x=[null]", "encoder=mlp"], "cannot infer states of first order"),
        (["data.q=[null,x]", "data.origin=0", "data.u=[u]", FRICTION, "model.terms=[lag]"], "beside data.origin"),
        (["data.q=[x]", "law.kinetic=x_dot**2", "law.rate.z=-z"], "beside law.potential and law.force only"),
        (["law.force.x=z - x", "law.rate.z=u - z", "model.terms=[lag]"], "Write that state's rate too"),
    ],
)
def test_bad_keys_are_refused(words, complaint, tmp_path):
    with pytest.raises(structdyn.InputError, match=complaint):
        structdyn.run([*words, "data.time=t", f"out={tmp_path}"], data=recorded(coil)[0])

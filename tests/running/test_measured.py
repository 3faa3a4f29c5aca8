"""Whole runs on tables, as a lab would have them."""

import numpy as np
import pandas as pd
import pytest
from support import FREQUENCIES, noisy_position, reference, two_mass_exact, two_mass_start

import structdyn

pytestmark = pytest.mark.filterwarnings("ignore::structdyn.StructdynWarning")


def nrmse(predicted, true):
    return np.sqrt(np.mean((np.asarray(predicted) - true) ** 2)) / np.std(true)


@pytest.mark.parametrize("units", [[1.0, 1.0], [1e3, 1e-6]], ids=["seconds and metres", "ms and 1000 km"])
def test_a_noisy_position_alone_gives_a_long_forecast(units, tmp_path):
    rng = np.random.default_rng(0)
    tables = [noisy_position(two_mass_start(rng), rng.uniform(6, 14), rng) * units for _ in range(12)]
    model = structdyn.run({"data.time": "t", "data.q": ["x", None], "seeds": 2, "out": tmp_path}, data=tables)

    x0, t = two_mass_start(rng), np.arange(8, 25, 0.1)
    forecast = model.forecast(noisy_position(x0, 8, rng) * units, t * units[0])
    assert nrmse(forecast.x / units[1], two_mass_exact(x0, t)[:, 0]) < 0.02
    assert (forecast.x_high > forecast.x_low).all()
    found = np.array(model.metrics["small_oscillations"]["angular_frequencies"]) * units[0]
    np.testing.assert_allclose(found, FREQUENCIES, rtol=2e-3)
    assert model.metrics["hidden"]["q1"]["pinned"] is False
    assert model.metrics["held_out"]["nrmse"]["model"] < 0.1 < model.metrics["held_out"]["nrmse"]["mean"]


def test_friction_does_not_swallow_a_weak_fast_mode(tmp_path):
    t = np.arange(450) / 30
    clean = 60 + 70 * np.exp(-0.004 * t) * np.cos(2 * t) + 4 * np.exp(-0.03 * t) * np.cos(11 * t + 1)
    table = pd.DataFrame({"t": t, "x": clean + np.random.default_rng(0).normal(0, 0.4, len(t))})[:300]
    words = ["data.time=t", "data.q=[x,null]", "structure=port_hamiltonian", "seeds=2", "network.width=2"]
    model = structdyn.run([*words, f"out={tmp_path}"], data=table)
    assert nrmse(model.forecast(table, t[300:]).x, clean[300:]) < 0.015


def test_a_driven_pendulum_with_friction_and_an_angle_that_wraps(tmp_path):
    mass, rng = 2.0, np.random.default_rng(0)

    def torque(t):
        return 9 * np.sin(0.9 * t) + 5 * np.sin(2.3 * t)

    def swing(x0, t):
        path = reference(lambda t, x: [x[1], (torque(t) - 8 * np.sin(x[0]) - 1.5 * x[1]) / mass], x0, t)
        return pd.DataFrame({"t": t, "angle": path[:, 0], "rate": path[:, 1], "torque": torque(t)})

    table = swing([0.3, 0.0], np.arange(0, 60, 0.05))
    assert np.ptp(table.angle) > 2 * np.pi
    table[["angle", "rate"]] += rng.normal(0, 1e-3, (len(table), 2))
    table["angle"] = (table.angle + np.pi) % (2 * np.pi) - np.pi
    table.to_csv(tmp_path / "swing.csv", index=False)
    words = ["data.time=t", "data.q=[angle]", "data.v=[rate]", "data.u=[torque]", "structure=port_hamiltonian"]
    words += ["structure.input_matrix=[[1]]", "seeds=1", f"data.path={tmp_path / 'swing.csv'}"]
    model = structdyn.run([*words, f"out={tmp_path / 'run'}"])

    assert model.config["coords"]["name"] == "angle"
    assert model.metrics["masses"]["median"] == pytest.approx([mass], rel=5e-3)
    new = swing([-1.0, 1.0], np.arange(0, 5, 0.05))
    forecast = model.forecast(new[:20], new[20:][["t", "torque"]])
    np.testing.assert_allclose(forecast[["angle", "rate"]], new[20:][["angle", "rate"]], atol=0.03)
    # States hold momenta, although the sensor gave velocities.
    path = model.rollout([-1.0, mass * 1.0], new.t, new.torque)[0]
    np.testing.assert_allclose(path, new[["angle", "rate"]] * [1, mass], atol=0.06)
    with pytest.raises(structdyn.InputError, match="torque"):
        model.forecast(new[:20], new[20:][["t"]])
    with pytest.raises(structdyn.InputError, match="inputs are unknown"):
        model.forecast(new[:20], new[60:][["t", "torque"]])


@pytest.mark.parametrize("glimpses", ["scattered", "at first"])
def test_glimpses_of_a_hidden_mass_pin_it_down(glimpses, tmp_path):
    rng, tables = np.random.default_rng(1), []
    for _ in range(3):
        x0, t = two_mass_start(rng), np.arange(0, 15, 0.05)
        x = two_mass_exact(x0, t)[:, :2] + rng.normal(0, 0.003, (len(t), 2))
        x[rng.random(len(t)) > 0.02 if glimpses == "scattered" else (t > 3) | bool(tables), 1] = np.nan
        tables.append(pd.DataFrame({"t": t, "a": x[:, 0], "b": x[:, 1]}))
    model = structdyn.run({"data": {"time": "t", "q": ["a", "b"], "path": tables}, "seeds": 1, "out": tmp_path})
    t = np.arange(15, 25, 0.1)
    assert nrmse(model.forecast(tables[-1][["t", "a"]], t).b, two_mass_exact(x0, t)[:, 1]) < 0.03
    assert model.metrics["hidden"]["b"]["pinned"] is True
    assert model.metrics["masses"]["median"] == pytest.approx([1, 1.2], rel=0.03)

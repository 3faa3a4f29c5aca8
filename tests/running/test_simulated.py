"""Whole runs on simulated systems, scored against exact solutions and SciPy."""

import json
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from support import FREQUENCIES, MASSES, REST, STIFFNESS, reference, structdyn_cli, two_mass_exact, two_mass_start

import structdyn

SMALL = ["seeds=2", "simulation.trajectories=64", "test.starts=8"]
X0, TS = two_mass_start(np.random.default_rng(7)), np.linspace(0, 20, 41)


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    return structdyn.run(["system=two_mass", *SMALL, f"out={tmp_path_factory.mktemp('runs') / 'two_mass'}"])


def test_the_hidden_mass_is_learned(model):
    paths = model.rollout(np.tile(X0, (3, 1, 1)), TS)
    assert paths.shape == (2, 3, 1, 41, 4)
    assert np.abs(paths - two_mass_exact(X0, TS)).max() < 1e-2
    assert model.metrics["test"]["mse"]["20"]["all"] < 1e-5
    np.testing.assert_allclose(model.metrics["small_oscillations"]["angular_frequencies"], FREQUENCIES, rtol=1e-3)


def test_a_known_start_pins_the_hidden_mass_down(model):
    assert {name: verdict["pinned"] for name, verdict in model.metrics["hidden"].items()} == {"q1": True, "p1": True}


def test_the_learned_energy_is_the_true_one_but_for_a_constant(model):
    x = np.stack([two_mass_start(np.random.default_rng(seed)) for seed in range(5)])
    true = 0.5 * np.sum(x[:, 2:] ** 2 / MASSES + (x[:, :2] - REST) @ STIFFNESS * (x[:, :2] - REST), axis=1)
    assert np.ptp(model.energy(x) - true, axis=1).max() < 1e-3


def test_the_symplectic_solver_gives_the_same_motion(model):
    np.testing.assert_allclose(model.rollout(X0, TS, solver="gauss6", step=0.05), model.rollout(X0, TS), atol=1e-5)


def test_forecasts_from_one_whole_row_or_from_a_seen_mass(model):
    t = np.linspace(0, 3, 31)
    history = pd.DataFrame(two_mass_exact(X0, t), columns=["q0", "q1", "p0", "p1"]).assign(t=t)
    at = pd.DataFrame({"t": [9.0, 4.0, 1.25]})
    for given in (history[:1], history[["t", "q0"]]):
        forecast = model.forecast(given, at)
        np.testing.assert_allclose(forecast[["q0", "q1", "p0", "p1"]], two_mass_exact(X0, at.t), atol=5e-3)
        # The interval holds the true motion of the hidden mass, to rounding, and is narrow all the same.
        true = two_mass_exact(X0, at.t)[:, 1]
        assert (forecast.q1_low - 1e-7 < true).all() and (true < forecast.q1_high + 1e-7).all()
        assert (forecast.q1_high - forecast.q1_low < 1e-2).all()
    with pytest.raises(structdyn.InputError, match="at least 4 rows"):
        model.forecast(history[["t", "q0"]][:2], at)


def test_a_forecast_far_from_the_training_data_warns(model):
    with pytest.warns(structdyn.StructdynWarning, match="leaves the region"):
        model.forecast(pd.DataFrame({"t": [0], "q0": [5.0], "q1": [1.0], "p0": [0.0], "p1": [0.0]}), [0.1])


def test_a_moved_run_predicts_the_same_in_a_new_process(model, tmp_path):
    shutil.copytree(model.path, tmp_path / "moved")
    script = (
        "import json, sys, jax, structdyn; jax.config.update('jax_num_cpu_devices', 3); "
        f"paths = structdyn.load('moved').rollout({X0.tolist()}, {TS.tolist()}); "
        "print(json.dumps([paths.tolist(), jax.config.jax_enable_x64]))"
    )
    paths, x64 = json.loads(subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path))
    np.testing.assert_allclose(paths, model.rollout(X0, TS), atol=1e-12)
    assert x64 is False


def test_the_predict_command(model, tmp_path):
    pd.DataFrame([[0, *X0]], columns=["t", "q0", "q1", "p0", "p1"]).to_csv(tmp_path / "now.csv", index=False)
    structdyn_cli("predict", model.path, "--history=now.csv", "--until=2", "--step=0.1", "--out=next.csv", cwd=tmp_path)
    table = pd.read_csv(tmp_path / "next.csv")
    assert table.t.tolist() == [k / 10 for k in range(1, 21)]
    np.testing.assert_allclose(table.q1, two_mass_exact(X0, table.t)[:, 1], atol=1e-3)


def test_an_out_that_holds_a_run_is_left_alone(model):
    before = {path: path.stat().st_mtime_ns for path in model.path.rglob("*")}
    with pytest.raises(structdyn.InputError, match="already holds a run"):
        structdyn.run([f"out={model.path}"])
    assert before == {path: path.stat().st_mtime_ns for path in model.path.rglob("*")}


def test_an_encoder_infers_a_start_that_nothing_pins_down(tmp_path):
    model = structdyn.run(["+experiment=learned_start", *SMALL, "seeds=1", f"out={tmp_path}"])
    t = 0.01 * np.arange(21)
    history = pd.DataFrame(two_mass_exact(X0, t)[:, [0, 2]], columns=["q0", "p0"]).assign(t=t)
    forecast = model.forecast(history, [20.0])
    assert np.mean((forecast[["q0", "p0"]] - two_mass_exact(X0, [20.0])[:, [0, 2]]) ** 2) < 1e-3
    assert model.metrics["hidden"]["q1"]["pinned"] is False
    with pytest.raises(structdyn.InputError, match="needs 20"):
        model.forecast(history[:10], [20.0])


def test_a_model_of_pairs_moves_more_bodies_than_it_saw(tmp_path):
    model = structdyn.run(["system=n_body", "system.bodies=3", "network=pair", *SMALL, "seeds=1", f"out={tmp_path}"])

    def gravity(t, x):
        q, p = x.reshape(2, -1, 3)
        apart = q[None] - q[:, None]
        return np.append(p, np.sum(apart / (np.sum(apart**2, axis=2, keepdims=True) + 0.36) ** 1.5, axis=1))

    x0, ts = np.random.default_rng(0).uniform(-0.7, 0.7, 2 * 9 * 3), np.linspace(0, 1, 5)
    np.testing.assert_allclose(model.rollout(x0, ts)[0], reference(gravity, x0, ts), atol=2e-2)
    drift = model.metrics["test"]["drift"]
    assert drift["linear_momentum"]["worst"] < 1e-12
    assert max(drift["energy"]["worst"], drift["angular_momentum"]["worst"]) < 1e-5
    with pytest.raises(structdyn.InputError, match="masses that differ"):
        model.rollout(x0, ts, masses=np.arange(1, 10))

"""The real client, offline."""

import json
import math

import numpy as np
import pytest
from matplotlib.image import imsave

import structdyn
from structdyn.core.config.schema import Wandb
from structdyn.fit.state import SeedState
from structdyn.running.tracking import Tracker

pytestmark = pytest.mark.filterwarnings("error::structdyn.StructdynWarning")


def states(*curves):
    return [SeedState(seed, np.zeros(1), curve=list(curve)) for seed, curve in enumerate(curves)]


def curve(rows, name):
    return [(row["epoch"], row[name]) for row in rows if name in row]


def test_configuration_curves_metrics_and_figures_are_logged(tmp_path, read_back):
    run = tmp_path / "carts"
    run.mkdir()
    imsave(run / "loss.png", np.eye(4))
    quick, slow = [[1, 0.5, 0.6], [2, 0.3, 0.4], [3, 0.1, math.nan]], [[1, 0.9, 1.0], [2, 0.7, 0.8]]
    config = {"network": {"name": "mlp", "width": 4}, "data": {"q": ["x", None]}}
    metrics = {"validation_loss": np.float64(0.4), "seeds": [{"failure": None, "loss": np.inf}], "m": np.ones(1)}
    with Tracker(Wandb(mode="offline", project="carts", group="first"), config, run) as tracker:
        tracker.log(states(quick[:2], []))  # as after a resume
        tracker.log(states(quick[:2], slow[:1]))
        tracker.log(states(quick, slow))
        tracker.finish(metrics, [run / "loss.png"])

    logged = read_back(run)
    assert (logged.run.project, logged.run.run_group, logged.run.display_name) == ("carts", "first", "carts")
    assert logged.config.items() >= {"network.name": "mlp", "network.width": 4}.items()
    assert logged.config["data.q"] == ["x", None]
    assert curve(logged.rows, "training_loss/seed_0") == [(1, 0.5), (2, 0.3), (3, 0.1)]
    assert curve(logged.rows, "validation_loss/seed_0") == [(1, 0.6), (2, 0.4)]
    assert curve(logged.rows, "validation_loss/seed_1") == [(1, 1.0), (2, 0.8)]
    assert logged.axes == {"training_loss/*": "epoch", "validation_loss/*": "epoch"}
    assert logged.rows[-2].items() >= {"validation_loss": 0.4, "seeds/0/loss": math.inf, "m/0": 1.0}.items()
    assert (logged.files / logged.rows[-1]["figures/loss.path"]).read_bytes() == (run / "loss.png").read_bytes()
    assert logged.exit_code == 0
    assert [path for path in tmp_path.rglob("*") if path.is_file() and run not in path.parents] == []


def test_an_interrupted_run_is_closed_as_failed(tmp_path, read_back, monkeypatch):
    monkeypatch.setattr("structdyn.running.tracking._WAIT_WHEN_STOPPED", 120)  # however slow the machine
    with pytest.raises(KeyboardInterrupt), Tracker(Wandb(mode="offline"), {}, tmp_path) as tracker:
        tracker.log(states([[1, 0.5, 0.6]]))
        raise KeyboardInterrupt
    logged = read_back(tmp_path)
    assert curve(logged.rows, "training_loss/seed_0") == [(1, 0.5)] and logged.exit_code == 1


def test_a_run_that_an_agent_started_reports_the_sweeps_metric(tmp_path, read_back, monkeypatch):
    (tmp_path / "chosen.yaml").write_text("wandb_version: 1\nnetwork.width: {value: 4}\nstructure: {value: node}\n")
    agent = {"SWEEP_ID": "sweep1", "RUN_ID": "run1", "PROJECT": "theirs", "SWEEP_PARAM_PATH": tmp_path / "chosen.yaml"}
    for name, value in agent.items():
        monkeypatch.setenv(f"WANDB_{name}", str(value))
    small = "seeds=2 train.epochs=2 simulation.trajectories=24 test.starts=4 test.duration=1 network.depth=1"
    with pytest.warns(structdyn.StructdynWarning, match="cut short"):
        model = structdyn.run(["system=two_mass", "--network.width=4", "--structure=node", "out=run", *small.split()])

    logged, metrics = read_back(tmp_path / "run"), json.loads((model.path / "metrics.json").read_text())
    assert (logged.run.sweep_id, logged.run.run_id, logged.run.project) == ("sweep1", "run1", "theirs")
    assert logged.config.items() >= {"structure.name": "node", "network.width": 4, "seeds": 2}.items()
    *running, last = [row for row in logged.rows if "validation_loss" in row]
    assert running and last["validation_loss"] == last["final_validation_loss"] == metrics["validation_loss"]
    with np.load(model.path / "evaluation.npz") as arrays:
        for seed in range(2):
            np.testing.assert_array_equal(
                curve(logged.rows, f"training_loss/seed_{seed}"), arrays[f"curve.{seed}"][:, :2]
            )
    assert len(list(logged.files.rglob("*.png"))) == len(list(model.path.glob("figures/*.png")))

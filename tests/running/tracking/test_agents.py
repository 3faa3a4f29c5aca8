"""What a sweep needs of a run: its metric as it goes, in the right W&B run, and a clean stop."""

import math
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from structdyn.cli.main import main
from structdyn.core.config.schema import Wandb
from structdyn.fit.state import SeedState
from structdyn.running.tracking import Tracker

pytestmark = pytest.mark.filterwarnings("error::structdyn.StructdynWarning")

# wandb's own code for one trial of `wandb.agent(function=...)`. Only its client for the server is left out.
AGENT = """
import sys, threading, pathlib, numpy as np, wandb
from wandb.agents import pyagent
from structdyn.core.config.schema import Wandb
from structdyn.running.tracking import Tracker
from structdyn.fit.state import SeedState

def trial():
    if sys.argv[1] == "opens":
        wandb.init()
    with Tracker(Wandb(), {"seeds": 1}, pathlib.Path()) as tracker:
        tracker.log([SeedState(0, np.zeros(1), curve=[[1, 0.5, 0.6]])])
        tracker.finish({"validation_loss": 0.25}, [])
    if sys.argv[1] == "opens":
        wandb.log({"mine": 1})

wandb.Api = wandb.setup
agent = pyagent.Agent("sweep1", function=trial)
agent._init()
agent._sweep_id, agent._run_status["run1"] = "sweep1", pyagent.RunStatus.RUNNING
agent._run_done = {"run1": threading.Event()}
agent._run_job(pyagent.Job({"type": "run", "run_id": "run1", "args": {"network.width": {"value": 4}}}))
assert not agent._exceptions
"""
# The real client, which gets the signal that wandb sends when the server wants a run stopped.
STOPPER = """
import sys, threading, time

def stop():
    while getattr(sys.modules.get("wandb"), "run", None) is None:
        time.sleep(0.01)
    sys.modules["wandb.sdk.lib.interrupt"].interrupt_main()

threading.Thread(target=stop, daemon=True).start()
"""


def seeds(*curves, failed=()):
    return [
        SeedState(seed, np.zeros(1), curve=curve, failure="NaN" if seed in failed else None)
        for seed, curve in enumerate(curves)
    ]


def metric(logged):
    return [row["validation_loss"] for row in logged.rows if "validation_loss" in row]


@pytest.mark.parametrize("function", ["opens", "leaves it to us"])
def test_a_function_agents_run_gets_the_metric(function, tmp_path, read_back):
    done = subprocess.run([sys.executable, "-c", AGENT, function], capture_output=True, text=True, timeout=100)
    assert done.returncode == 0 and "unharmed" not in done.stderr, done.stderr
    logged = read_back(tmp_path)
    assert (logged.run.sweep_id, logged.run.run_id, logged.exit_code) == ("sweep1", "run1", 0)
    assert metric(logged) == [0.6, 0.25]
    assert ("mine" in logged.rows[-1]) == (function == "opens")


@pytest.mark.parametrize(("keys", "expected"), [({}, ("lab", "monday")), ({"project": "a", "name": "b"}, ("a", "b"))])
def test_keys_come_before_the_environment_and_that_before_defaults(keys, expected, tmp_path, monkeypatch, read_back):
    for name, value in {"PROJECT": "lab", "NAME": "monday", "RUN_GROUP": "carts"}.items():
        monkeypatch.setenv(f"WANDB_{name}", value)
    with Tracker(Wandb(mode="offline", **keys), {}, tmp_path) as tracker:
        tracker.finish({}, [])
    run = read_back(tmp_path).run
    assert (run.project, run.display_name, run.run_group) == (*expected, "carts")


def test_the_metric_has_one_row_for_each_epoch(tmp_path, read_back):
    first, second = [[1, 1, 0.9], [2, 1, 0.8]], [[1, 1, 0.5], [2, 1, 0.4], [3, 1, 0.3], [4, 1, math.nan]]
    with Tracker(Wandb(mode="offline"), {}, tmp_path) as tracker:
        tracker.log(seeds(first[:1], []))
        tracker.log(seeds(first, second[:1]))
        tracker.log(seeds(first, second, failed=[0]))
        tracker.finish({"validation_loss": 0.2}, [])
    logged = read_back(tmp_path)
    assert metric(logged) == [0.9, 0.8, 0.3, 0.2]
    assert logged.run.project == "structdyn"


def test_a_stop_from_the_server_reaches_the_training(tmp_path, monkeypatch, read_back):
    (tmp_path / "site").mkdir()
    (tmp_path / "site/sitecustomize.py").write_text(STOPPER)
    monkeypatch.syspath_prepend(tmp_path / "site")
    monkeypatch.setattr("structdyn.running.tracking._WAIT_WHEN_STOPPED", 120)  # however slow the machine
    with pytest.raises(KeyboardInterrupt), Tracker(Wandb(mode="offline"), {}, tmp_path) as tracker:
        for _ in range(1200):
            tracker.log(seeds([[1, 0.5, 0.6]]))
            time.sleep(0.05)
    logged = read_back(tmp_path)
    assert (metric(logged), logged.rows[-1]["stopped_early"], logged.exit_code) == ([0.6], True, 0)


def test_a_function_agents_stop_is_not_swallowed(tmp_path, monkeypatch, read_back):
    def stop(*_):
        raise Exception

    monkeypatch.setenv("WANDB_SWEEP_ID", "sweep1")
    monkeypatch.setattr(Tracker, "_new_rows", stop)
    monkeypatch.setattr("structdyn.running.tracking._WAIT_WHEN_STOPPED", 120)
    with pytest.raises(Exception, match=r"^$"), Tracker(Wandb(), {}, tmp_path) as tracker:
        tracker.log([])
    assert read_back(tmp_path).exit_code == 0


@pytest.mark.parametrize(("sweep", "status"), [("sweep1", 0), ("", 1)])
def test_a_run_that_the_agent_terminates_does_not_count_as_failed(sweep, status, monkeypatch):
    monkeypatch.setenv("WANDB_SWEEP_ID", sweep)
    monkeypatch.setattr("structdyn.cli.commands.run_command", lambda _: signal.raise_signal(signal.SIGTERM))
    assert main(["run"]) == status

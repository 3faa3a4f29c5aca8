"""Real processes: killed and resumed, on other numbers of devices, and several at once."""

import json
import shutil
import signal
import socket
import subprocess
import time

import numpy as np
import pandas as pd
import pytest
from support import command, structdyn_cli, two_mass_exact, two_mass_start

import structdyn
from structdyn.store.checkpoints import Checkpoints

RECIPES = {
    # Without a polynomial each seed trains its own network, over many rounds.
    "fast": ["seeds=3", "train.epochs=40", "model.polynomial=false", "model.terms=[]"],
    "adam": ["seeds=1", "train.epochs=25", "recipe=adam", "recipe.batch_size=8", "recipe.chunk=4"],
}


def weights(run):
    return np.stack([state.weights for state in Checkpoints(run).newest()])


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 41)
    paths = [two_mass_exact(two_mass_start(rng), t) for _ in range(20)]
    tables = [pd.DataFrame(x, columns=["q0", "q1", "p0", "p1"]).assign(t=t, run=i) for i, x in enumerate(paths)]
    path = tmp_path_factory.mktemp("data") / "table.csv"
    pd.concat(tables).to_csv(path, index=False)
    return path


def words(recipe, data, out):
    return ["run", f"data.path={data}", "network.width=4", "train.checkpoint_seconds=0", *RECIPES[recipe], f"out={out}"]


@pytest.fixture(scope="module")
def whole(data, tmp_path_factory):
    """Each recipe's uninterrupted run."""
    runs = {recipe: tmp_path_factory.mktemp(recipe) for recipe in RECIPES}
    for recipe, out in runs.items():
        structdyn_cli(*words(recipe, data, out))
    return runs


def interrupt(arguments, run, how):
    """Starts a command, and signals it once it has written two more checkpoints."""
    target = max(Checkpoints(run).numbers(), default=0) + 2
    # A shell that runs the tests in the background hands SIGINT down as ignored.
    prelude = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    process = subprocess.Popen(**command(*arguments, prelude=prelude), stderr=subprocess.PIPE)
    while max(Checkpoints(run).numbers(), default=0) < target and process.poll() is None:
        time.sleep(0.005)
    process.send_signal(how)
    errors = process.communicate(timeout=120)[1]
    assert process.returncode != 0 and "Traceback" not in errors, errors
    assert not all(state.done for state in Checkpoints(run).newest())
    return errors


@pytest.mark.parametrize(("recipe", "gentle"), [("fast", signal.SIGTERM), ("adam", signal.SIGINT)])
def test_killed_runs_end_as_uninterrupted_ones(recipe, gentle, data, whole, tmp_path):
    run = tmp_path / "run"
    interrupt(words(recipe, data, run), run, signal.SIGKILL)
    with pytest.raises(structdyn.InputError, match="structdyn resume"):
        structdyn.load(run)
    assert "structdyn resume" in interrupt(["resume", run], run, gentle)

    newest = run / "checkpoints" / str(Checkpoints(run).numbers()[-1])
    largest = max((path for path in (newest / "default" / "states").iterdir()), key=lambda path: path.stat().st_size)
    largest.write_bytes(largest.read_bytes()[:-20])
    assert "falling back" in structdyn_cli("resume", run).stderr
    np.testing.assert_array_equal(weights(run), weights(whole[recipe]))


@pytest.fixture
def unfinished(whole, tmp_path):
    run = shutil.copytree(whole["fast"], tmp_path / "run")
    shutil.rmtree(run / "checkpoints" / str(Checkpoints(run).numbers()[-1]))
    (run / "run.json").write_text(json.dumps(json.loads((run / "run.json").read_text()) | {"finished": False}))
    return run


def test_a_disk_that_takes_no_more_leaves_the_last_checkpoint_whole(unfinished):
    before = weights(unfinished)
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))"
    assert "Cannot write" in structdyn_cli("resume", unfinished, status=1, prelude=limit).stderr
    np.testing.assert_array_equal(weights(unfinished), before)


def test_changed_data_are_noticed(unfinished, data, tmp_path):
    table = pd.read_csv(data)
    table.loc[5, "q0"] += 1e-3
    table.to_csv(tmp_path / "edited.csv", index=False)
    config = unfinished / "config.yaml"
    config.write_text(config.read_text().replace(str(data), str(tmp_path / "edited.csv")))
    with pytest.raises(structdyn.InputError, match="have changed"):
        structdyn.resume(unfinished)


@pytest.mark.parametrize("recipe", RECIPES)
def test_four_devices_give_what_one_does(recipe, data, whole, tmp_path):
    structdyn_cli(*words(recipe, data, tmp_path), "seeds=2", "train.checkpoint_seconds=60", devices=4)
    shared = min(2, len(weights(whole[recipe])))
    np.testing.assert_allclose(weights(tmp_path)[:shared], weights(whole[recipe])[:shared], atol=1e-9)


def test_two_unlike_processes_write_one_run(data, whole, tmp_path, monkeypatch):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        cluster = [f"distributed.coordinator=127.0.0.1:{probe.getsockname()[1]}", "distributed.processes=2"]
        monkeypatch.setenv("JAX_COORDINATOR_BIND_ADDRESS", f"127.0.0.1:{probe.getsockname()[1]}")
    processes = [
        subprocess.Popen(
            **command(*words("fast", data, tmp_path), *cluster, f"distributed.process={index}", devices=1 + index)
        )
        for index in range(2)
    ]
    try:
        assert [process.wait(timeout=300) for process in processes] == [0, 0]
    finally:
        for process in processes:
            process.kill()
    np.testing.assert_allclose(weights(tmp_path), weights(whole["fast"]), atol=1e-9)

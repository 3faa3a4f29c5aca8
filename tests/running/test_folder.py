import json
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from rigs import WORDS, Spring
from support import two_mass_exact

import structdyn
from structdyn.fit.state import SeedState
from structdyn.report import compare
from structdyn.store.checkpoints import Checkpoints
from structdyn.store.folder import FORMAT, RunFolder, new_directory

FIXTURES = Path(__file__).parent / "formats"
X0, TS = np.array([0.5, 1.2, 0.1, -0.3]), np.linspace(0, 5, 6)


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_every_released_format_opens_whole(version, tmp_path):
    """Each fixture is a run of `system=two_mass network.width=2 seeds=1`, less its pictures. None is rewritten."""
    run = FIXTURES / str(version)
    model = structdyn.load(run)
    np.testing.assert_allclose(model.rollout(X0, TS)[0], two_mass_exact(X0, TS), atol=2e-3)
    history = pd.DataFrame({"t": TS, "q0": two_mass_exact(X0, TS)[:, 0]})
    assert model.forecast(history, [6.0]).q1[0] == pytest.approx(two_mass_exact(X0, [6.0])[0, 1], abs=1e-2)
    assert model.config["system"]["name"] == "two_mass"
    assert len(pd.read_csv(compare([str(run)], str(tmp_path / "table")) / "table.csv")) == 1


@pytest.fixture
def run(tmp_path):
    return shutil.copytree(max(FIXTURES.glob("[0-9]")), tmp_path / "run")


def test_a_newer_format_is_refused_by_name(run):
    (run / "run.json").write_text(json.dumps({"format": 99, "versions": {"structdyn": "7.0"}}))
    with pytest.raises(structdyn.InputError, match=r"format 99, written by structdyn 7\.0"):
        structdyn.load(run)


def test_opening_a_run_executes_nothing_in_it(run, tmp_path):
    (run / "config.yaml").write_text(f"seeds: !!python/object/apply:os.mkdir [{tmp_path / 'made'}]\n")
    with pytest.raises(structdyn.InputError, match="Cannot read"):
        structdyn.load(run)
    assert not (tmp_path / "made").exists()


def test_runs_started_together_get_their_own_folders(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with ThreadPoolExecutor(8) as threads:
        assert len(set(threads.map(lambda _: new_directory(None, "same"), range(16)))) == 16


def test_a_folder_has_one_writer(run):
    with RunFolder(run).locked(), pytest.raises(structdyn.InputError, match="Another process"):
        structdyn.resume(run)


def test_a_model_outlives_a_change_of_directory(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model = structdyn.load("run")
    monkeypatch.chdir(run)
    assert model.path == run and model.metrics["seeds"] and model.config["seeds"] == 1


def test_a_tilde_that_names_no_user_is_a_plain_name(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run.rename("~new")
    assert compare(["~new"], "~newer") == Path("~newer")
    assert (tmp_path / "~newer/table.csv").exists()


def test_orbax_leaves_logging_alone_and_a_final_state_does_not_need_it(tmp_path):
    run = shutil.copytree(FIXTURES / "1", tmp_path / "run")  # its final state is Orbax's

    def after_loading(check):
        script = f"import logging, sys, structdyn; model = structdyn.load(sys.argv[1]); assert {check}"
        subprocess.run([sys.executable, "-c", script, run], check=True)

    after_loading("'orbax' in sys.modules and not logging.root.handlers and not logging.getLogger('absl').level")
    Checkpoints(run).save(Checkpoints(run).newest(), final=True)
    after_loading("'orbax' not in sys.modules")


def test_orbaxs_own_manager_restores_a_network_that_flax_can_apply():
    import flax.linen as nn
    import orbax.checkpoint as ocp

    with ocp.CheckpointManager(
        FIXTURES.absolute() / "3" / "checkpoints", options=ocp.CheckpointManagerOptions(read_only=True)
    ) as manager:
        params = manager.restore(manager.latest_step())["params"]["0"]
    model = structdyn.load(FIXTURES / "3")
    np.testing.assert_array_equal(model._model.packing.pack(params, np), model._weights[0])
    first = params["potential.network"]["params"]["Dense_0"]
    assert nn.Dense(2).apply({"params": first}, np.ones(2)).shape == (2,)


def test_a_checkpoint_opens_although_one_name_begins_another(tmp_path):
    """Orbax joins a tree's names with dots. Many pairs, since a reader may meet them in any order."""
    weights = {f"term.{letter}{ending}": np.ones(1) for letter in "abcdefgh" for ending in ("", ".own")}
    Checkpoints(tmp_path, lambda _: weights).save([SeedState(0, np.arange(3.0))])
    np.testing.assert_array_equal(Checkpoints(tmp_path).newest()[0].weights, np.arange(3.0))


def test_a_model_of_a_few_constants_stores_the_same_names_without_orbax(tmp_path):
    model = structdyn.run([*WORDS, "seeds=2", f"out={tmp_path}"], data=Spring().recordings(1))
    (file,) = tmp_path.glob("checkpoints/*/*")
    with np.load(file) as stored:
        for seed in range(2):
            params = {key.removeprefix(f"params/{seed}/"): stored[key] for key in stored if f"/{seed}/" in key}
            np.testing.assert_array_equal(
                params["term.cubic"], model._model.packing.unpack(model._weights[seed])["term.cubic"]
            )


def test_an_unfinished_run_of_format_2_goes_on_where_it_stopped(tmp_path, capsys):
    """Release 869eaac wrote it, and was interrupted on the second horizon."""
    model = structdyn.resume(shutil.copytree(FIXTURES / "2-unfinished", tmp_path / "run"))
    assert "Resuming at epoch" in capsys.readouterr().err
    np.testing.assert_allclose(model.rollout(X0, TS)[0], two_mass_exact(X0, TS), atol=0.05)


def test_checkpoints_fall_due_when_cut_short_and_at_the_end(tmp_path):
    checkpoints = Checkpoints(tmp_path)
    with pytest.raises(KeyboardInterrupt), checkpoints.keeping(3600) as keep:
        keep([SeedState(0, np.ones(1))])
        keep([SeedState(0, np.full(1, 2.0))])
        assert not checkpoints.numbers()
        raise KeyboardInterrupt
    with checkpoints.keeping(3600) as keep:
        keep([SeedState(0, np.full(1, 3.0), done=True)])
    assert checkpoints.numbers() == [1, 2] and checkpoints.newest()[0].weights == 3

    final = tmp_path / "checkpoints/2/states.npz"
    final.write_bytes(final.read_bytes().replace(np.float64(3).tobytes(), np.float64(4).tobytes()))
    with pytest.warns(structdyn.StructdynWarning, match="damaged"):
        assert checkpoints.newest()[0].weights == 2

import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import two_mass_exact

import structdyn
from structdyn.report import compare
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
    return shutil.copytree(FIXTURES / str(FORMAT), tmp_path / "run")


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

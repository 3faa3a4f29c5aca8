import json

import numpy as np
import pandas as pd
import pytest
from support import structdyn_cli, two_mass_exact

from structdyn.cli.main import main
from structdyn.core.config.schema import BUILT_IN


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("JAX_NUM_CPU_DEVICES", "1")  # so that `main` leaves this process's JAX as it is
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", "")
    t = np.linspace(0, 9, 90)
    pd.DataFrame({"t": t, "x1": np.sin(t)}).to_csv("one.csv", index=False)


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("run structure=hamiltonain", "hamiltonian"),
        ("run +train.epoch=3", "train.epochs"),
        ("run system.masses=[1,-1,1]", "greater than 0"),
        ("run observe.hidden=[7]", "0 to 2"),
        ("run observe.hidden=[0,1,2]", "hides every body"),
        ("run data.path=one.csv data.time=t data.q=[x1] coords=pairwise", "two bodies"),
        ("run data.path=one.csv data.time=t data.q=[x2]", "x1"),
        ("run data.path=one.csv data.time=t data.q=[x1] system=two_mass", "simulated data"),
        ("run data.path=one.csv data.time=t data.q=[x1] test.duration=9", "simulated data"),
        ("run system=n_body test.system.bodies=10", "one mass a body"),
        ("run system=n_body test.system.bodies=2 test.system.masses=[1,1]", "number of bodies"),
        ("run data.q=[x1]", "data.path"),
        ("run out=one.csv/run", "is a file"),
        ("run distributed.processes=2", "distributed.coordinator"),
        ("run -m structure=a,b", "Unknown structure"),
        ("simulate system=two_mass", "out=FILE.csv"),
        ("simulate out=one.csv", "already exists"),
        ("simulate out=~/one.csv", "already exists"),
        ("resume nowhere", "not a run"),
        ("resume ~new", "not a run"),
        ("compare ~new", "not a run"),
        pytest.param("resume " + "x" * 300, "not a run", id="a name too long"),
        ("predict ~new --history one.csv --at one.csv --plot fc.png", "not a run"),
        ("predict nowhere --history one.csv --at one.csv --out fc.PNG", "--plot"),
        ("predict nowhere --history one.csv --at one.csv --out fc.xlsx", "CSV"),
        ("predict nowhere --history one.csv --at one.csv --plot fc.csv", ".png, .pdf or .svg"),
        ("predict nowhere --history one.csv --at one.csv", "--out"),
        ("predict nowhere --history one.csv --at one.csv --out=~new.csv", "not a run"),
        ("predict nowhere --history one.csv --at one.csv --out one.csv", "overwrite"),
        ("predict nowhere --history one.csv --at one.csv --out=~/one.csv", "overwrite"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(words, expected, capsys, tmp_path):
    assert main(words.split()) == 2
    assert expected in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["one.csv"]


def test_list(capsys):
    assert main(["list", "--json"]) == 0
    listed = json.loads(capsys.readouterr().out)
    for group, names in BUILT_IN.items():
        assert [entry["name"] for entry in listed[group] if entry["provider"] == "structdyn"] == list(names)
        assert all(entry["summary"] for entry in listed[group])


def test_simulate_then_a_grid_that_carries_on_past_a_failure(tmp_path):
    assert main(["simulate", "system=two_mass", "simulation.trajectories=20", "out=table.csv"]) == 0
    first = pd.read_csv("table.csv").query("run == 0")
    exact = two_mass_exact(first.iloc[0][["q0", "q1", "p0", "p1"]].to_numpy(), first.t)
    np.testing.assert_allclose(first.q0, exact[:, 0], atol=1e-10)
    assert first.q1.count() == 1

    words = ["data.path=table.csv", "seeds=1", "train.epochs=3", "network=pair,mlp", "out=grid"]
    assert "1 of 2 runs finished" in structdyn_cli("run", "-m", *words, status=2).stderr
    assert len(pd.read_csv("grid/comparison/table.csv")) == 1
    assert {"config.yaml", "metrics.json", "checkpoints", "report.html"} <= {
        p.name for p in (tmp_path / "grid/01_mlp").iterdir()
    }

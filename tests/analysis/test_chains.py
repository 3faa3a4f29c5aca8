"""Chains seen through one sensor, made with SciPy."""

import numpy as np
import pandas as pd
import pytest
from support import reference, structdyn_cli

import structdyn
from structdyn.analysis.discovery.contest import contest
from structdyn.analysis.discovery.findings import findings
from structdyn.core.config.request import single
from structdyn.engines.devices import numerics
from structdyn.running.more_bodies import MoreBodies
from structdyn.running.source import read_measured

KEYS = ["data.time=t", "data.q=[x]", "structure=port_hamiltonian", "discover.max_hidden=1"]
T = np.arange(0, 60, 0.15)


def chain(bodies, extra=lambda x, v: 0.0, colour=0.0):
    stiffness = 2 * np.eye(bodies) - np.eye(bodies, k=1) - np.eye(bodies, k=-1)

    def field(t, y):
        x, v = np.split(y, 2)
        return np.append(v, -stiffness @ x - 0.04 * v + extra(x, v))

    noise = np.random.default_rng(0).normal(0, 0.005, len(T))
    for i in range(1, len(T)):
        noise[i] = colour * noise[i - 1] + np.sqrt(1 - colour**2) * noise[i]
    return pd.DataFrame({"t": T, "x": reference(field, np.eye(2 * bodies)[0], T)[:, 0] + noise})


def found_in(table, *keys):
    with numerics():
        return findings(contest(MoreBodies(single([*KEYS, *keys]), table), 1, lambda text: None))


def test_the_command_finds_a_second_mass_and_writes_a_run_that_forecasts(tmp_path):
    table = chain(2)
    table[:300].to_csv(tmp_path / "chain.csv", index=False)
    done = structdyn_cli("discover", "data.path=chain.csv", *KEYS, "out=run", cwd=tmp_path)
    assert "Found 1 hidden body." in done.stdout and "too few" in done.stdout
    model = structdyn.load(tmp_path / "run")
    assert model.config["data"]["q"] == ["x", None]
    assert model.metrics["discovery"]["hidden"] == 1
    assert model.metrics["discovery"]["bodies"][0]["mass"] is None  # springs cannot tell it
    assert np.std(model.forecast(table[:300], T[300:])["x"].to_numpy() - table["x"][300:]) < 0.01
    assert "Hidden bodies" in (tmp_path / "run" / "report.html").read_text()


@pytest.mark.parametrize(
    ("options", "keys"),
    [
        ({"extra": lambda x, v: 0.6 * np.tanh(2 * x) - 0.6 * x}, []),
        ({"extra": lambda x, v: -0.03 * v * np.abs(v)}, ["structure=hamiltonian"]),
        ({"colour": 0.9}, []),
    ],
    ids=["a spring that no term describes", "friction that the structure forbids", "coloured noise"],
)
def test_no_body_stands_in_for(options, keys):
    assert found_in(chain(1, **options), *keys)["hidden"] == 0


def test_too_few_bodies_are_said_to_leave_structure():
    found = found_in(chain(3))
    assert found["leaves_structure"]


def test_added_bodies_are_as_if_they_had_been_listed():
    table = chain(1).assign(q1=0.0)  # a column that is not used keeps its name to itself
    added = MoreBodies(single(KEYS), table).reading(2)
    listed = read_measured(single([*KEYS, "data.q=[x,null,null]"]), table)
    assert added.measured.data == listed.measured.data
    assert added.measured.recordings.columns == listed.measured.recordings.columns
    assert added.screened.recordings.fingerprint() == listed.screened.recordings.fingerprint()


@pytest.mark.parametrize(
    ("key", "message"),
    [("law.potential=k*x**2", "law.pair"), ("encoder=mlp", "Leave it out"), ("recipe=adam", "recipe=fast")],
)
def test_what_cannot_be_searched_is_refused(key, message, tmp_path):
    with pytest.raises(structdyn.InputError, match=message):
        structdyn.discover([*KEYS[:2], key, f"out={tmp_path / 'run'}"], chain(1))
    assert not (tmp_path / "run").exists()


def test_it_needs_recordings():
    with pytest.raises(structdyn.InputError, match="needs recordings"):
        structdyn.discover()

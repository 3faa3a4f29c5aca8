"""Bodies under gravity, integrated with SciPy."""

import shutil

import numpy as np
import pandas as pd
import pytest
from support import reference

import structdyn
from structdyn.analysis.discovery.contest import contest
from structdyn.analysis.discovery.findings import findings
from structdyn.core.config.request import single
from structdyn.engines.devices import numerics
from structdyn.running.more_bodies import MoreBodies

MASSES = np.array([1.0, 1e-3, 3e-4, 2e-4])
KEYS = [
    *("data.time=t", "data.dim=2", "data.q=[null,null,x1,y1,x2,y2]", "data.origin=0", "data.masses=[1,1e-3,3e-4]"),
    *("law.pair=-G*mi*mj/r", "law.known.G=1", "discover.max_hidden=1"),
]
T = np.arange(0, 90, 0.25)


def orbits(masses):
    """[times, bodies, 2] from the first body. The last one goes round the other way."""
    radii, angles, turns = np.array([1, 1.9, 3.3]), np.array([0.3, 2.5, 4.0]), np.array([1, 1.03, -0.97])
    q = np.append(0, radii * np.exp(1j * angles))
    v = np.append(0, turns * 1j * np.exp(1j * angles) / np.sqrt(radii))

    def field(t, y):
        apart = y[:8].reshape(1, 4, 2) - y[:8].reshape(4, 1, 2)
        cubes = (np.sum(apart**2, axis=2) + np.eye(4)) ** 1.5
        return np.append(y[8:], np.sum(apart * (masses / cubes)[..., None], axis=1))

    paths = reference(field, np.append(q, v).view(float), T)[:, :8].reshape(-1, 4, 2)
    return paths - paths[:, :1]


def table_of(paths):
    seen = paths[:, 1:3].reshape(-1, 4) + np.random.default_rng(0).normal(0, 1e-5, (len(T), 4))
    return pd.DataFrame(seen, columns=["x1", "y1", "x2", "y2"]).assign(t=T)


@pytest.fixture(scope="module")
def discovered(tmp_path_factory):
    paths = orbits(MASSES)
    table = table_of(paths)
    return structdyn.discover([*KEYS, f"out={tmp_path_factory.mktemp('orbits')}"], table[:120]), table, paths


def test_a_light_retrograde_body_is_found_with_its_mass_and_place(discovered):
    model, _, paths = discovered
    (body,) = model.metrics["discovery"]["bodies"]
    assert abs(body["mass"] - MASSES[3]) < 4 * body["mass_error"] < 0.1 * MASSES[3]
    assert body["time"] == T[119]
    assert np.linalg.norm(body["position"] - paths[119, 3]) < 0.1


@pytest.mark.filterwarnings("ignore::structdyn.StructdynWarning")
@pytest.mark.parametrize("rows", [slice(0, 120), slice(220, 340)], ids=["the training data", "a later history"])
def test_a_forecast_holds_the_hidden_body_in_its_interval(discovered, rows):
    model, table, paths = discovered
    forecast = structdyn.load(model.path).forecast(table[rows], [T[rows.stop + 10]], level=0.9999, noise=False)
    for name, true in zip(("q6", "q7"), paths[rows.stop + 10, 3]):
        assert true - 1 < forecast[f"{name}_low"].item() < true < forecast[f"{name}_high"].item() < true + 1


def test_the_winner_resumes_from_the_search_without_any_checkpoint(discovered, tmp_path):
    model, table, _ = discovered
    copy = shutil.copytree(model.path, tmp_path / "run", ignore=shutil.ignore_patterns("checkpoints", "metrics.json"))
    assert structdyn.resume(copy, table[:120]).metrics["discovery"] == model.metrics["discovery"]


def test_nothing_is_found_where_nothing_is_hidden():
    table = table_of(orbits(MASSES * [1, 1, 1, 0]))[:120]
    with numerics():
        found = findings(contest(MoreBodies(single(KEYS), table), 2, lambda text: None))
    assert (found["hidden"], found["doubts"]) == (0, [])

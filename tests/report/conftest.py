"""Small run folders, written directly: no training and no JAX."""

from html.parser import HTMLParser

import numpy as np
import pytest
import yaml

from structdyn.analysis.evaluation.result import Evaluation
from structdyn.core.config.tree import from_dotted
from structdyn.core.files import write_json

PARTS = {"structure": "hamiltonian", "coords": "pairwise", "energy": "potential", "network": "mlp", "recipe": "fast"}


def _write(path, config, metrics, arrays, providers=None, finished=True):
    path.mkdir(parents=True)
    tree = from_dotted(PARTS | {"out": str(path), "seed": 0} | config)
    owners = {group: {"name": "structdyn", "version": "0.1.0"} for group in [*PARTS, "system"] if group in tree}
    manifest = {"format": 1, "finished": finished, "versions": {"jax": "0.10.2"}}
    write_json(path / "run.json", manifest | {"providers": owners | (providers or {})})
    (path / "config.yaml").write_text(yaml.safe_dump(tree, sort_keys=False))
    Evaluation(metrics, arrays).write(path)
    return path


def _training(seeds):
    one = {"epochs": 3, "training_loss": 1e-6, "validation_loss": 2e-6, "horizon": 3.0, "uses_network": True}
    metrics = {"seeds": [one | {"seed": seed, "failure": None} for seed in range(seeds)], "failed_seeds": 0}
    metrics |= {"weights": 362, "seconds": {"preparation": 2.0, "training": 10.0}, "conserves": ["energy"]}
    curve = np.array([[1, 1e-2, 2e-2], [2, 1e-4, 2e-4], [3, 1e-6, 2e-6]])
    return metrics, {f"curve.{seed}": curve for seed in range(seeds)}


@pytest.fixture
def simulated(tmp_path):
    """Bodies on circles, the second hidden. The MSE at time t is `error` times t: × 1 observed, × 4 hidden, × 2 all."""

    def make(name="run", config=(), metrics=(), arrays=(), error=1e-6, bodies=3, dim=2, seeds=2, end=20, **manifest):
        t, n = np.linspace(0, end, 41), bodies * dim
        true = np.cos(0.4 * t[:, None] + 1.3 * np.arange(2 * n) + dict(config).get("seed", 0))
        factors = {"observed": 1, "hidden": 4, "all": 2}
        own, stored = _training(seeds)
        own["data"] = {"recordings": 10, "rows": 410, "time": "t", "inputs": [], "dim": dim}
        own["data"]["channels"] = [f"{kind}{i}" for kind in "qp" for i in range(n)]
        own["data"]["seen"] = [i // dim != 1 for i in range(n)] * 2
        own["test"] = {
            "mse": {f"{at}": {part: error * at * k for part, k in factors.items()} for at in (1, 20, end)},
            "rollouts": 100 * seeds,
            "diverged": 0,
            "drift": {"energy": {"median": 1e-9, "worst": 1e-8}, "linear_momentum": {"median": 0.1, "worst": 0.5}},
        }
        growth = np.outer([1, 10], error * t.clip(1e-9))
        stored |= {"test.t": t, "test.true": true, "test.energy_error": growth, "test.drift.energy": growth}
        stored |= {"test.predicted": np.stack([true + error * (seed + 1) for seed in range(seeds)])}
        stored |= {"test.energy": np.stack([-t, 0 * t, t])} | {
            f"test.error.{p}": k * growth for p, k in factors.items()
        }
        settings = {"system": "three_body", "system.softening": 0.6, "test.duration": end} | dict(config)
        return _write(tmp_path / name, settings, own | dict(metrics), stored | dict(arrays), **manifest)

    return make


@pytest.fixture
def measured(tmp_path):
    """One seen coordinate of two, whose held-out tail is forecast 0.01 too high."""

    def make(name="run", config=(), metrics=(), arrays=(), column="x1", outside=0.0, nrmse=0.02):
        t = np.linspace(0, 6, 61)
        motion = np.cos(t[:, None] + np.arange(4))
        own, stored = _training(2)
        own["data"] = {"recordings": 1, "rows": 61, "time": "t", "inputs": [], "dim": 1}
        own["data"] |= {"channels": [column, "q1", "v0", "v1"], "seen": [True, False, False, False]}
        scores = {"model": nrmse, "linear": 0.5, "mean": 1.25}
        own["held_out"] = {"kind": "tail", "cases": 1, "nrmse": scores, "rollouts": 2, "diverged": 0}
        own["held_out"]["columns"] = {column: {"nrmse": scores, "rmse": {key: 2 * v for key, v in scores.items()}}}
        own["held_out"]["outside"] = outside
        case = {"t": t, "history": np.array(40), "observed": np.where(own["data"]["seen"], motion, np.nan)}
        case |= {"predicted": np.stack([motion[40:], motion[40:] + 0.02]), "linear": 0.5 * motion[40:]}
        case["energy"] = np.outer([-1, 2, 3], t[40:] - 4)
        stored |= {f"held_out.0.{key}": array for key, array in case.items()}
        settings = {"data.path": "lab/carts.csv", "coords": "abs"} | dict(config)
        return _write(tmp_path / name, settings, own | dict(metrics), stored | dict(arrays))

    return make


class Page(HTMLParser):
    """A report's text, its tables' rows, its tags and what it links to."""

    def __init__(self, folder):
        super().__init__()
        self.text, self.rows, self.tags, self.links, self._in_cell = "", [], set(), [], False
        self.feed((folder / "report.html").read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for key, value in attrs if key in ("src", "href")]
        self._in_cell = tag == "td"
        if tag == "tr":
            self.rows.append([])

    def handle_endtag(self, tag):
        self._in_cell = False

    def handle_data(self, data):
        self.text += data
        if self._in_cell:
            self.rows[-1].append(data)


@pytest.fixture
def page():
    return Page

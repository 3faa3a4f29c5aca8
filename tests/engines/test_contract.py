"""One contract for both engines, held against exact solutions and finite differences."""

import json

import jax.numpy as jnp
import numpy as np
import pytest
from rigs import WORDS, Spring
from support import structdyn_cli

from structdyn.engines.choice import engine_named
from structdyn.engines.pointwise import Steps
from structdyn.engines.tableau import C

pytestmark = pytest.mark.traced
WEIGHTS = np.array([4.0, 0.3])


class Plain:
    size = 2

    def unpack(self, vector):
        return vector

    def pack(self, params, xp=jnp):
        return params


def spring(weights, y, drive):
    return y[1:], drive - weights[0] * y[:1] - weights[1] * y[1:]


@pytest.fixture(params=["xla", "native"])
def rates(request):
    kernel = engine_named(request.param)(spring, Plain(), np.zeros(2), np.zeros(1))
    assert kernel.rollout().engine == request.param
    return kernel


@pytest.mark.parametrize("count", [0, 1, 700])
def test_values_and_slopes(rates, count):
    y, drive = np.split(np.random.default_rng(0).normal(size=(count, 3)), [2], axis=1)
    np.testing.assert_allclose(rates(WEIGHTS, y, drive)[1][:, 0], drive[:, 0] - y @ WEIGHTS, atol=1e-14)
    by_weights, by_state = rates.slopes(skip=1)(WEIGHTS, y, drive)
    np.testing.assert_allclose(by_weights[:, 0], -y)
    np.testing.assert_allclose(by_state, np.broadcast_to([[0, 1], -WEIGHTS], (count, 2, 2)))


@pytest.mark.parametrize("windows", [1, 20])
def test_a_stream_of_windows_follows_the_exact_motion(rates, windows):
    """Under a constant force, from each window's own start."""
    starts, t = np.random.default_rng(0).normal(size=(windows, 2)), 0.02 * np.arange(1, 601)
    reset = np.tile(t == t[0], windows) * 1.0
    steps = Steps(
        np.full(len(reset), 0.02), reset, starts.repeat(len(t), axis=0), np.full((len(reset), len(C), 1), 2.0)
    )
    stages, errors = rates.rollout()(WEIGHTS, steps)
    values, vectors = np.linalg.eig(np.array([[0, 1], -WEIGHTS]))
    modes = np.linalg.solve(vectors, (starts - [0.5, 0]).T).T[:, None] * np.exp(t[:, None] * values)
    np.testing.assert_allclose(stages[:, -1], (modes @ vectors.T).real.reshape(-1, 2) + np.array([0.5, 0]), atol=1e-8)
    assert 0 < errors.max() < 1e-8


def test_what_the_native_engine_cannot_write_out_goes_to_xla():
    kernel = engine_named("native")(lambda w, y, drive: (jnp.sort(y) * w,), Plain(), np.zeros(2), np.zeros(1))
    assert kernel.rollout().engine == "xla"
    np.testing.assert_allclose(kernel(WEIGHTS, np.array([[3.0, 1.0]]), np.zeros((1, 1)))[0], [[4.0, 0.9]])


def test_both_engines_fit_the_same_model_and_xla_never_imports_llvm(tmp_path):
    Spring().recordings(1).to_csv(tmp_path / "swing.csv")
    watch = "import sys, atexit; atexit.register(lambda: print('LLVM', 'llvmlite' in sys.modules))"
    found = {}
    for engine in ("xla", "native"):
        words = [f"data.path={tmp_path}/swing.csv", *WORDS, "seeds=1", f"engine={engine}", f"out={tmp_path / engine}"]
        assert f"LLVM {engine == 'native'}" in structdyn_cli("run", *words, prelude=watch).stdout
        metrics = json.loads((tmp_path / engine / "metrics.json").read_text())
        assert metrics["engine"] == engine and metrics["terms"] == ["cubic"]
        found[engine] = [constant["value"] for constant in metrics["constants"].values()]
    np.testing.assert_allclose(found["xla"], found["native"], rtol=1e-7, atol=1e-9)

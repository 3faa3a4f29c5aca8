"""Kernels hold no data, so they are shared between recordings; and they are never shared between models."""

import os
import subprocess
import sys

import jax.numpy as jnp
import numpy as np
import pytest
from rigs import WORDS, Spring, trained, trainer_on

from structdyn.core.registry.catalog import catalog, register
from structdyn.engines import cache, pointwise
from structdyn.engines.choice import engine_named
from structdyn.engines.devices import numerics
from structdyn.engines.native import machine_code, pruning
from structdyn.engines.xla import compiled
from structdyn.plugin import Term

pytestmark = pytest.mark.traced


@pytest.mark.parametrize("engine", ["engine=native", "engine=xla"])
def test_a_second_recording_in_other_units_compiles_nothing(engine, monkeypatch):
    monkeypatch.setattr(pruning, "_STEPS_TO_REPAY", np.inf)  # a long fit may compile a shorter kernel, to save time
    words = *WORDS, engine
    trained(trainer_on(Spring().recordings(), *words))
    obtained, read = [], cache.read  # which is asked first for any kernel that is not in memory
    monkeypatch.setattr(cache, "read", lambda key: obtained.append(key) or read(key))
    table = Spring(stiffness=6.0).recordings(4, duration=11.0, seed=1)
    states = trained(trainer_on(table.assign(t=37 * table.t + 5, x=1e-3 * table.x + 2), *words), seeds=3)
    assert states[0].curve[-1][1] < 3e-4 and obtained == []


@pytest.mark.parametrize(
    "words",
    [
        [],
        ["coords=angle", "structure=lagrangian", "energy=mechanical"],
        ["structure=hamiltonian", "energy=total"],
        ["model.polynomial=false", "network.width=4"],
        ["law.force.x=-k*sin(x) - b*tanh(x_dot) - c*max(0, x - 1) - d*abs(x_dot)*x_dot - e*exp(-x^2)"],
    ],
    ids=" ".join,
)
def test_a_lab_files_model_is_compiled_natively(words):
    """An operation that is new in JAX would send it to XLA, which gives the same numbers many seconds later."""
    with numerics():
        kernels = trainer_on(Spring().recordings(1), *WORDS[: 3 if "law" in str(words) else 4], *words).lean.kernels
        assert kernels.shooter(False).engine == "native"


@pytest.mark.parametrize("forgotten", [False, True], ids=["in memory", "on disk"])
@pytest.mark.parametrize("engine", ["native", "xla"])
def test_a_changed_function_is_never_served_a_stale_kernel(engine, forgotten, monkeypatch):
    x, order = np.array([[0.5, 2.0]]), np.array([1, 0])
    functions = [
        (lambda y: 3 * jnp.sin(y), 3 * np.sin(x)),
        (lambda y: 7 * jnp.sin(y), 7 * np.sin(x)),
        (lambda y: 3 * jnp.cos(y), 3 * np.cos(x)),
        (lambda y: y**3, x**3),
        (lambda y: y**4, x**4),
        (lambda y: y[order], x[:, ::-1]),
        (lambda y: y[order[::-1]], x),
        (lambda y: jnp.clip(y, 0.0, 0.7), [[0.5, 0.7]]),
        (lambda y: jnp.clip(y, 0.0, 0.9), [[0.5, 0.9]]),
    ]
    for function, expected in 2 * functions:
        if forgotten:
            monkeypatch.setattr(compiled, "_KEPT", {})
            machine_code._loaded.cache_clear()
        np.testing.assert_allclose(pointwise.evaluate_once(engine_named(engine), function, x), expected)


def test_a_component_that_is_registered_anew_trains_anew(monkeypatch):
    monkeypatch.setattr(catalog(), "entries", list(catalog().entries))

    def loss(power):
        register(type("Mine", (Term,), {"name": "mine", "energy": lambda self, x: x**power}))
        trainer = trainer_on(Spring().recordings(), *WORDS, "model.terms=[mine]", "data.offsets=false")
        state = trainer.start(0)
        for _ in range(2):  # the guess and the first level
            state = trainer.advance(state)
        return state.curve[-1][1]

    assert loss(4) < loss(3) / 2


def test_a_kernel_outlives_our_cache_being_lost_while_that_of_jax_is_not(tmp_path):
    script = """
import jax, numpy as np
from structdyn.engines.xla.compiled import Compiled
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
assert Compiled(lambda x: x.cumsum() + jax.numpy.arange(3), "sums")(np.ones(3)).tolist() == [1, 3, 5]
"""
    for ours in ("lost", "new", "new"):
        folders = {"XDG_CACHE_HOME": str(tmp_path / ours), "JAX_COMPILATION_CACHE_DIR": str(tmp_path / "jax")}
        subprocess.run([sys.executable, "-c", script], env=os.environ | folders, check=True)

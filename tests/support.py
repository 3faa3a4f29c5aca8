"""Data with known answers, and ways to start structdyn, shared by the tests."""

import os
import subprocess
import sys

import jax
import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

from structdyn.core.config.request import single
from structdyn.core.registry.plan import resolve
from structdyn.data.recordings import Columns
from structdyn.data.scales import Scales
from structdyn.model.compose import Blueprint, Composition
from structdyn.model.interfaces.encoder import History
from structdyn.model.kit import Examples

MASSES, STIFFNESS, REST = np.array([1.0, 1.2]), np.array([[8.0, -5.0], [-5.0, 5.0]]), np.array([0.4, 1.0])
FREQUENCIES = np.sqrt(np.sort(np.linalg.eigvals(STIFFNESS / MASSES[:, None]).real))
KNOWN = ["data.q=[a,b]", "data.p=[pa,pb]", "data.masses=[1,1.2]"]  # the keys for `two_masses`


def two_mass_exact(x0, t):
    """The states [t, 4] of the default two-mass system, from its normal modes."""
    squares, modes = (part.real for part in np.linalg.eig(STIFFNESS / MASSES[:, None]))  # complex since NumPy 2.5
    w = np.sqrt(squares)
    a, b = np.linalg.solve(modes, x0[:2] - REST), np.linalg.solve(modes, x0[2:] / MASSES) / w
    cos, sin = np.cos(np.outer(t, w)), np.sin(np.outer(t, w))
    return np.hstack([REST + (a * cos + b * sin) @ modes.T, MASSES * ((w * (b * cos - a * sin)) @ modes.T)])


def two_mass_start(rng):
    return np.append(rng.uniform([0.2, 0.9], [0.8, 1.4]), MASSES * rng.uniform(-0.7, 0.7, 2))


def two_masses(runs=8, duration=4.0):
    """The second only in each first row, and an input that does nothing."""
    rng, t, parts = np.random.default_rng(0), np.linspace(0, duration, 81), []
    for run in range(runs):
        part = pd.DataFrame(two_mass_exact(two_mass_start(rng), t), columns=["a", "b", "pa", "pb"])
        part.loc[1:, ["b", "pb"]] = np.nan
        parts.append(part.assign(t=t, run=run, u=np.sin(t + run)))
    return pd.concat(parts)


def with_noise(values, size, seed=0):
    return values + size * np.random.default_rng(seed).normal(size=np.shape(values))


def noisy_position(x0, duration, rng):
    """The first mass alone, at random times, with noise and empty cells."""
    t = np.sort(rng.uniform(0, duration, int(25 * duration)))
    x = two_mass_exact(x0, t)[:, 0] + rng.normal(0, 0.005, len(t))
    return pd.DataFrame({"t": t, "x": np.where(rng.random(len(t)) < 0.1, np.nan, x)})


def reference(field, x0, t):
    return solve_ivp(field, (t[0], t[-1]), x0, "DOP853", t, rtol=1e-12, atol=1e-12).y.T


def untrained(overrides, masses=(1.0, 2.0, 0.5), dim=2, inputs=0, rates="p", seed=0):
    """A model with random weights everywhere, and those weights. Call it under `jax.enable_x64`."""
    n, rng = len(masses) * dim, np.random.default_rng(seed)
    plan = resolve(single(["network.width=5", *overrides]), measured=True)
    columns = Columns("t", tuple(map(str, range(2 * n))), tuple(f"u{i}" for i in range(inputs)), rates, dim)
    scales = Scales(np.zeros(n), np.ones(n), np.ones(n), np.repeat(masses, dim), np.ones(inputs), 1.0)
    blueprint = Blueprint(columns, tuple(masses), scales, History(1, 0.1, np.ones(2 * n, bool)), np.zeros(n), {})
    model = Composition(plan, blueprint, Examples(rng.normal(size=(50, n)), np.zeros((0, 1, 1))))
    weights = model.packing.initial(rng) + 0.1 * rng.normal(size=model.packing.size)
    return model, model.packing.unpack(jax.numpy.asarray(weights))


def command(*words, devices=1, prelude="pass"):
    """The arguments and environment that run `structdyn` in a new process, after a line of Python."""
    script = f"{prelude}; import runpy; runpy.run_module('structdyn', run_name='__main__')"
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": str(devices)}
    return {"args": [sys.executable, "-c", script, *map(str, words)], "env": environment, "text": True}


def structdyn_cli(*words, status=0, cwd=None, errors=None, **options):
    done = subprocess.run(**command(*words, **options), capture_output=True, timeout=600, cwd=cwd, errors=errors)
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done

"""Rolls a model of pairs out on other numbers of bodies, against the true system. Prints JSON.

python benchmarks/bodies.py RUN
"""

import json
import sys
import time

import jax
import numpy as np

import structdyn
from structdyn.cli.process import claim_machine
from structdyn.components.systems.gravity import NBody
from structdyn.model.simulator import Simulator, draw_starts

TS = np.linspace(0, 5, 6)


def measure(model: structdyn.Model, bodies: int) -> dict:
    system = NBody(bodies=bodies)
    starts = draw_starts(system, 4, np.random.default_rng(0))
    true = Simulator(system).paths(starts, TS)
    errors = np.nan_to_num(np.mean((model.rollout(starts, TS) - true) ** 2, axis=-1), nan=np.inf)
    # Fixed steps, so that the time shows the cost of the field and not how crowded the bodies are.
    for _ in range(2):
        began = time.perf_counter()
        model.rollout(starts, [0, 1], step=0.05)
    median = np.median(errors, axis=(0, 1))
    return {"MSE at 1": median[1], "MSE at 5": median[5], "seconds for 20 steps": time.perf_counter() - began}


if __name__ == "__main__":
    claim_machine()
    with jax.enable_x64(True):
        loaded = structdyn.load(sys.argv[1])
        print(json.dumps({bodies: measure(loaded, bodies) for bodies in (5, 10, 20, 40)}))

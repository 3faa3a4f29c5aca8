"""A mass on a hardening spring, integrated by SciPy, and the trainer's parts on recordings of it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

from structdyn.core.config.request import single
from structdyn.fit.loop import rounds
from structdyn.running.source import open_source

STEP, NOISE = 0.05, 0.005  # the noise is about 1% of the motion
WORDS = ["data.time=t", "data.run=run", "data.q=[x]", "structure=port_hamiltonian"]
STARTS = [(1.0, 0.0), (-0.6, 1.5), (0.3, -2.0), (-1.1, -0.4), (0.8, 1.2), (-0.2, 1.9)]


@dataclass(frozen=True)
class Spring:
    """x″ = push(t) − stiffness x − cubic x³ − friction x′."""

    stiffness: float = 4.0
    cubic: float = 1.5
    friction: float = 0.15
    push: Callable = np.zeros_like

    def acceleration(self, t, x, v):
        return self.push(t) - self.stiffness * x - self.cubic * x**3 - self.friction * v

    def motion(self, start, duration=15.0):
        """The true t, x, v and a."""
        t = STEP * np.arange(round(duration / STEP))
        limits = {"rtol": 1e-9, "atol": 1e-10}
        x, v = solve_ivp(lambda t, y: [y[1], self.acceleration(t, *y)], (0, t[-1]), start, t_eval=t, **limits).y
        return pd.DataFrame({"t": t, "x": x, "v": v, "a": self.acceleration(t, x, v)})

    def recordings(self, count=3, duration=15.0, noise=NOISE, seed=0):
        """The position alone."""
        runs = [self.motion(start, duration)[["t", "x"]].assign(run=run) for run, start in enumerate(STARTS[:count])]
        return noisy(pd.concat(runs, ignore_index=True), seed, noise)


def noisy(table, seed, noise=NOISE, column="x"):
    return table.assign(**{column: table[column] + np.random.default_rng(seed).normal(0, noise, len(table))})


def nrmse(predicted, true):
    return np.sqrt(np.mean((np.asarray(predicted) - np.asarray(true)) ** 2)) / np.std(true)


def task_on(data, *words):
    return open_source(single(words), data).task


def trainer_on(data, *words):
    task = task_on(data, *words)
    return task.plan["recipe"].trainer(task)


def trained(trainer, seeds=1):
    *_, states = rounds(trainer, [trainer.start(seed) for seed in range(seeds)])
    return states


def with_values(estimate, values):
    return replace(estimate, point=replace(estimate.point, values=values))

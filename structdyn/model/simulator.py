"""Simulates a system, and hides what the user says was not observed."""

from dataclasses import replace
from typing import Any

import numpy as np

from structdyn.core.config.schema import Observe, Simulation
from structdyn.data.recordings import Columns, Recordings
from structdyn.engines.choice import engine_named
from structdyn.engines.pointwise import NoWeights, evaluate_once
from structdyn.errors import InputError
from structdyn.model.interfaces.system import System

_TOLERANCE = 1e-12
_MOST_STEPS = 200_000
_MOST_VALUES = 300_000_000
# Separate random streams, so that no test start can be a training start.
TRAINING, TESTING = 101, 102


def columns_of(system: System) -> Columns:
    n = len(system.body_masses()) * system.dim
    return Columns("t", tuple(f"{kind}{i}" for kind in "qp" for i in range(n)), dim=system.dim)


def draw_starts(system: System, count: int, rng: np.random.Generator) -> np.ndarray:
    shape = (len(system.body_masses()), system.dim)
    starts = np.empty((count, 2, *shape))
    for start in starts:
        q, v = (np.reshape(part, shape) for part in system.sample(rng))
        start[:] = q, system.momentum(q, v)
    return starts.reshape(count, -1)


def complete(system: System, observe: Observe, simulation: Simulation) -> tuple[Observe, Simulation]:
    """The two sections with the system's own values wherever the user gave none."""
    bodies = len(system.body_masses())
    hidden = sorted(set(system.hidden if observe.hidden is None else observe.hidden))
    if hidden and hidden[-1] >= bodies:
        raise InputError(f"observe.hidden names body {hidden[-1]}, but the bodies are 0 to {bodies - 1}.")
    if len(hidden) == bodies:
        raise InputError("observe.hidden hides every body, which leaves nothing to learn from. Hide fewer.")
    count, samples = simulation.trajectories or system.trajectories, simulation.samples or system.samples
    if count * samples * 2 * bodies * system.dim > _MOST_VALUES:
        raise InputError(
            f"The simulation would hold over {_MOST_VALUES:,} values. "
            "Lower simulation.trajectories or simulation.samples."
        )
    return replace(observe, hidden=hidden), Simulation(count, samples, simulation.duration or system.duration)


def seen_channels(system: System, observe: Observe) -> np.ndarray:
    bodies = np.repeat(~np.isin(np.arange(len(system.body_masses())), observe.hidden or []), system.dim)
    return np.concatenate([bodies, bodies & observe.momenta])


class Simulator:
    def __init__(self, system: System, engine: str = "auto") -> None:
        self.system, self._engine = system, engine_named(engine)
        sizes = np.sqrt(np.mean(draw_starts(system, 16, np.random.default_rng(0)) ** 2, axis=0))
        halves = sizes.reshape(2, -1).mean(axis=1)
        self._scale = scale = np.repeat(np.where(halves > 0, halves, 1.0), len(sizes) // 2)

        def field(_: Any, y: Any, s: Any) -> tuple[Any]:
            return (system.duration * system.field(scale * y) / scale,)

        self._solve = self._engine(field, NoWeights(), np.zeros(len(scale)), np.zeros(1)).adaptive("dopri8")

    def paths(self, starts: np.ndarray, ts: np.ndarray) -> np.ndarray:
        """[starts, ts, 2n]."""
        scaled = (starts / self._scale)[None], ts / self.system.duration
        paths = self._scale * self._solve(np.zeros((1, 0)), *scaled, _TOLERANCE, _MOST_STEPS)[0]
        if not np.isfinite(paths).all():
            raise InputError(
                f"system={self.system.name} cannot be integrated to t = {ts[-1]:g} with these parameters: "
                "a trajectory escapes or meets a singularity. Soften or weaken the forces, or shorten the time."
            )
        return paths

    def energies(self, paths: np.ndarray) -> np.ndarray:
        """The true energy along `paths` [sets, starts, ts, 2n]."""
        return evaluate_once(self._engine, self.system.energy, paths.reshape(-1, paths.shape[-1])).reshape(
            paths.shape[:-1]
        )

    def recordings(self, observe: Observe, simulation: Simulation, seed: int) -> Recordings:
        rng = np.random.default_rng([seed, TRAINING])
        starts = draw_starts(self.system, simulation.trajectories or 0, rng)
        return self.observed(starts, np.linspace(0, simulation.duration or 0, simulation.samples or 0), observe, rng)

    def observed(self, starts: np.ndarray, ts: np.ndarray, observe: Observe, rng: np.random.Generator) -> Recordings:
        paths, count, samples = self.paths(starts, ts), len(starts), len(ts)
        if observe.noise:
            paths += rng.normal(0, observe.noise, paths.shape)
        mask = np.broadcast_to(seen_channels(self.system, observe), paths.shape).copy()
        mask[:, 0] |= observe.start is not False
        rows = count * samples
        return Recordings(
            columns_of(self.system),
            np.tile(ts, count),
            paths.reshape(rows, -1),
            mask.reshape(rows, -1),
            np.zeros((rows, 0)),
            samples * np.arange(count + 1),
        )

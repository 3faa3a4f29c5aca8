"""Rollouts with the solver that the user chose, for any weights."""

import functools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from structdyn.core.config.schema import ADAPTIVE, SOLVERS, Solver
from structdyn.engines.pointwise import Pointwise
from structdyn.model.general import Probe, StateSpaceModel
from structdyn.model.probe import Prober

_STEPS_PER_TIME_SCALE = {8: 400, 5: 2000, 4: 10**4, 3: 10**5, 2: 10**6}  # by order; beyond this, a rollout has diverged


class Predictor:
    """Weights are [seeds, weights], and states [seeds, ..., state]."""

    def __init__(self, model: StateSpaceModel, prober: Prober | None = None) -> None:
        self.model, self.prober = model, prober or Prober(model)
        self._lifts: dict[str, Pointwise] = {}
        self._adaptive = functools.cache(lambda solver: self._compiled().adaptive(solver))
        self._stepped = functools.cache(lambda solver: self._compiled(np.zeros(model.inputs)).stepped(solver))

    def lift(self, weights: np.ndarray, readings: np.ndarray, rates: str) -> np.ndarray:
        model = self.model
        if model.holds(rates):
            return readings
        if rates not in self._lifts:
            self._lifts[rates] = model.engine(
                functools.partial(model.lift, rates=rates), model.packing, np.zeros(model.size)
            )
        flat = readings.reshape(len(weights), -1, model.size)
        return np.stack([self._lifts[rates](w, points) for w, points in zip(weights, flat)]).reshape(readings.shape)

    def standardised(self, weights: np.ndarray, readings: np.ndarray) -> np.ndarray:
        """One seed's standardised states [points, state], from such readings."""
        readings = self.model.reading_center + self.model.reading_scale * readings
        return self.prober.standardised(self.lift(weights[None], readings[None], self.model.rates)[0])

    def with_momenta(self, weights: np.ndarray, states: np.ndarray) -> np.ndarray:
        if self.model.holds("p"):
            return states
        q, _, z = np.split(states, [self.model.n, 2 * self.model.n], axis=-1)
        return np.concatenate([q, self.probe(weights, states).momentum, z], axis=-1)

    def probe(self, weights: np.ndarray, states: np.ndarray, u: Any = 0.0, t: Any = 0.0) -> Probe:
        """`u` and `t` are the same for all seeds."""
        flat, shape = self.prober.standardised(states).reshape(len(weights), -1, states.shape[-1]), states.shape[:-1]
        u = np.broadcast_to(u, (*shape[1:], self.model.inputs)).reshape(flat.shape[1], self.model.inputs)
        found = [
            self.prober.at(w, points, u, np.broadcast_to(t, shape[1:]).ravel()) for w, points in zip(weights, flat)
        ]
        return Probe(*(np.stack(parts).reshape(*shape, *parts[0].shape[1:]) for parts in zip(*found)))

    def paths(
        self, weights: np.ndarray, x0: np.ndarray, ts: np.ndarray, solver: Solver, inputs: np.ndarray | None
    ) -> np.ndarray:
        """[seeds, starts, ts, state] from `x0` [seeds, starts, state] at `ts[0]`.

        `inputs` are the cubics of the intervals. With them, or with a step, the steps are fixed.
        """
        if np.ptp(ts) == 0:
            return np.repeat(x0[:, :, None], len(ts), axis=2)
        model, starts, s = self.model, self.prober.standardised(x0), ts / self.model.scales.time
        if _is_adaptive(solver) and inputs is None:
            paths = self._adaptive(solver.name)(weights, starts, s, solver.tolerance, _most_steps(solver, s))
        else:
            assert solver.step is not None
            cubics = np.zeros((len(ts) - 1, 4, model.inputs)) if inputs is None else inputs
            paths = self._stepped(solver.name)(weights, starts, s, solver.step / model.scales.time, cubics)
        return model.reading_center + model.state_scale * paths

    def prepare(self, count: int, ts: np.ndarray, solver: Solver) -> None:
        """Starts to compile free rollouts from `count` starts, so that they are ready when training ends."""
        if _is_adaptive(solver):
            s = ts / self.model.scales.time
            self._adaptive(solver.name).prepare(count, s, _most_steps(solver, s))

    def _rates(self, params: Any, y: Array, s: Array, u: Array | None = None) -> tuple[Array]:
        model, time = self.model, self.model.scales.time
        x, u = model.reading_center + model.state_scale * y, jnp.zeros(model.inputs) if u is None else u
        return (time * model.field(params, x, u, time * s[0]) / model.state_scale,)

    def _compiled(self, *inputs: np.ndarray) -> Pointwise:
        return self.model.engine(self._rates, self.model.packing, np.zeros(self.model.size), np.zeros(1), *inputs)


def _is_adaptive(solver: Solver) -> bool:
    return solver.step is None and solver.name in ADAPTIVE


def _most_steps(solver: Solver, s: np.ndarray) -> int:
    return int(_STEPS_PER_TIME_SCALE[SOLVERS[solver.name]] * (20 + np.ptp(s)))

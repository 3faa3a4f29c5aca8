"""Rollouts with the solver that the user chose, for any weights."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from structdyn.core.config.schema import ADAPTIVE, SOLVERS, Solver
from structdyn.engines.devices import Kernel, side_by_side
from structdyn.engines.pointwise import Adaptive, Pointwise
from structdyn.model.compose import Composition
from structdyn.model.probe import Probe, Prober

_MOST_LANES = 128
_SEGMENT = 2048
_STEPS_PER_TIME_SCALE = {8: 400, 5: 2000, 4: 10**4, 3: 10**5, 2: 10**6}  # by order; beyond this, a rollout has diverged


def power_of_two(size: int) -> int:
    """Sizes are rounded up to these, so that few shapes are ever compiled."""
    return 1 << max(size - 1, 0).bit_length()


class Predictor:
    """Weights are [seeds, weights], and states [seeds, ..., 2n]."""

    def __init__(self, model: Composition, prober: Prober | None = None) -> None:
        self.model, self.prober = model, prober or Prober(model)
        self._natives: dict[str, Adaptive | None] = {}
        self._lifts: dict[str, Pointwise] = {}
        self._kernels: dict[tuple, Kernel] = {}

    def lift(self, weights: np.ndarray, readings: np.ndarray, rates: str) -> np.ndarray:
        model = self.model
        if rates == ("p" if model.dynamics.momentum is None else "v"):
            return readings
        if rates not in self._lifts:
            self._lifts[rates] = model.engine(
                functools.partial(model.lift, rates=rates), model.packing, np.zeros(2 * model.n)
            )
        flat = readings.reshape(len(weights), -1, 2 * model.n)
        return np.stack([self._lifts[rates](w, points) for w, points in zip(weights, flat)]).reshape(readings.shape)

    def standardised(self, weights: np.ndarray, readings: np.ndarray) -> np.ndarray:
        """One seed's standardised states [points, 2n], from such readings."""
        readings = self.model.reading_center + self.model.reading_scale * readings
        return self.prober.standardised(self.lift(weights[None], readings[None], self.model.rates)[0])

    def with_momenta(self, weights: np.ndarray, states: np.ndarray) -> np.ndarray:
        if self.model.dynamics.momentum is None:
            return states
        return np.concatenate([states[..., : self.model.n], self.probe(weights, states).momentum], axis=-1)

    def probe(self, weights: np.ndarray, states: np.ndarray, u: Any = 0.0, t: Any = 0.0) -> Probe:
        """`u` and `t` are the same for all seeds."""
        flat, shape = self.prober.standardised(states).reshape(len(weights), -1, states.shape[-1]), states.shape[:-1]
        u = np.broadcast_to(u, (*shape[1:], self.model.setup.inputs)).reshape(flat.shape[1], self.model.setup.inputs)
        found = [
            self.prober.at(w, points, u, np.broadcast_to(t, shape[1:]).ravel()) for w, points in zip(weights, flat)
        ]
        return Probe(*(np.stack(parts).reshape(*shape, *parts[0].shape[1:]) for parts in zip(*found)))

    @functools.cached_property
    def _flow(self) -> Any:
        from structdyn.engines.xla.flow import Flow  # diffrax is slow to import, and forecasts need none

        return Flow(self.model.field, self.model.reading_center, self.model.state_scale, self.model.scales.time)

    def paths(
        self, weights: np.ndarray, x0: np.ndarray, ts: np.ndarray, solver: Solver, inputs: np.ndarray | None
    ) -> np.ndarray:
        """[seeds, starts, ts, 2n] from `x0` [seeds, starts, 2n] at `ts[0]`.

        `inputs` are the cubics of the intervals. With them, or with a step, the steps are fixed.
        """
        count, lanes = x0.shape[1], _lanes(x0.shape[1])
        batches = np.resize(np.arange(count), (-(-count // lanes), lanes))
        starts = [(w, x[batch]) for w, x in zip(weights, x0) for batch in batches]
        if len(ts) == 1 or np.ptp(ts) == 0:
            return np.repeat(x0[:, :, None], len(ts), axis=2)
        adaptive = solver.step is None and solver.name in ADAPTIVE and inputs is None
        if adaptive and (native := self._native(solver.name)):
            model, s = self.model, ts / self.model.scales.time

            def solve(seed: int) -> np.ndarray:
                return native(
                    weights[seed], self.prober.standardised(x0[seed]), s, solver.tolerance, self._most(solver, ts)
                )

            return model.reading_center + model.state_scale * np.stack(side_by_side(solve, range(len(weights))))
        if adaptive:
            kernel, calls = self._adaptive(starts, ts, solver)
            paths = np.stack([path[:, : len(ts)] for path in kernel(calls)])
        else:
            paths = np.stack(self._stepped(starts, ts, solver, inputs))
        return paths.reshape(len(weights), -1, len(ts), x0.shape[2])[:, :count]

    def prepare(self, count: int, ts: np.ndarray, solver: Solver) -> None:
        """Starts to compile free rollouts from `count` starts, so that they are ready when training ends."""
        if solver.step is None and solver.name in ADAPTIVE and not self._native(solver.name):
            start = (np.zeros(self.model.packing.size), np.zeros((_lanes(count), 2 * self.model.n)))
            kernel, (call,) = self._adaptive([start], ts, solver)
            kernel.prepare(call)

    def _most(self, solver: Solver, ts: np.ndarray) -> int:
        return int(_STEPS_PER_TIME_SCALE[SOLVERS[solver.name]] * (20 + np.ptp(ts) / self.model.scales.time))

    def _native(self, name: str) -> Adaptive | None:
        model, time = self.model, self.model.scales.time

        def field(params: Any, y: Array, s: Array) -> tuple[Array]:
            x, u = model.reading_center + model.state_scale * y, jnp.zeros(model.setup.inputs)
            return (time * model.field(params, x, u, time * s[0]) / model.state_scale,)

        if name not in self._natives:
            self._natives[name] = model.engine(field, model.packing, np.zeros(2 * model.n), np.zeros(1)).adaptive(name)
        return self._natives[name]

    def _adaptive(self, starts: list[tuple], ts: np.ndarray, solver: Solver) -> tuple[Kernel, list[tuple]]:
        model = self.model
        most = power_of_two(self._most(solver, ts))

        def solve(params: Any, x: Array, ts: Array) -> Array:
            u = jnp.zeros(model.setup.inputs)
            return self._flow.adaptive(solver.name, solver.tolerance, most, params, x, ts, u)

        kernel = self._kernel((solver, most), jax.vmap(solve, (None, 0, None)))
        padded = np.pad(ts, (0, power_of_two(max(len(ts), 256)) - len(ts)), mode="edge")
        return kernel, [(*start, padded) for start in starts]

    def _stepped(
        self, starts: list[tuple], ts: np.ndarray, solver: Solver, inputs: np.ndarray | None
    ) -> list[np.ndarray]:
        assert solver.step is not None
        solve = functools.partial(self._flow.stepped, solver.name)
        kernel = self._kernel((solver.name,), jax.vmap(solve, (None, 0, None, None, None, None)))
        intervals = np.diff(ts)
        steps = np.ceil(np.abs(intervals) / solver.step * (1 - 1e-9)).astype(int)
        if inputs is None:
            inputs = np.zeros((len(steps), 4, self.model.setup.inputs))
        pieces = [[x[:, None]] for _, x in starts]
        for first in range(0, len(steps), _SEGMENT):
            parts = [array[first : first + _SEGMENT] for array in (ts[:-1], intervals, steps, inputs)]
            padded = [_padded(part, _SEGMENT) for part in parts]
            paths = kernel([(w, piece[-1][:, -1], *padded) for (w, _), piece in zip(starts, pieces)])
            for piece, path in zip(pieces, paths):
                piece.append(path[:, : len(parts[0])])
        return [np.concatenate(piece, axis=1) for piece in pieces]

    def _kernel(self, key: tuple, function: Callable[..., Any]) -> Kernel:
        if key not in self._kernels:
            unpack = self.model.packing.unpack
            self._kernels[key] = Kernel(lambda weights, *rest: function(unpack(weights), *rest))
        return self._kernels[key]


def _lanes(count: int) -> int:
    return count if _MOST_LANES / 2 < count <= _MOST_LANES else min(power_of_two(count), _MOST_LANES)


def _padded(array: np.ndarray, length: int) -> np.ndarray:
    return np.pad(array, [(0, length - len(array))] + [(0, 0)] * (array.ndim - 1))

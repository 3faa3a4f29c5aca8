"""Compiled rollouts and energies of a model, for any weights."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from structdyn.config.schema import Solver
from structdyn.devices import Kernel, Work, finish
from structdyn.model.compose import Composition
from structdyn.solvers.integrate import ADAPTIVE

_MOST_LANES = 128
_POINTS = 1024
_SEGMENT = 2048
_STEPS_PER_TIME_SCALE = {"dopri8": 100, "tsit5": 500}  # beyond this, a rollout counts as diverged


class Probe(NamedTuple):
    """The model at a state."""

    field: Any
    energy: Any  # NaN for a structure without one
    supplied: Any  # the rate at which the inputs bring energy in
    lost: Any  # the rate at which it leaves without them
    features: Any


def power_of_two(size: int) -> int:
    """Sizes are rounded up to these, so that few shapes are ever compiled."""
    return 1 << max(size - 1, 0).bit_length()


class Predictor:
    """Weights are [seeds, weights], and states [seeds, ..., 2n]."""

    def __init__(self, model: Composition) -> None:
        self.model = model
        self._kernels: dict[tuple, Kernel] = {}

    def lift(self, weights: np.ndarray, readings: np.ndarray, rates: str) -> np.ndarray:
        return self._converted("lift", weights, readings, rates)

    def read(self, weights: np.ndarray, states: np.ndarray, rates: str) -> np.ndarray:
        return self._converted("read", weights, states, rates)

    def probe(self, weights: np.ndarray, states: np.ndarray, inputs: np.ndarray | None = None) -> Probe:
        shape = (*states.shape[:-1], self.model.setup.inputs)
        inputs = np.zeros(shape) if inputs is None else np.broadcast_to(inputs, shape)
        return self._pointwise(("probe",), self._probe, weights, states, inputs)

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
        work = self._adaptive(starts, ts, solver) if adaptive else self._stepped(starts, ts, solver, inputs)
        paths = np.stack(finish(work))
        return paths.reshape(len(weights), -1, len(ts), x0.shape[2])[:, :count]

    def prepare(self, count: int, ts: np.ndarray, solver: Solver) -> None:
        """Starts to compile free rollouts from `count` starts, so that they are ready when training ends."""
        if solver.step is None and solver.name in ADAPTIVE:
            start = (np.zeros(self.model.packing.size), np.zeros((_lanes(count), 2 * self.model.n)))
            for kernel, call in next(self._adaptive([start], ts, solver)):
                kernel.prepare(call)

    def _adaptive(self, starts: list[tuple], ts: np.ndarray, solver: Solver) -> Work[list[np.ndarray]]:
        model = self.model
        most = np.int64(_STEPS_PER_TIME_SCALE[solver.name] * (20 + np.ptp(ts) / model.scales.time))

        def solve(params: Any, x: Array, ts: Array, most: Array) -> Array:
            u = jnp.zeros(model.setup.inputs)
            return model.flow.adaptive(solver.name, solver.tolerance, most, params, x, ts, u)

        kernel = self._kernel((solver,), jax.vmap(solve, (None, 0, None, None)))
        padded = np.pad(ts, (0, power_of_two(max(len(ts), 256)) - len(ts)), mode="edge")
        return [path[:, : len(ts)] for path in (yield [(kernel, (*start, padded, most)) for start in starts])]

    def _stepped(
        self, starts: list[tuple], ts: np.ndarray, solver: Solver, inputs: np.ndarray | None
    ) -> Work[list[np.ndarray]]:
        assert solver.step is not None
        solve = functools.partial(self.model.flow.stepped, solver.name)
        kernel = self._kernel((solver.name,), jax.vmap(solve, (None, 0, None, None, None)))
        intervals = np.diff(ts)
        steps = np.ceil(np.abs(intervals) / solver.step * (1 - 1e-9)).astype(int)
        if inputs is None:
            inputs = np.zeros((len(steps), 4, self.model.setup.inputs))
        pieces = [[x[:, None]] for _, x in starts]
        for first in range(0, len(steps), _SEGMENT):
            parts = [array[first : first + _SEGMENT] for array in (intervals, steps, inputs)]
            padded = [_padded(part, _SEGMENT) for part in parts]
            paths = yield [(kernel, (w, piece[-1][:, -1], *padded)) for (w, _), piece in zip(starts, pieces)]
            for piece, path in zip(pieces, paths):
                piece.append(path[:, : len(parts[0])])
        return [np.concatenate(piece, axis=1) for piece in pieces]

    def _probe(self, params: Any, x: Array, u: Array) -> Probe:
        model = self.model
        field, features = model.field(params, x, u), model.kit.features(x[: model.n])
        if (energy := model.dynamics.energy) is None:
            return Probe(field, jnp.nan, jnp.nan, jnp.nan, features)
        value, slope = jax.value_and_grad(lambda x: energy(params, x[: model.n], x[model.n :]))(x)
        unforced = model.field(params, x, jnp.zeros_like(u)) if u.size else field
        return Probe(field, value, slope @ (field - unforced), -slope @ unforced, features)

    def _converted(self, way: str, weights: np.ndarray, points: np.ndarray, rates: str) -> np.ndarray:
        if rates == ("p" if self.model.dynamics.momentum is None else "v"):
            return points
        return self._pointwise((way, rates), functools.partial(getattr(self.model, way), rates=rates), weights, points)

    def _pointwise(self, key: tuple, function: Callable[..., Any], weights: np.ndarray, *arrays: np.ndarray) -> Any:
        shape = arrays[0].shape[:-1]
        count = int(np.prod(shape[1:]))
        flat = [array.reshape(len(weights), count, array.shape[-1]) for array in arrays]
        size = _POINTS if self.model.n <= 16 else _POINTS // 16
        kernel = self._kernel(key, jax.vmap(function, (None, *[0] * len(arrays))), light=True)
        calls = [
            (w, *(_padded(array[seed, first : first + size], size) for array in flat))
            for seed, w in enumerate(weights)
            for first in range(0, max(count, 1), size)
        ]

        def joined(*parts: np.ndarray) -> np.ndarray:
            whole = np.concatenate(parts)
            whole = whole.reshape(len(weights), len(whole) // len(weights), *whole.shape[1:])
            return whole[:, :count].reshape(*shape, *whole.shape[2:])

        return jax.tree.map(joined, *kernel(calls))

    def _kernel(self, key: tuple, function: Callable[..., Any], light: bool = False) -> Kernel:
        if key not in self._kernels:
            unpack = self.model.packing.unpack
            self._kernels[key] = Kernel(lambda weights, *rest: function(unpack(weights), *rest), light)
        return self._kernels[key]


def _lanes(count: int) -> int:
    return count if _MOST_LANES / 2 < count <= _MOST_LANES else min(power_of_two(count), _MOST_LANES)


def _padded(array: np.ndarray, length: int) -> np.ndarray:
    return np.pad(array, [(0, length - len(array))] + [(0, 0)] * (array.ndim - 1))

"""The kernels that go through a tile's steps: its rollouts, and their derivatives.

Both take the same arguments. `values` holds the programs' constants, the weights, and each window's start and own
weights, as one vector. `carry` is where the tile before left off, if that was in the same window.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from structdyn.engines.precision import cast
from structdyn.engines.shooting import EXPLODED
from structdyn.engines.tableau import ERROR, STAGES, A, B, C
from structdyn.engines.xla.function import Function
from structdyn.engines.xla.steps import stages
from structdyn.engines.xla.tiles import Tile, Tiling, padded


class Rolled(NamedTuple):
    points: Any  # [steps + 1, 7, state] of the stages
    ends: Any  # [steps + 1, state + 1] the state after each step, and that step's estimated error
    readings: Any
    carry: Any


class Sweeps:
    def __init__(self, rates: Function, channels: Function | None, start: Function | None, own: int) -> None:
        self.rates, self._channels, self._start, self.own = rates, channels, start, own
        self.size, self.weights = rates.size, rates.layout.size
        self.channels = channels.results if channels else self.size
        self.penalties = start.results - self.size if start else 0
        self.history = start.point[1].shape if start else (0,)
        self.tiling = Tiling.for_model(self.size, self.weights, self.channels + self.penalties)
        self.rows = self.tiling.readings + self.tiling.block * (self.channels + self.penalties)  # with the spare ones
        self._constants = [f.program.constants if f else np.zeros(0) for f in (rates, channels, start)]
        self.name = " ".join([str(self.tiling), str(own), *(f.name if f else "-" for f in (rates, channels, start))])

    def values(self, weights: np.ndarray, starts: np.ndarray, own: np.ndarray) -> np.ndarray:
        return np.concatenate(
            [*self._constants, weights, padded(np.hstack([starts, own]), self.tiling.windows).ravel()]
        )

    def roll(self, lanes: int, values: Array, tile: Tile, signals: Array, carry: Array) -> Rolled:
        constants, params, starts, own = self._apart(values)
        size, spare, edges = self.size, self.tiling.steps, tile.counts[2 : lanes + 3]
        rates = functools.partial(self.rates.at, constants[0], params)
        if self._start:
            starts = jax.vmap(functools.partial(self._start.at, constants[2], params))(starts, tile.histories)

        def step(y: Array, at: Array) -> tuple[Array, Array]:
            length, reset, slot = tile.steps[at]
            drives = _drives(signals[at], own[slot.astype(int)])
            y = jnp.where(reset > 0, starts[slot.astype(int), :size], y)
            points, slopes = stages(rates, *cast((y, length, drives), self.rates.dtype))
            error = length * jnp.max(jnp.abs(jnp.sum(ERROR[:, None] * slopes, axis=0)))
            sensed = [self._channels.at(constants[1], params, points[-1], drives[-1])] if self._channels else []
            return points[-1].astype(float), jnp.concatenate([points.ravel(), error[None], *sensed], dtype=float)

        def advance(index: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            at = jnp.where(edges[:-1] + index < edges[1:], edges[:-1] + index, spare)
            y, rows = jax.vmap(step)(state[0], at)
            return y, state[1].at[at].set(rows, mode="promise_in_bounds")

        table = jnp.zeros((spare + 1, len(C) * size + 1 + self.channels * bool(self._channels)))
        _, table = jax.lax.fori_loop(0, jnp.diff(edges).max(), advance, (jnp.tile(carry, (lanes, 1)), table))
        ends = table[:, STAGES * size : len(C) * size + 1]
        channels = table[:, -self.channels :] if self._channels else ends[:, :size]
        channels = jnp.hstack([channels, starts[tile.steps[:, 2].astype(int), size:]])
        readings = channels[tile.readings[:, 0], tile.readings[:, 1]]
        return Rolled(
            table[:, : len(C) * size].reshape(-1, len(C), size), ends, readings, ends[tile.counts[0] - 1, :size]
        )

    def derive(
        self, with_weights: bool, values: Array, tile: Tile, signals: Array, carry: Array, points: Array, slopes: Array
    ) -> tuple[Array, Array]:
        """[readings and spare rows, weights and then the start], times `slopes`; and the last state's derivatives."""
        constants, params, starts, own = self._apart(values)
        size, block, width = self.size, self.tiling.block, self.weights * with_weights
        most = self.rows - self.tiling.readings
        readings, slopes = jnp.pad(tile.readings, ((0, most), (0, 0))), jnp.pad(slopes, (0, most))
        real = jnp.arange(len(readings)) < tile.counts[1]

        def slopes_of(function: Function, which: int, *point: Array) -> list[Array]:
            return jax.vmap(functools.partial(function.slopes_at, constants[which], params, with_weights))(*point)

        lifts = jnp.concatenate(slopes_of(self._start, 2, starts, tile.histories), axis=2) if self._start else None

        def advance(tangent: Array, step: tuple) -> tuple[Array, Array]:
            pushed, propagator, reset, slot = step
            first = jnp.eye(size, width + size, width) if lifts is None else lifts[slot, :size]
            tangent = propagator @ jnp.where(reset, first, tangent) + jnp.pad(pushed, ((0, 0), (0, size)))
            return tangent, tangent

        def through_block(index: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            first = index * block
            steps, at, shown = (jax.lax.dynamic_slice_in_dim(a, first, block) for a in (tile.steps, points, signals))
            slot = steps[:, 2].astype(int)
            drives = jax.vmap(_drives)(shown, own[slot])
            flat = (array[:, :STAGES].reshape(block * STAGES, -1) for array in (at, drives))
            of_rates = (a.reshape(block, STAGES, *a.shape[1:]) for a in slopes_of(self.rates, 0, *flat))
            of_steps = _step_slopes(steps[:, 0], *of_rates)
            _, tangents = jax.lax.scan(advance, state[1], (*of_steps, steps[:, 1] > 0, slot))
            rows = tangents
            if self._channels:
                direct, through = slopes_of(self._channels, 1, at[:, -1], drives[:, -1])
                rows = through @ tangents + jnp.pad(direct, ((0, 0), (0, 0), (0, size)))
            if lifts is not None and self.penalties:
                rows = jnp.concatenate([rows, lifts[slot, size:]], axis=1)
            # Rows that belong to a later block are written again by that one.
            offset = jnp.sum(real & (readings[:, 0] < first))
            wanted, factors = (jax.lax.dynamic_slice_in_dim(array, offset, most) for array in (readings, slopes))
            picked = rows[(wanted[:, 0] - first).clip(0, block - 1), wanted[:, 1]]
            # A rollout that has diverged says nothing, and the next window begins anew.
            picked = jnp.where(jnp.abs(picked.sum(axis=1, keepdims=True)) < EXPLODED, picked * factors[:, None], 0)
            last = jnp.minimum(tile.counts[0] - 1 - first, block - 1)
            return jax.lax.dynamic_update_slice_in_dim(state[0], picked, offset, 0), tangents[last]

        empty = jnp.zeros((len(readings), width + size))
        return jax.lax.fori_loop(0, -(-tile.counts[0] // block), through_block, (empty, carry))

    def _apart(self, values: Array) -> tuple[list[Array], Any, Array, Array]:
        *constants, weights, rest = jnp.split(values, np.cumsum([*map(len, self._constants), self.weights]))
        starts, own = jnp.split(rest.reshape(self.tiling.windows, -1), [self.size], axis=1)
        return constants, self.rates.layout.unpack(weights), starts, own


def _drives(signals: Array, own: Array) -> Array:
    return jnp.hstack([signals, jnp.broadcast_to(own, (len(signals), len(own)))])


def _step_slopes(length: Any, by_weights: Any, by_state: Any) -> tuple[Any, Any]:
    """The exact derivatives of each step's end by the weights and by its beginning, from those of the rates.

    `by_state` is [steps, 6, state, state], and `by_weights` [steps, 6, the state's last entries, weights].
    """
    count, _, rows, weights = by_weights.shape
    size, to_points, responses = by_state.shape[-1], list[Any](), list[Any]()
    # Going back through the stages on small matrices leaves one product with the wide ones for each step.
    for i in reversed(range(STAGES)):
        later = (share * to_point for share, to_point in zip(A[i + 1 : STAGES, i], to_points))
        to_slope = length[:, None, None] * sum(later, B[i] * np.eye(size))
        to_points.insert(0, to_slope @ by_state[:, i])
        responses.insert(0, to_slope[..., size - rows :])
    pushed = jnp.concatenate(responses, axis=2) @ by_weights.reshape(count, STAGES * rows, weights)
    return pushed, sum(to_points, np.eye(size))

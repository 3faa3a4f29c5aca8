"""The normal equations on the devices. Each tile adds its share where it lies, and the first device solves.

They are formed for all the weights, and then for the columns that are a recording's own, so that their shape
seldom changes. Those that the fit does not move get a row of the identity.
"""

import functools
import itertools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from structdyn.engines.dense import start_ridges
from structdyn.engines.devices import limit_blas
from structdyn.engines.shooting import Columns, Solve
from structdyn.engines.xla.compiled import Load
from structdyn.engines.xla.elimination import solved
from structdyn.engines.xla.mapped import Mapped, fetch, total
from structdyn.engines.xla.sweeps import Sweeps
from structdyn.engines.xla.tiles import RUN, Cut, Tile, padded, runs_of

_ROWS = 256  # of the Jacobian, in one product
_PANEL = 160  # columns; the matrix is symmetric, so only the panels of its lower half are formed
_MOST_PANELS = 6


class XlaNormal:
    def __init__(
        self, sweeps: Sweeps, parts: list[tuple[Cut, Any, Tile, Array]], columns: Columns, with_starts: bool
    ) -> None:
        """`parts` has each tile with its device, as it lies there, and with its Jacobian."""
        self._parts, self._home, self._with_starts = parts, parts[0][1], with_starts
        self._size, self._slots, shared = sweeps.size, sweeps.tiling.windows, columns.owner < 0
        weights, room = parts[0][3].shape[2] - sweeps.size, 0 if shared.all() else 8 * 4 ** _fours((~shared).sum() / 8)
        self._own = padded(np.column_stack(columns)[~shared], room).T
        self._places, self._width = np.where(shared, columns.weight, weights + np.cumsum(~shared) - 1), weights + room
        self._gram = total(self._shares(), self._home) if len(shared) else None
        self._bundles: list[tuple[slice, Any, Array]] = []  # their windows, their device, and `_mixed` of them
        if with_starts:
            mixed = self._on_tiles(_mixed, [runs_of(part[0].tile, sweeps.tiling) for part in parts], self._slots)
            for _, tiles in itertools.groupby(zip(parts, mixed), lambda pair: pair[0][0].bundle):
                ((first, device, *_), *_), shards = zip(*tiles)
                self._bundles.append((first.windows, device, total(shards, device)))

    @property
    def largest(self) -> float:
        if self._gram is None:
            return 0.0
        return float(fetch(_kernel(_diagonal).on([(self._home, (self._gram,))])[0])[self._places].max())

    def gradient(self, misfit: Any) -> tuple[np.ndarray, np.ndarray]:
        by_values = np.zeros(self._width)
        by_starts = np.zeros((self._parts[-1][0].windows.stop * self._with_starts, self._size))
        found = self._on_tiles(_gradient, misfit.shards, self._slots * self._with_starts)
        for (own, *_), (values, starts) in zip(self._parts, fetch(found)):
            by_values += values
            by_starts[own.windows] += starts[: own.windows.stop - own.windows.start]
        return by_values[self._places], by_starts

    def solver(self, diagonal: np.ndarray, start_damping: float | np.ndarray, moved: np.ndarray) -> Solve:
        _load_lapack()
        damping = np.broadcast_to(start_damping, self._parts[-1][0].windows.stop)
        eliminated = _kernel(_eliminate).on(
            [(device, (mixed, padded(damping[own], self._slots))) for own, device, mixed in self._bundles]
        )
        free = self._wide(1.0 * moved)
        if self._gram is not None:
            matrix = total([self._gram, *(change for *_, change in eliminated)], self._home)
            (root,) = _kernel(_factor).on([(self._home, (matrix, np.stack([self._wide(diagonal), free])))])

        def substituted(by_starts: np.ndarray, values: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
            calls = [
                (device, (inverse, response, padded(by_starts[own], self._slots), values))
                for (own, device, _), (inverse, response, _) in zip(self._bundles, eliminated)
            ]
            return fetch(_kernel(_substitute).on(calls))

        def solve(by_values: np.ndarray, by_starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            values, starts = self._wide(by_values), np.zeros_like(by_starts)
            if self._gram is not None:
                values = free * (values - sum(carried for carried, _ in substituted(by_starts, 0 * values)))
                values = fetch(_kernel(_solve).on([(self._home, (root, values))])[0])
                if not np.isfinite(values).all():
                    raise np.linalg.LinAlgError("The normal equations are not positive definite.")
            for (own, *_), (_, found) in zip(self._bundles, substituted(by_starts, values)):
                starts[own] = found[: own.stop - own.start]
            return values[self._places], starts

        return solve

    def _shares(self) -> Any:
        """Each tile's share of the matrix. Few are asked for at a time, since each is as large as the whole."""
        kernel, turn = _kernel(_gram, self._size, load="products"), len({device for _, device, *_ in self._parts})
        for first in range(0, len(self._parts), turn):
            some = self._parts[first : first + turn]
            yield from kernel.on([(d, (rows, tile.readings, self._own, tile.counts)) for _, d, tile, rows in some])

    def _on_tiles(self, function: Callable[..., Any], each: list[Any], slots: int) -> list[Any]:
        calls = [(d, (rows, tile.readings, self._own, own)) for (_, d, tile, rows), own in zip(self._parts, each)]
        return _kernel(function, self._size, slots).on(calls)

    def _wide(self, vector: np.ndarray) -> np.ndarray:
        whole = np.zeros(self._width)
        whole[self._places] = vector
        return whole


def prepare_normal(sweeps: Sweeps, tile: Tile) -> None:
    """Starts to compile what every fit of the weights needs."""
    rows, square = np.zeros((sweeps.rows, sweeps.weights + sweeps.size)), np.zeros((sweeps.weights, sweeps.weights))
    _load_lapack()
    _kernel(_gram, sweeps.size, load="products").prepare(rows, tile.readings, np.zeros((2, 0), int), tile.counts)
    _kernel(_diagonal).prepare(square)
    _kernel(_factor).prepare(square, np.zeros((2, sweeps.weights)))
    _kernel(_solve).prepare(square, np.zeros(sweeps.weights))


def _fours(ratio: float) -> int:
    return max(0, int(np.ceil(np.log(ratio) / np.log(4))))


@functools.cache
def _kernel(function: Callable[..., Any], *sizes: int, load: Load = "model") -> Mapped:
    return Mapped(functools.partial(function, *sizes), f"{function.__name__} {sizes}", load)


@functools.cache
def _load_lapack() -> None:
    import scipy.linalg  # noqa: F401 (JAX factorises with SciPy's LAPACK on a CPU)

    limit_blas()


def _by_values(size: int, rows: Array, readings: Array, own: Array) -> Array:
    return jnp.hstack([rows[:, :-size], Columns(*own).of(rows, readings[:, 3])])


def _gram(size: int, rows: Array, readings: Array, own: Array, counts: Array) -> Array:
    width, count = rows.shape[1] - size + own.shape[1], min(_ROWS, len(readings))
    edges = np.linspace(0, width, min(-(-width // _PANEL), _MOST_PANELS) + 1).astype(int).tolist()
    panels = list(itertools.pairwise(edges))

    def add(index: Array, sums: list[Array]) -> list[Array]:
        some = (jax.lax.dynamic_slice_in_dim(array, index * count, count) for array in (rows, readings))
        # Products are fastest along the last axis of both factors, and the compiler would undo a plain transpose.
        columns = jax.lax.optimization_barrier(_by_values(size, *some, own).T)  # type: ignore[call-arg]
        return [so_far + jnp.inner(columns[first:stop], columns[:stop]) for so_far, (first, stop) in zip(sums, panels)]

    sums = jax.lax.fori_loop(0, -(-counts[1] // count), add, [jnp.zeros((b - a, b)) for a, b in panels])
    return jnp.vstack([jnp.pad(panel, ((0, 0), (0, width - panel.shape[1]))) for panel in sums])


def _diagonal(gram: Array) -> Array:
    return gram.ravel()[:: len(gram) + 1]


def _mixed(size: int, slots: int, rows: Array, readings: Array, own: Array, runs: Array) -> Array:
    """[slots, state, columns and then the start]: each start's rows of the normal equations."""
    places = runs[:, :1] + jnp.arange(RUN)
    by_starts = rows[places, -size:] * (jnp.arange(RUN) < runs[:, 1:2])[..., None]
    whole = jnp.hstack([_by_values(size, rows[: len(readings)], readings, own), rows[: len(readings), -size:]])
    return jax.ops.segment_sum(by_starts.mT @ whole[places], runs[:, 2], slots)


def _gradient(size: int, slots: int, rows: Array, readings: Array, own: Array, residuals: Array) -> tuple[Array, Array]:
    by_weights = (jnp.pad(residuals, (0, len(rows) - len(residuals))) @ rows)[:-size]
    rows = rows[: len(readings)]
    by_own = residuals @ Columns(*own).of(rows, readings[:, 3])
    by_starts = (jnp.arange(slots)[:, None] == readings[:, 2]) * residuals @ rows[:, -size:]
    return jnp.append(by_weights, by_own), by_starts


def _eliminate(mixed: Array, damping: Array) -> tuple[Array, Array, Array]:
    """Each start's inverse, its response to the columns, and what eliminating them all adds to the matrix."""
    by_values, by_starts = jnp.split(mixed, [mixed.shape[2] - mixed.shape[1]], axis=2)
    unused = ~by_starts.any(axis=(1, 2))
    inverse = jax.vmap(solved, (0, None))(start_ridges(by_starts, damping + unused, jnp), jnp.eye(mixed.shape[1]))
    response = inverse @ by_values
    return inverse, response, -jnp.tensordot(by_values, response, ((0, 1), (0, 1)))


def _substitute(inverse: Array, response: Array, by_starts: Array, values: Array) -> tuple[Array, Array]:
    return jnp.tensordot(by_starts, response, 2), jnp.einsum("wij,wj->wi", inverse, by_starts) - response @ values


def _factor(matrix: Array, rows: Array) -> Array:
    diagonal, free = rows[0], rows[1] > 0
    matrix = jnp.where(free[:, None] & free, matrix, 0) + jnp.diag(jnp.where(free, diagonal, 1))
    return jax.lax.linalg.cholesky(matrix, symmetrize_input=False)


def _solve(root: Array, vector: Array) -> Array:
    return jax.scipy.linalg.cho_solve((root, True), vector)

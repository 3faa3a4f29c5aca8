"""Linear algebra on matrices of a few rows, unrolled: a LAPACK call for each would cost far more."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from structdyn.engines.xla.elimination import solved

_FLOOR = 1e-3
_BLEND = 0.02
_MOST_UNROLLED = 12


def magnitude(x: Array) -> Array:
    """|x| with a slope of one at zero, so that a fit can lead a weight away from there."""
    return jnp.where(x >= 0, x, -x)


def triangle(n: int) -> int:
    return n * (n + 1) // 2


def lower(entries: Array, n: int) -> Array:
    """The lower-triangular matrix with `triangle(n)` given entries."""
    return (entries @ np.eye(n * n)[np.flatnonzero(np.tri(n))]).reshape(n, n)


def positive_factor(symmetric: Array) -> Array:
    """L with no eigenvalue of L Lᵀ below a floor, and L Lᵀ = `symmetric` wherever that is well above it.

    Only the lower triangle is read.
    """
    n = len(symmetric)
    # No column of a positive-definite matrix's factor is this long, so only others meet the limit.
    longest = n + jnp.sum((symmetric * np.eye(n)) ** 2)

    def raised(pivot: Array, column: Array) -> Array:
        floor = _FLOOR + jnp.sum(column**2) / longest
        excess = (pivot - floor) / _BLEND
        return floor + _BLEND * (jnp.maximum(excess, 0) + jnp.log1p(jnp.exp(-jnp.abs(excess))))

    factor = _cholesky(symmetric - _FLOOR * np.eye(n), raised)
    return _cholesky(factor @ factor.T + _FLOOR * np.eye(n), lambda pivot, column: pivot)


def _cholesky(matrix: Array, adjusted: Callable[[Array, Array], Array]) -> Array:
    index, columns = np.arange(len(matrix)), []
    for i in index:
        below = matrix[:, i] * (index > i)
        root = jnp.sqrt(adjusted(matrix[i, i], below))
        columns.append(below / root + root * (index == i))
        matrix = matrix - jnp.outer(columns[-1], columns[-1])
    return jnp.stack(columns, axis=1)


def solve_lower(factor: Array, b: Array) -> Array:
    solution = []
    for i in range(len(b)):
        solution.append(b[i] / factor[i, i])
        b = b - factor[:, i] * solution[-1]
    return jnp.stack(solution)


def solve_positive(matrix: Array, b: Array) -> Array:
    """Gauss-Jordan elimination, which needs no pivoting on a positive-definite matrix."""
    n = len(b)
    if n > _MOST_UNROLLED:
        return solved(matrix, b[:, None])[:, 0]
    table = jnp.concatenate([matrix, b[:, None]], axis=1)
    for i in range(n):
        row = table[i] / table[i, i]
        table = table - jnp.outer(table[:, i] - (np.arange(n) == i), row)
    return table[:, n]

"""Linear algebra on matrices of a few rows, unrolled: a LAPACK call for each would cost far more."""

import jax.numpy as jnp
import numpy as np
from jax import Array

_SMALLEST_PIVOT = 1e-3
_PIVOT_BLEND = 0.02


def triangle(n: int) -> int:
    return n * (n + 1) // 2


def lower(entries: Array, n: int) -> Array:
    """The lower-triangular matrix with `triangle(n)` given entries."""
    return (entries @ np.eye(n * n)[np.flatnonzero(np.tri(n))]).reshape(n, n)


def positive_factor(symmetric: Array) -> Array:
    """L with L Lᵀ positive definite, and equal to `symmetric` wherever that is safely so.

    It is Cholesky's factor with a smooth floor under each pivot. Only the lower triangle is read.
    """
    n = len(symmetric)
    columns = []
    for i in range(n):
        excess = (symmetric[i, i] - _SMALLEST_PIVOT) / _PIVOT_BLEND
        softplus = jnp.maximum(excess, 0) + jnp.log1p(jnp.exp(-jnp.abs(excess)))
        root = jnp.sqrt(_SMALLEST_PIVOT + _PIVOT_BLEND * softplus)
        column = symmetric[:, i] * (np.arange(n) > i) / root + root * (np.arange(n) == i)
        symmetric = symmetric - jnp.outer(column, column)
        columns.append(column)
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
    table = jnp.concatenate([matrix, b[:, None]], axis=1)
    for i in range(n):
        row = table[i] / table[i, i]
        table = table - jnp.outer(table[:, i] - (np.arange(n) == i), row)
    return table[:, n]

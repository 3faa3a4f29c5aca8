"""Small linear algebra on SymPy expressions, without simplifying them."""

import functools
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components
from sympy import S

from structdyn.analysis.symbolic.arrays import Unsupported, each, expressions, total
from structdyn.analysis.symbolic.scalars import ON_EXPRESSIONS, multiply

_MOST_UNKNOWNS = 6  # a determinant has n! terms


def solve(matrix: np.ndarray, b: np.ndarray) -> np.ndarray:
    """By Cramer's rule, since a pivot could vanish at some state. Unknowns that do not meet are solved apart."""
    matrix, b = expressions(matrix), expressions(b)
    solution = np.empty(len(b), object)
    count, labels = connected_components(each(lambda entry: entry is not S.Zero, matrix).astype(bool), directed=False)
    for group in (np.flatnonzero(labels == label) for label in range(count)):
        block = matrix[np.ix_(group, group)]
        numeric = all(entry.is_Number for entry in block.flat)
        inverse, divisor = (expressions(np.linalg.inv(block.astype(float))), S.One) if numeric else _adjugate(block)
        solution[group] = [ON_EXPRESSIONS["div"](total(map(multiply, row, b[group])), divisor) for row in inverse]
    return solution


def _adjugate(matrix: np.ndarray) -> tuple[Any, Any]:
    """With the determinant."""
    if len(matrix) > _MOST_UNKNOWNS:
        raise Unsupported(f"it solves for {len(matrix)} unknowns at once, and formulas end at {_MOST_UNKNOWNS}")

    @functools.cache
    def minor(rows: tuple[int, ...], columns: tuple[int, ...]) -> Any:
        terms = (
            multiply((-1) ** k * matrix[rows[0], column], minor(rows[1:], _without(columns, k)))
            for k, column in enumerate(columns)
        )
        return total(terms) if rows else S.One

    every = tuple(range(len(matrix)))
    cofactors = [[(-1) ** (i + j) * minor(_without(every, j), _without(every, i)) for j in every] for i in every]
    return cofactors, minor(every, every)


def _without(items: tuple[int, ...], index: int) -> tuple[int, ...]:
    return items[:index] + items[index + 1 :]


def cholesky(matrices: np.ndarray) -> np.ndarray:
    factors = np.full(matrices.shape, S.Zero, object)
    for batch in np.ndindex(matrices.shape[:-2]):
        factor = factors[batch]
        for i, j in zip(*np.tril_indices(len(factor))):
            left = matrices[batch][i, j] - total(map(multiply, factor[i, :j], factor[j, :j]))
            factor[i, j] = ON_EXPRESSIONS["sqrt"](left) if i == j else ON_EXPRESSIONS["div"](left, factor[j, j])
    return factors


def triangular_solve(
    a: np.ndarray, b: np.ndarray, left_side: bool, lower: bool, transpose_a: bool, unit_diagonal: bool, **_: Any
) -> np.ndarray:
    a = np.tril(a) if lower else np.triu(a)
    a = np.where(np.eye(a.shape[-1], dtype=bool) & unit_diagonal, S.One, a)
    a, b = a.mT if transpose_a == left_side else a, b.mT if left_side else b
    solutions = np.empty(b.shape, object)
    for index in np.ndindex(b.shape[:-1]):
        solutions[index] = solve(a[index[:-1]], b[index])
    return solutions.mT if left_side else solutions

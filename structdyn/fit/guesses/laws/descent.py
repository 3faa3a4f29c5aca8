"""Least squares from many starts at once. Unknowns are [starts, copies, unknowns], and so are residuals."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

Residuals = Callable[[np.ndarray], np.ndarray]

_NUDGE = 1e-7  # for finite differences, in each unknown's unit
_FIRST_DAMPING = 1e-2
_LEAST_DAMPING = 1e-10  # what the data leave open stays where it started
_TRIED = np.array([0.03, 1.0, 30.0])  # multiples of the damping that each step tries
_SETTLED = 1e-4  # a relative gain below which a first guess is not worth another step


def mean_square(residuals: np.ndarray) -> np.ndarray:
    cost = np.mean(residuals**2, axis=-1)
    return np.where(np.isfinite(cost), cost, np.inf)


def slopes(residuals: Residuals, x: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The residuals at `x` [starts, unknowns], and their changes under each of `steps` [starts, any, unknowns]."""
    found = residuals(x[:, None] + np.pad(steps, ((0, 0), (1, 0), (0, 0))))
    return found[:, 0], _finite(found[:, 1:] - found[:, :1])


def jacobian(residuals: Residuals, x: np.ndarray, units: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The residuals, and their derivatives [starts, unknowns, residuals] by each unknown in its unit."""
    here, changes = slopes(residuals, x, _NUDGE * units[:, None] * np.eye(x.shape[1]))
    return here, changes / _NUDGE


def solve_linear(residuals: Residuals, x: np.ndarray, linear: np.ndarray, units: np.ndarray) -> np.ndarray:
    """`x` with the best values of the unknowns marked `linear`."""
    if not linear.any():
        return x
    steps = np.broadcast_to(np.diag(units)[linear], (len(x), linear.sum(), len(units)))
    here, changes = slopes(residuals, x, steps)
    norms = np.sqrt(mean_square(changes))
    norms = np.where(norms > 0, norms, 1.0)
    moves = _steps(here, changes / norms[..., None], np.full((len(x), 1), _LEAST_DAMPING))
    return x + ((moves / norms[:, None]) @ steps)[:, 0]


def descend(
    residuals: Residuals, x: np.ndarray, units: Callable[[np.ndarray], np.ndarray], steps: int
) -> tuple[np.ndarray, np.ndarray]:
    """Levenberg-Marquardt: the improved `x` and its mean squares."""
    cost, damping, each = mean_square(residuals(x[:, None]))[:, 0], np.full(len(x), _FIRST_DAMPING), np.arange(len(x))
    for _ in range(steps if x.size else 0):
        unit, tried = units(x), np.maximum(damping[:, None] * _TRIED, _LEAST_DAMPING)
        trials = x[:, None] + unit[:, None] * _steps(*jacobian(residuals, x, unit), tried)
        costs = mean_square(residuals(trials))
        best = costs.argmin(axis=1)
        reached = costs[each, best]
        better, settled = reached < cost, ~(np.abs(reached - cost) > _SETTLED * cost)
        x, cost = np.where(better[:, None], trials[each, best], x), np.minimum(reached, cost)
        damping = np.where(better, tried[each, best], tried[:, -1] * _TRIED[-1])
        if settled.all():
            break
    return x, cost


def _steps(here: np.ndarray, changes: np.ndarray, dampings: np.ndarray) -> np.ndarray:
    """[starts, dampings, unknowns]"""
    count = here.shape[-1]
    squares, axes = np.linalg.eigh(_finite(changes @ changes.mT / count))
    pull = _finite((changes @ here[..., None]).mT / count) @ axes
    return -(pull / (np.abs(squares[:, None]) + dampings[..., None])) @ axes.mT


def _finite(array: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(array), array, 0.0)


def solve_positive(matrix: Sequence[Sequence[Any]], b: Sequence[Any]) -> list[Any]:
    """Solves a small system whose entries are arrays. NaN where the matrix is not positive definite."""
    table = [[*row, entry] for row, entry in zip(matrix, b)]
    for i, row in enumerate(table):
        inverse = 1 / np.where(row[i] > 0, row[i], np.nan)
        row[i + 1 :] = [entry * inverse for entry in row[i + 1 :]]
        for other in table:
            if other is not row and not (isinstance(other[i], float) and other[i] == 0):
                other[i + 1 :] = [mine - other[i] * theirs for mine, theirs in zip(other[i + 1 :], row[i + 1 :])]
    return [row[-1] for row in table]

"""Least squares by finite differences, from many starts at once. Unknowns and residuals are [starts, copies, any]."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from structdyn.fit.levenberg import Linearised, Trial, converge

Residuals = Callable[[np.ndarray], np.ndarray]
_State = tuple[np.ndarray, np.ndarray]  # the unknowns, and their mean squares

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
    """The improved `x` and its mean squares."""
    state = x, mean_square(residuals(x[:, None]))[:, 0]
    return converge(
        _Differenced(residuals, units), state, np.full(len(x), _FIRST_DAMPING), steps * bool(x.size), _SETTLED
    )


@dataclass(frozen=True)
class _Differenced:
    residuals: Residuals
    units: Callable[[np.ndarray], np.ndarray]

    def linearised(self, state: _State, damping: np.ndarray) -> Linearised:
        (x, costs), each, unit = state, np.arange(len(damping)), self.units(state[0])
        here, changes = jacobian(self.residuals, x, unit)

        def attempt(damping: np.ndarray) -> Trial:
            tried = np.maximum(damping[:, None] * _TRIED, _LEAST_DAMPING)
            moves = _steps(here, changes, tried)
            reached = mean_square(self.residuals(trials := x[:, None] + unit[:, None] * moves))
            best = np.where(reached.min(axis=1) < costs, reached.argmin(axis=1), len(_TRIED) - 1)
            promised = costs - mean_square(here + (moves[each, best, None] @ changes)[:, 0])
            return Trial((trials[each, best], reached[each, best]), reached[each, best], promised, tried[each, best])

        return Linearised(costs, attempt, _LEAST_DAMPING)

    def merged(self, better: np.ndarray, trial: _State, state: _State) -> _State:
        return np.where(better[:, None], trial[0], state[0]), np.where(better, trial[1], state[1])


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

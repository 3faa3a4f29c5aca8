"""Levenberg-Marquardt steps on an objective.

A network's loss is a narrow, curved valley, which a straight step soon leaves. So each step is bent
back into it with the same Jacobian: δ is iterated towards Jᵀ r(θ + δ) + λ δ = 0. A correction costs one
rollout, a small part of what a Jacobian costs.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve

from structdyn.devices import Work
from structdyn.training.objective import Block, Objective, Point

_CORRECTIONS = 5
_ATTEMPTS = 7
_DAMPING_RANGE = (1e-16, 1e4)
_NUDGE = 1e-6


@dataclass(frozen=True)
class Step:
    point: Point
    loss: float
    gain: float  # the share of the loss that it removed; exactly 0 if no step helped
    damping: float


class Normal:
    """The normal equations. Each window's start touches only its own rows, so it is eliminated."""

    def __init__(self, objective: Objective, blocks: list[Block], fits_starts: bool) -> None:
        self._objective, self._blocks, self._fits_starts = objective, blocks, fits_starts
        self.weights = np.zeros((blocks[0].by_weights.shape[1],) * 2)
        for block in blocks:
            self.weights += block.by_weights.T @ block.by_weights  # BLAS sees the symmetry, and halves the work
        count, size = len(objective.windows) * fits_starts, blocks[0].by_starts.shape[1]
        self.starts, self.mixed = np.zeros((count, size, size)), np.zeros((count, size, len(self.weights)))
        for block in blocks if fits_starts else ():
            for window, rows in objective.spans(block):
                self.starts[window] = block.by_starts[rows].T @ block.by_starts[rows]
                self.mixed[window] = block.by_starts[rows].T @ block.by_weights[rows]

    def gradient(self, residuals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        by_weights = np.sum([residuals[block.rows] @ block.by_weights for block in self._blocks], axis=0)
        by_starts = np.zeros(self.starts.shape[:2])
        for block in self._blocks if self._fits_starts else ():
            terms = block.by_starts * residuals[block.rows, None]
            np.add.at(by_starts, self._objective.window[block.rows], terms[: block.rows.stop or 0])
        return by_weights, by_starts

    def reduced(self, diagonal: np.ndarray, start_damping: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The weights' matrix without the starts, the starts' inverse blocks, and their response to weights."""
        inverse = np.linalg.inv(self.starts + start_damping * np.eye(self.starts.shape[1]))
        response = inverse @ self.mixed
        flat = (-1, len(self.weights))
        return self.weights + np.diag(diagonal) - self.mixed.reshape(flat).T @ response.reshape(flat), inverse, response

    def solver(self, diagonal: np.ndarray, start_damping: float) -> Callable[..., tuple[np.ndarray, np.ndarray]]:
        matrix, inverse, response = self.reduced(diagonal, start_damping)
        factor = np.linalg.cholesky(matrix).T

        def solve(by_weights: np.ndarray, by_starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            right = by_weights - np.tensordot(by_starts, response, 2)
            weights = cho_solve((factor, False), right, check_finite=False)
            return weights, np.einsum("wij,wj->wi", inverse, by_starts) - response @ weights

        return solve


def descend(
    objective: Objective,
    point: Point,
    residuals: np.ndarray,
    substeps: int,
    damping: float,
    free: np.ndarray,
    decay: np.ndarray,
    fits_starts: bool,
) -> Work[Step]:
    """One step on the `free` weights, from `point` and its `residuals`.

    Weight i is penalised by `decay[i]` times the present loss.
    """
    normal = Normal(objective, (yield from objective.jacobian(point, substeps, free, residuals)), fits_starts)
    misfit = float(residuals @ residuals) + 1e-300
    origin, penalty = point.weights[free], decay[free] * misfit
    before = misfit + penalty @ origin**2
    gradient = normal.gradient(residuals)

    for _ in range(_ATTEMPTS):
        start_damping = damping / len(objective.windows)
        try:
            solve = normal.solver(penalty + damping, start_damping)
        except np.linalg.LinAlgError:
            damping *= 10
            continue
        pull = (gradient[0] + penalty * origin, gradient[1])
        shift, nudge = (-part for part in solve(*pull))
        promised = shift @ (damping * shift - pull[0]) + np.sum(nudge * (start_damping * nudge - pull[1]))
        best, lowest, corrections = None, np.inf, 0
        for corrections in range(_CORRECTIONS + 1):  # noqa: B007 (read after the loop)
            weights = point.weights.copy()
            weights[free] += shift
            trial = Point(weights, point.starts + nudge if fits_starts else point.starts)
            errors = yield from objective.residuals(trial, substeps)
            loss = errors @ errors + penalty @ weights[free] ** 2
            if not loss < lowest:
                break
            best, gain, lowest = (trial, float(errors @ errors)), lowest - loss, loss
            if before - loss > 0.9 * promised or gain < 0.03 * max(promised, loss - before):
                break
            by_weights, by_starts = normal.gradient(errors)
            bend = solve(by_weights + penalty * weights[free] + damping * shift, by_starts + start_damping * nudge)
            shift, nudge = shift - bend[0], nudge - bend[1]
        if best is not None and lowest < before:
            ratio = (before - lowest) / promised
            factor = 2.0 if ratio < 0.25 else 1.0 if ratio < 0.6 else 0.1 if corrections < 2 else 0.3
            return Step(*best, 1 - best[1] / misfit, float(np.clip(damping * factor, *_DAMPING_RANGE)))
        damping = min(damping * 5, _DAMPING_RANGE[1])
    return Step(point, misfit, 0.0, damping)


def fit_starts(objective: Objective, point: Point, substeps: int, rounds: int) -> Work[tuple[Point, np.ndarray]]:
    """Fits each window's start, with the weights held. Returns the point and each window's sum of squares.

    There are few unknowns, so finite differences cost less than compiling a Jacobian.
    """
    count, size = point.starts.shape

    def evaluate(starts: np.ndarray) -> Work[np.ndarray]:
        return (yield from objective.residuals(Point(point.weights, starts), substeps))[: objective.size]

    def by_window(terms: np.ndarray) -> np.ndarray:
        sums = np.zeros((count, *terms.shape[1:]))
        np.add.at(sums, objective.window, terms)
        return sums

    nudge = _NUDGE if objective.kernels.double else 1e3 * _NUDGE
    starts, residuals = point.starts, (yield from evaluate(point.starts))
    damping = np.full(count, 1e-4)
    for _ in range(rounds):
        columns = []
        for direction in np.eye(size):
            columns.append(((yield from evaluate(starts + nudge * direction)) - residuals) / nudge)
        jacobian = np.stack(columns, axis=1)
        gram, gradient = by_window(jacobian[:, :, None] * jacobian[:, None]), by_window(jacobian * residuals[:, None])
        losses = by_window(residuals**2)
        # In proportion to the misfit, so that a start which the window cannot tell stays near its guess.
        ridge = damping * losses + 1e-14 * np.trace(gram, axis1=1, axis2=2) + 1e-300
        trial = starts - np.linalg.solve(gram + ridge[:, None, None] * np.eye(size), gradient[..., None])[..., 0]
        errors = yield from evaluate(trial)
        gains = losses - by_window(errors**2)
        better = gains > 0
        starts = np.where(better[:, None], trial, starts)
        residuals = np.where(better[objective.window], errors, residuals)
        damping = np.where(better, damping / 10, np.maximum(30 * damping, 0.1))
        if np.all(np.abs(gains) <= 1e-3 * losses + 1e-26):
            break
    return Point(point.weights, starts), by_window(residuals**2)

"""Levenberg-Marquardt steps on an objective.

A network's loss is a narrow, curved valley, which a straight step soon leaves. So each step is bent
back into it with the same Jacobian: δ is iterated towards Jᵀ r(θ + δ) + λ δ = 0. A correction costs one
rollout, a small part of what a Jacobian costs.
"""

from dataclasses import dataclass

import numpy as np

from structdyn.fit.shooting.normal import Normal
from structdyn.fit.shooting.objective import Objective, Outcome
from structdyn.fit.shooting.shots import Point

_CORRECTIONS = 5
_ATTEMPTS = 8
# Even an undamped step is held to about this size where the data do not care, so that it cannot wander off.
_LONGEST_BLIND_STEP = 3.0
_DAMPING_RANGE = (1e-20, 1e4)


@dataclass(frozen=True)
class Freedom:
    """What a step may move."""

    columns: np.ndarray  # places in a point's values
    precision: np.ndarray  # [columns] of each one's prior, which is centred on zero
    lower: np.ndarray  # [columns] bounds
    starts: bool


@dataclass(frozen=True)
class Step:
    outcome: Outcome
    gain: float  # the share of the objective that it removed; exactly 0 if no step helped
    balked: bool  # whether a longer step was tried first, and failed
    damping: float


def descend(objective: Objective, outcome: Outcome, freedom: Freedom, damping: float, enough: float = 0.0) -> Step:
    """One step from `outcome`; none if no more than the share `enough` is promised."""
    point, columns = outcome.point, freedom.columns
    normal = Normal(objective, objective.jacobian(outcome, columns), freedom.starts)
    variance, total = outcome.squares / max(objective.size, 1), float(objective.factors @ objective.factors)
    origin, penalty = point.values[columns], freedom.precision * variance
    before = outcome.squares + penalty @ origin**2
    gradient = normal.gradient(outcome.residuals)
    pull, least = (gradient[0] + penalty * origin, gradient[1]), variance / _LONGEST_BLIND_STEP**2
    least += 1e-15 * normal.values.diagonal().max(initial=0)

    def direction(damping: float) -> tuple:
        ridges = damping * total + least, damping * total / len(point.starts) + variance / _LONGEST_BLIND_STEP**2
        moved = (origin > freedom.lower) | (pull[0] < 0)
        while True:  # what would at once cross its bound stays there
            solve = normal.solver(penalty + ridges[0], ridges[1], moved)
            shift, nudge = (-part for part in solve(*pull))
            if not (blocked := (origin <= freedom.lower) & (shift < 0)).any():
                break
            moved = moved & ~blocked
        promised = shift @ (ridges[0] * shift - pull[0]) + np.sum(nudge * (ridges[1] * nudge - pull[1]))
        return solve, ridges, shift, nudge, promised

    if enough:
        try:
            promise = direction(0.0)[-1] / before
        except np.linalg.LinAlgError:
            promise = 1.0
        if promise < enough:
            return Step(outcome, 0.0, False, damping)
    for attempt in range(_ATTEMPTS):
        try:
            solve, ridges, shift, nudge, promised = direction(damping)
        except np.linalg.LinAlgError:
            damping = 10 * damping + least / total
            continue
        best, lowest, corrections = None, np.inf, 0
        for corrections in range(_CORRECTIONS + 1):  # noqa: B007 (read after the loop)
            values = point.values.copy()
            values[columns] = np.maximum(origin + shift, freedom.lower)
            trial = objective(Point(values, point.starts + nudge if freedom.starts else point.starts))
            loss = trial.squares + penalty @ values[columns] ** 2
            if not loss < lowest:
                break
            best, gain, lowest = trial, lowest - loss, loss
            if before - loss > 0.9 * promised or gain < 0.03 * max(promised, loss - before):
                break
            shift, (by_values, by_starts) = values[columns] - origin, normal.gradient(trial.residuals)
            bend = solve(by_values + penalty * values[columns] + ridges[0] * shift, by_starts + ridges[1] * nudge)
            shift, nudge = shift - bend[0], nudge - bend[1]
        if best is not None and lowest < before:
            ratio = (before - lowest) / promised
            factor = 2.0 if ratio < 0.25 else 1.0 if ratio < 0.6 else 0.3 if corrections >= 2 else 0.1
            factor = 0.01 if ratio > 0.98 and not corrections else factor
            return Step(best, 1 - lowest / before, attempt > 0, float(np.clip(damping * factor, *_DAMPING_RANGE)))
        damping = min(6 * max(damping, least / total), _DAMPING_RANGE[1])
    return Step(outcome, 0.0, False, damping)


def fit_starts(objective: Objective, outcome: Outcome, rounds: int) -> Outcome:
    """Fits each window's start on its own, with the values held."""
    damping = np.full(len(outcome.point.starts), 1e-3)
    for _ in range(rounds):
        point, losses = outcome.point, objective.by_window(outcome.residuals**2)
        normal = Normal(objective, objective.jacobian(outcome, np.zeros(0, int)), True)
        gradient = normal.gradient(outcome.residuals)[1]
        # In proportion to the misfit, so that a start which the window cannot tell stays near its guess.
        shifts = -np.einsum("wij,wj->wi", normal.inverse_starts(damping * losses), gradient)
        if np.all(-np.sum(shifts * gradient, axis=1) <= 0.02 * losses / np.diff(objective.edges).clip(1) + 1e-26):
            break
        trial = objective(Point(point.values, point.starts + shifts))
        better = objective.by_window(trial.residuals**2) < losses
        if better.any():
            outcome = trial if better.all() else objective(Point(point.values, point.starts + shifts * better[:, None]))
        elif damping.min() > 100:
            break
        damping = np.where(better, damping / 10, np.maximum(30 * damping, 0.1))
    return outcome

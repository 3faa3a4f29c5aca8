"""Gauss-Newton steps on a likelihood: of weights and starts together, or of each window's start on its own.

A network's loss is a narrow, curved valley, which a straight step soon leaves. So a joint step is bent
back into it with the same Jacobian: δ is iterated towards Jᵀ r(θ + δ) + λ δ = 0. A correction costs one
rollout, a small part of what a Jacobian costs.
"""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from structdyn.engines.shooting import Normal, Solve
from structdyn.fit.levenberg import Linearised, Trial, converge
from structdyn.fit.likelihood import Likelihood, Outcome
from structdyn.fit.nested import NestedNormal
from structdyn.fit.shooting.shots import Point

_CORRECTIONS = 5
# Even an undamped step is held to about this size where the data do not care, so that it cannot wander off.
_LONGEST_BLIND_STEP = 3.0
_FIRST_START_DAMPING, _FELT_START_DAMPING = 1e-3, 0.02
_SETTLED_START = 0.02  # of one residual's square: what a start's step must promise


@dataclass(frozen=True)
class Freedom:
    """What a step may move."""

    columns: np.ndarray  # places in a point's values
    precision: np.ndarray  # [columns] of each one's prior, which is centred on zero
    lower: np.ndarray  # [columns] bounds
    starts: bool
    upper: np.ndarray | float = np.inf
    local: np.ndarray | None = None  # [recordings, any] those of the columns that are eliminated
    variance: Callable[[float, int], float] = lambda squares, size: squares / max(size, 1)  # against the priors
    pinned: np.ndarray | None = None  # [columns] a combination of them that must stay as it is


@dataclass(frozen=True)
class Joint:
    objective: Likelihood
    freedom: Freedom
    enough: float = 0.0  # the share of the cost that a step must promise

    def linearised(self, state: Outcome, damping: float) -> Linearised | None:
        local = _Quadratic(self.objective, state, self.freedom)
        with contextlib.suppress(np.linalg.LinAlgError):
            if self.enough and local.direction(0.0).promised < self.enough * local.cost:
                return None
        return Linearised(local.cost, local.attempt, local.least / self.objective.weight)

    def merged(self, better: np.ndarray, trial: Outcome, state: Outcome) -> Outcome:
        return trial if better else state


@dataclass(frozen=True)
class _Direction:
    solve: Solve
    ridges: tuple[float, float]  # on the values and on the starts
    shift: np.ndarray  # of the values
    nudge: np.ndarray  # of the starts
    promised: float


class _Quadratic:
    """The cost near one outcome, with the priors."""

    def __init__(self, objective: Likelihood, outcome: Outcome, freedom: Freedom) -> None:
        self._objective, self._point, self._freedom = objective, outcome.point, freedom
        self._normal: Normal = (
            objective.normal(outcome, freedom.columns, freedom.starts)
            if freedom.local is None
            else NestedNormal(objective, outcome, freedom.columns, freedom.local)
        )
        variance = freedom.variance(outcome.squares, objective.size)
        self._origin, self._prior = outcome.point.values[freedom.columns], freedom.precision * variance
        self.cost, self._blind = outcome.squares + self._prior @ self._origin**2, variance / _LONGEST_BLIND_STEP**2
        by_values, by_starts = self._normal.gradient(outcome.misfit)
        self._pull = by_values + self._prior * self._origin, by_starts
        self.least = self._blind + 1e-15 * self._normal.largest

    def direction(self, damping: float) -> _Direction:
        pull, ridge = self._pull, damping * self._objective.weight
        ridges = ridge + self.least, ridge / len(self._point.starts) + self._blind
        outwards = (self._origin >= self._freedom.upper) * 1.0 - (self._origin <= self._freedom.lower)
        moved = (outwards == 0) | (outwards * pull[0] > 0)
        while True:  # what would at once cross its bound stays there
            solve = _pinning(self._normal.solver(self._prior + ridges[0], ridges[1], moved), self._freedom.pinned, pull)
            shift, nudge = (-part for part in solve(*pull))
            if not (blocked := outwards * shift > 0).any():
                break
            moved = moved & ~blocked
        promised = shift @ (ridges[0] * shift - pull[0]) + np.sum(nudge * (ridges[1] * nudge - pull[1]))
        return _Direction(solve, ridges, shift, nudge, promised)

    def yielding(self, pull: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        solve = self._normal.solver(self._prior + self.least, self._blind, np.ones(len(pull), bool))
        return solve(pull, 0 * self._pull[1])

    def attempt(self, damping: float) -> Trial:
        best, lowest, promised, bends = None, np.inf, 1.0, 0
        with contextlib.suppress(np.linalg.LinAlgError):
            way, columns, point = self.direction(float(damping)), self._freedom.columns, self._point
            shift, nudge, promised = way.shift, way.nudge, way.promised
            while True:
                values = point.values.copy()
                values[columns] = moved = np.clip(self._origin + shift, self._freedom.lower, self._freedom.upper)
                trial = self._objective(Point(values, point.starts + nudge if self._freedom.starts else point.starts))
                if not (cost := trial.squares + self._prior @ moved**2) < lowest:
                    break
                best, gain, lowest = trial, lowest - cost, cost
                if bends == _CORRECTIONS or not _wants_bending(self.cost - cost, gain, promised):
                    break
                shift, (by_values, by_starts) = moved - self._origin, self._normal.gradient(trial.misfit)
                bend = way.solve(
                    by_values + self._prior * moved + way.ridges[0] * shift, by_starts + way.ridges[1] * nudge
                )
                shift, nudge, bends = shift - bend[0], nudge - bend[1], bends + 1
        return Trial(best, lowest, promised, damping, bends)


def _pinning(solve: Solve, pinned: np.ndarray | None, like: tuple[np.ndarray, np.ndarray]) -> Solve:
    """By a Lagrange multiplier."""
    if pinned is None:
        return solve
    shift, nudge = solve(pinned, 0 * like[1])

    def solve_pinned(by_values: np.ndarray, by_starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, starts = solve(by_values, by_starts)
        share = (pinned @ values) / max(pinned @ shift, 1e-300)
        return values - share * shift, starts - share * nudge

    return solve_pinned


def response(objective: Likelihood, outcome: Outcome, freedom: Freedom, pull: np.ndarray) -> tuple[np.ndarray, ...]:
    """How the best values and starts move under a `pull` on the values."""
    return _Quadratic(objective, outcome, freedom).yielding(pull)


def _wants_bending(fall: float, last_gain: float, promised: float) -> bool:
    """Whether a step is still well short of its promise, and the last correction paid."""
    return not (fall > 0.9 * promised or last_gain < 0.03 * max(promised, -fall))


@dataclass(frozen=True)
class _Starts:
    objective: Likelihood

    def linearised(self, state: Outcome, damping: np.ndarray) -> Linearised | None:
        objective, point, none = self.objective, state.point, np.zeros(0, int)
        normal, costs = objective.normal(state, none, True), objective.by_window(state.residuals**2)
        gradient = normal.gradient(state.misfit)[1]

        def direction(damping: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            # In proportion to the misfit, so that a start which the window cannot tell stays near its guess.
            shifts = -normal.solver(none, damping * costs, none > 0)(none, gradient)[1]
            return shifts, -np.sum(shifts * gradient, axis=1)

        def attempt(tried: np.ndarray) -> Trial:
            shifts, promised = first if tried is damping else direction(tried)
            trial = objective(Point(point.values, point.starts + shifts))
            return Trial(trial, objective.by_window(trial.residuals**2), promised, tried)

        first = direction(damping)
        if np.all(first[1] <= _SETTLED_START * costs / np.diff(objective.edges).clip(1) + 1e-26):
            return None
        return Linearised(costs, attempt, _FELT_START_DAMPING)

    def merged(self, better: np.ndarray, trial: Outcome, state: Outcome) -> Outcome:
        return self.objective(
            Point(state.point.values, np.where(better[:, None], trial.point.starts, state.point.starts))
        )


def fit_starts(objective: Likelihood, outcome: Outcome, steps: int) -> Outcome:
    """Fits each window's start on its own, with the values held."""
    return converge(_Starts(objective), outcome, np.full(len(outcome.point.starts), _FIRST_START_DAMPING), steps)

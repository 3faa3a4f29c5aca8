"""Judges pliable parts by how they forecast stretches of the training data that they were not fitted to.

A curve can follow a slow disturbance, and the residuals that it leaves then look small and nearly white. So its
evidence is taken from cross-validation, which also says how firmly its prior must hold it. One Jacobian gives both.
"""

from dataclasses import replace

import numpy as np

from structdyn.fit import thresholds
from structdyn.fit.estimate import Estimate
from structdyn.fit.minimise import minimise
from structdyn.fit.noise import Noise
from structdyn.fit.problem import Problem
from structdyn.fit.rule import BLIND, penalty


class CrossValidation:
    def __init__(self, problem: Problem, estimate: Estimate) -> None:
        self.problem, self.estimate, objective = problem, estimate, problem.objective(estimate)
        outcome, self._columns = objective(estimate.point), problem.freedom(estimate).columns
        self._variance, self._channel = outcome.squares / objective.size, objective.channel
        normal = objective.dense(objective.jacobian(outcome, self._columns), problem.task.fits_starts)
        parts = normal.without_starts(1e-6 * self._variance)[0], outcome.residuals
        self._blocks = list(zip(*(np.array_split(part[: objective.size], thresholds.FOLDS) for part in parts)))
        self._grams = np.array([slopes.T @ slopes for slopes, _ in self._blocks])
        self._gradients = np.array([residuals @ slopes for slopes, residuals in self._blocks])

    def residuals(self, restraint: float | None = None) -> np.ndarray:
        """Each stretch's, had the linearised fit done without it."""
        estimate = self.estimate if restraint is None else replace(self.estimate, restraint=restraint)
        prior = self._variance * self.problem.precision(estimate)[self._columns]
        ridge = prior + self._variance * BLIND + 1e-14 * self._grams.max(initial=0)
        matrices = self._grams.sum(axis=0) - self._grams + np.diag(ridge)
        pulls = self._gradients.sum(axis=0) - self._gradients + prior * estimate.point.values[self._columns]
        shifts = -np.linalg.solve(matrices, pulls[..., None])[..., 0]
        return np.concatenate([own + slopes @ shift for (slopes, own), shift in zip(self._blocks, shifts)])

    def best_restraint(self) -> float:
        """As far from the present one as the linearisation can be trusted."""
        options = (self.estimate.restraint * 3.0 ** np.arange(2, -3, -1)).clip(1)
        return float(min(options, key=lambda restraint: np.sum(self.residuals(restraint) ** 2)))

    def beats(self, other: "CrossValidation") -> bool:
        """A few stretches of a slow disturbance can favour either by chance, but seldom by much of their pattern."""
        before, after = other.residuals(), self.residuals()
        noise, left = Noise(after, self._channel, float(np.mean(after**2))), float(after @ after)
        clearly = before @ before - left > thresholds.CLEAR_GAIN * noise.structure * left
        return bool(clearly and noise.evidence(before, after) > penalty(0))


def restrained(problem: Problem, estimate: Estimate) -> CrossValidation:
    """Of the estimate once it has been fitted with the restraint that forecasts best."""
    found = CrossValidation(problem, estimate)
    for _ in range(thresholds.ROUNDS_OF_CHOICE * (estimate.kept & problem.pliable).any()):
        if (restraint := found.best_restraint()) == found.estimate.restraint:
            break
        other = CrossValidation(problem, minimise(problem, replace(found.estimate, restraint=restraint), roughly=True))
        if np.sum(other.residuals() ** 2) > np.sum(found.residuals() ** 2):
            break
        found = other
    return found

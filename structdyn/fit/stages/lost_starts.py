"""Finds starts anew where the first guess was wrong. One such window in a hundred would spoil the whole fit."""

from dataclasses import replace

import numpy as np

from structdyn.data.smoothing import spread_out
from structdyn.fit import thresholds
from structdyn.fit.estimate import Estimate
from structdyn.fit.gauss_steps import fit_starts
from structdyn.fit.problem import Problem
from structdyn.fit.shooting.shots import Point
from structdyn.fit.shooting.time_grid import Windows

_FEWEST_WINDOWS, _MOST_WINDOWS = 3, 4  # that show what is typical; and that are sought with hidden starts
_GUESSES = 12
_ROUNDS = 8
_SHARES = (0.25, 0.5, 0.75, 1.0)  # of a window; over a short stretch, a start is found from further away


def with_starts_found(problem: Problem, estimate: Estimate) -> Estimate:
    """A window that is followed far worse than the others is fitted again, over ever more of its length.

    It begins from the first guess, or with hidden states that the other windows pass through in place of its own.
    """
    task, windows, starts = problem.task, estimate.windows, estimate.point.starts.copy()
    if not (task.initial.guided and task.fits_starts) or len(windows) < _FEWEST_WINDOWS or estimate.disturbance.size:
        return estimate
    losses, hidden = _losses(problem, estimate), ~task.model.layout.followed(task.survey.seen)
    lost = losses > thresholds.LOST_START * np.median(losses)
    if not lost.any():
        return estimate
    worst = np.argsort(-losses)[: min(lost.sum(), _MOST_WINDOWS if hidden.any() else len(lost))]
    guesses = problem.guessed_starts(windows[worst])[:, None]
    if hidden.any():
        followed = np.flatnonzero(~lost[problem.objective(estimate).shots.window])
        guesses = np.where(hidden, problem.track(estimate)[1][spread_out(followed, _GUESSES)], starts[worst, None])
    own = windows[worst.repeat(guesses.shape[1])]
    trial = replace(estimate, point=Point(estimate.point.values, guesses.reshape(len(own), -1)))
    for share in _SHARES:
        stops = np.maximum(own.starts + np.ceil(share * (own.stops - own.starts)).astype(int), own.starts + 2)
        objective = problem.objective(trial := replace(trial, windows=Windows(own.starts, stops)))
        trial = replace(trial, point=fit_starts(objective, objective(trial.point), _ROUNDS).point)
    found = _losses(problem, trial).reshape(len(worst), -1)
    best = trial.point.starts.reshape(guesses.shape)[np.arange(len(worst)), found.argmin(axis=1)]
    better = found.min(axis=1) < losses[worst]
    starts[worst[better]] = best[better]
    return problem.measured(replace(estimate, point=Point(estimate.point.values, starts))) if better.any() else estimate


def _losses(problem: Problem, estimate: Estimate) -> np.ndarray:
    objective = problem.objective(estimate)
    return objective.by_window(objective(estimate.point).residuals ** 2) / np.diff(objective.edges).clip(1)

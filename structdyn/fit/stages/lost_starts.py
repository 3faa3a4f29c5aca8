"""Finds hidden starts anew where the first guess was wrong. One such window in a hundred would spoil the whole fit."""

from dataclasses import replace

import numpy as np

from structdyn.data.smoothing import spread_out
from structdyn.fit import thresholds
from structdyn.fit.estimate import Estimate
from structdyn.fit.gauss_steps import fit_starts
from structdyn.fit.problem import Problem
from structdyn.fit.shooting.shots import Point
from structdyn.fit.shooting.time_grid import Windows

_MOST_WINDOWS = 4
_GUESSES = 12
_ROUNDS = 8


def with_starts_found(problem: Problem, estimate: Estimate) -> Estimate:
    """A window that is followed far worse than the others tries their hidden starts in place of its own."""
    task, windows, starts = problem.task, estimate.windows, estimate.point.starts.copy()
    hidden = ~task.model.layout.followed(task.survey.seen)
    if not (task.initial.guided and task.fits_starts and hidden.any()) or len(windows) <= _GUESSES:
        return estimate
    losses = _losses(problem, estimate)
    lost = losses > thresholds.LOST_START * np.median(losses)
    donors = starts[spread_out(np.flatnonzero(~lost), _GUESSES)]
    for window in np.argsort(-losses)[: min(lost.sum(), _MOST_WINDOWS)]:
        own = windows[np.full(len(donors), window)]
        trial = replace(estimate, point=Point(estimate.point.values, np.where(hidden, donors, starts[window])))
        for share in (0.5, 1.0):
            stops = own.starts + np.ceil(share * (own.stops - own.starts)).astype(int)
            objective = problem.objective(trial := replace(trial, windows=Windows(own.starts, stops)))
            trial = replace(trial, point=fit_starts(objective, objective(trial.point), _ROUNDS).point)
        if (found := _losses(problem, trial)).min() < losses[window]:
            starts[window] = trial.point.starts[np.argmin(found)]
    return problem.measured(replace(estimate, point=Point(estimate.point.values, starts))) if lost.any() else estimate


def _losses(problem: Problem, estimate: Estimate) -> np.ndarray:
    objective = problem.objective(estimate)
    return objective.by_window(objective(estimate.point).residuals ** 2) / np.diff(objective.edges).clip(1)

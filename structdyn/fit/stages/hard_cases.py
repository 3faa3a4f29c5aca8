"""Finds the motions that a network has not learned, such as rare close encounters, and adds them to its windows."""

from dataclasses import replace

import numpy as np

from structdyn.fit import thresholds
from structdyn.fit.estimate import Estimate
from structdyn.fit.minimise import minimise
from structdyn.fit.problem import Problem


def with_hard_cases(problem: Problem, estimate: Estimate, seed: int) -> Estimate:
    """Fits again, with the training windows that it follows worst, while those are far worse than its own.

    Under noise the worst windows would be the unluckiest, so none is sought.
    """
    if problem.regime(estimate).ends_at_noise or problem.task.fits_starts:
        return estimate
    pool = problem.schedule.windows(estimate.level, "training")
    share = thresholds.HARD_CASE_POOL * problem.schedule.most_residuals / problem.schedule.residual_counts(pool).sum()
    pool = pool[(np.random.default_rng(seed).random(len(pool)) < share) | np.isin(pool.starts, estimate.windows.starts)]
    for _ in range(thresholds.ROUNDS_OF_HARD_CASES):
        everywhere = problem.on_windows(estimate, pool, estimate.level, "training")
        if everywhere.loss < thresholds.UNLEARNED * max(estimate.loss, problem.tolerance(estimate)):
            break
        objective = problem.objective(everywhere)
        losses = objective.by_window(objective(everywhere.point).residuals ** 2)
        worst = np.argsort(-losses)[: max(2, len(estimate.windows) // 4)]
        chosen = np.union1d(worst, np.flatnonzero(np.isin(pool.starts, estimate.windows.starts)))
        windows = pool[chosen[np.argsort(pool.starts[chosen])]]
        estimate = problem.on_windows(replace(estimate, mesh=everywhere.mesh), windows, estimate.level, "training")
        estimate = minimise(problem, estimate, roughly=True, most=thresholds.NETWORK_STEPS)
    return estimate

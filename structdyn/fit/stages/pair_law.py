"""Where a network learns from the distances between bodies, it is the springs' rival and not their remainder.

A few powers of the stretch are a law. Many are only a series for some other law, such as gravity: a series fits
well among the data, fails beyond them, and would leave a network the task of undoing it. So if the springs are not
the law, the recipe starts over without them.
"""

import numpy as np

from structdyn.fit import thresholds
from structdyn.fit.estimate import Estimate
from structdyn.fit.problem import Problem
from structdyn.model.unknowns import Status


def has_rival_springs(problem: Problem) -> bool:
    return problem.model.terms_beside_network != problem.model.blueprint.terms


def is_series(problem: Problem, estimate: Estimate, kept: np.ndarray) -> bool:
    """Whether the springs among the parts `kept` only stand in for a law that a network would meet better."""
    if not has_rival_springs(problem) or estimate.loss < thresholds.SERIES_SUFFICES * problem.aim(estimate):
        return False
    springs = kept & problem.unknowns.having(Status.OPTIONAL) & problem.unknowns.where(lambda role: role.refines)
    return len(problem.unknowns.groups(springs)) > thresholds.MOST_SPRING_SHAPES

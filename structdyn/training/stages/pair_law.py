"""Where a network learns from the distances between bodies, it is the springs' rival and not their remainder.

A few powers of the stretch are a law. Many are only a series for some other law, such as gravity: a series fits
well among the data, fails beyond them, and would leave a network the task of undoing it.
"""

from dataclasses import replace

import numpy as np

from structdyn.model.blueprint import Blueprint
from structdyn.model.compose import Composition
from structdyn.model.unknowns import Status
from structdyn.terms.absent import term_called
from structdyn.training import thresholds
from structdyn.training.estimate import Estimate
from structdyn.training.problem import Problem
from structdyn.training.rule import Evidence
from structdyn.training.stages.choose import with_parts
from structdyn.training.stages.cures import weigh


def springs_yield(model: Composition) -> bool:
    return model.kit.wants_network and "pair_distances" in model.setup.traits and model.setup.dim > 1


def with_network(model: Composition) -> Blueprint:
    """The blueprint of the model that has its networks."""
    blueprint, roles = replace(model.blueprint, network=True), model.packing.roles
    if not springs_yield(model):
        return blueprint

    def stays(name: str) -> bool:
        term = term_called(name)
        if (role := roles.get(f"term.{term.name}")) is None:
            return not term.is_spring
        # Every term slows each step, and plain friction is enough to show that the structure forbids too much.
        if role.status is Status.FORBIDDEN:
            return "linear" in term.traits and not term.is_spring
        return role.status is Status.REQUIRED or not term.is_spring

    return replace(blueprint, terms=tuple(filter(stays, blueprint.terms)))


def is_series(problem: Problem, estimate: Estimate, kept: np.ndarray) -> bool:
    """Whether the springs among the parts `kept` only stand in for a law that they cannot meet."""
    if not springs_yield(problem.model) or estimate.loss < thresholds.SERIES_IS_LAW * problem.effort.tolerance:
        return False
    return len(problem.unknowns.groups(kept & _springs(problem))) > thresholds.MOST_SPRING_SHAPES


def without_springs(problem: Problem, estimate: Estimate) -> Estimate:
    """Fitted anew, since the polynomial has been cancelling a good part of them."""
    if not (estimate.kept & _springs(problem)).any():
        return estimate
    plain = replace(estimate, emphasis=np.ones_like(estimate.emphasis), wild=estimate.wild[:0])
    fit = with_parts(problem, Evidence(problem, plain), estimate.kept & ~_springs(problem), roughly=True)
    return weigh(problem, fit)


def _springs(problem: Problem) -> np.ndarray:
    return problem.unknowns.having(Status.OPTIONAL) & [part.role.refines for part in problem.unknowns.parts]

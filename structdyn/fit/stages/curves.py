"""Adds curves. No gradient leads to what a curve is a function of, so several directions are tried."""

from dataclasses import replace

import numpy as np

from structdyn.fit import thresholds
from structdyn.fit.estimate import Estimate
from structdyn.fit.minimise import minimise
from structdyn.fit.problem import Problem
from structdyn.fit.rule import Evidence, penalty
from structdyn.fit.shooting.shots import Point
from structdyn.fit.stages.choose import with_parts
from structdyn.fit.stages.cross_validation import restrained


def with_curves(problem: Problem, evidence: Evidence, finally_: bool) -> Evidence:
    """With as many more as the rule keeps."""
    if not problem.pliable.any() or problem.has_network(evidence.estimate):
        return evidence
    best = restrained(problem, evidence.estimate)
    while not problem.task.out_of_time and (trials := _trials(problem, best.estimate)):
        judged = (
            restrained(problem, own) for own in sorted(trials, key=lambda own: own.loss)[: thresholds.CURVE_TRIALS]
        )
        if (trial := next((own for own in judged if own.beats(best)), None)) is None:
            break
        best = trial
    if best.estimate is evidence.estimate:
        return evidence
    return Evidence(problem, minimise(problem, best.estimate, not finally_))


def _trials(problem: Problem, estimate: Estimate) -> list[Estimate]:
    """Fits with one more curve, from the directions that promise most."""
    unknowns = problem.unknowns
    absent = [own for own in unknowns.searched("direction") if own[0].group not in unknowns.groups(estimate.kept)]
    if not absent or estimate.loss <= problem.tolerance(estimate):
        return []
    if not (estimate.kept & problem.pliable).any():
        estimate = replace(estimate, restraint=thresholds.FIRST_RESTRAINT)
    (role, places), single, tunings = absent[0], np.eye(len(estimate.kept), dtype=bool), []
    group = unknowns.in_group(role.group)
    for direction in problem.model.directions(estimate.point.values):
        values = np.where(unknowns.free(group), 0.0, estimate.point.values)
        values[places] = direction
        tunings.append(Evidence(problem, replace(estimate, point=Point(values, estimate.point.starts)), tuned=True))
    trials = []
    for kept in estimate.kept | single[group]:
        ranked = sorted(tunings, key=lambda tuned: -tuned.share(estimate.kept, kept))
        for tuned in ranked[: max(1, thresholds.CURVE_TRIALS // group.sum())]:
            if tuned.of(estimate.kept, kept) > penalty(0):
                trials.append(with_parts(problem, tuned, kept, roughly=True))
    return trials

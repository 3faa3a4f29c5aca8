"""Looks for other constants of a law that fit as well, or better. Error bars are local, and tell nothing of those."""

from dataclasses import replace

import numpy as np

from structdyn.fit import thresholds
from structdyn.fit.estimate import Estimate, Progress
from structdyn.fit.gauss_steps import fit_starts
from structdyn.fit.guesses.laws.elsewhere import candidates, negatives
from structdyn.fit.minimise import minimise
from structdyn.fit.problem import Problem
from structdyn.fit.rule import Evidence, evidence_about, evidence_between
from structdyn.fit.shooting.shots import Point

_MOST_TRIED = 4
_DISTINCT = 100.0  # evidence, by the linearised fit, against another point before it is another minimum


def with_other_minima(problem: Problem, progress: Progress) -> Progress:
    """The fit moves to another minimum that is clearly better, or as good with fewer negative constants."""
    estimate, law = progress.estimate, problem.model.law
    if not law or not law.constants or law.knowledge.each or problem.has_network(estimate) or problem.task.out_of_time:
        return progress
    fits, best = [estimate], estimate
    for values in candidates(problem, estimate)[:_MOST_TRIED]:
        trial = problem.meshed(replace(estimate, point=Point(values, estimate.point.starts), steps=0))
        objective = problem.objective(trial)
        trial = replace(trial, point=fit_starts(objective, objective(trial.point), thresholds.NETWORK_STEPS).point)
        trial = minimise(problem, trial, rival=estimate.loss)
        worth = evidence_between(problem, best, trial)
        if worth < -thresholds.TWIN or not all(_apart(evidence_about(problem, estimate), trial, own) for own in fits):
            continue
        fits.append(trial)
        if worth > thresholds.UNDECIDED or (
            worth > -thresholds.UNDECIDED and negatives(problem, trial) < negatives(problem, best)
        ):
            best = trial
    others = [
        own.flat
        for own in fits
        if own is not best and negatives(problem, own) <= negatives(problem, best)
        if evidence_between(problem, best, own) > -thresholds.TWIN
    ]
    return replace(progress, estimate=replace(best, steps=estimate.steps), minima=np.array(others))


def _apart(evidence: Evidence, one: Estimate, other: Estimate) -> bool:
    change = (one.point.values - other.point.values)[evidence.columns]
    return bool(change @ evidence.gram @ change > _DISTINCT * evidence.noise.variance)

"""Chooses the parts: the linearised fit proposes a set of them, and a real fit confirms it."""

from dataclasses import replace

import numpy as np

from structdyn.fit import thresholds
from structdyn.fit.estimate import Estimate, lost_track
from structdyn.fit.minimise import minimise
from structdyn.fit.problem import Problem
from structdyn.fit.rule import Evidence, evidence_between
from structdyn.fit.shooting.shots import Point
from structdyn.fit.stages.admissible import admissible, gains_energy
from structdyn.fit.stages.ways import better_sets
from structdyn.model.probe import equilibrium
from structdyn.model.unknowns import CORE, OWN, Status


def choose(problem: Problem, estimate: Estimate, finally_: bool) -> Evidence:
    """The evidence about the estimate that the rule ends at. Only a final choice drops what was assumed."""
    evidence = Evidence(problem, estimate)
    allowed = admissible(evidence)
    if (estimate.kept & ~allowed).any():
        estimate = with_parts(problem, evidence, estimate.kept & allowed, not finally_)
        evidence = Evidence(problem, estimate)
    for _ in range(thresholds.ROUNDS_OF_CHOICE * (not problem.task.out_of_time)):
        way = better_sets(evidence, switchable(evidence, finally_) & allowed)
        # The whole way may reach further than the linearisation holds, and then a part of it may not.
        for place in sorted({len(way) - 1, len(way) // 2 - 1, 0} & {*range(len(way))}, reverse=True):
            trial = with_parts(problem, evidence, way[place], roughly=not finally_, as_rival=True)
            unsound = gains_energy(problem, trial)
            if (unsound & allowed).any():  # there may be another way without those
                allowed &= ~unsound
                break
            price = np.inf if unsound.any() else evidence.penalty_of(estimate.kept, trial.kept)
            if evidence_between(problem, estimate, trial) > price:
                estimate, evidence = trial, Evidence(problem, trial)
                break
        else:
            break
    return evidence


def proposed(evidence: Evidence) -> np.ndarray:
    """The parts that the linearised fit would end at."""
    return [evidence.estimate.kept, *better_sets(evidence, switchable(evidence, False))][-1]


def switchable(evidence: Evidence, finally_: bool) -> np.ndarray:
    problem, estimate = evidence.problem, evidence.estimate
    optional = problem.unknowns.having(Status.OPTIONAL) & evidence.present & ~problem.pliable
    if estimate.scope == "guess":  # it is too rough for more than the sensors' zeros
        return optional & problem.unknowns.in_block("recording") & ~problem.unknowns.in_group(OWN)
    if problem.task.initial.slopes is not None and evidence.noise.structure > thresholds.MOSTLY_STRUCTURE:
        optional &= ~problem.unknowns.in_group(CORE)  # a pattern could hide a loss against the best linear model
    if problem.has_network(estimate):  # it could mimic any term, and is only to have what they leave
        return optional & ~estimate.kept
    return optional | (problem.unknowns.having(Status.ASSUMED) & (finally_ and _zeros_tell(problem)))


def _zeros_tell(problem: Problem) -> bool:
    """With much hidden, a zero could always be had by mixing the coordinates, and would pass for knowledge."""
    followed = problem.task.survey.followed
    return problem.task.seen_all or bool(
        np.sum(~followed) == 1 < followed.sum() and not problem.model.layout.first_order
    )


def with_parts(
    problem: Problem,
    evidence: Evidence,
    kept: np.ndarray,
    roughly: bool,
    as_rival: bool = False,
    most: int = thresholds.MOST_STEPS,
) -> Estimate:
    """`as_rival`, the fit is given up once it is unlikely to catch up with the evidence's estimate."""
    estimate = evidence.estimate
    plain = estimate.point.values * ~problem.unknowns.of_parts(estimate.kept & ~kept)
    points = (Point(plain, estimate.point.starts), evidence.point(kept))
    start = min((problem.measured(replace(estimate, point=point, kept=kept)) for point in points), key=lambda e: e.loss)
    # Beside a pattern that no part explains, it does not pay to win back a start that has lost track.
    if as_rival and evidence.noise.structure > thresholds.MOSTLY_STRUCTURE and lost_track(estimate, start):
        return start
    return minimise(problem, start, roughly, most, rival=estimate.loss if as_rival else np.inf)


def centred(problem: Problem, estimate: Estimate) -> Estimate:
    """With the springs' stretch counted from the model's equilibrium, if it has one among the data."""
    places = np.flatnonzero(problem.model.packing.where(lambda role: role.at_rest))
    if not len(places):
        return estimate
    values = estimate.point.values.copy()
    rest = equilibrium(problem.prober, values[: problem.model.packing.size], values[places])
    if rest is None:
        return estimate
    values[places] = rest
    return replace(estimate, point=Point(values, estimate.point.starts))

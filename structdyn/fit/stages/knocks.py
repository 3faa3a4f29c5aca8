"""Lets the state start anew where it jumped. That competes with the terms, which could bend to explain a jump."""

from dataclasses import replace

import numpy as np

from structdyn.fit import thresholds
from structdyn.fit.jumps import Jumps, least_share, likeliest_jumps, price_of_jump
from structdyn.fit.minimise import minimise
from structdyn.fit.noise import Noise
from structdyn.fit.problem import Problem
from structdyn.fit.rule import Evidence, evidence_between, pattern_in
from structdyn.fit.stages.admissible import with_forbidden
from structdyn.fit.stages.choose import choose
from structdyn.model.unknowns import Status


def with_cuts(problem: Problem, evidence: Evidence, finally_: bool) -> Evidence:
    estimate, task = evidence.estimate, problem.task
    if not (task.measured and task.fits_starts and task.plan.settings.data.knocks) or task.out_of_time:
        return evidence
    if estimate.disturbance.size or task.survey.clean or not problem.model.blueprint.form.varies_constants:
        return evidence
    sought = evidence.present & problem.unknowns.having(Status.OPTIONAL)
    best, best_worth, tried, objective = evidence, 0.0, list[list[int]](), problem.objective(estimate)
    # Terms that are kept may hide the jump, and terms that are lacking may drown it.
    for kept in {
        own.tobytes(): own for own in (estimate.kept & ~sought, estimate.kept, estimate.kept | sought)
    }.values():
        jumps = next((own for own in jumps_in(evidence, kept) if own.stand_out(objective)), None)
        if jumps is None or sorted(jumps.rows) in tried:
            continue
        tried.append(sorted(jumps.rows))
        trial = replace(estimate, cuts=np.union1d(estimate.cuts, jumps.rows))
        trial = problem.on_windows(trial, estimate.windows, estimate.level, estimate.scope)
        other = choose(problem, minimise(problem, trial, roughly=not finally_), finally_)
        price = len(jumps.rows) * price_of_jump(objective)
        price += evidence.penalty_of(estimate.kept, other.estimate.kept)
        worth, fall = evidence_between(problem, estimate, other.estimate) - price, evidence.squares - other.squares
        # A term that the model may not have must not be mimicked either.
        rival = with_forbidden(evidence, sought & False)
        lead = (fall - evidence.share(estimate.kept, rival) * evidence.squares) / other.noise.variance - price
        if lead < -evidence.penalty_of(estimate.kept, rival) and (rival != estimate.kept).any():
            continue
        # Several jumps can follow a wrong frequency closely, but never down to the noise.
        if len(trial.cuts) > 1 and _pattern_where_cut(other) > thresholds.MOSTLY_STRUCTURE:
            continue
        if worth > best_worth and other.patterned * other.squares * least_share(len(trial.cuts)) <= max(fall, 0):
            best, best_worth = other, worth
    return best


def _pattern_where_cut(evidence: Evidence) -> float:
    """Its share in the recordings that were cut."""
    objective, owner = evidence.problem.objective(evidence.estimate), evidence.problem.time_grid.recordings.owner
    own = np.isin(owner[objective.row], owner[evidence.estimate.cuts])
    residuals = evidence.residuals[: objective.size][own]
    return pattern_in(objective, Noise(residuals, objective.channel[own], evidence.noise.variance))


def jumps_in(evidence: Evidence, kept: np.ndarray) -> list[Jumps]:
    """Beside the parts `kept`."""
    if evidence.left is None:
        return []
    problem, columns = evidence.problem, np.flatnonzero(evidence.problem.unknowns.free(kept))
    left, objective = evidence.left[:, np.isin(evidence.columns, columns)], problem.objective(evidence.estimate)
    residuals = evidence.left_by(kept)
    # A large jump would itself pass for noise.
    variance = min(evidence.noise.variance, float(np.mean(residuals**2))) * (1 - evidence.patterned)
    return likeliest_jumps(objective, residuals, left, evidence.by_starts, variance)

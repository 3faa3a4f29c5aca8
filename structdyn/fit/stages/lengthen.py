"""Stage 2: lengthens the horizon, one level at a time, and chooses the parts anew on each."""

from dataclasses import replace

import numpy as np

from structdyn.fit import thresholds
from structdyn.fit.estimate import Estimate, Progress, lost_track
from structdyn.fit.minimise import minimise
from structdyn.fit.problem import Problem
from structdyn.fit.rule import Evidence
from structdyn.fit.stages.admissible import is_free
from structdyn.fit.stages.choose import centred, choose
from structdyn.fit.stages.cures import leave_out_stray, weigh
from structdyn.fit.stages.hard_cases import with_hard_cases
from structdyn.fit.stages.knocks import with_cuts
from structdyn.fit.stages.lost_starts import with_starts_found
from structdyn.fit.stages.network import promise_of_network
from structdyn.fit.stages.pair_law import is_series
from structdyn.fit.stages.search import gripped, search, with_shafts_angles


def lengthen(problem: Problem, progress: Progress) -> tuple[Progress, bool]:
    """It ends at the top, at a loss of track, chaos or drift, or where it cannot go on without a network."""
    below = progress.estimate
    if below.level >= progress.top:
        return progress, True
    estimate = problem.moved(below, below.level + 1, "training", progress.seed, problem.wanted_residuals(below))
    # Even a first window can fall off the wrong side of an angle's top, and its errors then point the wrong way.
    if below.level >= 0 or (problem.task.seen_all and problem.model.blueprint.periods.any()):
        estimate = replace(estimate, shorter_loss=below.loss)
    if problem.has_network(estimate):
        learned = _with_network(problem, below, estimate, progress.seed)
        if learned is None:
            return replace(progress, top=below.level), True
        estimate, evidence = learned, None
    else:
        evidence = review(problem, _followed(problem, below, estimate, progress.seed), finally_=False)
        estimate = replace(evidence.estimate, magnification=evidence.magnification)

    if below.level >= 0 and lost_track(below, estimate):
        return replace(progress, estimate=replace(below, steps=estimate.steps, lost=True), top=below.level), True
    if below.level >= 0 and _is_chaotic(below, estimate) and estimate.magnification > thresholds.CHAOTIC**2:
        # Other windows of this length would each take many steps to find, on a very fine mesh.
        return replace(progress, estimate=replace(below, steps=estimate.steps), top=below.level), True
    if below.level >= 0 and (_is_chaotic(below, estimate) or (evidence and _drifts(evidence))):
        progress = replace(progress, top=estimate.level)
    urgent = bool(evidence and not progress.forked and _needs_network_now(evidence))
    urgent |= bool(evidence and not progress.forked and is_series(problem, estimate, estimate.kept))
    return replace(progress, estimate=estimate, wants_network=urgent), urgent or estimate.level >= progress.top


def _followed(problem: Problem, below: Estimate, arrived: Estimate, seed: int) -> Estimate:
    """A body that stays put where the model would fall away may be held by friction. Short windows hide that."""
    if below.level < 0:
        return minimise(problem, arrived, roughly=True)
    fitted = minimise(problem, with_starts_found(problem, arrived), roughly=True)
    estimate = with_starts_found(problem, fitted)  # which can also balance a body where friction held it
    if not lost_track(below, fitted) or not (held := gripped(problem, below)):
        return estimate
    held = minimise(problem, problem.moved(held, arrived.level, "training", seed, problem.wanted_residuals(held)), True)
    return estimate if lost_track(below, held) or held.loss > estimate.loss else held


def _is_chaotic(below: Estimate, estimate: Estimate) -> bool:
    """It takes two horizons to tell chaos from the steady shear of orbits."""
    return estimate.magnification > max(thresholds.CHAOTIC, 1.3 * thresholds.GROWTH * below.magnification)


def _drifts(evidence: Evidence) -> bool:
    """A free body keeps every disturbance for good. Longer windows would bend the constants to a few slow drifts."""
    return evidence.noise.structure > thresholds.MOSTLY_STRUCTURE and is_free(evidence.problem, evidence.estimate)


def _needs_network_now(evidence: Evidence) -> bool:
    missed = evidence.estimate.loss * evidence.noise.structure > thresholds.NETWORK_URGENT
    return (missed or evidence.problem.task.foresees_network) and promise_of_network(
        evidence
    ) > thresholds.NETWORK_PROMISE


def _spoils_network(problem: Problem, below: Estimate, estimate: Estimate, fitted: bool) -> bool:
    """Whether the new windows magnify errors far more than drift would, which gives the growth's fourth power."""
    shorter = max(below.loss, problem.tolerance(below)) if below.level > 0 else np.inf
    if fitted:
        return estimate.loss > thresholds.GROWTH**5 * shorter and not problem.regime(estimate).ends_at_noise
    return bool(estimate.loss > max(thresholds.NETWORK_URGENT, thresholds.CHAOTIC**3 * shorter))


def _with_network(problem: Problem, below: Estimate, arrived: Estimate, seed: int) -> Estimate | None:
    """The fit on the new level. None if its windows would only spoil the network."""
    if _spoils_network(problem, below, arrived, fitted=False):
        return None
    estimate = minimise(problem, weigh(problem, arrived), roughly=True, most=thresholds.NETWORK_STEPS)
    if _spoils_network(problem, below, estimate, fitted=True):
        return None
    surprised = arrived.loss > thresholds.UNLEARNED * max(below.loss, problem.tolerance(arrived))
    return with_hard_cases(problem, estimate, seed) if surprised else estimate


def review(problem: Problem, estimate: Estimate, finally_: bool) -> Evidence:
    """All that is decided from a settled fit: the weights of the data, the parts, the searches, and the strays."""
    weighed = centred(problem, weigh(problem, estimate))
    estimate = minimise(problem, weighed, roughly=not finally_) if weighed is not estimate else estimate
    if estimate.level == 0 and estimate.loss > thresholds.LOST_TRACK:  # a noisy angle hid this from the first guess
        estimate = with_shafts_angles(problem, estimate)
    evidence = choose(problem, estimate, finally_)
    if estimate.level > 0 or finally_:
        evidence = with_cuts(problem, evidence, finally_)
    evidence = search(problem, evidence, finally_)
    return leave_out_stray(problem, evidence, finally_) if estimate.level > 0 or finally_ else evidence

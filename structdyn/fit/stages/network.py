"""Stage 3: gives the network a trial if the terms leave enough for it, and lets the rule judge the outcome."""

import functools
from dataclasses import replace

import numpy as np

from structdyn.fit import thresholds
from structdyn.fit.estimate import Estimate, Progress
from structdyn.fit.minimise import minimise
from structdyn.fit.noise import Noise
from structdyn.fit.problem import Problem
from structdyn.fit.rule import Evidence, evidence_about, evidence_between, penalty
from structdyn.fit.shooting.shots import Point
from structdyn.fit.stages.admissible import is_free
from structdyn.fit.stages.cross_validation import CrossValidation
from structdyn.fit.stages.disturbance import with_disturbance
from structdyn.model.unknowns import Status


def promise_of_network(evidence: Evidence) -> float:
    """The share of the loss that a network can be expected to remove."""
    problem, estimate = evidence.problem, evidence.estimate
    if not (problem.model.parameters.wants_network or problem.flexible.any()):
        return 0.0
    noisy = problem.regime(estimate).ends_at_noise
    if not noisy and estimate.loss < problem.aim(estimate):
        return 0.0
    if estimate.loss * evidence.noise.structure < thresholds.NETWORK_URGENT and is_free(problem, estimate):
        return 0.0  # as a faint spring would, it would only learn the disturbances by the places where they came
    probe_basis = problem.unknowns.having(Status.PROBE_BASIS)
    if not probe_basis.any():
        return evidence.noise.structure if noisy else 1.0
    kept, probed = estimate.kept, estimate.kept | probe_basis
    if problem.flexible.any() and evidence.noise.structure > thresholds.MOSTLY_STRUCTURE:
        return evidence.noise.structure  # no probe basis stands in for the weights that reshape the features
    if evidence.worth(kept, probed) <= 0:
        return 0.0
    # Where no term is on offer, a network is the only way to whatever stands out from the noise.
    allowed = problem.unknowns.groups(~problem.unknowns.having(Status.FORBIDDEN))
    offers = not set(problem.model.term_names).isdisjoint(allowed)
    return evidence.share(kept, probed) if offers else 1.0


def consider_network(problem: Problem, progress: Progress) -> tuple[Progress, bool]:
    """Decides whether there is to be a trial. If the network is plainly needed, the seeds part before it.

    It could follow a random force for a while, so that gets its trial first.
    """
    if progress.forked:
        return progress, True
    about = functools.partial(evidence_about, problem)
    if problem.task.disturbance:
        progress = with_disturbance(about(progress.estimate), progress)
    wanted = progress.wants_network or promise_of_network(about(progress.estimate)) > thresholds.NETWORK_PROMISE
    return replace(progress, wants_network=wanted, forked=wanted and problem.task.foresees_network), True


def try_network(problem: Problem, full: Problem, progress: Progress) -> Progress:
    """`full` is the problem whose model has its networks."""
    estimate = carried_over(problem, full, progress.estimate, progress.seed)
    estimate = replace(estimate, kept=estimate.kept | full.flexible, damping=max(estimate.damping, estimate.loss / 100))
    estimate = full.moved(estimate, estimate.level, "training", progress.seed, full.wanted_residuals(estimate))
    before = replace(estimate, kept=estimate.kept & ~full.flexible)
    roughly = not full.regime(estimate).ends_at_noise
    estimate = minimise(full, estimate, roughly, most=thresholds.NETWORK_STEPS)
    if roughly and estimate.loss > (1 - thresholds.NETWORK_PROMISE) * before.loss:
        # From a readout of zero the first step gains little, which is no reason to give up.
        estimate = minimise(full, estimate, most=thresholds.NETWORK_STEPS)
    progress = replace(progress, wants_network=False)
    if not _pays(full, before, estimate) or _memorises(full, before, estimate):
        return replace(progress, estimate=replace(progress.estimate, steps=estimate.steps))
    if not progress.forked:  # it has paid off, so the other seeds may try theirs
        waits = full.task.measured and full.regime(estimate).ends_at_noise  # for `call_others`
        progress = replace(progress, forked=not waits, parting=progress.estimate)
    top = progress.top if is_free(problem, progress.estimate) else full.schedule.top
    return replace(progress, estimate=estimate, network=True, network_since=before.steps, top=top)


def call_others(problem: Problem, progress: Progress) -> Progress:
    """After the first seed's fit. A network that leaves only noise is as good as any, and its errors tell the rest."""
    if progress.forked or progress.parting is None:
        return progress
    objective = problem.objective(progress.estimate)
    residuals = objective(progress.estimate.point).residuals[: objective.size]
    if Noise(residuals, objective.channel, 1.0).structure > thresholds.ONLY_NOISE:
        return replace(progress, forked=True)
    return replace(progress, parting=None)


def _pays(full: Problem, before: Estimate, after: Estimate) -> bool:
    """Counting the unknowns that the data decide takes a Jacobian, which is spared if the answer is plain."""
    if after.loss < full.tolerance(after) < before.loss:
        return True
    evidence, network = evidence_between(full, before, after), int(np.argmax(full.flexible))
    if evidence >= penalty(len(full.unknowns.parts[network].columns)):
        return True
    return evidence >= penalty(Evidence(full, after).unknowns_in(network))


def _memorises(full: Problem, before: Estimate, after: Estimate) -> bool:
    """A network can also follow a disturbance. It then does no better on stretches that it was not fitted to."""
    if not full.regime(after).ends_at_noise:
        return False
    without, with_network = (np.sum(CrossValidation(full, own).residuals() ** 2) for own in (before, after))
    return bool(with_network > without)


def carried_over(problem: Problem, other: Problem, estimate: Estimate, seed: int) -> Estimate:
    """The estimate as one of the `other` problem. Networks get the first weights of this `seed`."""
    values = other.first_estimate(seed).point.values
    for name, columns in problem.unknowns.columns.items():
        if name in other.unknowns.columns and problem.unknowns.roles[name].status is not Status.FLEXIBLE:
            values[other.unknowns.columns[name]] = estimate.point.values[columns]
    names = {part.name for part, on in zip(problem.unknowns.parts, estimate.kept) if on}
    kept = np.array([part.name in names for part in other.unknowns.parts])
    return replace(estimate, point=Point(values, estimate.point.starts), kept=kept)

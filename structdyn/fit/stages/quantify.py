"""Stage 5: says how far the fit can be trusted, and gives each seed that would only repeat it something to show."""

from dataclasses import replace

import numpy as np

from structdyn.fit import thresholds
from structdyn.fit.estimate import Estimate, Progress
from structdyn.fit.posterior import Posterior
from structdyn.fit.rule import Evidence, evidence_between
from structdyn.fit.shooting.shots import Point
from structdyn.fit.stages.admissible import admissible, is_free
from structdyn.fit.stages.choose import switchable, with_parts
from structdyn.fit.stages.polish import refit
from structdyn.fit.stages.ways import neighbours
from structdyn.model.unknowns import Status

_DRAWS = 108


def posterior(evidence: Evidence) -> Posterior:
    """Of the model's weights."""
    whole = joint_posterior(evidence)
    matrices = whole.errors, whole.open, whole.choice
    shared = (evidence.columns < evidence.problem.unknowns.weights) & np.hstack(matrices).any(axis=1)
    return Posterior(evidence.columns[shared], *(matrix[shared] for matrix in matrices))


def joint_posterior(evidence: Evidence) -> Posterior:
    """The errors are those of least squares, with the residuals' own spectrum in place of white noise."""
    free, variance = evidence.free, evidence.noise.variance
    among = np.ix_(free, free)
    prior = np.diag(evidence.problem.precision(evidence.estimate)[evidence.columns][free])
    strengths, directions = np.linalg.eigh(evidence.gram[among] / variance + prior)
    rounding = 1e-14 if evidence.problem.kernels.double else 1e-9
    loose = strengths < max(thresholds.OPEN**-2, rounding * strengths.max(initial=0))
    firm = directions[:, ~loose] / np.sqrt(strengths[~loose])
    spreads, turned = np.linalg.eigh(firm.T @ (evidence.scatter[among] / variance**2 + prior) @ firm)

    def placed(matrix: np.ndarray) -> np.ndarray:
        whole = np.zeros((len(free), matrix.shape[1]))
        whole[free] = matrix
        return whole

    errors = placed(firm @ turned * np.sqrt(spreads.clip(1)))
    return Posterior(evidence.columns, errors, placed(directions[:, loose]), _left_out(evidence))


def _left_out(evidence: Evidence) -> np.ndarray:
    """For each constant that was left out: its likely size if it is there, times the root of the chance that it is."""
    unknowns, free = evidence.problem.unknowns, evidence.free
    absent = evidence.present & ~evidence.estimate.kept & unknowns.having(Status.OPTIONAL, Status.ASSUMED)
    if is_free(evidence.problem, evidence.estimate):  # no spring has been overlooked on a body that runs free
        absent &= unknowns.where(lambda role: not (role.refines or role.restores))
    places = [
        place
        for part in np.flatnonzero(absent & unknowns.in_block("dynamics"))
        if len(evidence.places[part]) <= 2
        for place in evidence.places[part]
    ]
    usual = np.full(len(places), thresholds.LEFT_OUT_SIZE)
    places += [evidence.places[part][0] for part in np.flatnonzero(absent & unknowns.in_block("sensors"))]
    # Short windows would have shown a delay of more than a few samples, even if long ones cannot.
    sample = evidence.problem.task.survey.step / evidence.problem.model.scales.time
    usual = np.append(usual, np.full(len(places) - len(usual), min(thresholds.LEFT_OUT_SIZE, 3 * sample)))
    directions = np.eye(len(free))[:, places]
    directions[free] = -np.linalg.solve(evidence.matrix[np.ix_(free, free)], evidence.matrix[np.ix_(free, places)])
    gram, scatter = (
        np.sum(directions * (matrix @ directions), axis=0).clip(1e-300) for matrix in (evidence.gram, evidence.scatter)
    )
    variances = 1 / (gram**2 / scatter + usual**-2.0)
    sizes = np.maximum(
        -(evidence.gradient @ directions) * gram / scatter * variances, unknowns.lower[evidence.columns[places]]
    )
    # Bayes's odds, but no less than the rule implies: it would have kept a part that is as likely as not.
    odds = thresholds.LEFT_OUT_ODDS * np.sqrt(variances) / usual
    odds = np.maximum(odds, np.exp(-(thresholds.ADMISSION + thresholds.PER_UNKNOWN) / 2)) * np.exp(
        (sizes**2 / variances / 2).clip(max=50)
    )
    return directions * np.sqrt(odds / (1 + odds) * (sizes**2 + variances))


def rival_forms(evidence: Evidence, *statuses: Status) -> list[tuple[float, np.ndarray]]:
    """The sets of parts that the rule can hardly tell from the kept one, with their worth, the best first.

    Parts of these `statuses` may also take a kept one's place.
    """
    problem, estimate = evidence.problem, evidence.estimate
    optional = switchable(evidence, False) & ~problem.unknowns.in_block("recording")
    if any(part.role.weakens and on for part, on in zip(problem.unknowns.parts, estimate.kept)):
        optional = np.zeros_like(optional)  # a rival might lack the friction that keeps it passive
    sound = problem.unknowns.where(lambda role: not role.weakens) & (not problem.has_network(estimate))
    optional &= admissible(evidence) & sound  # a network could mimic any rival
    others = evidence.present & problem.unknowns.having(*statuses) & sound
    options = [*neighbours(estimate.kept, optional, False), *neighbours(estimate.kept, optional | others, True)]
    options = list(filter(problem.unknowns.make_sense, options))
    scored = sorted(((evidence.worth(estimate.kept, other), i) for i, other in enumerate(options)), reverse=True)
    return [(worth, options[i]) for worth, i in scored if worth > -thresholds.UNDECIDED]


def fitted_rival(evidence: Evidence, kept: np.ndarray) -> Estimate | None:
    """None if a real fit does not bear the linearised one out."""
    estimate = evidence.estimate
    rival = with_parts(evidence.problem, evidence, kept, roughly=False, most=thresholds.RIVAL_STEPS)
    slack = thresholds.SETTLED_SHARE + 10 * thresholds.ADMISSION / evidence.size + evidence.noise.structure
    return replace(rival, steps=estimate.steps) if rival.loss < estimate.loss * (1 + slack) else None


def _refitted_elsewhere(evidence: Evidence, progress: Progress) -> Progress | None:
    """This seed's own refit, from a nudge to the fit before it. None unless curves were sought and left a pattern.

    Which curves such a search ends at is then a matter of chance, and several together forecast more safely.
    """
    problem, before = evidence.problem, progress.validated
    if before is None or progress.estimate.scope != "all" or before.disturbance.size or problem.model.law:
        return None
    if not problem.pliable.any() or evidence.patterned < thresholds.MOSTLY_STRUCTURE:
        return None
    rng = np.random.default_rng([problem.task.plan.settings.seed, progress.seed])
    values = before.point.values * (1 + thresholds.LARGEST_DRAW * rng.normal(size=len(before.point.values)))
    drawn = replace(before, point=Point(values, before.point.starts))
    own = refit(problem, replace(progress, estimate=drawn))[0]
    return own if own.estimate.scope == "all" else None


def diversify(evidence: Evidence, progress: Progress) -> Progress:
    """Other curves, another minimum or a rival form that may be as good as the best, or else a draw from the errors."""
    if own := _refitted_elsewhere(evidence, progress):
        return own
    problem, estimate, place = evidence.problem, evidence.estimate, progress.seed - 1 - len(progress.minima)
    if place < 0:
        twin = problem.measured(problem.meshed(estimate.at(progress.minima[progress.seed - 1])))
        worth = min(evidence_between(problem, estimate, twin), -thresholds.SETTLED)
        return replace(progress, estimate=twin, ensemble_weight=float(np.exp(worth / 2)))
    for worth, kept in rival_forms(evidence)[place : place + 1]:
        if rival := fitted_rival(evidence, kept):
            return replace(progress, estimate=rival, ensemble_weight=float(np.exp(min(worth, 0) / 2)))
    errors, place = posterior(evidence), progress.seed - 1
    rng = np.random.default_rng([problem.task.plan.settings.seed, _DRAWS, place // 2])
    directions, sizes, _ = np.linalg.svd(errors.errors, full_matrices=False)
    values = estimate.point.values.copy()
    shift = directions @ (
        rng.normal(size=len(sizes)) * np.minimum(sizes, thresholds.LARGEST_DRAW**2 / sizes.clip(1e-300))
    )
    values[errors.columns] += (-1) ** place * shift
    drawn = Point(problem.unknowns.within_bounds(values), estimate.point.starts)
    return replace(progress, estimate=replace(estimate, point=drawn), ensemble_weight=0.0)

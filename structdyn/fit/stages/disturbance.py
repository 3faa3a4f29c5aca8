"""Gives a random force a trial where the fit leaves a pattern.

Its likelihood is nearly always far higher, since it asks only for the next reading. So it must also leave nothing but
noise, and its constants must forecast about as well as those that were fitted to long windows.
"""

from dataclasses import replace
from typing import cast

import numpy as np

from structdyn.fit import thresholds
from structdyn.fit.estimate import Estimate, Progress
from structdyn.fit.filtering.innovations import Innovations
from structdyn.fit.guesses.laws.elsewhere import negatives, with_positive_constants
from structdyn.fit.jumps import price_of_jump
from structdyn.fit.minimise import minimise
from structdyn.fit.noise import unforeseen
from structdyn.fit.problem import Problem
from structdyn.fit.rule import Evidence, evidence_between, penalty
from structdyn.fit.shooting.shots import Point
from structdyn.fit.stages.choose import choose
from structdyn.fit.stages.cures import weigh
from structdyn.fit.stages.ways import neighbours
from structdyn.model.unknowns import Status

_FIRST_LEVELS = np.arange(-3.0, 8.0, 2.0)
_ORIGINS = (0.3, 0.5, 0.7)  # shares of a window, from each of which the next `_AHEAD` of it is forecast
_AHEAD = 0.3
_MOST_WILD, _PEAKED = 0.01, 5.0  # of the readings; and a kurtosis, which is 3 for a normal variate


def with_disturbance(evidence: Evidence, progress: Progress) -> Progress:
    """Unchanged, unless the force stays."""
    problem, plain = evidence.problem, evidence.estimate
    wish = problem.task.disturbance
    if not wish or (wish == "auto" and not _is_worth_a_trial(evidence)):
        return progress
    found = choose(problem, _fitted(problem, plain, progress.seed), finally_=False)
    if wish == "auto" and (_jumps_suffice(evidence, found.estimate) or not _stays(found, plain)):
        return progress
    return replace(progress, estimate=found.estimate, top=problem.schedule.top, wants_network=False)


def _is_worth_a_trial(evidence: Evidence) -> bool:
    """A large model's filter takes longer than all the rest of a run, so there the fit must be poor."""
    problem, estimate = evidence.problem, evidence.estimate
    columns = problem.model.blueprint.columns
    # Several bodies in a plane or in space fit poorly until their force is learned, and their filter takes minutes.
    if problem.task.survey.values < thresholds.FEWEST_FOR_FORCE or columns.n > columns.dim > 1:
        return False
    small = problem.model.size <= thresholds.SMALL_FOR_FORCE * (1 + bool(problem.model.law))
    small &= "energy" not in problem.model.conserves  # a force would only stand in for the friction that it forbids
    lost = estimate.lost and evidence.patterned > thresholds.ONLY_NOISE  # or else by chaos
    poor = lost or estimate.loss * evidence.patterned > thresholds.LOST_TRACK / 3
    return poor or (small and (evidence.patterned > thresholds.PATTERN_FOR_FORCE or len(estimate.cuts) > 1))


def _fitted(problem: Problem, plain: Estimate, seed: int) -> Estimate:
    """Without the parts and cures that may only have followed the force."""
    unknowns, none = problem.unknowns, np.zeros(0, int)
    kept = plain.kept & ~(unknowns.having(Status.OPTIONAL) & ~unknowns.in_group("delay"))
    forces, others = np.sum(~problem.model.layout.positions), problem.time_grid.counts.any(axis=0).sum() - 1
    levels = [np.append(np.full(forces, level), np.zeros(others)) for level in _FIRST_LEVELS]
    point = Point(plain.point.values * ~unknowns.of_parts(plain.kept & ~kept), plain.point.starts)
    estimate = replace(plain, point=point, kept=kept, disturbance=levels[len(levels) // 2], lost=False)
    estimate = replace(estimate, cuts=none, strays=none, shorter_loss=np.inf, damping=thresholds.FIRST_DAMPING)
    estimate = problem.moved(estimate, problem.schedule.top, "training", seed, problem.wanted_residuals(estimate))

    def fitted_from(begun: Estimate) -> Estimate:
        begun = min((problem.measured(replace(begun, disturbance=own)) for own in levels), key=lambda own: own.loss)
        return minimise(problem, weigh(problem, minimise(problem, begun, roughly=True)), roughly=True)

    found = fitted_from(estimate)
    if not (problem.model.law and problem.model.law.constants and negatives(problem, found)):
        return found
    # A negative damping can stand in for the force, and holds the fit in a minimum of its own.
    guessed = replace(estimate.point, values=with_positive_constants(problem, problem.first_estimate(seed)))
    other = fitted_from(replace(estimate, point=guessed))
    return other if evidence_between(problem, found, other) > 0 else found


def _jumps_suffice(plain: Evidence, forced: Estimate) -> bool:
    """A few jumps can follow a random force. But if they leave only noise, and are likelier, they were real."""
    if not len(plain.estimate.cuts) or plain.patterned > thresholds.ONLY_NOISE:
        return False
    objective = plain.problem.objective(plain.estimate)
    price = (len(plain.estimate.windows) - len(forced.windows)) * price_of_jump(objective)
    # A filter also gains by a colour of the noise, so the jumps are allowed that too.
    loss = plain.estimate.loss * unforeseen(plain.residuals[: plain.size], objective.channel)
    return bool(plain.size * np.log(forced.loss / loss) > price)


def _stays(found: Evidence, plain: Estimate) -> bool:
    problem, estimate = found.problem, found.estimate
    if found.patterned > thresholds.ONLY_NOISE or not _is_random(found, plain):
        return False
    calm = problem.measured(replace(estimate, disturbance=estimate.disturbance - 50 * _of_forces(problem, estimate)))
    if evidence_between(problem, calm, estimate) < penalty(len(estimate.disturbance)):
        return False
    rival = problem.with_starts_fitted(replace(estimate, point=replace(estimate.point, values=plain.point.values)))
    return _forecast_squares(problem, estimate) < thresholds.FORCE_FORECASTS * _forecast_squares(problem, rival)


def _is_random(found: Evidence, plain: Estimate) -> bool:
    """Impacts leave white innovations too, and so does a force that the state decides and the model lacks."""
    estimate, squares = found.estimate, found.residuals[: found.size] ** 2
    if (
        len(estimate.wild) - len(plain.wild) > _MOST_WILD * found.size
        or np.mean(squares**2) > _PEAKED * squares.mean() ** 2
    ):
        return False
    lacking = found.present & found.problem.unknowns.having(Status.FORBIDDEN, Status.PROBE_BASIS)
    return plain.lost or all(
        found.worth(estimate.kept, own) < thresholds.ADMISSION for own in neighbours(estimate.kept, lacking, False)
    )


def _of_forces(problem: Problem, estimate: Estimate) -> np.ndarray:
    return np.arange(len(estimate.disturbance)) < np.sum(~problem.model.layout.positions)


def _forecast_squares(problem: Problem, estimate: Estimate) -> float:
    objective, windows = cast(Innovations, problem.objective(estimate)), estimate.windows
    share = (objective.row - windows.starts[objective.window]) / (windows.stops - windows.starts)[objective.window]
    errors = [
        objective.forecast_errors(estimate.point, share < origin)[(origin <= share) & (share < origin + _AHEAD)]
        for origin in _ORIGINS
    ]
    return float(np.mean(np.concatenate(errors) ** 2))

"""Stage 4: fits closely on all the training data, scores the held-out part, and then takes that in too."""

from dataclasses import replace

import numpy as np

from structdyn.data.smoothing import spread_out
from structdyn.fit import thresholds
from structdyn.fit.estimate import Best, Estimate, Progress, lost_track
from structdyn.fit.minimise import minimise
from structdyn.fit.problem import Problem
from structdyn.fit.rule import Evidence
from structdyn.fit.shooting.shots import Point
from structdyn.fit.stages.choose import choose, proposed
from structdyn.fit.stages.cures import weigh
from structdyn.fit.stages.lengthen import review
from structdyn.fit.stages.lost_starts import with_starts_found
from structdyn.fit.stages.network import call_others
from structdyn.fit.stages.pair_law import has_rival_springs, is_series


def polish(problem: Problem, progress: Progress) -> tuple[Progress, bool]:
    estimate = progress.estimate
    if problem.regime(estimate).stops_by_validation:
        return _polish_network(problem, progress)
    estimate = problem.moved(
        estimate, max(estimate.level, 0), "training", progress.seed, _affordable(problem, estimate)
    )
    if rivalled := has_rival_springs(problem) and not progress.forked:  # all the data may show a series, cheaply
        estimate = minimise(problem, estimate, roughly=True, most=3)
        if is_series(problem, estimate, proposed(Evidence(problem, estimate))):
            return replace(progress, estimate=estimate, wants_network=True), True
    estimate = _fitted(problem, progress, estimate)
    held, series = validate(problem, estimate), rivalled and is_series(problem, estimate, estimate.kept)
    progress = replace(progress, estimate=estimate, validated=estimate, validation=held.loss, wants_network=series)
    return call_others(problem, progress), True


def refit(problem: Problem, progress: Progress) -> tuple[Progress, bool]:
    """Scarce, noisy data are all needed. The scores stay those of the fit that had not seen the held-out part."""
    estimate, schedule = progress.estimate, problem.schedule
    scarce = schedule.affordable(estimate.level, "all", progress.seed) == len(schedule.windows(estimate.level, "all"))
    scarce &= schedule.residual_counts(estimate.windows).sum() < thresholds.PLENTY
    scarce &= _affordable(problem, estimate) >= schedule.residual_counts(schedule.windows(estimate.level, "all")).sum()
    if not scarce or problem.regime(estimate).stops_by_validation:
        return progress, True
    whole = _fitted(problem, progress, problem.moved(estimate, estimate.level, "all", progress.seed, np.inf))
    lost = lost_track(estimate, whole)
    return replace(progress, estimate=replace(estimate, steps=whole.steps) if lost else whole), True


def concluded(problem: Problem, progress: Progress) -> Progress:
    """With the best fit so far, and its score, when the time is up."""
    if progress.validated is None:
        estimate = progress.best.estimate if progress.best else progress.estimate
        estimate = replace(estimate, steps=progress.estimate.steps, lost=False)  # it had no time to follow further
        if estimate.level < 0:
            estimate = problem.moved(estimate, 0, "training", progress.seed, problem.wanted_residuals(estimate))
        progress = replace(progress, estimate=estimate, validated=estimate, validation=validate(problem, estimate).loss)
        progress = replace(progress, ensemble_weight=float(not progress.late))
    return replace(progress, best=None, wants_network=False, parting=None, timed_out=True)


def validate(problem: Problem, estimate: Estimate, starts: np.ndarray | None = None, held_out: bool = True) -> Estimate:
    """The estimate on the held-out windows, or as it is if there are none. `starts` are those of an earlier call.

    Without `held_out`, as many of the training windows stand in for those: the ones that are the last to be fitted.
    """
    windows = problem.schedule.windows(estimate.level, "validation")
    if not held_out:
        spare = problem.schedule.last_fitted(estimate.level)
        windows = spare[np.sort(spread_out(np.arange(len(spare)), max(len(windows), thresholds.FEWEST_WINDOWS)))]
    windows = windows[~np.isin(problem.time_grid.recordings.owner[windows.starts], estimate.strays)]
    if not len(windows):
        return estimate
    if starts is None or len(starts) != len(windows):
        held = problem.on_windows(estimate, windows, estimate.level, "all", held_out)
    else:
        held = problem.meshed(replace(estimate, windows=windows, point=Point(estimate.point.values, starts)))
        held = problem.measured(
            problem.with_starts_fitted(held, held_out) if problem.task.fits_starts else held, held_out
        )
    own = estimate.kept & problem.unknowns.in_block("recording")
    if held_out and own.any() and problem.task.holds_out_whole:  # their zeros have not been seen yet
        held = minimise(problem, replace(held, kept=own), roughly=True, most=5)
    return held


def _affordable(problem: Problem, estimate: Estimate) -> float:
    return problem.regime(estimate).plenty * problem.wanted_residuals(estimate)


def _fitted(problem: Problem, progress: Progress, estimate: Estimate) -> Estimate:
    estimate = with_starts_found(problem, estimate)
    if not problem.has_network(estimate):
        return review(problem, minimise(problem, estimate), finally_=True).estimate
    left = progress.network_since + problem.effort.network_steps - estimate.steps
    estimate = minimise(problem, weigh(problem, estimate), most=int(np.clip(left, 3, 2 * thresholds.NETWORK_STEPS)))
    return choose(problem, estimate, finally_=False).estimate if estimate.scope == "training" else estimate


def _polish_network(problem: Problem, progress: Progress) -> tuple[Progress, bool]:
    """One step. Without noise only the validation loss can say when to take more data, and when to stop."""
    effort, before, best = problem.effort, progress.estimate, progress.best
    if before.level < 0:
        before = problem.moved(before, 0, "training", progress.seed, problem.wanted_residuals(before))
    estimate = minimise(problem, before, most=1)
    # The held-out part of measured data is scored later, so it must not say when to stop.
    sealed = problem.task.measured
    held = validate(problem, estimate, best.held_starts if best else None, held_out=not sealed)
    estimate, validation = replace(estimate, mesh=held.mesh), held.loss
    best = best or Best(estimate, np.inf, held.point.starts, np.inf, 0)
    best = replace(best, held_starts=held.point.starts, idle=best.idle + 1)
    if validation < best.validation:
        best = replace(best, estimate=estimate, validation=validation)
    if validation < effort.progress * best.mark:
        best = replace(best, mark=validation, idle=0)

    stalled = best.idle >= effort.patience or estimate.steps == before.steps
    spent = estimate.steps >= min(
        progress.network_since + effort.network_steps, problem.task.plan.settings.train.epochs
    )
    done = spent or max(validation, estimate.loss) < problem.tolerance(estimate)
    wants_data = (
        stalled
        or validation > thresholds.OVERFITS * estimate.loss
        or estimate.loss > (1 - thresholds.SLOW) * before.loss
    )
    if (
        not done
        and wants_data
        and len(estimate.windows) < problem.schedule.affordable(estimate.level, "training", progress.seed)
    ):
        more = 2 * problem.schedule.residual_counts(estimate.windows).sum()
        estimate, best = problem.moved(estimate, estimate.level, "training", progress.seed, more), replace(best, idle=0)
    elif done or stalled:
        estimate = replace(best.estimate, steps=estimate.steps)
        validation = validate(problem, estimate).loss if sealed else best.validation
        return replace(progress, estimate=estimate, validated=estimate, validation=validation, best=None), True
    return replace(progress, estimate=estimate, best=best, validation=np.nan if sealed else validation), False

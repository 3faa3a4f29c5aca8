"""Stage 1: gets near, by fitting the first guess of the whole state over very short windows."""

from dataclasses import replace

import numpy as np

from structdyn.data.smoothing import spread_out
from structdyn.fit import thresholds
from structdyn.fit.estimate import Estimate, Progress
from structdyn.fit.guesses.differences import descend
from structdyn.fit.minimise import minimise
from structdyn.fit.problem import Problem
from structdyn.fit.shooting.shots import Point
from structdyn.fit.stages.choose import choose
from structdyn.fit.stages.search import with_shafts_angles
from structdyn.model.unknowns import CORE, Status

_POINTS = 300
_FAINT = 0.01  # the weight of noisy readings, which are only to set the sensors' own weights


def guess(problem: Problem, progress: Progress) -> tuple[Progress, bool]:
    estimate, initial = progress.estimate, problem.task.initial
    if initial.slopes is not None:
        return replace(progress, estimate=_on_slopes(problem, estimate, initial.slopes)), True
    if not initial.guided or initial.fitted or not len(problem.schedule.windows(-1, "training")):
        return progress, True
    estimate = problem.moved(estimate, -1, "guess", progress.seed, problem.wanted_residuals(estimate))
    fits = [minimise(problem, start, roughly=True) for start in _alternatives(problem, estimate)]
    estimate = min(fits, key=lambda fit: fit.loss)
    estimate = with_shafts_angles(problem, estimate)
    if problem.unknowns.own.size and problem.unknowns.recordings > 1:
        estimate = choose(problem, estimate, finally_=False).estimate
    return replace(progress, estimate=estimate), True


def _on_slopes(problem: Problem, estimate: Estimate, slopes: np.ndarray) -> Estimate:
    """With the weights whose rates are nearest to the guess's own. No window could be short enough for a fast mode."""
    model, unknowns, time_grid = problem.model, problem.unknowns, problem.time_grid
    rows, inputs = np.flatnonzero(~time_grid.held_out), time_grid.recordings.inputs
    strongest = np.argsort(-np.abs(inputs[rows] - inputs.mean(axis=0)), axis=0)[: _POINTS // 10]  # a blow is brief
    rows = np.union1d(spread_out(rows, _POINTS), rows[strongest])
    states, wanted = (
        (time_grid.guess[rows] - model.reading_center) / model.reading_scale,
        slopes[rows] / model.reading_scale,
    )
    kept = estimate.kept | (unknowns.in_group(CORE) & unknowns.having(Status.OPTIONAL))
    free = np.flatnonzero(unknowns.free(kept))
    further = time_grid.recordings.observed[rows, model.size :] / model.blueprint.channel_scale[model.size :]

    def values(moved: np.ndarray) -> np.ndarray:
        found = estimate.point.values.copy()
        found[free] = np.where(unknowns.nonnegative[free], np.abs(moved), moved)
        return found

    def misses(moved: np.ndarray) -> np.ndarray:
        probe = problem.prober.at(values(moved)[: model.packing.size], states, inputs[rows])
        read = np.nan_to_num(probe.channels[:, model.size :] / model.blueprint.channel_scale[model.size :] - further)
        return np.append((probe.field / model.state_scale - wanted) / wanted.std(axis=0), _FAINT * read)

    start = estimate.point.values[None, free]
    best = descend(lambda x: np.apply_along_axis(misses, -1, x), start, np.ones_like, thresholds.MOST_STEPS)[0][0]
    return replace(estimate, point=Point(values(best), estimate.point.starts), kept=kept)


def _alternatives(problem: Problem, estimate: Estimate) -> list[Estimate]:
    """The estimate, and the same with each of the task's other first values."""
    alternatives = [estimate]
    for weights in problem.task.initial.others:
        values = estimate.point.values.copy()
        for name, value in weights.items():
            values[problem.unknowns.columns[name]] = value
        alternatives.append(replace(estimate, point=Point(values, estimate.point.starts)))
    return alternatives

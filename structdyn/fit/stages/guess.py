"""Stage 1: gets near, by fitting the first guess of the whole state over very short windows."""

from dataclasses import replace

from structdyn.fit.estimate import Estimate, Progress
from structdyn.fit.minimise import minimise
from structdyn.fit.problem import Problem
from structdyn.fit.shooting.shots import Point
from structdyn.fit.stages.choose import choose


def guess(problem: Problem, progress: Progress) -> tuple[Progress, bool]:
    estimate = progress.estimate
    if not (problem.task.guided and problem.task.warms_up) or not len(problem.schedule.windows(-1, "training")):
        return progress, True
    estimate = problem.moved(estimate, -1, "guess", progress.seed, problem.wanted_residuals(estimate))
    fits = [minimise(problem, initial, roughly=True) for initial in _alternatives(problem, estimate)]
    estimate = min(fits, key=lambda fit: fit.loss)
    if problem.unknowns.own.size and problem.unknowns.recordings > 1:
        estimate = choose(problem, estimate, finally_=False).estimate
    return replace(progress, estimate=estimate), True


def _alternatives(problem: Problem, estimate: Estimate) -> list[Estimate]:
    """The estimate, and the same with each of the task's other first values."""
    alternatives = [estimate]
    for weights in problem.task.other_guesses:
        values = estimate.point.values.copy()
        for name, value in weights.items():
            values[problem.unknowns.columns[name]] = value
        alternatives.append(replace(estimate, point=Point(values, estimate.point.starts)))
    return alternatives

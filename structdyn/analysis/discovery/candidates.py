"""Fits a model with a certain number of hidden bodies, as far as a comparison needs."""

import copy
import functools
import itertools
from dataclasses import dataclass, replace

import numpy as np

from structdyn.errors import InputError
from structdyn.fit.estimate import Estimate, Progress
from structdyn.fit.gauss_newton import GaussNewton
from structdyn.fit.guesses.initial import InitialGuess
from structdyn.fit.minimise import minimise
from structdyn.fit.noise import Noise
from structdyn.fit.problem import Problem
from structdyn.fit.shooting.time_grid import Windows
from structdyn.fit.stages.lengthen import lengthen, review
from structdyn.fit.stages.network import consider_network
from structdyn.fit.stages.polish import polish
from structdyn.fit.task import Task
from structdyn.model.unknowns import Status


@dataclass(frozen=True)
class Fitted:
    problem: Problem
    estimate: Estimate

    @functools.cached_property
    def structure(self) -> float:
        """The share of its residuals' power that is not white noise."""
        if self.estimate.loss <= self.problem.tolerance(self.estimate):
            return 0.0
        objective = self.problem.objective(self.estimate)
        return Noise(objective(self.estimate.point).residuals, objective.channel, 1.0).structure


@dataclass(frozen=True)
class Candidate(Fitted):
    """Its estimate is on all the data, in the longest windows that it follows."""

    hidden: int
    trainer: GaussNewton
    progress: Progress | None  # from which its own recipe goes on; None if that must start afresh
    initial: InitialGuess | None = None  # if it is not the usual one


def learns_pair_law(task: Task) -> bool:
    on_distances = "pair_distances" in task.plan["coords"].traits
    return task.model.law is None and on_distances and task.model.blueprint.columns.dim > 1


def from_usual_guess(task: Task, hidden: int) -> Candidate:
    """By the first stages of the recipe. Only a pair law that must be learned gets its network."""
    trainer = _trainer(task)
    # Beats of a hidden body must not stand in for friction that the chosen structure forbids.
    lenient = task.model.law is None and "energy" in task.model.conserves and not learns_pair_law(task)
    problem = allowing(trainer.lean, Status.FORBIDDEN) if lenient else trainer.lean
    first = trainer.start(0).progress(Progress)
    networks = learns_pair_law(task) or problem.has_network(first.estimate)
    progress = replace(first, forked=first.forked or not networks)  # which keeps the lengthening from stopping for one
    for stage in itertools.takewhile(lambda s: s is not (polish if networks else consider_network), trainer.recipe):
        finished = False
        while not finished:
            progress, finished = stage(problem, progress)
            problem = trainer.problem_of(progress) if progress.network or progress.springless else problem
        progress = replace(progress, stage=progress.stage + 1)
    estimate = _on_all(problem, progress.estimate)
    if lenient and (progress.estimate.kept & trainer.lean.unknowns.having(Status.FORBIDDEN)).any():
        return Candidate(problem, estimate, hidden, trainer, None)
    return Candidate(problem, estimate, hidden, trainer, replace(progress, forked=first.forked or progress.network))


def from_scan(task: Task, hidden: int, initial: InitialGuess, below: Candidate) -> Candidate:
    """It begins on the windows that were scanned, since shorter ones would not hold a light body in its place."""
    trainer = _trainer(task)
    problem, windows = trainer.lean, below.estimate.windows
    estimate = replace(weighed_as(problem, problem.first_estimate(0), below), mesh=below.estimate.mesh)
    windows = windows[np.isfinite(task.time_grid.guess[windows.starts]).all(axis=1)]
    level = level_for(problem, below)
    starts = problem.guessed_starts(windows)
    estimate = replace(
        estimate, point=replace(estimate.point, starts=starts), windows=windows, level=level, scope="all"
    )
    estimate = minimise(problem, minimise(problem, problem.measured(estimate), roughly=True))
    progress, finished = Progress(0, estimate, problem.schedule.top, trainer.recipe.index(polish), forked=True), False
    while not finished:
        progress, finished = lengthen(problem, progress)
    if progress.estimate.scope != "all":
        estimate = _on_all(problem, progress.estimate)
    return Candidate(problem, estimate, hidden, trainer, replace(progress, forked=False), initial)


def allowing(problem: Problem, *statuses: Status) -> Problem:
    """The same problem, in which the parts of these statuses stay if the data ask for them."""
    other = problem.on_time_grid(problem.time_grid)
    other.unknowns = copy.copy(problem.unknowns)
    other.unknowns.parts = [
        replace(part, role=replace(part.role, status=Status.OPTIONAL)) if part.role.status in statuses else part
        for part in problem.unknowns.parts
    ]
    return other


def level_for(problem: Problem, other: Candidate) -> int:
    """The level whose horizon is nearest to the other's."""
    horizon = other.problem.schedule.horizons[other.estimate.level]
    return int(np.argmin(np.abs(np.log(np.array(problem.schedule.horizons[:-1]) / horizon))))


def weighed_as(problem: Problem, estimate: Estimate, other: Candidate) -> Estimate:
    """With the other's trust in each channel, sample and recording, so that their residuals can be compared."""
    own, theirs = (np.flatnonzero(p.time_grid.counts.any(axis=0)) for p in (problem, other.problem))
    scales = problem.model.blueprint.channel_scale[own] / other.problem.model.blueprint.channel_scale[theirs]
    emphasis = np.ones(len(estimate.emphasis))
    emphasis[own] = other.estimate.emphasis[theirs] * scales
    rows, channels = np.divmod(other.estimate.wild, len(other.estimate.emphasis))
    wild = rows * len(emphasis) + own[np.searchsorted(theirs, channels)]
    return replace(estimate, emphasis=emphasis, wild=wild, strays=other.estimate.strays, trust=np.zeros(0))


def on_windows_of(other: Candidate, own: Candidate) -> Estimate:
    """`own`, ready to be fitted to the very readings that `other` was."""
    estimate, theirs = (
        replace(weighed_as(own.problem, own.estimate, other), steps=0, shorter_loss=np.inf),
        other.estimate,
    )
    if _same_windows(estimate.windows, theirs.windows):
        return estimate
    return own.problem.on_windows(estimate, theirs.windows, level_for(own.problem, other), theirs.scope)


def evidence_for(other: Fitted, problem: Problem, estimate: Estimate) -> float:
    """Over `estimate`, which is on the same windows."""
    old, new = problem.objective(estimate), other.problem.objective(other.estimate)
    before, after = old(estimate.point).residuals[: old.size], new(other.estimate.point).residuals[: new.size]
    better, unknowns = min(before, after, key=lambda r: r @ r), unknowns_of(other.problem, other.estimate)
    variance = max(better @ better / max(new.size - unknowns, new.size / 4), other.problem.tolerance(other.estimate))
    return Noise(better, new.channel, max(variance, 1e-28)).evidence(before, after)


def unknowns_of(problem: Problem, estimate: Estimate) -> int:
    return len(problem.freedom(estimate).columns) + estimate.point.starts.size


def _same_windows(first: Windows, second: Windows) -> bool:
    return np.array_equal(first.starts, second.starts) and np.array_equal(first.stops, second.stops)


def _trainer(task: Task) -> GaussNewton:
    trainer = task.plan["recipe"].trainer(task)
    if not isinstance(trainer, GaussNewton):
        raise InputError(
            f"discover weighs evidence, which recipe={task.plan['recipe'].name} does not give. Use recipe=fast."
        )
    trainer.prepare()
    return trainer


def _on_all(problem: Problem, estimate: Estimate) -> Estimate:
    residuals = problem.wanted_residuals(estimate) if problem.has_network(estimate) else np.inf
    estimate = problem.moved(estimate, max(estimate.level, 0), "all", 0, residuals)
    if problem.has_network(estimate):
        return minimise(problem, estimate, roughly=True, most=3)
    return review(problem, minimise(problem, estimate, roughly=True), finally_=False).estimate

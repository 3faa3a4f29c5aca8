"""The Gauss-Newton trainer: the recipe as a list of stages, and the seeds' way through it.

A fit of a few constants comes out the same from any seed, and so does a network that leaves only noise. So the first
seed works for all. The others join where a network or curves of their own could do better, or else at the very end.
"""

import functools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from structdyn.fit.estimate import Progress
from structdyn.fit.problem import Effort, Problem
from structdyn.fit.rule import evidence_about
from structdyn.fit.shooting.shots import Point
from structdyn.fit.stages.guess import guess
from structdyn.fit.stages.lengthen import lengthen
from structdyn.fit.stages.minima import with_other_minima
from structdyn.fit.stages.network import carried_over, consider_network, try_network
from structdyn.fit.stages.pair_law import has_rival_springs
from structdyn.fit.stages.polish import concluded, polish, refit
from structdyn.fit.stages.quantify import diversify
from structdyn.fit.state import Fit, SeedState
from structdyn.fit.task import Task
from structdyn.model.packing import Params

Stage = Callable[[Problem, Progress], tuple[Progress, bool]]  # it returns whether it has finished
_ACTIVITIES = {
    "guess": "fitting the first guess",
    "try_network": "trying a network",
    "polish": "polishing",
    "refit": "adding the held-out data",
    "quantify": "working out the errors",
}


def completed(stage: Stage, problem: Problem, progress: Progress) -> Progress:
    finished = False
    while not finished:
        progress, finished = stage(problem, progress)
    return progress


class GaussNewton:
    def __init__(self, task: Task, effort: Effort) -> None:
        self.task, self._effort = task, effort
        self.lean = Problem(task, task.model, effort)
        self.recipe: list[Stage] = [
            guess,
            lengthen,  # choosing the parts on each level
            consider_network,
            self._try_network,
            lengthen,  # on, if the network was what it lacked
            polish,
            refit,
            self._quantify,
        ]

    @functools.cached_property
    def full(self) -> Problem:
        """The problem whose model has its networks. Many runs never need it."""
        return self._rebuilt(network=True) if self.task.model.parameters.wants_network else self.lean

    @functools.cached_property
    def springless(self) -> Problem:
        """The lean problem without the springs that a network on distances would take over from."""
        return self._rebuilt(network=False)

    def prepare(self) -> None:
        self.lean.kernels.shooter(self.lean.model.steers_starts).prepare()

    def start(self, seed: int, weights: np.ndarray | None = None) -> SeedState:
        """`weights`, if given, are where an earlier version of the trainer had got to."""
        problem, estimate = self.lean, self.lean.first_estimate(seed)
        if weights is not None:
            point = Point(np.pad(weights, (0, problem.unknowns.own.size)), estimate.point.starts)
            estimate = replace(estimate, point=point, kept=estimate.kept | problem.flexible)
        alone = problem.has_network(estimate) or weights is not None
        progress = Progress(
            seed,
            estimate,
            problem.schedule.top,
            stage=int(weights is not None and not self.task.initial.guided),
            forked=alone,
        )
        return self._stored(SeedState(seed, np.zeros(0)), progress)

    def continues(self, state: SeedState) -> bool:
        progress = state.progress(Progress)
        return len(progress.estimate.point.values) == self.problem_of(progress).unknowns.size

    def params(self, state: SeedState) -> Params:
        own = self.problem_of(state.progress(Progress)).model.packing
        # At the end, a seed that did without the network is given the model of those that have it.
        return (own if own.size == len(state.weights) else self.full.model.packing).unpack(state.weights)

    def ready(self, state: SeedState) -> bool:
        return state.seed == 0 or state.progress(Progress).forked

    def activity(self, state: SeedState) -> str:
        progress = state.progress(Progress)
        stage = self.recipe[min(progress.stage, len(self.recipe) - 1)]
        if stage is lengthen and progress.estimate.level < progress.top:
            return f"fitting windows of length {progress.estimate.level + 2} of {progress.top + 1}"
        return _ACTIVITIES.get(stage.__name__.lstrip("_"), "choosing the parts")

    def advance(self, state: SeedState) -> SeedState:
        progress = state.progress(Progress)
        steps = progress.estimate.steps
        while progress.stage < len(self.recipe):
            forked, quantified = progress.forked, progress.stage == len(self.recipe) - 1
            progress, finished = self.recipe[progress.stage](self.problem_of(progress), progress)
            progress = replace(progress, stage=progress.stage + bool(finished))
            if progress.wants_network and has_rival_springs(self.problem_of(progress)):  # polishing may find so too
                progress = replace(progress, stage=self.recipe.index(self._try_network))
            if self.task.out_of_time and not progress.timed_out and not quantified:
                progress = replace(concluded(self.problem_of(progress), progress), stage=len(self.recipe) - 1)
            if progress.estimate.steps > steps or progress.forked != forked or not finished:
                break
        if not np.isfinite(progress.estimate.point.values).all():
            raise FloatingPointError("its weights diverged")
        row = [progress.estimate.steps, progress.estimate.loss, progress.validation]
        curve = [*(old for old in state.curve if old[0] < row[0]), row] if np.isfinite(row[1]) else state.curve
        if progress.estimate.scope == "all":
            # The held-out score belongs to the last fit that had not seen those data.
            scored = progress.validated.steps if progress.validated else -1
            curve = [[*old[:2], progress.validation] if old[0] == scored else old for old in state.curve]
            curve += [[*row[:2], np.nan]] * (row[0] > state.epoch)
        return self._stored(replace(state, curve=curve, done=progress.stage == len(self.recipe)), progress)

    def share(self, states: list[SeedState]) -> list[SeedState]:
        """Hands the first seed's work to those that wait for it, and gives finished seeds one kind of model."""
        leader, first = states[0], states[0].progress(Progress)
        if (parting := first.parting) is not None and (first.forked or leader.failure):
            stage, late = self.recipe.index(self._try_network), first.validated is not None
            first = Progress(
                0, parting, first.top, stage, forked=True, late=late, wants_network=True, springless=first.springless
            )
            curve = [row for row in leader.curve if row[0] <= parting.steps]
            leader = replace(leader, curve=curve, done=False, failure=None)
        if leader.failure or first.forked:
            for state in states[1:]:
                if not self.ready(state) and not state.done:
                    joined = replace(leader, seed=state.seed)
                    states[state.seed] = (
                        joined if joined.failure else self._stored(joined, replace(first, seed=state.seed))
                    )
        if all(state.done for state in states):
            problem = self.problem(states)
            return [replace(s, weights=problem.typical_weights(self.fit(s, problem).estimate)) for s in states]
        return states

    def problem(self, states: list[SeedState]) -> Problem:
        return self.problem_of(max((state.progress(Progress) for state in states), key=lambda own: own.network))

    def fit(self, state: SeedState, problem: Problem) -> Fit:
        progress = state.progress(Progress)
        estimates = [progress.estimate, progress.validated or progress.estimate]
        if (own := self.problem_of(progress)) is not problem:
            estimates = [carried_over(own, problem, estimate, state.seed) for estimate in estimates]
        cut_short = progress.estimate.steps >= self.task.plan.settings.train.epochs
        minima = [progress.estimate.at(row) for row in progress.minima] if own is problem else []
        flags = progress.ensemble_weight, cut_short, progress.timed_out
        return Fit(estimates[0], estimates[1], progress.validation, *flags, minima)

    def problem_of(self, progress: Progress) -> Problem:
        return self.full if progress.network else self.springless if progress.springless else self.lean

    def _rebuilt(self, network: bool) -> Problem:
        model = self.task.model.rebuilt(network=network, terms=self.task.model.terms_beside_network)
        return Problem(self.task, model, self._effort)

    def _stored(self, state: SeedState, progress: Progress) -> SeedState:
        weights = progress.best.estimate.point.values if progress.best else progress.estimate.point.values
        return replace(
            state.holding(progress),
            weights=weights[: self.problem_of(progress).unknowns.weights],
            epoch=progress.estimate.steps,
        )

    def _try_network(self, problem: Problem, progress: Progress) -> tuple[Progress, bool]:
        if not progress.wants_network:
            return progress, True
        if not has_rival_springs(problem):
            return try_network(problem, self.full, progress), True
        estimate = replace(self.springless.first_estimate(progress.seed), steps=progress.estimate.steps)
        progress = Progress(progress.seed, estimate, self.springless.schedule.top, progress.stage, springless=True)
        for stage in self.recipe[: progress.stage]:
            progress = completed(stage, self.springless, progress)
        return progress, False

    def _quantify(self, problem: Problem, progress: Progress) -> tuple[Progress, bool]:
        """The errors themselves follow from the estimate, so they are worked out afterwards and never stored."""
        if not progress.forked:
            return replace(with_other_minima(problem, progress), forked=True, shared=True), False
        own_network = problem.has_network(progress.estimate) and not progress.shared
        if progress.seed == 0 or own_network or not progress.ensemble_weight:
            return progress, True
        return diversify(evidence_about(problem, progress.estimate), progress), True

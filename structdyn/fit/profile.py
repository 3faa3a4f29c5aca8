"""The profile likelihood of one quantity: how well the rest can be fitted while it is held at other values."""

import copy
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from structdyn.fit.estimate import Estimate
from structdyn.fit.gauss_steps import response
from structdyn.fit.minimise import minimise
from structdyn.fit.problem import Problem
from structdyn.fit.shooting.shots import Point

_MOST_POINTS = 14  # to each side
_FIRST_STEP = 0.1  # of the weights, at the most
_STRAIGHT = 0.3
_STEPS = 12  # of a fit, which begins nearby


class Profile:
    def __init__(self, problem: Problem, estimate: Estimate, gradient: np.ndarray, error: float) -> None:
        """`gradient` is the quantity's, by all the values. The profile's parabola is given the width of its `error`."""
        self._estimate, objective = replace(estimate, steps=0), problem.objective(estimate)
        (point, freedom), size = problem.with_levels(estimate), len(gradient)
        self._problem, self._gradient = copy.copy(problem), gradient
        self._problem.pinned, outcome = gradient, objective(point)
        pull = np.pad(gradient, (0, len(estimate.disturbance)))[freedom.columns]
        shift, nudge = response(objective, outcome, freedom, pull)
        self._noise = freedom.variance(outcome.squares, objective.size)
        compliance, values = float(pull @ shift), np.zeros(len(point.values))
        values[freedom.columns] = shift
        values, levels = np.split(values, [size])
        # Correlated residuals and a widening make the error larger than the curvature alone says.
        self._variance = max(error**2 / compliance, self._noise) if np.isfinite(error) else self._noise
        self.error = np.sqrt(self._variance * compliance)
        self._along = np.concatenate([values, nudge.ravel(), levels]) * self.error / compliance  # one error away
        self.reach = float(np.abs(values).max() * self.error / compliance)  # of the weights, in that

    def is_straight(self, errors: float) -> bool:
        """Whether the cost rises as a parabola's, even along a straight line through the values."""
        here, least = self._estimate.flat, self._cost(self._estimate)
        rises = [self._cost(self._estimate.at(here + way * self._along)) - least for way in (-errors, errors)]
        return bool(np.abs(np.array(rises) / (errors**2 * self._variance) - 1).max() < _STRAIGHT)

    def side(self, sign: int, limit: float, stride: float) -> Iterator[tuple[np.ndarray, float]]:
        """The values and the rise of chi-square, every `stride` errors or so, until the rise is past `limit`."""
        problem, estimate, least, rise = self._problem, self._estimate, self._cost(self._estimate), 0.0
        step = sign * self._along * min(stride, _FIRST_STEP / self.reach)
        for _ in range(_MOST_POINTS):
            here = estimate.flat
            moved = estimate.at(here + step)
            point = moved.point
            values = problem.unknowns.within_bounds(point.values)
            if abs(self._gradient @ (values - estimate.point.values)) < 1e-6 * self.error:  # it rests on its bound
                return
            moved = replace(moved, point=Point(values, point.starts), steps=0)
            moved = minimise(problem, problem.meshed(moved), most=_STEPS)
            new = (self._cost(moved) - least) / self._variance
            pace = abs(np.sqrt(max(new, 0)) - np.sqrt(max(rise, 0))) / stride
            if not pace < 3:  # the step was too long to follow the valley
                step = step / 3
                continue
            estimate, rise = moved, new
            yield estimate.point.values, rise
            if rise > limit:
                return
            step = (estimate.flat - here) / np.clip(pace, 0.5, 2)

    def _cost(self, estimate: Estimate) -> float:
        priors = self._problem.precision(estimate) @ estimate.point.values**2
        return self._problem.objective(estimate)(estimate.point).squares + self._noise * float(priors)

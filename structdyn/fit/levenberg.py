"""The Levenberg-Marquardt method, for one least-squares problem or for many independent ones side by side.

A problem says how to try a step at a given damping. This module decides which steps stand, and the next damping.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np

S = TypeVar("S")  # where the problems stand

_ATTEMPTS = 8
_DAMPING_RANGE = (1e-20, 1e4)
_RETREAT = 6.0  # times the damping, after a step that failed


class Trial(NamedTuple):
    """Numbers are one for each problem."""

    state: Any
    costs: Any
    promised: Any  # the fall in the costs, had the problems been linear
    damping: Any  # that it was made with
    bends: int = 0  # corrections that the step needed


class Linearised(NamedTuple):
    costs: Any
    attempt: Callable[[Any], Trial]  # at a damping
    felt: Any  # the least damping that would shorten a step


class LeastSquares(Protocol[S]):
    def linearised(self, state: S, damping: Any) -> Linearised | None:
        """None if nothing worth a step is left to gain."""
        ...

    def merged(self, better: np.ndarray, trial: S, state: S) -> S:
        """`trial` for the problems that are `better` there, and `state` for the others."""
        ...


@dataclass(frozen=True)
class Step(Generic[S]):
    state: S
    damping: Any
    gain: float = 0.0  # the largest share of a cost that it removed; exactly 0 if no step helped
    balked: bool = False  # whether a longer step was tried first, and failed
    setback: float = 0.0  # the largest share that it would have added to a cost, where it was not taken


def descend(problem: LeastSquares[S], state: S, damping: Any) -> Step[S]:
    """One step."""
    local = problem.linearised(state, damping)
    for attempt in range(_ATTEMPTS) if local else ():
        assert local is not None
        trial = local.attempt(damping)
        fall = np.subtract(local.costs, trial.costs)
        better, ratio, shares = fall > 0, fall / trial.promised, np.nan_to_num(fall / local.costs, nan=0.0)
        # The nearer the gain came to its promise, the further the next step may reach.
        cases = [ratio < 0.25, ratio < 0.6, np.bool_(trial.bends >= 2), (ratio > 0.98) & (not trial.bends)]
        eased = trial.damping * np.select(cases, [2.0, 1.0, 0.3, 0.01], 0.1)
        damping = np.where(better, eased, _RETREAT * np.maximum(trial.damping, local.felt)).clip(*_DAMPING_RANGE)
        if better.any():
            moved = trial.state if better.all() else problem.merged(better, trial.state, state)
            return Step(moved, damping, max(float(shares.max()), 1e-300), attempt > 0, -float(shares.min()))
    return Step(state, damping)


def converge(problem: LeastSquares[S], state: S, damping: Any, most: int, enough: float = 0.0) -> S:
    """Up to `most` steps, for as long as they change some cost by more than the share `enough`."""
    for _ in range(most):
        step = descend(problem, state, damping)
        state, damping = step.state, step.damping
        if max(step.gain, step.setback) <= enough:
            break
    return state

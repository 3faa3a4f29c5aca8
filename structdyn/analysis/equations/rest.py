"""Finds the equilibrium that the recorded motion is about."""

import contextlib
from dataclasses import dataclass

import numpy as np

from structdyn.analysis.equations.expansion import Expansion, expand
from structdyn.model.compose import mechanics
from structdyn.model.probe import Prober

FREE = 1e-6  # a stiffness below this share of the greatest, or of the motion's own, is none
_MOST_STEPS = 40
_FARTHEST = 8.0  # spreads from the start
_STILL = 1e-9  # a standardised acceleration


@dataclass(frozen=True)
class Rest:
    y: np.ndarray  # a standardised state without motion
    balanced: bool  # if not, there is no equilibrium near the data, and `y` is their middle


def find_rest(prober: Prober, weights: np.ndarray, positions: np.ndarray) -> Rest:
    """The equilibrium that the smooth model slides to from the middle of the standardised `positions` [points, n].

    Failing that, it is one that it slides away from.
    """
    model, weights = mechanics(prober.model), prober.smooth(weights)
    middle = np.pad(np.median(positions, axis=0), (0, model.n))
    starts = [middle]
    if model.dynamics.energy is not None:
        states = np.pad(positions, ((0, 0), (0, model.n)))
        lowest = states[np.argmin(np.nan_to_num(prober.at(weights, states).energy, nan=np.inf))]
        # An angle that goes over the top has no middle.
        turns = (model.blueprint.periods > 0) & (
            np.ptp(positions, axis=0) * model.scales.q > model.blueprint.periods / 2
        )
        starts.insert(0 if turns.any() else 1, lowest)
    for start, downhill in [*((start, True) for start in starts), (middle, False)]:
        with contextlib.suppress(FloatingPointError):
            if (y := _settled(prober, weights, start, downhill)) is not None:
                return Rest(_within_a_turn(prober, y), True)
    with contextlib.suppress(FloatingPointError):
        middle = middle + expand(prober, weights, middle).step(np.zeros(model.n))
    return Rest(middle, False)


def to_balance(expansion: Expansion, restraint: float = 0.0) -> np.ndarray:
    """Newton's step towards the equilibrium. It leaves alone the directions in which the system is free."""
    left, sizes, right = np.linalg.svd(expansion.stiffness + restraint * np.eye(expansion.model.n))
    held = sizes > FREE * max(1.0, sizes[0])
    return expansion.step(right[held].T @ (expansion.pull @ left[:, held] / sizes[held]))


def _settled(prober: Prober, weights: np.ndarray, start: np.ndarray, downhill: bool) -> np.ndarray | None:
    y, n, before, reach = start, mechanics(prober.model).n, np.zeros(len(start)), 1.0
    for _ in range(_MOST_STEPS):
        here = expand(prober, weights, y)
        pull = np.abs(here.pull).max()
        if max(pull, np.abs(here.rates[:n]).max()) < _STILL * max(1.0, np.abs(here.stiffness).max()):
            return y
        # Where the potential curves downwards, Newton's step would lead uphill.
        restraint = pull / reach + 2 * max(0.0, -np.linalg.eigvals(here.stiffness).real.min())
        step = to_balance(here, restraint * downhill)
        reach /= 2 if step[:n] @ before[:n] < -0.5 * before[:n] @ before[:n] else 1  # it has overshot
        before = step / max(1.0, np.abs(step).max())
        y = y + before
        if np.abs(y - start).max() > _FARTHEST or not np.abs(before).max() > _STILL**2:
            break
    return None


def _within_a_turn(prober: Prober, y: np.ndarray) -> np.ndarray:
    scales, periods, n = prober.model.scales, prober.model.blueprint.periods, mechanics(prober.model).n
    turns = (scales.center + scales.q * y[:n]) / np.where(periods > 0, periods, np.inf)
    return y - np.pad(np.where(np.abs(turns) > 0.75, turns.round(), 0) * periods / scales.q, (0, n))

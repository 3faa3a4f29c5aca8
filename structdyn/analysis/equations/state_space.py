"""A model as a linear system."""

import numpy as np

from structdyn.analysis.equations.expansion import expand
from structdyn.analysis.equations.shapes import Linear
from structdyn.analysis.equations.steady import state_space_of_rates
from structdyn.errors import InputError
from structdyn.model.compose import mechanics
from structdyn.model.probe import Prober


def state_space(prober: Prober, weights: np.ndarray, y: np.ndarray) -> Linear:
    """About the standardised state `y`, from the inputs to the measured channels. Its state is that of (q, p)."""
    if prober.model.layout.first_order:
        return state_space_of_rates(prober, weights, y)
    model, n = mechanics(prober.model), mechanics(prober.model).n
    try:
        here = expand(prober, weights, y)
    except FloatingPointError:
        raise InputError("The model is not finite at this state. Give linearise another one, x.") from None
    # The slopes of (q, p) by the standardised state.
    change = np.vstack([np.eye(n, 2 * n) * model.state_scale, here.momenta[:, : 2 * n]])
    rates = change @ here.slopes / model.scales.time
    rows = np.vstack([rates, here.channels[model.blueprint.measured]])
    by_state, by_input = np.linalg.solve(change.T, rows[:, : 2 * n].T).T, rows[:, 2 * n :] / model.scales.u
    if model.dynamics.momentum is not None:
        by_state[n : 2 * n] += _bending(prober, weights, y, here.rates)[:, : 2 * n] @ np.linalg.inv(change)
    return Linear(by_state[: 2 * n], by_input[: 2 * n], by_state[2 * n :], by_input[2 * n :])


def _bending(prober: Prober, weights: np.ndarray, y: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """How fast the slopes of the momenta change along the motion, which they do if the mass matrix varies."""
    time = 1e-4 / max(1.0, np.abs(rates).max())
    ahead, behind = (expand(prober, weights, y + way * rates).momenta for way in (time, -time))
    return (ahead - behind) / (2 * time * prober.model.scales.time)

"""A model at single states: its rates, its energy, and its equilibrium. States here are standardised."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from structdyn.engines.pointwise import Pointwise
from structdyn.model.general import Probe, StateSpaceModel
from structdyn.model.unknowns import Status

NUDGE = 1e-5
_NEWTON_STEPS = 25
_FARTHEST_REST = 6.0  # spreads from the data's centre


class Prober:
    def __init__(self, model: StateSpaceModel) -> None:
        self.model = model

    def at(self, weights: np.ndarray, states: np.ndarray, u: Any = 0.0, t: Any = 0.0) -> Probe:
        """`states` are [points, state]."""
        inputs = np.broadcast_to(u, (len(states), self.model.inputs))
        return self._probe(weights, states, inputs, np.broadcast_to(t, len(states)))

    def standardised(self, states: np.ndarray) -> np.ndarray:
        return (states - self.model.reading_center) / self.model.state_scale

    def readings(self, weights: np.ndarray, states: np.ndarray) -> np.ndarray:
        """Standardised, as the starts of windows are."""
        model = self.model
        if model.reads_state:
            return states
        return (self.at(weights, states).reading - model.reading_center) / model.reading_scale

    def smooth(self, weights: np.ndarray) -> np.ndarray:
        """The weights without the parts that small motions leave out, such as dry friction."""
        return weights * self.model.packing.where(lambda role: role.smooth)

    def linearised(self, weights: np.ndarray, y: np.ndarray, u: Any = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """The standardised rates at `y`, and their derivatives by it."""
        model, nudges = self.model, NUDGE * np.eye(len(y))
        rates = (
            self.at(weights, np.vstack([y, y + nudges, y - nudges]), u).field * model.scales.time / model.state_scale
        )
        here, ahead, behind = np.split(rates, [1, 1 + len(y)])
        return here[0], (ahead - behind).T / (2 * NUDGE)

    @functools.cached_property
    def _probe(self) -> Pointwise:
        model = self.model

        def probe(params: Any, y: Array, u: Array, t: Array) -> Probe:
            return jax.tree.map(jnp.asarray, model.probe(params, model.reading_center + model.state_scale * y, u, t))

        probe_basis = model.packing.where(lambda role: role.status is Status.PROBE_BASIS)
        return self.model.engine(
            probe, model.packing, np.zeros(model.size), np.zeros(model.inputs), np.zeros(()), idle=probe_basis
        )


def rest_near(prober: Prober, weights: np.ndarray, y: np.ndarray, u: Any = 0.0) -> np.ndarray | None:
    """A standardised state near `y` in which nothing changes under the inputs `u`, by Newton's method."""
    for _ in range(_NEWTON_STEPS):
        rates, slopes = prober.linearised(weights, y, u)
        if not (np.isfinite(rates).all() and np.isfinite(slopes).all()):
            return None
        step = np.linalg.lstsq(slopes, rates, rcond=1e-7)[0]
        y = y - step / max(1.0, np.abs(step).max())
        if np.abs(step).max() < 1e-7:
            return y if np.abs(rates - slopes @ step).max() < 1e-7 * max(1.0, np.abs(slopes).max()) else None
    return None


def equilibrium(prober: Prober, weights: np.ndarray, positions: np.ndarray) -> np.ndarray | None:
    """The standardised positions of rest near `positions`, if there are any among the data."""
    rest = rest_near(prober, prober.smooth(weights), np.pad(positions, (0, prober.model.size - len(positions))))
    return None if rest is None or np.abs(rest).max() > _FARTHEST_REST else rest[: len(positions)]

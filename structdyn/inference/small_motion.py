"""What a forecast cannot know of friction, once it has died away to less than any motion that training met.

A spring's law only gets more exact at small amplitudes. Friction's gets less so: a bearing then flexes before it
slides. So the terms of friction are held in growing doubt there. A law that the user gave is taken at its word.
"""

from dataclasses import replace

import numpy as np

from structdyn.fit.shooting.shots import Path, Point
from structdyn.fit.shooting.time_grid import Windows
from structdyn.model.general import StateSpaceModel
from structdyn.model.probe import Prober

_DOUBT = 0.16  # of those terms, where the motion is e times smaller; real pendulums and wheels were off by about this
_TRIED = 0.5  # the share of them that a second rollout lacks


def amplitudes(model: StateSpaceModel, t: np.ndarray, states: np.ndarray) -> np.ndarray:
    """For each row, the largest standardised speed in its swing."""
    speeds = np.abs(states + model.reading_center / model.state_scale)[:, model.layout.rates].max(axis=1, initial=0)
    swings = max(1, int(np.ptp(t) / (2 * np.pi * model.scales.time)))
    swing = np.searchsorted(np.linspace(t.min(), t.max(), swings + 1)[1:-1], t)
    largest = np.zeros(swings)
    np.fmax.at(largest, swing, speeds)
    return largest[swing]


def friction_columns(model: StateSpaceModel, weights: np.ndarray) -> np.ndarray:
    return np.flatnonzero(model.packing.where(lambda role: role.rubs) & (weights[: model.packing.size] != 0))


def friction_variance(prober: Prober, path: Path, known: float, faintest: float) -> np.ndarray:
    """[rows, channels] standardised, along a `path` whose readings end at the time `known`."""
    shots, model, values = path.shots, path.shots.kernels.model, path.point.values.copy()
    t, variance = shots.time_grid.recordings.t, np.zeros(shots.read.shape)
    sizes = np.maximum.accumulate(amplitudes(model, t, path.states)[::-1])[::-1]
    edge = int(np.argmax(beyond := (sizes < faintest) & (t >= known)))
    if not beyond.any():
        return variance
    start = prober.readings(values[: model.packing.size], path.states[edge : edge + 1])
    onwards = replace(shots, windows=Windows(np.array([edge]), np.array([len(t)]))).reading()
    values[friction_columns(model, values)] *= 1 - _TRIED
    own, other = (onwards.roll(Point(weights, start)).readings for weights in (path.point.values, values))
    apart = np.fmax.accumulate(np.abs(other - own).reshape(len(t) - edge, -1))
    novelty = np.log(faintest / sizes[edge:, None].clip(faintest / np.e))
    variance[edge:] = (_DOUBT / _TRIED * novelty * apart) ** 2
    return variance

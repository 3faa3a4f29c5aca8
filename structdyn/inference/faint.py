"""Finds the start of a history under a pair law, where a body that is never seen is too light to show at once.

Short stretches say nothing of such a body, and a fit to them would lose it. So the other bodies are fitted first,
with it out of the way. It then joins for the whole history: from where training met it, or from a scan of orbits.
"""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from structdyn.fit import thresholds
from structdyn.fit.guesses.bodies import bodies_of
from structdyn.fit.guesses.orbit_scan import Scan
from structdyn.fit.rule import penalty
from structdyn.fit.shooting.shots import Point
from structdyn.fit.shooting.time_grid import TimeGrid, Windows
from structdyn.model.compose import Composition

if TYPE_CHECKING:
    from structdyn.inference.state_estimation import StateEstimator, StateFit

_FAINT = 0.03  # of the total mass
_AWAY = 300.0  # spreads
_SAME_PLACE = 0.3  # spreads: the seen bodies are this near to a state of training if the history begins on its path
_FIRST_HORIZON = 3.0  # time scales
_FEWEST_ROWS = 8  # for a scan


def with_faint_bodies(
    estimator: "StateEstimator", time_grid: TimeGrid, values: np.ndarray, seed: int
) -> "StateFit | None":
    """None unless there is one history, and all that it lacks are light bodies under a pair law."""
    model, recordings = estimator.model, time_grid.recordings
    if not isinstance(model, Composition) or model.layout.first_order:
        return None
    if model.law is None or model.law.formulas.pair is None or model.law.has_kinetic or len(recordings) > 1:
        return None
    bodies, shape = bodies_of(model, values), (2, model.setup.bodies, model.setup.dim)
    center, scale = model.reading_center.reshape(shape), model.reading_scale.reshape(shape)
    faint: np.ndarray = recordings.mask[:, : 2 * model.n].reshape(-1, *shape).sum(axis=(0, 1, 3)) == 0
    faint &= np.arange(len(faint)) != model.blueprint.columns.origin
    start = (time_grid.guess[0].reshape(shape) - center) / scale
    if not 0 < bodies.masses[faint].sum() < _FAINT * bodies.masses.sum() or np.isnan(start[:, ~faint]).any():
        return None
    per_velocity = np.stack([np.ones(len(faint)), bodies.masses if model.rates == "p" else np.ones(len(faint))])[
        ..., None
    ]

    start[0, faint], start[1, faint] = _AWAY * (1 + np.arange(faint.sum()))[:, None], 0.0
    elapsed, horizon, mesh = (
        recordings.t - recordings.t[0],
        _FIRST_HORIZON * model.scales.time,
        np.ones(len(time_grid.steps), np.int16),
    )
    while True:
        windows = Windows(np.zeros(1, int), np.array([np.sum(elapsed <= horizon)]))
        alone = estimator.fitted(estimator.objective(time_grid, windows, mesh), Point(values, start.reshape(1, -1)))
        start, mesh = alone.outcome.point.starts.reshape(shape), alone.mesh
        if horizon >= elapsed[-1]:
            break
        horizon *= thresholds.GROWTH

    # Training's frame may have drifted from this one, so states are compared from the heaviest body.
    anchor = int(np.argmax(bodies.masses))
    here, met = (
        (center + scale * y) / per_velocity for y in (start, estimator.experience.visited[seed].reshape(-1, *shape))
    )
    met = ((met - met[:, :, anchor, None] + here[:, anchor, None]) * per_velocity - center) / scale
    distances = np.abs(met - start)[:, :, ~faint].max(axis=(1, 2, 3))
    found = _joined(estimator, alone, np.where(faint[:, None], met[np.argmin(distances)], start))
    size = found.objective.size
    explained = found.outcome.squares < size + 3 * np.sqrt(2 * size) + penalty(0)
    if (explained and distances.min() < _SAME_PLACE) or len(elapsed) < _FEWEST_ROWS:
        return found

    scanned, present = alone, np.flatnonzero(~faint)
    for body in sorted(np.flatnonzero(faint), key=lambda body: -bodies.masses[body]):
        scan = Scan(scanned.objective, scanned.outcome, np.zeros(0, int), replace(bodies, present=present))
        if not (orbit := scan.best(np.random.default_rng(0), bodies.masses[body])):
            return found
        start = scanned.outcome.point.starts.reshape(shape).copy()
        start[:, body] = (orbit.path[0] * per_velocity[:, body] - center[:, body]) / scale[:, body]
        scanned, present = _joined(estimator, scanned, start), np.append(present, body)
    return scanned if scanned.outcome.squares < found.outcome.squares - thresholds.UNDECIDED else found


def _joined(estimator: "StateEstimator", before: "StateFit", start: np.ndarray) -> "StateFit":
    """A fit from `start`. Its valley is long and curved, so it takes the trainer's steps."""
    found = estimator.fitted(before.objective, Point(before.outcome.point.values, start.reshape(1, -1)))
    return replace(found, outcome=estimator.refined(found, np.zeros(0, int), thresholds.MOST_STEPS))

"""Cuts each row into as many steps as the motion there needs: many in a close encounter, one elsewhere."""

from dataclasses import replace

import numpy as np

from structdyn.fit.shooting.shots import Path, Point, Shots

MOST_STEPS = 64  # for one row
_MOST_STABLE_STEPS = 1000
_ORDER = 5  # of a step's estimated error, in its length
_SAFETY = 1.15
_MOST_REFINEMENTS = 8  # a close encounter that is resolved may lead on to another
_FROZEN = 1e-6  # spreads of the data, in one row
HOLDS = 0.13  # time scales: the longest step that is stable while dry friction holds a body
_ESCAPED = 1e3  # spreads of the data from its start; no finer step would bring such a rollout back


def coarsest(steps: np.ndarray, stable_step: float) -> np.ndarray:
    """For rows of these lengths. A rollout that blows up at once could not show where it needs finer steps."""
    return np.ceil(steps / stable_step).clip(1, _MOST_STABLE_STEPS).astype(np.int16)


def finer(path: Path, tolerance: float, trusted: np.ndarray) -> np.ndarray:
    """A mesh on which no step's estimated error should pass `tolerance`, in the `trusted` rows of the path."""
    excess = np.nan_to_num(path.errors / tolerance, nan=0.0, posinf=0.0)
    rough = (excess > 1) & trusted
    # An estimate from a step that is far too long says little, so the step is at most quartered.
    factors = np.minimum(_SAFETY * excess[rough] ** (1 / _ORDER), 4)
    mesh, rows = path.shots.mesh.copy(), path.shots.rows[rough]
    mesh[rows] = np.minimum(np.ceil(mesh[rows] * factors), np.maximum(mesh[rows], MOST_STEPS))
    # At rest no error shows that a step is unstable, and yet the derivatives would grow without bound.
    shots = path.shots
    held = shots.rows[1:][np.abs(np.diff(path.states, axis=0)).max(axis=1) < _FROZEN]
    mesh[held] = np.maximum(mesh[held], coarsest(shots.time_grid.steps[held], HOLDS * shots.kernels.model.scales.time))
    return mesh


def resolved(shots: Shots, point: Point, tolerance: float) -> Path:
    """The rollouts from `point`, on a mesh that meets `tolerance` along them."""
    path = shots.roll(point)
    for _ in range(_MOST_REFINEMENTS):
        gone = np.abs(path.states - path.states[np.searchsorted(shots.window, shots.window)])
        mesh = finer(path, tolerance, (gone < _ESCAPED).all(axis=1))
        if np.array_equal(mesh, path.shots.mesh):
            break
        path = replace(shots, mesh=mesh).roll(point)
    return path

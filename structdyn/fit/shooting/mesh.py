"""Cuts each row into as many steps as the motion there needs: many in a close encounter, one elsewhere."""

import numpy as np

from structdyn.fit.shooting.shots import Path, Point, Shots

MOST_STEPS = 64  # for one row
_ORDER = 5  # of a step's estimated error, in its length
_SAFETY = 1.15
_MOST_REFINEMENTS = 8  # a close encounter that is resolved may lead on to another
_ESCAPED = 1e3  # spreads of the data; no finer step would bring such a rollout back


def finer(
    mesh: np.ndarray, shots: Shots, path: Path, tolerance: float, trusted: np.ndarray | None = None
) -> np.ndarray:
    """A mesh on which no step's estimated error should pass `tolerance`, in the `trusted` rows of `shots`."""
    excess = np.nan_to_num(path.errors / tolerance, nan=0.0, posinf=0.0)
    rough = (excess > 1) & (True if trusted is None else trusted)
    # An estimate from a step that is far too long says little, so the step is at most quartered.
    factors = np.minimum(_SAFETY * excess[rough] ** (1 / _ORDER), 4)
    mesh = mesh.copy()
    mesh[shots.rows[rough]] = np.minimum(np.ceil(mesh[shots.rows[rough]] * factors), MOST_STEPS)
    return mesh


def resolved(shots: Shots, mesh: np.ndarray, point: Point, tolerance: float) -> tuple[np.ndarray, Shots, Path]:
    """A mesh that meets `tolerance` along the rollouts from `point`, the shots on it, and those rollouts."""
    path = shots.roll(point)
    for _ in range(_MOST_REFINEMENTS):
        other = finer(mesh, shots, path, tolerance, (np.abs(path.channels) < _ESCAPED).all(axis=1))
        if np.array_equal(other, mesh):
            break
        mesh, shots = other, Shots(shots.kernels, shots.time_grid, shots.windows, other, shots.free_starts)
        path = shots.roll(point)
    return mesh, shots, path

"""How far a forecast could be off: the errors of the weights and of the start, carried along it linearly."""

from dataclasses import dataclass

import numpy as np

from structdyn.fit.noise import Noise
from structdyn.fit.posterior import Posterior
from structdyn.fit.shooting.shots import Path
from structdyn.fit.shooting.time_grid import TimeGrid
from structdyn.inference.state_estimation import StateEstimator, StateFit

_UNSEEN_START = 2.0  # spreads: how uncertain a start is where the history says nothing of it
_QUARTER_SWING = np.pi / 2  # time scales
WHOLE_SWING = 2.0  # in variances of the data: no error of phase can be worse than this


@dataclass(frozen=True)
class Spread:
    variance: np.ndarray  # [rows, channels] standardised
    magnification: np.ndarray  # [rows] of an error in the start


def rows_before(time_grid: TimeGrid, rows: np.ndarray, time_scale: float) -> np.ndarray:
    """A quarter of a swing before each of `rows`."""
    t = time_grid.recordings.t
    return np.searchsorted(t, t[rows] - _QUARTER_SWING * time_scale).clip(max=rows)


def spread_along(estimator: StateEstimator, found: StateFit, errors: Posterior, path: Path, rows: np.ndarray) -> Spread:
    """`path` goes on from the start that was `found`, and reads all channels in `rows` and in their `rows_before`."""
    objective, size = found.objective, estimator.model.size
    columns, shared = np.append(errors.columns, found.own), len(errors.columns)
    jacobian = objective.jacobian(found.outcome, columns)
    by_weights, by_own = jacobian.by_values[:, :shared], np.hstack([jacobian.by_values[:, shared:], jacobian.by_starts])
    prior = np.append(
        estimator.own_precision()[found.own - estimator.model.packing.size], np.full(size, _UNSEEN_START**-2)
    )
    # Without squaring: precise data fix some directions a million times better than they do others.
    _, firmness, axes = np.linalg.svd(np.vstack([by_own, np.diag(np.sqrt(prior))]), full_matrices=False)
    unit = axes.T / firmness.clip(1e-12 * firmness[0])
    by_units = by_own @ unit
    residuals = found.outcome.residuals
    noise = Noise(residuals, objective.channel, estimator.variance_of(residuals))
    widening = estimator.experience.widening  # it was estimated from the weights' and the start's errors together
    scatter = widening**2 * noise.scatter(by_units, by_units.T @ by_units)
    strengths, directions = np.linalg.eigh(scatter + unit.T * prior @ unit)
    # Other weights would have led to another start, which undoes much of their effect over the history.
    changes = errors.spread * widening
    root = np.block(
        [
            [changes, np.zeros((shared, len(prior)))],
            [-unit @ (by_units.T @ by_weights) @ changes, unit @ directions * np.sqrt(strengths.clip(0))],
        ]
    )

    shots = path.shots
    earlier, channels = rows_before(shots.time_grid, rows, estimator.model.scales.time), shots.read.shape[1]
    now, before = np.searchsorted(shots.place[::channels], [rows, earlier])
    variances, sizes = np.zeros((2, len(shots.place)))

    def take(run: np.ndarray, by_values: np.ndarray, by_starts: np.ndarray) -> None:
        variances[run], sizes[run] = (
            np.sum((np.hstack([by_values, by_starts]) @ root) ** 2, axis=1),
            np.sum(by_starts**2, axis=1),
        )

    path.derive(columns, take)
    variances, sizes = variances.reshape(-1, channels), sizes.reshape(-1, channels)
    # An error of phase also moves a peak, where to first order it does nothing. It showed in the same channel a
    # quarter of a swing before. No other channel can tell of it, since that may be undetermined.
    phase = (variances[now] + variances[before]) / 2
    return Spread(variances[now] + np.minimum(phase**2, WHOLE_SWING), np.sqrt(sizes[now].max(axis=1)))

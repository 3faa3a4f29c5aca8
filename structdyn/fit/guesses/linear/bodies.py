"""The first guess for bodies on a line that are not all seen: the modes of the best linear model, if that fits."""

import itertools
from dataclasses import replace

import numpy as np

from structdyn.data.guess import missing_shapes
from structdyn.data.survey import Survey
from structdyn.fit.guesses.initial import InitialGuess
from structdyn.fit.guesses.linear.modes import Modal, best_modes
from structdyn.fit.guesses.linear.poles import by_order
from structdyn.fit.guesses.linear.signals import Even
from structdyn.fit.shooting.time_grid import TimeGrid
from structdyn.model.compose import FASTEST

_FOLLOWS = 0.1  # of the readings' spread: the pattern that the linear model may leave


def with_modes(initial: InitialGuess, time_grid: TimeGrid, found: Survey) -> InitialGuess:
    """`initial` as it is, unless a mode for each coordinate follows whole recordings."""
    source, scales, n = time_grid.source, initial.scales, time_grid.source.columns.n
    read = source.mask.any(axis=0)
    channels, accelerometers = np.flatnonzero(read), source.columns.accelerations
    glimpsed = (read[: 2 * n] & ~found.seen).any()
    if glimpsed or (source.columns.rates == "p" and read[n : 2 * n].any()):
        return initial
    even = Even(source, channels, found)
    orders = list(itertools.islice(by_order(even.pieces(time_grid.training_ends)), 2 * n + 1))
    modal = best_modes(even, orders)
    if not (modal.poles.imag > 0).all() or modal.errors.max() * orders[-1].structure ** 0.5 > _FOLLOWS:
        return initial

    coordinate = np.append(np.tile(np.arange(n), 2), accelerometers).astype(int)[channels]
    derivative = np.minimum(channels // n, 2)
    seen, first = np.unique(coordinate, return_index=True)
    shapes = _completed((even.spread[:, None] * modal.shapes / modal.rates ** derivative[:, None])[first], seen, modal, scales.mass)
    modes, u = modal.along(time_grid.recordings)
    changes = modal.rates * modes + u @ modal.drives
    q, v, a = ((own @ shapes.T).real for own in (modes, changes, modal.rates * changes))
    levels, placed = scales.center - q.mean(axis=0), derivative == 0
    levels[coordinate[placed]] = (even.center + even.spread * modal.offset)[placed]
    q += levels

    scales = replace(scales, center=q.mean(axis=0), q=q.std(axis=0), v=np.sqrt(np.mean(v**2, axis=0)))
    per_velocity, speeds = scales.mass if source.columns.rates == "p" else 1.0, np.abs(modal.rates)
    return InitialGuess(
        np.hstack([q, per_velocity * v]),
        True,
        scales,
        {FASTEST: speeds.max()},
        fitted=True,
        slopes=np.hstack([v, per_velocity * a]),
        horizons=(np.inf, np.inf),
    )


def _completed(shapes: np.ndarray, seen: np.ndarray, modal: Modal, masses: np.ndarray) -> np.ndarray:
    """[coordinates, modes], from the rows of those that are `seen`. The others make the shapes orthogonal."""
    followed, roots = np.isin(np.arange(len(masses)), seen), np.sqrt(masses)[:, None]
    whole = np.zeros((len(masses), shapes.shape[1]), complex)
    whole[followed] = roots[followed] * shapes
    if not followed.all():
        phases = np.exp(0.5j * np.angle(np.sum(whole**2, axis=0)))
        speeds = np.abs(modal.rates)
        whole[~followed] = missing_shapes((whole / phases).real[followed], speeds / speeds.max(), followed) * phases
    return whole / roots

"""The first guess for bodies on a line that are not all seen: the modes of the best linear model, if that fits."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from structdyn.data.guess import missing_rows
from structdyn.data.scales import Scales
from structdyn.data.survey import Survey
from structdyn.fit import thresholds
from structdyn.fit.guesses.differences import descend
from structdyn.fit.guesses.initial import InitialGuess, Masses
from structdyn.fit.guesses.linear.modes import best_modes
from structdyn.fit.guesses.linear.poles import by_order
from structdyn.fit.guesses.linear.signals import Even
from structdyn.fit.shooting.time_grid import TimeGrid
from structdyn.model.compose import FASTEST
from structdyn.model.sensors import CROSSTALK

_SWINGS = 1.5  # of the slowest mode in the first windows, if a pattern is left: its term is found more surely there
_MANY = 4  # coordinates, from which terms cost so much that they are only offered if a pattern is left
_NO_CROSSTALK = 1e-3  # of a sensor's spread
# In the search for the modes' sizes: the weights of known masses and of like sizes, and what counts as met.
_FIRM, _EVEN, _NEARLY, _STEPS = 3.0, 1e-3, 0.03, 30
_ALIKE = 1e-2  # a sensor with less of its own than this share only repeats the others


def from_modes(time_grid: TimeGrid, found: Survey, scales: Scales, masses: Masses) -> InitialGuess | None:
    """None, unless a mode for each coordinate follows whole recordings."""
    source, n = time_grid.source, time_grid.source.columns.n
    read = np.asarray(source.mask.any(axis=0))
    channels, accelerometers = np.flatnonzero(read), source.columns.accelerations
    glimpsed = (read[: 2 * n] & ~found.seen).any()
    if glimpsed or (source.columns.rates == "p" and read[n : 2 * n].any()):
        return None
    even = Even(source, channels, found)
    orders = list(itertools.islice(by_order(even.pieces(time_grid.training_ends)), 2 * n + 1))
    if not orders[-1].are_modes:
        return None
    modal = best_modes(even, orders)
    if not (modal.poles.imag > 0).all() or modal.errors.max() * orders[-1].structure ** 0.5 > thresholds.LINEAR_FOLLOWS:
        return None

    coordinate = np.append(np.tile(np.arange(n), 2), accelerometers).astype(int)[channels]
    derivative, speeds = np.minimum(channels // n, 2), np.abs(modal.rates)
    seen, first = np.unique(coordinate, return_index=True)
    sensed = (even.spread[:, None] * modal.shapes / modal.rates ** derivative[:, None])[first]
    if (bodies := _as_bodies(sensed, seen, speeds, scales.mass, np.array([bool(own) for own in masses]))) is None:
        return None
    modes, u = modal.along(time_grid.recordings)
    changes = modal.rates * modes + u @ modal.drives
    q, v, a = ((own @ bodies.shapes.T).real for own in (modes, modal.rates * modes, modal.rates * changes))
    levels, placed = scales.center - q.mean(axis=0), derivative == 0
    levels[coordinate[placed]] = (even.center + even.spread * modal.offset)[placed]
    q += levels

    scales = replace(
        scales, center=q.mean(axis=0), q=q.std(axis=0), v=np.sqrt(np.mean(v**2, axis=0)), mass=bodies.masses
    )
    per_velocity = scales.mass if source.columns.rates == "p" else 1.0
    constants = {FASTEST: speeds.max()}
    if np.abs(crosstalk := bodies.crosstalk * scales.q / scales.q[:, None]).max() > _NO_CROSSTALK:
        constants[CROSSTALK] = crosstalk
    return InitialGuess(
        np.hstack([q, per_velocity * v]),
        True,
        scales,
        constants,
        fitted=True,
        slopes=np.hstack([v, per_velocity * a]),
        horizons=(_SWINGS * 2 * np.pi / speeds.min() if orders[-1].structure else np.inf, np.inf),
        suffices=n >= _MANY and not orders[-1].structure,
    )


@dataclass(frozen=True)
class _Bodies:
    shapes: np.ndarray  # [coordinates, modes]
    masses: np.ndarray
    crosstalk: np.ndarray  # [n, n] what each coordinate's sensors read of the others


def _as_bodies(
    sensed: np.ndarray, seen: np.ndarray, speeds: np.ndarray, masses: np.ndarray, given: np.ndarray
) -> _Bodies | None:
    """Point masses whose modes the sensors of the coordinates `seen` show so. None if the `given` masses cannot be.

    Their modal matrix must be orthogonal. Each mode's size is free to make it so, and crosstalk does the rest, since
    a few places on a beam are no point masses.
    """
    phases = np.exp(0.5j * np.angle(np.sum((np.sqrt(masses[seen, None]) * sensed) ** 2, axis=0)))
    # Real shapes have an exact model, which keeps the poles as they are. The fit then adds what phases differ by.
    sensed = (sensed / phases).real * phases
    weighted = np.sqrt(masses[seen, None]) * (sensed / phases).real
    norms, pairs, known = np.linalg.norm(weighted, axis=0), np.triu_indices(len(seen), 1), given[seen]
    known = known if known.any() else np.arange(len(seen)) == 0

    def faults(logs: np.ndarray) -> np.ndarray:
        gram = np.einsum("ik,...k,jk->...ij", weighted / norms, np.exp(logs), weighted / norms)
        lengths = np.sqrt(np.einsum("...ii->...i", gram))
        cosines = (gram / lengths[..., None] / lengths[..., None, :])[..., pairs[0], pairs[1]]
        return np.concatenate(
            [cosines, _FIRM * np.log(lengths[..., known]), _EVEN * (logs - logs.mean(-1, keepdims=True))], -1
        )

    logs = descend(faults, np.zeros((1, len(speeds))), np.ones_like, _STEPS)[0][0]
    # Where they cannot be made orthogonal, the search ends at extreme sizes, which help nothing.
    logs = logs if np.abs(faults(logs)[: len(pairs[0])]).max(initial=0) < _NEARLY or given.any() else 0 * logs
    sizes = np.exp(logs / 2) / norms
    factor = np.linalg.cholesky((weighted * sizes) @ (weighted * sizes).T + 1e-12 * np.eye(len(seen)))
    lengths = factor.diagonal()
    if np.abs(np.log(lengths[given[seen]])).max(initial=0) > _NEARLY or lengths.min() < _ALIKE * lengths.max():
        return None
    factor, sizes = factor / lengths[np.argmax(known)], sizes / lengths[np.argmax(known)]
    found, followed = masses.copy(), np.isin(np.arange(len(masses)), seen)
    found[seen] = np.where(given[seen], masses[seen], masses[seen] / factor.diagonal() ** 2)
    mixing = factor * np.sqrt(found[seen]) / np.sqrt(masses[seen, None])

    shapes, crosstalk = np.zeros((len(masses), len(speeds)), complex), np.zeros((len(masses),) * 2)
    shapes[seen], crosstalk[np.ix_(seen, seen)] = np.linalg.solve(mixing, sensed), np.tril(mixing, -1)
    if not followed.all():
        rows = missing_rows(np.linalg.solve(factor, weighted * sizes), speeds / speeds.max(), followed)
        shapes[~followed] = rows * phases / sizes / np.sqrt(found[~followed, None])
    return _Bodies(shapes, found, crosstalk)

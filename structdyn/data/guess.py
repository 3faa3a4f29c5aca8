"""First guesses of the whole state at each row, from observed values alone. The fit corrects them."""

import itertools
from dataclasses import replace

import numpy as np

from structdyn.data.linear import identify, resample
from structdyn.data.recordings import Recordings
from structdyn.data.scales import Scales
from structdyn.data.smoothing import Signal
from structdyn.data.survey import Survey

_ROUGH = 0.1  # of a position's scale: the noise from which its velocity is asked to steady it
_TURNS = 400  # of the hidden coordinates, that are tried in each of a few ever narrower rounds


def guess_followed(
    recordings: Recordings, seen: np.ndarray, clean: bool, scales: Scales, rows: np.ndarray
) -> np.ndarray:
    """[rows, state] readings: smoothed where seen, derived from a position or its rate, else as given or NaN."""
    n = recordings.columns.n
    guess = np.where(recordings.mask[rows], recordings.values[rows], np.nan)
    per_velocity = scales.mass if recordings.columns.rates == "p" else np.ones(n)
    for channel in np.flatnonzero(seen & recordings.mask.any(axis=0))[::-1]:
        signal = Signal(recordings, channel)
        near = signal.distance(rows) <= max(0.5 * scales.time, 2 * signal.gap)  # a polynomial reaches no further
        value, slope, _ = np.where(near, signal.at(rows).T, np.nan)
        guess[:, channel] = np.where(clean & np.isfinite(guess[:, channel]), guess[:, channel], value)
        if channel < n:
            rate = guess[:, n + channel]
            if seen[n + channel] and recordings.columns.rates == "v" and signal.noise > _ROUGH * scales.q[channel]:
                steadied = _steadied(recordings, channel, scales.time)[rows]
                guess[:, channel] = np.where(np.isfinite(steadied), steadied, guess[:, channel])
            guess[:, n + channel] = np.where(np.isfinite(rate), rate, per_velocity[channel] * slope)
    edges = np.searchsorted(rows, recordings.bounds)
    for i in np.flatnonzero(seen[n : 2 * n] & ~seen[:n]):
        for start, stop in itertools.pairwise(np.unique(edges)):
            path = _integral(recordings.t[rows[start:stop]], guess[start:stop, n + i] / per_velocity[i])
            guess[start:stop, i] = _aligned(path - path.mean() + scales.center[i], guess[start:stop, i])
    return guess


def _steadied(recordings: Recordings, position: int, longest_step: float) -> np.ndarray:
    """A position less its velocity's integral moves slowly, so its noise can be averaged over far more samples."""
    rate, found = recordings.columns.n + position, np.full(len(recordings.t), np.nan)
    rows = np.flatnonzero(recordings.mask[:, position] & recordings.mask[:, rate])
    if len(rows) > 2:
        t, path = recordings.t[rows], _integral(recordings.t[rows], recordings.values[rows, rate])
        breaks = np.flatnonzero((np.diff(recordings.owner[rows]) != 0) | (np.diff(t) > longest_step)) + 1
        rest, bounds = recordings.values[rows, position, None] - path[:, None], np.r_[0, breaks, len(t)]
        rest = replace(recordings, t=t, values=rest, mask=np.ones(rest.shape, bool), bounds=bounds)
        found[rows] = path + Signal(rest, 0).at(np.arange(len(t)))[:, 0]
    return found


def _integral(t: np.ndarray, rate: np.ndarray) -> np.ndarray:
    return np.cumsum(np.append(0, np.diff(t) * (rate[1:] + rate[:-1]) / 2))


def guess_hidden(recordings: Recordings, guess: np.ndarray, found: Survey, scales: Scales, apart: bool) -> np.ndarray:
    """Completes `guess` [rows, 2n] with motions that a chain of linear springs could hide.

    The seen positions are split into normal modes; the hidden ones get what makes the mode shapes
    orthogonal. With `apart`, a hidden body is placed clear of the others.
    """
    n, followed = recordings.columns.n, found.followed
    step = found.linear_step(recordings)
    spans = [slice(start, stop) for start, stop in itertools.pairwise(recordings.bounds)]
    grids = [np.arange(recordings.t[s][0], recordings.t[s][-1] + 1.01 * step, step) for s in spans]
    # The last point of a grid may lie past the data, where it is only there to be interpolated from.
    positions = ((guess[:, :n] - scales.center) / scales.q)[:, followed]
    outputs = [resample(recordings.t[s], positions[s], grid[:-1]) for s, grid in zip(spans, grids)]
    inputs = [resample(recordings.t[s], recordings.inputs[s] / scales.u, g) for s, g in zip(spans, grids)]
    linear = identify(outputs, [u[:-1] for u in inputs], 2 * n)
    to_modes, shapes, frequencies = _normal_modes(linear.a, linear.c, n)

    modes, modal_rates = np.zeros((2, len(guess), n))
    for span, grid, y, u in zip(spans, grids, outputs, inputs):
        states = linear.states(y, u[:-1])
        path = np.vstack([states, linear.a @ states[-1] + linear.b @ u[-2]]) @ to_modes.T
        modes[span] = resample(grid, path, recordings.t[span])
        slopes = np.gradient(path, step, axis=0, edge_order=2 if len(path) > 2 else 1)
        modal_rates[span] = resample(grid, slopes, recordings.t[span])

    weights = np.sqrt(scales.mass) * scales.q
    hidden_shapes = _missing_shapes(weights[followed, None] * shapes, frequencies, followed)
    per_velocity = scales.mass if recordings.columns.rates == "p" else np.ones(n)
    complete = guess.copy()
    for rank, (i, shape) in enumerate(zip(np.flatnonzero(~followed), hidden_shapes)):
        shape = shape / np.sqrt(scales.mass[i])
        glimpsed = np.isfinite(guess[:, i])
        if glimpsed.sum() >= 2 * (n + 1):
            known, truth = modes[glimpsed], guess[glimpsed, i]
            shape = np.linalg.lstsq(known - known.mean(axis=0), truth - truth.mean(), rcond=1e-6)[0]
        clearance = apart * 8 * (1 + rank // recordings.columns.dim) * scales.q[i]
        path = modes @ shape
        complete[:, i] = _aligned(path - path.mean() + scales.center[i] + clearance, guess[:, i])
        complete[:, n + i] = per_velocity[i] * modal_rates @ shape
    return complete


def _aligned(path: np.ndarray, glimpses: np.ndarray) -> np.ndarray:
    known = np.isfinite(glimpses)
    return path + np.mean(glimpses[known] - path[known]) if known.any() else path


def _normal_modes(a: np.ndarray, c: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The map from the linear state to n real modal coordinates, their shapes [outputs, n], and frequencies."""
    values, vectors = np.linalg.eig(a)
    candidates = np.flatnonzero(values.imag >= 0)
    chosen = candidates[np.lexsort((-np.abs(values[candidates]), values[candidates].imag == 0))][:n]
    chosen = chosen[np.argsort(np.abs(np.angle(values[chosen])))]
    shapes = (c @ vectors)[:, chosen]
    phases = np.exp(0.5j * np.angle(np.sum(shapes**2, axis=0) + 0j))
    to_modes = 2 * (phases[:, None] * np.linalg.pinv(vectors)[chosen]).real
    missing = n - len(chosen)
    frequencies = np.pad(np.abs(np.log(values[chosen] + 1e-12j)), (0, missing), mode="maximum")
    return np.pad(to_modes, ((0, missing), (0, 0))), np.pad((shapes / phases).real, ((0, 0), (0, missing))), frequencies


def _missing_shapes(shapes: np.ndarray, frequencies: np.ndarray, followed: np.ndarray) -> np.ndarray:
    """If each mode is seen in an equal share."""
    norms = np.linalg.norm(shapes, axis=0) * np.sqrt(shapes.shape[1] / len(shapes))
    return missing_rows(shapes / np.where(norms > 0, norms, 1.0), frequencies, followed) * norms


def missing_rows(unit: np.ndarray, frequencies: np.ndarray, followed: np.ndarray) -> np.ndarray:
    """The rows that complete a mass-weighted, orthogonal modal matrix.

    Any rotation of them explains the data. The one is taken that is most like a chain in the order in which the
    bodies are listed, with springs that pull, since terms act between neighbours.
    """
    seen, n = unit.shape
    rows, apart = np.linalg.svd(unit)[2][seen:], np.abs(np.subtract.outer(*[np.arange(n)] * 2))
    rng, best = np.random.default_rng(0), np.eye(n - seen)
    for reach in (10.0, 0.3, 0.1, 0.03):
        left, _, right = np.linalg.svd(best + reach * rng.normal(size=(_TURNS, *best.shape)))
        turns, modal = np.concatenate([best[None], left @ right]), np.zeros((_TURNS + 1, n, n))
        modal[:, followed], modal[:, ~followed] = unit, turns @ rows
        stiffness = modal * frequencies**2 @ modal.mT
        faults = np.where(apart > 1, stiffness, stiffness.clip(0) * (apart == 1))
        best = turns[np.argmin(np.sum(faults**2, axis=(1, 2)))]
    return best @ rows

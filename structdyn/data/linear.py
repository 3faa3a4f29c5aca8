"""A linear state-space model, x⁺ = A x + B u, y = C x + D u + c, by subspace identification.

It is the report's baseline, and the source of first guesses for coordinates that were never measured.
Signals are [samples, channels] on one even grid, and of order 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from structdyn.data.smoothing import spread_out

_MOST_LAGS = 60
_MOST_WINDOWS = 3000


@dataclass(frozen=True)
class Linear:
    a: np.ndarray
    b: np.ndarray
    c: np.ndarray
    d: np.ndarray
    offset: np.ndarray
    lags: int

    def simulate(self, x: np.ndarray, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """States and outputs from `x` [..., order] under `u` [..., samples, inputs]."""
        states = []
        for k in range(u.shape[-2]):
            states.append(x)
            x = x @ self.a.T + u[..., k, :] @ self.b.T
        path = np.stack(states, axis=-2)
        return path, path @ self.c.T + u @ self.d.T + self.offset

    def start(self, y: np.ndarray, u: np.ndarray) -> np.ndarray:
        """The state from which the model best follows `y` [..., samples, outputs]."""
        forced = self.simulate(np.zeros((*y.shape[:-2], len(self.a))), u)[1]
        free = (y - forced).reshape(*y.shape[:-2], -1)
        return free @ np.linalg.pinv(_observability(self.a, self.c, y.shape[-2]), rcond=1e-10).T

    def states(self, y: np.ndarray, u: np.ndarray) -> np.ndarray:
        """The state at every sample, each from the samples that follow it."""
        lags = min(self.lags, len(y))
        starts = self.start(_windows(y, lags), _windows(u, lags))
        return np.concatenate([starts[:-1], self.simulate(starts[-1], u[-lags:])[0]])


def identify(outputs: Sequence[np.ndarray], inputs: Sequence[np.ndarray], order: int) -> Linear:
    lengths = np.array([len(y) for y in outputs])
    typical = int(np.median(np.repeat(lengths, lengths)))
    share = 3 if len(outputs) < 4 * order else 1.5  # many recordings need less room to slide in
    lags = int(np.clip(typical / share, 2, _MOST_LAGS))
    first = np.cumsum(lengths) - lengths
    begins = np.concatenate([start + np.arange(count - lags + 1) for start, count in zip(first, lengths)])
    rows = spread_out(begins, _MOST_WINDOWS)[:, None] + np.arange(lags)
    y, u = np.concatenate(outputs)[rows], np.concatenate(inputs)[rows]
    channels, flat = y.shape[2], y.reshape(len(y), -1)

    known = np.column_stack([np.ones(len(y)), u.reshape(len(u), -1)])
    unexplained = flat - known @ np.linalg.lstsq(known, flat, rcond=1e-8)[0]
    _, strengths, directions = np.linalg.svd(unexplained, full_matrices=False)
    order = max(1, min(order, len(strengths), (lags - 1) * channels))
    basis = directions[:order].T
    a = _stable(np.linalg.lstsq(basis[:-channels], basis[channels:], rcond=None)[0])
    return _with_inputs(a, basis[:channels], y, u)


def _with_inputs(a: np.ndarray, c: np.ndarray, y: np.ndarray, u: np.ndarray) -> Linear:
    """B, D and the offset enter linearly, once each window's own start is projected out."""
    (channels, order), (count, lags, inputs) = c.shape, u.shape

    def model(vector: np.ndarray) -> Linear:
        b, d, offset = np.split(vector, [order * inputs, (order + channels) * inputs])
        return Linear(a, b.reshape(order, inputs), c, d.reshape(channels, inputs), offset, lags)

    free = np.linalg.qr(_observability(a, c, lags))[0]

    def projected(signal: np.ndarray) -> np.ndarray:
        flat = signal.reshape(count, -1)
        return (flat - flat @ free @ free.T).reshape(-1)

    unknowns = np.eye((order + channels) * inputs + channels)
    responses = np.stack([projected(model(e).simulate(np.zeros((count, order)), u)[1]) for e in unknowns])
    gram = responses @ responses.T + 1e-12 * count * unknowns
    return model(np.linalg.solve(gram, responses @ projected(y)))


def _stable(a: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eig(a)
    return (vectors * (values / np.maximum(np.abs(values), 1)) @ np.linalg.pinv(vectors)).real


def _observability(a: np.ndarray, c: np.ndarray, lags: int) -> np.ndarray:
    blocks = [c]
    for _ in range(lags - 1):
        blocks.append(blocks[-1] @ a)
    return np.concatenate(blocks)


def _windows(signal: np.ndarray, lags: int) -> np.ndarray:
    return sliding_window_view(signal, lags, axis=0).swapaxes(1, 2)


def resample(t: np.ndarray, values: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """Linear interpolation of each column onto `grid`, across NaN; zero for a column of nothing else."""
    result = np.zeros((len(grid), values.shape[1]))
    for index, column in enumerate(values.T):
        if (known := np.isfinite(column)).any():
            result[:, index] = np.interp(grid, t[known], column[known])
    return result


def relaxed(t: np.ndarray, targets: np.ndarray, rates: np.ndarray | float) -> np.ndarray:
    """[rows, any]: x, where dx/dt = rates (targets − x). It starts from zero."""
    shares = -np.expm1(-np.diff(t, prepend=t[0])[:, None] * rates) * np.ones_like(targets)
    path, x = np.zeros_like(targets), np.zeros(targets.shape[1])
    for row, (share, target) in enumerate(zip(shares, (targets + np.roll(targets, 1, axis=0)) / 2)):
        path[row] = x = x + share * (target - x)
    return path

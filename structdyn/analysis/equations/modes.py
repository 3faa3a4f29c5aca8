"""The normal modes of small motions about an equilibrium."""

from dataclasses import dataclass

import numpy as np

from structdyn.analysis.equations.expansion import Expansion
from structdyn.analysis.equations.rest import FREE

_NO_DAMPING = 1e-7  # a ratio that is only rounding


@dataclass(frozen=True)
class Modes:
    """Slowest first."""

    frequencies: np.ndarray  # undamped, in radians a unit of the user's time
    dampings: np.ndarray  # ratios; above one, the mode creeps and does not swing
    free: int  # the directions with no restoring force
    stable: bool


def modes_of(expansion: Expansion) -> Modes:
    """Each mode is a pair of eigenvalues: the roots of λ² + 2 ζ ω λ + ω²."""
    n = expansion.model.n
    rates, shapes = np.linalg.eig(np.block([[np.zeros((n, n)), np.eye(n)], [-expansion.stiffness, -expansion.damping]]))
    pairs = [(rate, rate.conjugate()) for rate in rates[rates.imag > 0]]
    pairs += _real_pairs(rates[rates.imag == 0].real, shapes[:n, rates.imag == 0].real)
    squares, sums = np.array([[(a * b).real, (a + b).real] for a, b in pairs]).T
    least = FREE * max(1.0, np.abs(squares).max())
    order = [mode for mode in np.argsort(squares) if squares[mode] > least]
    frequencies = np.sqrt(squares[order])
    dampings = -sums[order] / (2 * frequencies)
    return Modes(
        frequencies / expansion.model.scales.time,
        np.where(np.abs(dampings) > _NO_DAMPING, dampings, 0.0),
        int(np.sum(np.abs(squares) <= least)),
        bool(rates.real.max() < np.sqrt(least)),
    )


def _real_pairs(rates: np.ndarray, shapes: np.ndarray) -> list[tuple[float, float]]:
    """Two real eigenvalues belong together if they move the positions alike."""
    shapes = shapes / np.linalg.norm(shapes, axis=0).clip(1e-300)
    likeness, waiting, pairs = np.abs(shapes.T @ shapes), list(np.argsort(np.abs(rates))), []
    while waiting:
        slow = waiting.pop(0)
        pairs.append((rates[slow], rates[waiting.pop(int(np.argmax(likeness[slow, waiting])))]))
    return pairs

"""The inputs between their samples, as one cubic for each step of an integrator."""

import functools
from collections.abc import Callable

import numpy as np

_DENSE = 8  # samples a step, from which two points of quadrature between each pair are as good as four
# From a function's moments over [0, 1] to the coefficients of the cubic that has the same moments.
_FROM_MOMENTS = np.linalg.inv(1 / (np.arange(4)[:, None] + np.arange(4) + 1))


def interpolant(t: np.ndarray, u: np.ndarray, interpolation: str) -> Callable[[np.ndarray], np.ndarray]:
    """One input at any times. Before its first sample and after its last, it stays as it was there."""
    if interpolation == "hold" or len(t) == 1:
        return lambda times: u[np.clip(np.searchsorted(t, times, side="right") - 1, 0, len(t) - 1)]
    if interpolation == "linear":
        return lambda times: np.interp(times, t, u)
    from scipy.interpolate import CubicSpline

    spline = CubicSpline(t, u)
    return lambda times: spline(np.clip(times, t[0], t[-1]))


def projected(signal: Callable[[np.ndarray], np.ndarray], corners: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """[intervals, 4]: the cubic, in the fraction of each interval between `knots`, that is nearest to `signal`.

    It is exact where no corner lies inside an interval. Elsewhere it delivers the same impulse at the same mean
    time, so a step may be longer than the input's samples.
    """
    if len(knots) < 2:
        return np.zeros((0, 4))
    edges = np.union1d(knots, corners[(corners > knots[0]) & (corners < knots[-1])])
    nodes, weights = _quadrature(2 if len(edges) > _DENSE * len(knots) else 4)
    interval = np.searchsorted(knots, edges[:-1], side="right") - 1
    lengths, pieces = np.diff(knots)[interval, None], np.diff(edges)[:, None]
    fractions = ((edges[:-1] - knots[interval])[:, None] + pieces * nodes) / lengths
    terms = signal(edges[:-1, None] + pieces * nodes) * weights * pieces / lengths
    moments = []
    for _ in range(4):
        moments.append(np.bincount(interval, terms @ np.ones(len(nodes)), len(knots) - 1))
        terms = terms * fractions
    return np.stack(moments, axis=1) @ _FROM_MOMENTS


@functools.cache
def _quadrature(points: int) -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = np.polynomial.legendre.leggauss(points)
    return (nodes + 1) / 2, weights / 2


def input_polynomials(
    t: np.ndarray, u: np.ndarray, knots: np.ndarray, timing: tuple[tuple[float, str], ...]
) -> np.ndarray:
    """[intervals, 4, inputs]. `timing` has each input's delay and interpolation."""
    cubics = np.zeros((len(knots) - 1, 4, u.shape[1]))
    for index, (delay, interpolation) in enumerate(timing):
        cubics[..., index] = projected(interpolant(t + delay, u[:, index], interpolation), t + delay, knots)
    return cubics

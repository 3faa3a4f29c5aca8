"""The inputs between their samples."""

import numpy as np

# Inside the interval, so that a held input is read on the right side of its jumps.
_NODES = (1 - np.cos(np.pi * (np.arange(4) + 0.5) / 4)) / 2
_TO_COEFFICIENTS = np.linalg.inv(np.vander(_NODES, increasing=True))


def input_polynomials(t: np.ndarray, u: np.ndarray, knots: np.ndarray, interpolation: str) -> np.ndarray:
    """[intervals, 4, inputs]: a cubic in the fraction of each interval between `knots`.

    It is exact wherever no sample of `u` lies strictly inside the interval.
    """
    if u.shape[1] == 0:
        return np.zeros((len(knots) - 1, 4, 0))
    times = knots[:-1, None] + np.diff(knots)[:, None] * _NODES
    if interpolation == "hold" or len(t) == 1:
        values = u[np.clip(np.searchsorted(t, times, side="right") - 1, 0, len(t) - 1)]
    elif interpolation == "linear":
        values = np.stack([np.interp(times, t, column) for column in u.T], axis=-1)
    else:
        from scipy.interpolate import CubicSpline

        values = CubicSpline(t, u)(times)
    return _TO_COEFFICIENTS @ values

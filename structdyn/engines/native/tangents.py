"""The exact derivatives of a stream of Runge-Kutta steps, from those of the rates at its stages."""

import numpy as np

from structdyn.engines.tableau import step_slopes

_SMALL_STEP = 2000  # multiplications; below this, a loop over the steps would spend its time in Python


def tangents(
    length: np.ndarray, reset: np.ndarray, by_weights: np.ndarray, by_state: np.ndarray, carry: np.ndarray
) -> np.ndarray:
    """[steps, state, weights and then the window's first state], going on from the tangent `carry`."""
    direct, propagator = step_slopes(length, by_weights, by_state, np)
    weights, pushed = direct.shape[2], np.concatenate([direct, np.zeros_like(propagator)], axis=2)
    pushed[reset, :, weights:], propagator[reset] = propagator[reset], 0
    return _recurrence(propagator, pushed, carry)


def _recurrence(a: np.ndarray, b: np.ndarray, carry: np.ndarray) -> np.ndarray:
    """x[k] = a[k] x[k − 1] + b[k], written over `b`."""
    if len(a) < 16 or a[0].size * b.shape[2] > _SMALL_STEP:
        for step, opens in enumerate(np.ravel(~a.any(axis=(1, 2))).tolist()):
            if not opens:
                b[step] += a[step] @ (b[step - 1] if step else carry)
        return b
    # Two steps make one, which halves the problem.
    pairs = len(a) // 2 * 2
    b[1::2] = _recurrence(_tame(a[1::2] @ a[:pairs:2]), _tame(b[1::2] + a[1::2] @ b[:pairs:2]), carry)
    b[0] += a[0] @ carry
    b[2::2] += a[2::2] @ b[1:-1:2]
    return _tame(b)


def _tame(array: np.ndarray) -> np.ndarray:
    """Without infinities, whose product with the zero that opens a window would be NaN."""
    return np.clip(array, -1e100, 1e100, out=array)

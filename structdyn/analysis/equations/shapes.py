"""A linear system, and how each of its modes shows at the sensors."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from scipy.signal import StateSpace


class Linear(NamedTuple):
    """dx/dt = a x + b u, and the measured channels are c x + d u, in the user's units."""

    a: np.ndarray
    b: np.ndarray
    c: np.ndarray
    d: np.ndarray

    def for_scipy(self) -> "StateSpace":
        from scipy.signal import StateSpace

        return StateSpace(*self)


def mode_shapes(linear: Linear, rates: np.ndarray, derivatives: np.ndarray) -> np.ndarray:
    """[modes, channels] for the eigenvalues nearest to `rates`, as real numbers of which the largest is one.

    `derivatives` says of each channel whether it reads a position, a rate or an acceleration: 0, 1 or 2.
    """
    values, vectors = np.linalg.eig(linear.a)
    found, free = [], np.ones(len(values), bool)
    for rate in rates:
        free[mode := np.argmin(np.where(free, np.abs(values - rate), np.inf))] = False
        shape = linear.c @ vectors[:, mode] / (values[mode] + 0j) ** derivatives
        found.append((shape / (shape[np.argmax(np.abs(shape))] or 1.0)).real)
    return np.reshape(found, (len(rates), len(derivatives)))

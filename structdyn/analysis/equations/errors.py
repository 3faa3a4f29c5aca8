"""Standard errors of anything that can be read off the weights, by the delta method."""

from collections.abc import Callable

import numpy as np

from structdyn.analysis.equations.rest import to_balance
from structdyn.analysis.equations.view import View
from structdyn.fit.posterior import Posterior

_STEP = 1e-6  # always upwards, since a weight may stand at its bound of zero
_ROUNDING = 1e-4  # of a quantity's largest slope

Reader = Callable[[View], np.ndarray]


def fitted_columns(posterior: Posterior) -> np.ndarray:
    """The places in `posterior.columns` of the weights that the model has, not of those that it left out."""
    return np.flatnonzero(posterior.errors.any(axis=1) | posterior.open.any(axis=1))


def gradients(view: View, posterior: Posterior, read: Reader, follows_rest: bool) -> np.ndarray:
    """[quantities, columns]. With `follows_rest`, the equilibrium moves as the weights do."""
    values, prober = read(view), view.prober
    slopes = np.zeros((len(values), len(posterior.columns)))
    by_rest = np.zeros((len(values), len(view.y)))
    if follows_rest:
        moved = [read(View(prober, view.weights, view.y + step)) for step in _STEP * np.eye(len(view.y))]
        by_rest = (np.array(moved) - values).T / _STEP
        settled = to_balance(view.smooth)
    for place in fitted_columns(posterior):
        weights = view.weights.copy()
        weights[posterior.columns[place]] += _STEP
        other = View(prober, weights, view.y)
        change = read(other) - values
        slopes[:, place] = (change + by_rest @ (to_balance(other.smooth) - settled) if follows_rest else change) / _STEP
    return without_rounding(slopes)


def without_rounding(slopes: np.ndarray) -> np.ndarray:
    """Rounding along a direction that is open would pass for a dependence on it."""
    return np.where(np.abs(slopes) < _ROUNDING * np.abs(slopes).max(axis=1, keepdims=True, initial=0), 0.0, slopes)

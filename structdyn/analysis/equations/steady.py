"""Small changes about the steady state of a model that has states of first order."""

from collections.abc import Callable
from typing import Any

import numpy as np

from structdyn.analysis.equations.errors import fitted_columns, without_rounding
from structdyn.analysis.equations.rest import FREE, Rest
from structdyn.analysis.equations.shapes import Linear
from structdyn.analysis.equations.source import Source
from structdyn.errors import InputError
from structdyn.model.first_order import MEAN_INPUTS
from structdyn.model.probe import NUDGE, Prober, rest_near

_STEP = 1e-4  # of a weight; the eigenvalues come from differences themselves
_SWINGS = 1e-2  # of an eigenvalue's size: rounding splits a double one into a pair with less of an imaginary part


def steady_state(source: Source) -> Rest:
    """Under the mean inputs. Of those near the data's end and middle, a stable one is preferred."""
    prober, weights, middle = source.prober, source.weights, np.median(source.states, axis=0)
    ends = [middle, source.states[-1]] if prober.model.n else [source.states[-1], middle]
    found = [
        rest_near(prober, weights, y, steady_inputs(prober)) for y in prober.model.layout.slowed(np.array(ends), 0)
    ]
    rests = sorted((y for y in found if y is not None), key=lambda y: not _is_stable(eigenvalues(prober, weights, y)))
    return Rest(rests[0], True) if rests else Rest(middle, False)


def state_space_of_rates(prober: Prober, weights: np.ndarray, y: np.ndarray) -> Linear:
    """About the standardised state `y` and the mean inputs, from the inputs to the measured channels."""
    slopes, size = slopes_at(prober, weights, y), prober.model.size
    if not np.isfinite(slopes).all():
        raise InputError("The model is not finite at this state. Give linearise another one, x.")
    if not (model := prober.model).holds("p"):
        nudges, change = NUDGE * np.eye(size), np.eye(size)
        ahead, behind = (prober.at(weights, y + way).momentum for way in (nudges, -nudges))
        change[model.layout.rates] = (ahead - behind).T / (2 * NUDGE * model.state_scale)
        slopes[:size] = change @ slopes[:size]
        slopes[:, :size] = slopes[:, :size] @ np.linalg.inv(change)
    return Linear(slopes[:size, :size], slopes[:size, size:], slopes[size:, :size], slopes[size:, size:])


def slopes_at(prober: Prober, weights: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Of the rates and then the measured channels, by the state and then the inputs, in the user's units."""
    model, size = prober.model, prober.model.size
    nudges, scale = NUDGE * np.eye(size + model.inputs), np.append(model.state_scale, model.scales.u)
    probes = (
        prober.at(weights, y + way[:, :size], steady_inputs(prober) + way[:, size:] * model.scales.u)
        for way in (nudges, -nudges)
    )
    ahead, behind = (np.hstack([probe.field, probe.channels[:, model.blueprint.measured]]) for probe in probes)
    return (ahead - behind).T / (2 * NUDGE * scale)


def modes_about(source: Source, y: np.ndarray) -> dict[str, Any]:
    prober, rates = source.prober, eigenvalues(source.prober, source.prober.smooth(source.weights), y)
    moving = np.abs(rates) > FREE * max(1.0, np.abs(rates).max())
    swinging, decaying = (
        moving & (rates.imag > _SWINGS * np.abs(rates)),
        moving & (np.abs(rates.imag) <= _SWINGS * np.abs(rates)),
    )

    def read(weights: np.ndarray) -> np.ndarray:
        weights = prober.smooth(weights)
        rest = rest_near(prober, weights, y, steady_inputs(prober))
        own = np.full(len(y), np.nan + 0j) if rest is None else eigenvalues(prober, weights, rest)
        own = own / prober.model.scales.time
        swings = own[swinging]
        return np.concatenate([np.abs(swings), -swings.real / np.abs(swings), -1 / own[decaying].real])

    (values, errors, _), count = with_errors(source, read), int(swinging.sum())
    keys = ("frequency", "damping", "frequency_error", "damping_error")
    rows = zip(*values[: 2 * count].reshape(2, -1), *errors[: 2 * count].reshape(2, -1))
    times = zip(values[2 * count :], errors[2 * count :])
    return {
        "modes": [dict(zip(keys, row)) for row in rows],
        "time_constants": [{"time_constant": value, "time_constant_error": error} for value, error in times],
        "steady_state": {
            "state": prober.model.reading_center + prober.model.state_scale * y,
            "stable": _is_stable(rates),
        },
    }


def with_errors(source: Source, read: Callable[[np.ndarray], np.ndarray]) -> tuple[np.ndarray, ...]:
    """Values, errors and slopes. An error beyond both the value and its natural size is infinite."""
    values, posterior = read(source.weights), source.posterior
    if posterior is None:
        return values, np.full(len(values), np.nan), np.zeros((len(values), 0))
    slopes = np.zeros((len(values), len(posterior.columns)))
    for place in fitted_columns(posterior):
        weights = source.weights + _STEP * (np.arange(len(source.weights)) == posterior.columns[place])
        slopes[:, place] = (read(weights) - values) / _STEP
    sizes = np.abs(slopes).max(axis=1, initial=0)
    errors = posterior.error(without_rounding(slopes))
    return values, np.where(errors <= np.maximum(sizes, np.abs(values)), errors, np.inf), slopes


def eigenvalues(prober: Prober, weights: np.ndarray, y: np.ndarray) -> np.ndarray:
    """In time scales, slowest first."""
    rates = np.linalg.eigvals(prober.linearised(weights, y, steady_inputs(prober))[1]) + 0j
    return rates[np.lexsort((rates.imag, np.abs(rates)))]


def _is_stable(rates: np.ndarray) -> bool:
    return bool(rates.real.max() < FREE * max(1.0, np.abs(rates).max()))


def steady_inputs(prober: Prober) -> np.ndarray:
    """Bodies are told about their rest without input."""
    return prober.model.blueprint.constants.get(MEAN_INPUTS, np.zeros(prober.model.inputs))

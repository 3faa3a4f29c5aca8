"""What a model of first order tells: its equations, its constants, and small changes about its steady state."""

from collections.abc import Callable
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from structdyn.analysis.equations.account import Account, Source
from structdyn.analysis.equations.errors import fitted_columns
from structdyn.analysis.equations.naming import Variables, summed, unused, written
from structdyn.analysis.equations.of_learned_rates import Learned, unit_of
from structdyn.analysis.equations.rest import FREE, Rest
from structdyn.analysis.equations.shapes import Linear
from structdyn.analysis.equations.units import as_text, units_of_rates, unstated
from structdyn.errors import InputError
from structdyn.model.first_order import MEAN_INPUTS, RateModel
from structdyn.model.laws.tree import Symbol
from structdyn.model.probe import NUDGE, Prober, rest_near
from structdyn.model.sensors import DELAY

Constants = dict[str, dict[str, Any]]

_STEP = 1e-4  # of a weight; the eigenvalues come from differences themselves
_SWINGS = 1e-2  # of an eigenvalue's size: rounding splits a double one into a pair with less of an imaginary part
_ROUNDING = 1e-4  # of a quantity's largest slope


def analyse_rates(source: Source) -> Account:
    model, rest = source.prober.model, steady_state(source)
    assert isinstance(model, RateModel)
    columns, law = model.blueprint.columns, model.law
    variables = Variables.of(columns).plain(columns.spellings, law.constants if law else ())
    variables = replace(variables, readings=variables.readings[: model.outputs])
    learned, taken = Learned(model, source.weights, variables), {*variables.states, *variables.inputs}
    constants = _of_law(source, model)
    taken |= set(constants)
    factors = _table(source, learned.constants(taken), lambda w: learned.values(model.packing.unpack(w)))
    constants |= factors | (_steady(source, rest.y, learned, taken) if rest.balanced and not law else {})
    constants |= _delays(source, variables.inputs, taken)

    sums, (remainders, arrays) = learned.parts(list(factors)), learned.remainders(source)
    for parts, rate in zip(sums, law.formulas.rates if law else ()):
        parts.insert(0, written(rate, variables))
    for name, own in remainders.items():
        sums[own["coordinate"]].append(name)
    sides = [*(f"{name}'" for name in variables.states), *variables.readings]
    lines = [f"{side} = {summed(parts)}" for side, parts in zip(sides, sums)]
    lines += [f"{name} = {written(own, variables)}" for name, own in (law.formulas.sensors if law else {}).items()]
    if law:
        when = "start" if law.formulas.start_time is None else f"{law.formulas.start_time:.10g}"
        lines += [
            f"{variables.states[i]}({when}) = {written(own, variables)}" for i, own in law.formulas.starts.items()
        ]

    aliases = zip(learned.outputs + variables.inputs, columns.channels[: len(learned.outputs)] + columns.inputs)
    telling = {
        "errors_from": "fit" if source.posterior else "nothing",
        "equilibrium": "smooth" if rest.balanced else "none",
        "aliases": {alias: name for alias, name in aliases if alias != name},
        "mixed_states": not learned.named,
    }
    metrics = {"equations": lines, "remainder": remainders, "constants": constants, "modes": [], "telling": telling}
    return Account(rest, metrics | (_modes(source, rest.y) if rest.balanced else {}), arrays)


def steady_state(source: Source) -> Rest:
    """Under the mean inputs. Of those near the data's end and middle, a stable one is preferred."""
    prober, weights, middle = source.prober, source.weights, np.median(source.states, axis=0)
    found = [rest_near(prober, weights, y, _inputs(prober)) for y in (source.states[-1], middle)]
    rests = sorted((y for y in found if y is not None), key=lambda y: not _is_stable(_eigenvalues(prober, weights, y)))
    return Rest(rests[0], True) if rests else Rest(middle, False)


def state_space_of_rates(prober: Prober, weights: np.ndarray, y: np.ndarray) -> Linear:
    """About the standardised state `y` and the mean inputs, from the inputs to the measured channels."""
    slopes, size = _slopes(prober, weights, y), prober.model.size
    if not np.isfinite(slopes).all():
        raise InputError("The model is not finite at this state. Give linearise another one, x.")
    return Linear(slopes[:size, :size], slopes[:size, size:], slopes[size:, :size], slopes[size:, size:])


def _slopes(prober: Prober, weights: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Of the rates and then the measured channels, by the state and then the inputs, in the user's units."""
    model, size = prober.model, prober.model.size
    nudges, scale = NUDGE * np.eye(size + model.inputs), np.append(model.state_scale, model.scales.u)
    probes = (
        prober.at(weights, y + way[:, :size], _inputs(prober) + way[:, size:] * model.scales.u)
        for way in (nudges, -nudges)
    )
    ahead, behind = (np.hstack([probe.field, probe.channels[:, model.blueprint.measured]]) for probe in probes)
    return (ahead - behind).T / (2 * NUDGE * scale)


def _of_law(source: Source, model: RateModel) -> Constants:
    if not model.law:
        return {}
    units = units_of_rates(model)
    about = {
        name: ("of the law", as_text(units.get(Symbol("constant", name), unstated(name))))
        for name in model.law.constants
    }
    return _table(source, about, lambda weights: list(model.constants(model.packing.unpack(weights)).values()))


def _delays(source: Source, inputs: list[str], taken: set[str]) -> Constants:
    model = source.prober.model
    late, unit = np.flatnonzero(model.packing.unpack(source.weights).get(DELAY, ())), model.blueprint.columns.time_unit
    about = {
        f"delay_{name}" if model.inputs > 1 or "delay" in taken else "delay": (f"how late {name} acts", unit)
        for name in (inputs[i] for i in late)
    }
    return _table(source, about, lambda weights: model.scales.time * model.packing.unpack(weights)[DELAY][late])


def _steady(source: Source, y: np.ndarray, learned: Learned, taken: set[str]) -> Constants:
    """Where each measured channel settles, and how that moves with each input. No choice of states changes these."""
    prober, model, about = source.prober, learned.model, {}
    rates = _eigenvalues(prober, source.weights, y)
    if rates.real.max() > -FREE * max(1.0, np.abs(rates).max()):
        return {}
    columns, size, under = model.blueprint.columns, model.size, " under the mean inputs" * bool(model.inputs)
    for name, column in compress(zip(learned.outputs, columns.channels), model.blueprint.measured):
        unit = unit_of(model, column)
        about[unused(f"steady_{name}", taken)] = f"where {name} settles{under}", as_text(unit)
        for u, driver in zip(learned.signals[size:], columns.inputs):
            meaning = f"change of steady_{name} per unit of {u}"
            about[unused(f"gain_{name}_{u}", taken)] = meaning, as_text(unit / unit_of(model, driver))

    def read(weights: np.ndarray) -> np.ndarray:
        if (rest := rest_near(prober, weights, y, _inputs(prober))) is None:
            return np.full(len(about), np.nan)
        slopes = _slopes(prober, weights, rest)
        gains = slopes[size:, size:] - slopes[size:, :size] @ np.linalg.solve(
            slopes[:size, :size], slopes[:size, size:]
        )
        levels = prober.at(weights, rest[None], _inputs(prober)).channels[0, model.blueprint.measured]
        return np.column_stack([levels, gains]).ravel()

    return _table(source, about, read)


def _table(source: Source, about: dict[str, tuple[str, str]], read: Callable[[np.ndarray], Any]) -> Constants:
    """`about` has each constant's meaning and unit, and `read` gives their values for any weights."""
    if not about:
        return {}
    values, errors = _with_errors(source, lambda weights: np.array(read(weights), float))
    return {
        name: {"value": value, "error": error, "meaning": meaning, "unit": unit}
        for (name, (meaning, unit)), value, error in zip(about.items(), values, errors)
    }


def _modes(source: Source, y: np.ndarray) -> dict[str, Any]:
    prober, rates = source.prober, _eigenvalues(source.prober, source.weights, y)
    moving = np.abs(rates) > FREE * max(1.0, np.abs(rates).max())
    swinging, decaying = (
        moving & (rates.imag > _SWINGS * np.abs(rates)),
        moving & (np.abs(rates.imag) <= _SWINGS * np.abs(rates)),
    )

    def read(weights: np.ndarray) -> np.ndarray:
        rest = rest_near(prober, weights, y, _inputs(prober))
        own = np.full(len(y), np.nan + 0j) if rest is None else _eigenvalues(prober, weights, rest)
        own = own / prober.model.scales.time
        swings = own[swinging]
        return np.concatenate([np.abs(swings), -swings.real / np.abs(swings), -1 / own[decaying].real])

    (values, errors), count = _with_errors(source, read), int(swinging.sum())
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


def _with_errors(source: Source, read: Callable[[np.ndarray], np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """By the delta method. An error beyond both the value and its natural size is infinite."""
    values, posterior = read(source.weights), source.posterior
    if posterior is None:
        return values, np.full(len(values), np.nan)
    slopes = np.zeros((len(values), len(posterior.columns)))
    for place in fitted_columns(posterior):
        weights = source.weights + _STEP * (np.arange(len(source.weights)) == posterior.columns[place])
        slopes[:, place] = (read(weights) - values) / _STEP
    sizes = np.abs(slopes).max(axis=1, initial=0)
    errors = posterior.error(np.where(np.abs(slopes) < _ROUNDING * sizes[:, None], 0.0, slopes))
    return values, np.where(errors <= np.maximum(sizes, np.abs(values)), errors, np.inf)


def _eigenvalues(prober: Prober, weights: np.ndarray, y: np.ndarray) -> np.ndarray:
    """In time scales, slowest first."""
    rates = np.linalg.eigvals(prober.linearised(weights, y, _inputs(prober))[1]) + 0j
    return rates[np.lexsort((rates.imag, np.abs(rates)))]


def _is_stable(rates: np.ndarray) -> bool:
    return bool(rates.real.max() < FREE * max(1.0, np.abs(rates).max()))


def _inputs(prober: Prober) -> np.ndarray:
    return prober.model.blueprint.constants[MEAN_INPUTS]

"""What a model of first order tells: its equations, its constants, and small changes about its steady state."""

from collections.abc import Callable
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from structdyn.analysis.equations.account import Account
from structdyn.analysis.equations.naming import Variables, summed, unused, written
from structdyn.analysis.equations.of_learned_rates import Learned
from structdyn.analysis.equations.rest import FREE
from structdyn.analysis.equations.source import Source
from structdyn.analysis.equations.steady import (
    eigenvalues,
    modes_about,
    slopes_at,
    steady_inputs,
    steady_state,
    with_errors,
)
from structdyn.analysis.equations.units import as_text, unit_of, units_of_rates, unstated
from structdyn.model.first_order import RateModel
from structdyn.model.laws.tree import Symbol
from structdyn.model.probe import rest_near
from structdyn.model.sensors import DELAY

Constants = dict[str, dict[str, Any]]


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
    slopes = {name: own.pop("slopes") for name, own in constants.items()}
    return Account(rest, metrics | (modes_about(source, rest.y) if rest.balanced else {}), arrays, slopes)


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
    rates = eigenvalues(prober, source.weights, y)
    if rates.real.max() > -FREE * max(1.0, np.abs(rates).max()):
        return {}
    columns, size, under = model.blueprint.columns, model.size, " under the mean inputs" * bool(model.inputs)
    for name, column in compress(zip(learned.outputs, columns.channels), model.blueprint.measured):
        unit = unit_of(model.blueprint.columns, column)
        about[unused(f"steady_{name}", taken)] = f"where {name} settles{under}", as_text(unit)
        for u, driver in zip(learned.signals[size:], columns.inputs):
            meaning = f"change of steady_{name} per unit of {u}"
            about[unused(f"gain_{name}_{u}", taken)] = meaning, as_text(unit / unit_of(model.blueprint.columns, driver))

    def read(weights: np.ndarray) -> np.ndarray:
        if (rest := rest_near(prober, weights, y, steady_inputs(prober))) is None:
            return np.full(len(about), np.nan)
        slopes = slopes_at(prober, weights, rest)
        gains = slopes[size:, size:] - slopes[size:, :size] @ np.linalg.solve(
            slopes[:size, :size], slopes[:size, size:]
        )
        levels = prober.at(weights, rest[None], steady_inputs(prober)).channels[0, model.blueprint.measured]
        return np.column_stack([levels, gains]).ravel()

    return _table(source, about, read)


def _table(source: Source, about: dict[str, tuple[str, str]], read: Callable[[np.ndarray], Any]) -> Constants:
    """`about` has each constant's meaning and unit, and `read` gives their values for any weights."""
    if not about:
        return {}
    values, errors, slopes = with_errors(source, lambda weights: np.array(read(weights), float))
    return {
        name: {"value": value, "error": error, "meaning": meaning, "unit": unit, "slopes": row}
        for (name, (meaning, unit)), value, error, row in zip(about.items(), values, errors, slopes)
    }

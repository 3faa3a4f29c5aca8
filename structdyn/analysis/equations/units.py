"""The constants' units, from those of the columns, by dimensional analysis."""

import itertools
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction

import numpy as np

from structdyn.analysis.equations.view import has_absolute_masses
from structdyn.data.recordings import Columns
from structdyn.data.units import Unit
from structdyn.errors import InputError
from structdyn.model.compose import Composition, law_of
from structdyn.model.general import StateSpaceModel
from structdyn.model.interfaces.term import Term
from structdyn.model.laws.dimensions import dimension
from structdyn.model.laws.formula import parse
from structdyn.model.laws.law import Law
from structdyn.model.laws.tree import Node, Symbol, call, symbols, walk

_MASS = Unit.of({"mass": 1})  # whatever unit the user gave masses in
_PURE_NUMBERS = np.outer([1, 2, 3, 4, 6, 1 / 2, 1 / 3, 1 / 4, 1 / 6, 3 / 2], [1, np.pi, np.pi**2, 1 / np.pi])
_ENERGY = Symbol("name", "energy")


def unstated(name: object) -> Unit:
    """Stands in for a unit that the file does not give. It may still cancel."""
    return Unit.of({f"?{name}": 1})


def as_text(unit: Unit) -> str:
    """Empty if it is not known, and 1 for a pure number."""
    return "" if any(symbol.startswith("?") for symbol, _ in unit.powers) else str(unit)


@dataclass(frozen=True)
class Units:
    time: Unit
    positions: list[Unit]
    inputs: list[Unit]
    energy: Unit
    of_law: dict[Symbol, Unit] = field(default_factory=dict)

    def force(self, coordinate: int) -> Unit:
        return self.energy / self.positions[coordinate]

    def of_term(self, term: Term, size: str, coordinate: int) -> dict[str, Unit]:
        """Of the term's constants. `size` is the one that multiplies its formula."""
        x, v, t = (Symbol("name", name) for name in ("x__", "v__", "t"))
        try:
            force = call("*", Symbol("name", size), parse(term.formula.replace("{x}", "x__").replace("{v}", "v__")))
        except InputError:  # a plugin need not give a formula
            return {}
        known = {x: self.positions[coordinate], v: self.positions[coordinate] / self.time, t: self.time}
        force_unit = Symbol("name", "force__")
        found = _solved([call("+", force_unit, force)], known | {force_unit: self.force(coordinate)}, False)
        return {str(symbol.key): unit for symbol, unit in (found or {}).items()}


def units_of(model: Composition) -> Units:
    columns = model.blueprint.columns
    time = Unit.read(columns.time_unit) or unstated("t")
    inputs = [unit_of(columns, name) for name in columns.inputs]
    read = model.blueprint.history.seen[: 2 * model.n].reshape(2, -1).any(axis=0)
    read |= np.isin(np.arange(model.n), columns.accelerations)
    stated = [columns.position_unit(i) or unstated(i) for i in range(model.n)]
    if model.law is not None:
        return _with_law(model, Units(time, stated, inputs, unstated("energy")), read)
    # The scale of a coordinate that nothing reads is a convention: that of the first one read.
    positions = [unit if seen else stated[int(np.argmax(read))] for unit, seen in zip(stated, read)]
    mass = _MASS if has_absolute_masses(model) else Unit()
    return Units(time, positions, inputs, mass * (positions[0] / time) ** 2)


def units_of_rates(model: StateSpaceModel) -> dict[Symbol, Unit]:
    """Of the constants of a law of rates, as far as the columns' units give them."""
    columns, formulas = model.blueprint.columns, _without_numbers(model).formulas
    t, states = Symbol("time"), [Symbol("state", i) for i in range(model.size)]
    sensors = [Symbol("name", name) for name in columns.sensors]
    named = [(t, columns.time), *((Symbol("input", i), name) for i, name in enumerate(columns.inputs))]
    named += [
        *itertools.compress(zip(states, columns.state), model.blueprint.history.seen),
        *zip(sensors, columns.sensors),
    ]
    known = {symbol: unit_of(columns, name) for symbol, name in named}
    sums = [call("+", state, call("*", rate, t)) for state, rate in zip(states, formulas.rates)]
    sums += [call("+", sensor, formula) for sensor, formula in zip(sensors, formulas.sensors.values())]
    sums += [call("+", states[state], formula) for state, formula in formulas.starts.items()]
    return _solved(sums, known, False) or _solved(sums, known, True) or {}


def _without_numbers(model: StateSpaceModel) -> Law:
    """A known constant has a unit too, which its number no longer shows."""
    keys = model.plan.settings.law
    plan = model.plan.with_settings(law=replace(keys, known={}, guess=keys.guess | keys.known))
    law = law_of(plan, model.blueprint.columns)
    assert law is not None
    return law


def _with_law(model: Composition, units: Units, read: np.ndarray) -> Units:
    law, columns = _without_numbers(model), model.blueprint.columns
    t, formulas, mass = Symbol("time"), law.formulas, Symbol("mass", 0)
    known = {t: units.time} | {Symbol("input", i): unit for i, unit in enumerate(units.inputs)}
    known |= {Symbol("position", i): unit for i, unit in enumerate(units.positions) if read[i]}
    # The terms of a sum have one unit, so a sum states that its terms are alike.
    energies: list[Node | None] = [formulas.potential, formulas.kinetic, formulas.pair]
    sums = []
    for i, force in enumerate(formulas.forces):
        q, v, own = Symbol("position", i), Symbol("velocity", i), Symbol("mass", i // law.dim)
        energies += [call("*", force, q), None if law.has_kinetic else call("*", own, v, v)]
        sums += [call("+", q, call("*", v, t))]
        if formulas.pair is not None:
            sums += [call("+", q, Symbol("pair", "r")), call("+", own, Symbol("pair", "mi"), Symbol("pair", "mj"))]
    sums += [call("+", _ENERGY, energy) for energy in energies if energy]
    for i, (rate, column) in enumerate(zip(formulas.rates, columns.state[2 * model.n :])):
        sums.append(call("+", state := Symbol("state", i), call("*", rate, t)))
        if model.blueprint.history.seen[2 * model.n + i]:
            known[state] = unit_of(columns, column)
    for column, formula in zip(columns.sensors[len(columns.accelerations) :], formulas.sensors.values()):
        known[Symbol("name", column)] = unit_of(columns, column)
        sums.append(call("+", Symbol("name", column), formula))

    first = {mass: _MASS if "absolute_masses" in model.setup.traits else Unit()}
    for loosely, masses, given in itertools.product((False, True), (first, {}), (known, _without_angles(known))):
        if (found := _solved(sums, given | masses, loosely)) is not None:
            found |= masses | known
            positions = [found.get(Symbol("position", i), unit) for i, unit in enumerate(units.positions)]
            return replace(units, positions=positions, energy=found.get(_ENERGY, units.energy), of_law=found)
    return units


def _without_angles(known: Mapping[Symbol, Unit]) -> dict[Symbol, Unit]:
    """A radian is a pure number, and so is a position with no unit that a sine is taken of."""

    def pure(symbol: Symbol, name: str) -> bool:
        return name == "rad" or (name.startswith("?") and symbol.kind == "position")

    return {s: Unit.of({name: n for name, n in unit.powers if not pure(s, name)}) for s, unit in known.items()}


def _solved(sums: Sequence[Node], known: Mapping[Symbol, Unit], loosely: bool) -> dict[Symbol, Unit] | None:
    """The units that follow, or None if they contradict each other.

    A number such as 9.81 may have any unit. `loosely`, so may one such as 2.
    """
    unknown: list[Hashable] = [symbol for symbol in symbols(*sums) if symbol not in known]
    named = len(unknown)
    unknown += range(sum(isinstance(part, float) for node in sums for part in walk(node)))
    bases = sorted({name for unit in known.values() for name, _ in unit.powers})
    identity, numbers = np.eye(len(unknown) + len(bases)), itertools.count(named)

    def of(leaf: Symbol | float) -> np.ndarray:
        if isinstance(leaf, float):
            is_pure = leaf == -1 or (not loosely and np.isclose(abs(leaf), _PURE_NUMBERS).any())
            return identity[next(numbers)] * (not is_pure)
        if leaf not in known:
            return identity[unknown.index(leaf)]
        return np.append(np.zeros(len(unknown)), [float(dict(known[leaf].powers).get(name, 0)) for name in bases])

    zeros = [0 * identity[0]]
    for node in sums:
        dimension(node, of, zeros)
    left, right = np.split(np.array(zeros), [len(unknown)], axis=1)
    inverse = np.linalg.pinv(left, 1e-9)
    if not np.allclose(left @ inverse @ right, right):
        return None
    powers, fixed = -inverse @ right, np.isclose(np.diag(inverse @ left), 1)
    return {
        symbol: Unit.of({name: Fraction(power).limit_denominator(100) for name, power in zip(bases, powers[i])})
        for i, symbol in enumerate(unknown[:named])
        if fixed[i] and isinstance(symbol, Symbol)
    }


def unit_of(columns: Columns, name: str) -> Unit:
    return Unit.read(columns.units.get(name, "")) or unstated(name)

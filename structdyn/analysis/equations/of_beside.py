"""The equations and constants of what stands beside the bodies."""

import functools
from dataclasses import replace

import numpy as np

from structdyn.analysis.equations.form import Form
from structdyn.analysis.equations.naming import filled, less, product, summed
from structdyn.analysis.equations.units import unit_of
from structdyn.analysis.equations.view import View, has_absolute_masses
from structdyn.data.units import Unit


def add_elements(form: Form) -> None:
    """Before the forces, since it says what acts in each input's place."""
    beside, variables, units = form.model.beside, form.variables, form.units
    acting, states = list(variables.inputs), variables.states
    for element, action, places in zip(beside.elements, beside.actions, beside.places):
        values = action.constants(form.view.params)
        for i in np.flatnonzero(np.logical_or(values[element.name], bool(element.state))).tolist():
            own = (units.inputs[i], Unit()) if element.on_inputs else (units.positions[i], units.force(i))
            words = {"{z}": states[places][i]} if element.state else {}
            words |= {"{u}": acting[i]} if element.on_inputs else {"{v}": variables.velocities[i]}
            for key, unit in element.units(*own, units.time).items():
                is_force = key == element.name and not element.on_inputs

                def read(
                    view: View, action: object = action, key: str = key, i: int = i, force: bool = is_force
                ) -> float:
                    return action.constants(view.params)[key][i] / (view.unit if force else 1.0)  # type: ignore[attr-defined]

                name = form.name(key, of_input=i) if element.on_inputs else form.name(key, i)
                meaning = f"{'size' if key == element.name else key.partition('_')[2]} of the term {element.name}"
                words[key] = form.add(name, meaning, read, is_force and _is_relative(form), unit=unit)
            formula, rate = filled(element.formula, words), filled(element.rate, words)
            form.below += [f"{words['{z}']}' = {rate}"] if element.state else []
            if not element.on_inputs:
                form.pushes[i].append(f"-{formula}")
            elif element.state:
                acting[i] = formula
            else:
                acting[i] = form.label(
                    f"{variables.inputs[i]}_{'limited' if acting[i] != variables.inputs[i] else 'acting'}"
                )
                form.below.append(f"{acting[i]} = {formula}")
    form.acting = replace(variables, inputs=acting)


def add_couplings(form: Form) -> None:
    """The linear rates of the states that have no law, and their pushes."""
    model, variables, units = form.model, form.variables, form.units
    if not model.beside.is_linear:
        return
    columns, states = model.blueprint.columns, variables.states[: model.beside.listed]
    own = [unit_of(columns, name) for name in columns.state[2 * model.n :]]
    moved = [less(name, float(center)) for name, center in zip(states, model.scales.first_order[0])]
    names = [*variables.positions, *variables.velocities, *states, *variables.inputs]
    signals = [
        *map(less, variables.positions, model.scales.center.tolist()),
        *variables.velocities,
        *moved,
        *form.acting.inputs,
        "1",
    ]
    divisors = [
        *units.positions,
        *(unit / units.time for unit in units.positions),
        *own[: len(states)],
        *units.inputs,
        Unit(),
    ]
    for j, state in enumerate(states):
        parts = []
        for k, signal in enumerate(signals):
            meaning = f"factor of {names[k]} in {state}'" if names[k:] else f"constant part of {state}'"
            read, unit = functools.partial(_factor, 0, k, j), own[j] / units.time / divisors[k]
            parts.append(
                product(form.add("_".join(["rate", state, *names[k : k + 1]]), meaning, read, unit=unit), signal)
            )
        form.below.append(f"{state}' = {summed(parts)}")
        for i in range(model.n):
            read, unit = functools.partial(_factor, 1, j, i), units.force(i) / own[j]
            name = form.add(
                f"{form.name('gain', i)}_{state}", f"force per unit of {state}", read, _is_relative(form), unit=unit
            )
            form.pushes[i].append(product(name, moved[j]))


def _factor(matrix: int, row: int, column: int, view: View) -> float:
    return view.model.beside.linear(view.params)[matrix][row, column] / (view.unit if matrix else 1.0)


def _is_relative(form: Form) -> bool:
    """Whether a force is told over the first mass, which takes an expansion."""
    return not (form.model.law or has_absolute_masses(form.model))

"""A learned structure about its state of rest, as M q'' = -K (q - rest) - C q' + B u with named constants."""

import functools
from collections.abc import Callable

import numpy as np

from structdyn.analysis.equations.form import Form
from structdyn.analysis.equations.naming import as_angle, less, product
from structdyn.analysis.equations.rest import FREE
from structdyn.analysis.equations.view import View, has_absolute_masses

_BALANCED = 1e-3  # of the motion's own force: what terms that are centred a little off the equilibrium leave there


def add_inertia(form: Form, masses: list[str]) -> None:
    model, names = form.model, form.variables.positions
    if model.kit.point_masses is not None:
        for i, name in enumerate(names):
            form.inertia[i].append(product(masses[i // model.setup.dim], f"{name}''"))
        return
    mass, relative = form.view.bare.mass, not has_absolute_masses(model)
    present = _present(form, mass, model.scales.q / model.scales.time**2)
    meaning = "mass matrix at rest" + ", over its first entry" * relative
    entries = _matrix(form, "inertia", 2, meaning, lambda view: view.bare.mass, present, first_is_one=relative)
    for (i, j), name in entries.items():
        form.inertia[i].append(product(name, f"{names[j]}''"))


def add_linear(form: Form, balanced: bool) -> None:
    view, model, variables, n = form.view, form.model, form.variables, form.model.n
    forces, scales = view.bare.forces, model.scales
    constant = FREE / _BALANCED if balanced else 1.0
    present = _present(form, forces, np.concatenate([scales.q, scales.q / scales.time, scales.u, [constant]]))
    springs = _matrix(form, "stiffness", 0, "force per displacement", lambda v: v.bare.forces[:, :n], present[:, :n])
    dampers = _matrix(
        form, "damping", 1, "force per velocity", lambda v: v.bare.forces[:, n : 2 * n], present[:, n : 2 * n]
    )
    if balanced:
        _add_rests(form)
    for (i, j), name in springs.items():
        stretch, period = less(variables.positions[j], origin(form, j, view.positions[j])), model.blueprint.periods[j]
        form.forces[i].append(f"-{name}*{as_angle(stretch, period / (2 * np.pi)) if period else stretch}")
    for (i, j), name in dampers.items():
        form.forces[i].append(f"-{name}*{variables.velocities[j]}")
    for i, j in np.argwhere(present[:, 2 * n :]).tolist():
        read = _entry(lambda view: view.bare.forces, i, 2 * n + j)
        add = functools.partial(form.add, read=read, probed=True, scaled_by=(i,))
        if j == len(variables.inputs):
            form.forces[i].append(add(form.name("force", i), "a constant force", unit=form.units.force(i)))
            continue
        u, unit = variables.inputs[j], form.units.force(i) / form.units.inputs[j]
        form.forces[i].append(
            product(add(form.name("gain", i, of_input=j), f"force per unit of {u}", unit=unit), form.acting.inputs[j])
        )


def origin(form: Form, coordinate: int, value: float) -> str | float:
    """What a displacement from `value` is counted from: the name of the position of rest, if it is that."""
    spread = form.model.scales.q[coordinate]
    if coordinate in form.rests and abs(value - form.view.positions[coordinate]) < 10 * _BALANCED * spread:
        return form.rests[coordinate]
    return float(value) if abs(value) > FREE * spread else 0.0


def _add_rests(form: Form) -> None:
    """A position that can change with no force against it has no rest of its own."""
    _, sizes, directions = np.linalg.svd(form.view.smooth.stiffness)
    freedom = np.sum(directions[sizes < FREE * max(1.0, sizes[0])] ** 2, axis=0)
    for i in np.flatnonzero(freedom < _BALANCED).tolist():
        meaning = f"{form.variables.positions[i]} at the equilibrium"
        read = functools.partial(_position, i)
        form.rests[i] = form.add(form.name("rest", i), meaning, read, True, unit=form.units.positions[i], zero_of=i)


def _position(coordinate: int, view: View) -> float:
    return view.positions[coordinate]


def _present(form: Form, matrix: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Which entries give a force worth a word, if what they multiply has these `sizes`."""
    scales = form.model.scales
    typical = np.abs(form.view.bare.mass.diagonal()) * scales.q / scales.time**2
    return np.abs(matrix) * sizes > FREE * typical[:, None]


def _matrix(
    form: Form,
    stem: str,
    order: int,
    meaning: str,
    matrix: Callable[[View], np.ndarray],
    present: np.ndarray,
    first_is_one: bool = False,
) -> dict[tuple[int, int], str]:
    """Names the `present` factors of the positions' derivatives of this `order`. Two mirror images are one constant."""
    values, names = matrix(form.view), {(0, 0): "1"} if first_is_one else {}
    for i, j in np.argwhere(present).tolist():
        if (j, i) in names and np.isclose(values[i, j], values[j, i], rtol=100 * FREE, atol=0):
            names[i, j] = names[j, i]
        else:
            name = form.name(stem, *dict.fromkeys((i, j)))
            unit = form.units.force(i) / form.units.positions[j] * form.units.time**order
            names[i, j] = form.add(name, meaning, _entry(matrix, i, j), True, unit=unit, scaled_by=(i, j))
    return names


def _entry(matrix: Callable[[View], np.ndarray], i: int, j: int) -> Callable[[View], float]:
    return lambda view: matrix(view)[i, j] / view.unit

"""The equations and constants of a user's law."""

from collections.abc import Callable

from structdyn.analysis.equations.form import Form, add_masses
from structdyn.analysis.equations.naming import product, summed, written
from structdyn.analysis.equations.view import View
from structdyn.model.lawful import Lawful
from structdyn.model.laws.calculus import derivative
from structdyn.model.laws.tree import Call, Node, Symbol, call


def add_law(form: Form) -> None:
    """What cannot be differentiated into a short line is left as an energy."""
    lawful, variables = form.model.lawful, form.acting
    assert lawful is not None
    formulas = lawful.law.formulas
    for name in lawful.law.constants:
        form.add(name, "of the law", _reader(lawful, name), unit=form.units.of_law.get(Symbol("constant", name)))
    masses = add_masses(form)
    if formulas.kinetic is not None:
        form.above.append(f"T = {written(formulas.kinetic, variables)}")
    if formulas.pair is not None:
        form.above.append(f"U = the sum over all pairs of {written(formulas.pair, variables)}")
    for i, (q, v) in enumerate(zip(variables.positions, variables.velocities)):
        if formulas.kinetic is None:
            form.inertia[i].append(product(masses[i // form.model.setup.dim], f"{q}''"))
        else:
            form.inertia[i].append(summed([f"d/dt(dT/d{v})", f"-dT/d{q}"]))
        slope = derivative(formulas.potential or 0.0, Symbol("position", i))
        parts = [*(call("*", -1.0, part) for part in _summands(slope)), *_summands(formulas.forces[i])]
        form.forces[i] += [f"-dU/d{q}"] * (formulas.pair is not None) + [written(part, variables) for part in parts]
    form.below += [f"{name}' = {written(rate, variables)}" for name, rate in zip(variables.states, formulas.rates)]
    form.below += [f"{name} = {written(node, form.variables)}" for name, node in formulas.sensors.items()]


def _reader(lawful: Lawful, name: str) -> Callable[[View], float]:
    return lambda view: lawful.constants(view.params)[name]


def _summands(node: Node) -> list[Node]:
    if isinstance(node, Call) and node.function == "+":
        return [inner for part in node.arguments for inner in _summands(part)]
    return [] if node == 0.0 else [node]

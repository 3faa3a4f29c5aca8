"""A model's accelerations as exact SymPy expressions, and as the source of a module."""

from dataclasses import dataclass, field
from typing import Any

import jax.numpy as jnp
import numpy as np
import sympy
from jax import Array

from structdyn.analysis.equations.naming import Variables
from structdyn.analysis.symbolic.abbreviations import written_size
from structdyn.analysis.symbolic.export import export_module
from structdyn.analysis.symbolic.languages import PYTHON, matlab
from structdyn.analysis.symbolic.tidying import tidied
from structdyn.analysis.symbolic.trace import to_sympy
from structdyn.model.compose import mechanics
from structdyn.model.general import StateSpaceModel

_MOST_PRINTED = 1_000_000  # symbols, numbers and operations
_INSIDE = 8  # samples at each distance
_CHECKED_AT = np.repeat([4.0, 40.0, 400.0], _INSIDE)  # spreads from the centre: among the data, and past every limit


@dataclass(frozen=True)
class Equations:
    accelerations: list[Any]  # and then the rates of the states of first order
    positions: list[sympy.Symbol]
    velocities: list[sympy.Symbol]
    inputs: list[sympy.Symbol]
    time: sympy.Symbol
    states: list[sympy.Symbol] = field(default_factory=list)

    @property
    def printable(self) -> bool:
        """Printing repeats every shared part, as do `subs` and `lambdify`."""
        return max(map(written_size, self.accelerations)) <= _MOST_PRINTED

    def module(self, header: str, matlab_name: str | None = None) -> str:
        """For Python, or with a name as a function for MATLAB."""
        variables = self.positions, self.velocities, self.inputs, self.time
        language = matlab(matlab_name) if matlab_name else PYTHON
        return export_module(self.accelerations, *variables, header, language, self.states)


def exact_equations(model: StateSpaceModel, weights: np.ndarray) -> Equations:
    params, names, scales = model.packing.unpack(weights), Variables.of(model.blueprint.columns), model.scales
    groups = names.positions, names.velocities, names.states, names.inputs, "t"
    q, v, x, u, t = ([*map(sympy.Symbol, group)] for group in groups)

    def acceleration(state: Array, u: Array, t: Array) -> Array:
        if not model.n:
            return model.field(params, state, u, t[0])
        x = model.lift(params, state, "v")
        found = mechanics(model).acceleration(params, x, u, t[0])
        return jnp.append(found, model.field(params, x, u, t[0])[2 * model.n :]) if names.states else found

    sizes = np.concatenate([scales.q, scales.v, scales.first_order[1], scales.u, [scales.time]])
    points = np.random.default_rng(0).uniform(-1, 1, (len(_CHECKED_AT), len(sizes))) * sizes * _CHECKED_AT[:, None]
    points[:, : model.size] += model.reading_center
    samples = [dict(zip([*q, *v, *x, *u, *t], point)) for point in points.tolist()]
    traced = to_sympy(acceleration, [[*q, *v, *x], u, t])
    return Equations([tidied(found, samples[:_INSIDE], samples[_INSIDE:]) for found in traced], q, v, u, t[0], x)

"""A user's law of rates as a model: each state of first order has a formula for its rate."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from structdyn.core.registry.plan import Plan
from structdyn.model.blueprint import Blueprint
from structdyn.model.general import StateSpaceModel
from structdyn.model.lawful import SIZE, START
from structdyn.model.laws.calculus import Program, derivative
from structdyn.model.laws.law import Law
from structdyn.model.laws.tree import Call, Kind, Node, Symbol, call, evaluate, symbols
from structdyn.model.packing import Params
from structdyn.model.parameters import Parameters

# Constants of the blueprint. The first has the state, the inputs and the time at some points of the data.
POINTS, MEAN_INPUTS = "law.points", "inputs.mean"
RIVALS = "law.rivals"  # other values of the law's constants that the first guess found to fit alike
_STABLE = 1.5  # a step times the fastest rate; half of the integrator's limit, since the fit moves that rate
_EMPTY = 1e-30


class RateModel(StateSpaceModel):
    law: Law

    def __init__(self, plan: Plan, blueprint: Blueprint, law: Law) -> None:
        parameters = Parameters()
        self.law, self._weights = law, parameters.parameter("law", np.zeros(len(law.constants)))
        parameters.has_polynomial = True  # the law is what training starts from
        super().__init__(plan, blueprint, parameters)
        states = [Symbol("state", i) for i in range(self.size)]
        self._slopes = Program([derivative(when_empty(rate), state) for rate in law.formulas.rates for state in states])

    def rebuilt(self, **changes: Any) -> Self:
        return type(self)(self.plan, replace(self.blueprint, **changes), self.law)

    def constants(self, params: Params) -> dict[str, Any]:
        stored = self.blueprint.constants
        return dict(zip(self.law.constants, stored[START] + stored[SIZE] * self._weights(params)))

    def stable_step(self, weights: np.ndarray) -> float:
        """For nearly all of the data. At a few points, such as in a tank that runs dry, no step is."""
        x, u, t = np.split(self.blueprint.constants[POINTS].T, [self.size, -1])
        entries = self._slopes(
            {"constant": self.constants(self.packing.unpack(weights)), "state": x, "input": u, "time": t}
        )
        slopes = np.stack(np.broadcast_arrays(t[0], *entries)[1:], axis=1).reshape(-1, self.size, self.size)
        rates = np.abs(np.linalg.eigvals(np.nan_to_num(slopes, posinf=0, neginf=0))).max(axis=1)
        return _STABLE / max(float(np.quantile(rates, 0.9)), 1e-300)

    def rate_pieces(self, params: Params, x: Array, u: Array, t: Any = 0.0) -> tuple[Array]:
        return (self._values(self.law.formulas.rates, params, x, u, t),)

    def sense(self, params: Params, x: Array, u: Array, t: Any = 0.0) -> Array:
        formulas = tuple(self.law.formulas.sensors.values())
        return self.sensors.shifted(params, jnp.append(x, self._values(formulas, params, x, u, t)) if formulas else x)

    def _values(self, formulas: Sequence[Node], params: Params, x: Array, u: Array, t: Any) -> Array:
        values: dict[Kind, Any] = {"constant": self.constants(params), "state": x, "input": u, "time": (t,)}
        return jnp.stack([jnp.zeros_like(x[0]) + evaluate(when_empty(node), values, jnp) for node in formulas])


def when_empty(node: Node) -> Node:
    """With roots, powers and logarithms of the states held at their edge, as when a step overshoots an empty tank."""
    if not isinstance(node, Call):
        return node
    first, *others = map(when_empty, node.arguments)
    whole_power = node.function == "^" and isinstance(others[0], float) and others[0].is_integer()
    if node.function in ("sqrt", "log", "log10", "^") and not whole_power:
        first = call("maximum", first, _EMPTY) if any(own.kind == "state" for own in symbols(first)) else first
    return call(node.function, first, *others)

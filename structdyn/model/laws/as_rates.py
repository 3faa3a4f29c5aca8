"""A law as rates alone, in which positions and velocities are states like any other; and how stiff such a law is."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from structdyn.model.laws.calculus import Program, derivative
from structdyn.model.laws.law import Law
from structdyn.model.laws.tree import Call, Node, Symbol, call, substitute, symbols

_STABLE = 1.5  # a step times the fastest rate; half of the integrator's limit, since the fit moves that rate
_EMPTY = 1e-30


def as_rates(law: Law, masses: Sequence[float | None], accelerometers: Sequence[int] = ()) -> Law:
    """For point masses. One of None becomes a constant, under its own name. Accelerometers become the first sensors."""
    formulas, n = law.formulas, len(law.formulas.forces)
    pulls = (call("*", -1.0, derivative(formulas.potential or 0.0, Symbol("position", i))) for i in range(n))
    inverses = (call("^", Symbol("mass", i // law.dim), -1.0) for i in range(n))
    accelerations = [call("*", call("+", *own), inverse) for *own, inverse in zip(pulls, formulas.forces, inverses)]
    names: dict[Node, Node] = {Symbol("mass", i): own or Symbol("constant", f"m{i}") for i, own in enumerate(masses)}
    for kind, first, count in (("position", 0, n), ("velocity", n, n), ("state", 2 * n, len(formulas.rates))):
        names |= {Symbol(kind, i): Symbol("state", first + i) for i in range(count)}  # type: ignore[arg-type]
    rates = [*(Symbol("velocity", i) for i in range(n)), *accelerations, *formulas.rates]
    sensors = {f"({i})": accelerations[i] for i in accelerometers} | formulas.sensors
    lowered = replace(
        formulas,
        potential=None,
        forces=(),
        rates=tuple(substitute(rate, names) for rate in rates),
        sensors={name: substitute(node, names) for name, node in sensors.items()},
        starts={2 * n + state: node for state, node in formulas.starts.items()},
    )
    return replace(law, formulas=lowered)


class Stiffness:
    def __init__(self, rates: Sequence[Node]) -> None:
        self._size = len(rates)
        states = [Symbol("state", i) for i in range(self._size)]
        self._slopes = Program([derivative(when_empty(rate), state) for rate in rates for state in states])

    def stable_step(self, constants: Mapping[str, Any], points: np.ndarray) -> float:
        """`points` have the state, the inputs and the time."""
        x, u, t = np.split(points.T, [self._size, -1])
        entries = self._slopes({"constant": constants, "state": x, "input": u, "time": t})
        return stable_step(
            np.stack(np.broadcast_arrays(t[0], *entries)[1:], axis=1).reshape(-1, self._size, self._size)
        )


def stable_step(slopes: np.ndarray) -> float:
    """For nearly all of `slopes` [points, state, state]. At a few, such as in a tank that runs dry, no step is."""
    rates = np.abs(np.linalg.eigvals(np.nan_to_num(slopes, posinf=0, neginf=0))).max(axis=1)
    return _STABLE / max(float(np.quantile(rates, 0.9)), 1e-300)


def when_empty(node: Node) -> Node:
    """With roots, powers and logarithms of the states held at their edge, as when a step overshoots an empty tank."""
    if not isinstance(node, Call):
        return node
    first, *others = map(when_empty, node.arguments)
    whole_power = node.function == "^" and isinstance(others[0], float) and others[0].is_integer()
    if node.function in ("sqrt", "log", "log10", "^") and not whole_power:
        first = call("maximum", first, _EMPTY) if any(own.kind == "state" for own in symbols(first)) else first
    return call(node.function, first, *others)

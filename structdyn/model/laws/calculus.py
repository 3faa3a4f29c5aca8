"""Derivatives of a formula's tree, what they tell about a symbol's role, and quick evaluation in NumPy."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from structdyn.model.laws.formula import parse
from structdyn.model.laws.tree import Call, Kind, Node, Symbol, call, operation, substitute, symbols, walk

# The partial derivatives of f(a) or f(a, b).
_SLOPES = {
    "sin": ["cos(a)"],
    "cos": ["-sin(a)"],
    "tan": ["1 + tan(a)^2"],
    "arcsin": ["1/sqrt(1 - a^2)"],
    "arccos": ["-1/sqrt(1 - a^2)"],
    "arctan": ["1/(1 + a^2)"],
    "sinh": ["cosh(a)"],
    "cosh": ["sinh(a)"],
    "tanh": ["1 - tanh(a)^2"],
    "arcsinh": ["1/sqrt(1 + a^2)"],
    "exp": ["exp(a)"],
    "log": ["1/a"],
    "log10": ["1/a/log(10)"],
    "sqrt": ["0.5/sqrt(a)"],
    "abs": ["sign(a)"],
    "sign": ["0"],
    "step": ["0"],
    "arctan2": ["b/(a^2 + b^2)", "-a/(a^2 + b^2)"],
    "hypot": ["a/hypot(a, b)", "b/hypot(a, b)"],
    "minimum": ["step(b - a)", "step(a - b)"],
    "maximum": ["step(a - b)", "step(b - a)"],
    "^": ["b*a^(b - 1)", "a^b*log(a)"],
}
_PARTIALS = {function: [parse(text) for text in texts] for function, texts in _SLOPES.items()}


def derivative(node: Node, by: Symbol) -> Node:
    if not isinstance(node, Call) or by not in node.symbols:
        return float(node == by)
    terms = []
    for i, argument in enumerate(node.arguments):
        if (inner := derivative(argument, by)) == 0.0:
            continue
        if node.function == "+":
            terms.append(inner)
        elif node.function == "*":
            terms.append(call("*", *node.arguments[:i], inner, *node.arguments[i + 1 :]))
        else:
            places = dict(zip((Symbol("name", "a"), Symbol("name", "b")), node.arguments))
            terms.append(call("*", substitute(_PARTIALS[node.function][i], places), inner))
    return call("+", *terms)


def is_linear(node: Node, among: set[Symbol]) -> bool:
    """Whether `node` is a linear function of all these symbols together."""
    if not isinstance(node, Call):
        return True
    holders = [argument for argument in node.arguments if not among.isdisjoint(symbols(argument))]
    allowed = {"+": len(holders), "*": 1}.get(node.function, 0)
    return len(holders) <= allowed and all(is_linear(holder, among) for holder in holders)


def waves(nodes: Iterable[Node], symbol: Symbol) -> list[Call]:
    """The sines and cosines that depend on `symbol`."""
    calls = dict.fromkeys(part for node in nodes for part in walk(node) if isinstance(part, Call))
    return [part for part in calls if part.function in ("sin", "cos") and symbol in part.symbols]


def period(nodes: Sequence[Node], symbol: Symbol) -> float | None:
    """A whole turn of `symbol`, if it appears only as an angle."""
    found = waves(nodes, symbol)
    rates = [derivative(wave.arguments[0], symbol) for wave in found]
    if not found or not all(isinstance(rate, float) and rate for rate in rates):
        return None
    if symbol in symbols(*(substitute(node, dict.fromkeys(found, Symbol("name"))) for node in nodes)):
        return None
    return 2 * math.pi / min(abs(rate) for rate in rates if isinstance(rate, float))


class Program:
    """Evaluates several trees in NumPy, and each branch that they share only once."""

    def __init__(self, nodes: Sequence[Node]) -> None:
        self._places: dict[Node, int] = {}
        self._steps: list[tuple[Node, Callable[..., Any] | None, list[int]]] = []
        self._outputs = [self._place(node) for node in nodes]

    def _place(self, node: Node) -> int:
        if node not in self._places:
            if isinstance(node, Call):
                self._steps.append((node, operation(node, np), [self._place(part) for part in node.arguments]))
            else:
                self._steps.append((node, None, []))
            self._places[node] = len(self._steps) - 1
        return self._places[node]

    def __call__(self, values: Mapping[Kind, Any]) -> list[Any]:
        done: list[Any] = []
        for node, function, places in self._steps:
            if function is not None:
                done.append(function(*(done[place] for place in places)))
            else:
                done.append(values[node.kind][node.key] if isinstance(node, Symbol) else node)
        return [done[place] for place in self._outputs]

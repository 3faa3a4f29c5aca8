"""A formula as a tree, and its value. `xp` is `numpy` or `jax.numpy`."""

import functools
import math
import operator
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

Kind = Literal[
    "name", "constant", "mass", "position", "velocity", "acceleration", "state", "input", "time", "pair", "slip"
]

# What a formula may call, with the number of arguments. All but `step` are NumPy's names.
FUNCTIONS = {
    **dict.fromkeys(("sin", "cos", "tan", "arcsin", "arccos", "arctan", "sinh", "cosh", "tanh", "arcsinh"), 1),
    **dict.fromkeys(("exp", "log", "log10", "sqrt", "abs", "sign", "step"), 1),
    **dict.fromkeys(("arctan2", "hypot", "minimum", "maximum"), 2),
}


@dataclass(frozen=True)
class Symbol:
    kind: Kind  # "name" until the law has said what it stands for
    key: str | int = 0  # a name, or the index of a body, coordinate or input


@dataclass(frozen=True)
class Call:
    function: str  # one of FUNCTIONS, or "+" or "*" of any number of arguments, or "^"
    arguments: tuple["Node", ...]

    # Derivatives share their branches many times over, so neither of these may walk the tree each time.
    @functools.cached_property
    def symbols(self) -> tuple[Symbol, ...]:
        return tuple(symbols(*self.arguments))

    @functools.cached_property
    def _hash(self) -> int:
        return hash((self.function, self.arguments))

    def __hash__(self) -> int:
        return self._hash


Node = float | Symbol | Call


def call(function: str, *arguments: Node) -> Node:
    """The node for `function(*arguments)`, worked out at once as far as it holds only numbers."""
    numbers = [argument for argument in arguments if isinstance(argument, float)]
    if len(numbers) == len(arguments) > 0:
        with np.errstate(all="ignore"):
            return float(evaluate(Call(function, arguments), {}, np))
    if function in ("+", "*"):
        number, neutral = (sum(numbers), 0.0) if function == "+" else (math.prod(numbers), 1.0)
        others = tuple(argument for argument in arguments if not isinstance(argument, float))
        if not others or (function == "*" and number == 0):
            return float(number)
        arguments = others if number == neutral else (number, *others)
        if len(arguments) == 1:
            return arguments[0]
    if function == "^" and arguments[1] in (0.0, 1.0):
        return arguments[0] if arguments[1] else 1.0
    return Call(function, arguments)


def walk(node: Node) -> Iterator[Node]:
    yield node
    if isinstance(node, Call):
        for argument in node.arguments:
            yield from walk(argument)


def symbols(*nodes: Node | None) -> list[Symbol]:
    """In order of first appearance."""
    found = (node.symbols if isinstance(node, Call) else [node] for node in nodes)
    return list(dict.fromkeys(part for parts in found for part in parts if isinstance(part, Symbol)))


def substitute(node: Node, replacements: Mapping[Any, Node]) -> Node:
    if node in replacements:
        return replacements[node]
    if isinstance(node, Call):
        return call(node.function, *(substitute(argument, replacements) for argument in node.arguments))
    return node


def evaluate(node: Node, values: Mapping[Kind, Any], xp: Any) -> Any:
    """`values[kind][key]` is a symbol's value."""
    if isinstance(node, Symbol):
        return values[node.kind][node.key]
    if isinstance(node, Call):
        return operation(node, xp)(*(evaluate(argument, values, xp) for argument in node.arguments))
    return node


def operation(node: Call, xp: Any) -> Callable[..., Any]:
    """What makes the node's value from those of its arguments."""
    if node.function in ("+", "*"):
        return lambda *parts: functools.reduce(operator.add if node.function == "+" else operator.mul, parts)
    if node.function == "step":
        return lambda x: (1 + xp.sign(x)) / 2
    if node.function != "^":
        return getattr(xp, node.function)
    exponent = node.arguments[1]
    if isinstance(exponent, float) and exponent.is_integer() and not isinstance(node.arguments[0], float):
        if xp is np and exponent:  # NumPy's general power is many times slower than products
            return lambda base, _: _whole_power(np.asarray(base, float), int(exponent))
        # JAX differentiates a whole power without a logarithm, so at zero and below it too.
        return lambda base, _: xp.asarray(1.0 * base) ** int(exponent)
    return xp.power


def _whole_power(base: np.ndarray, exponent: int) -> np.ndarray:
    product = functools.reduce(operator.mul, [base] * abs(exponent))
    return product if exponent > 0 else 1 / product

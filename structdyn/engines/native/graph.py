"""Arithmetic on single numbers, as a graph. A node is its index, and comes after the nodes that it is made from.

Equal nodes are made once, and products with zero and one vanish. Truth values are 0 and 1.
Values and slopes are JAX's, at ties and infinities too, except that a constant zero times anything is zero.
"""

import threading
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

ZERO, ONE = 0, 1
FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh")},
    **{name: getattr(np, name) for name in ("tanh", "exp", "expm1", "log", "log1p", "pow", "sqrt", "floor", "fabs")},
}
_ON_NUMBERS: dict[str, Callable[..., Any]] = FUNCTIONS | {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "lt": np.less,
    "le": np.less_equal,
    "eq": np.equal,
    "maximum": np.maximum,
    "minimum": np.minimum,
    "fixed": np.positive,  # the same number, with no derivative
}
_ONLY_FOR_SLOPES = ("fixed", "sloped")  # each has the value of its first operand


class TooMuch(Exception):
    """The function is too large to be written out, or uses an operation that has no form here."""


class Graph:
    def __init__(self, most_nodes: int) -> None:
        self.nodes: list[tuple] = []  # an operation and its operands; ("number", value); or ("input", count)
        self.numbers: dict[int, float] = {}
        self.most_nodes, self._known = most_nodes, dict[tuple, int]()
        self.lock = threading.Lock()  # for those who add to a graph that threads share
        self.number(0.0)
        self.number(1.0)

    def inputs(self, shape: tuple[int, ...]) -> np.ndarray:
        return np.array([self._node(("input", len(self.nodes))) for _ in np.ndindex(shape)], int).reshape(shape)

    def number(self, value: Any) -> int:
        # Scales that differ only by rounding are one node, or the graph's shape would depend on the data's units.
        node = self._node(("number", float(f"{float(value) + 0.0:.13e}")))
        self.numbers.setdefault(node, float(value))
        return node

    def add(self, a: int, b: int) -> int:
        return b if a == ZERO else a if b == ZERO else self.apply("add", min(a, b), max(a, b))

    def sub(self, a: int, b: int) -> int:
        return a if b == ZERO else self.apply("sub", a, b)

    def mul(self, a: int, b: int) -> int:
        a, b = (a, b) if a < b else (b, a)
        return ZERO if a == ZERO else b if a == ONE else self.apply("mul", a, b)

    def div(self, a: int, b: int) -> int:
        if b in self.numbers:
            return self.mul(a, self.apply("div", ONE, b))
        return a if a == ZERO else self.apply("div", a, b)

    def select(self, condition: int, a: int, b: int) -> int:
        if a == b or condition in self.numbers:
            return a if condition != ZERO else b
        return self._node(("select", condition, a, b))

    def with_slopes(self, value: int, slopes: Iterable[tuple[int, int]]) -> int:
        """The `value`, with these slopes by these nodes in place of its own."""
        node = self.apply("fixed", value)
        for operand, slope in slopes:
            if slope != ZERO and operand not in self.numbers:
                node = self._node(("sloped", node, operand, slope))
        return node

    def apply(self, name: str, *operands: int) -> int:
        if operands[0] in self.numbers and operands[-1] in self.numbers:
            with np.errstate(all="ignore"):
                return self.number(_ON_NUMBERS[name](*(self.numbers[operand] for operand in operands)))
        return self._node((name, *operands))

    def needed_for(self, outputs: Iterable[int]) -> list[int]:
        """The nodes that the `outputs` are made from, in order."""
        needed = set(outputs)
        waiting = list(needed)
        while waiting:
            name, *operands = self.nodes[waiting.pop()]
            for operand in () if name in ("number", "input") else operands:
                if operand not in needed:
                    needed.add(operand)
                    waiting.append(operand)
        return sorted(needed)

    def with_zeros(self, outputs: np.ndarray, inputs: Iterable[int]) -> np.ndarray:
        """The values of the `outputs` where these `inputs` are zero, without what only their slopes need."""
        new = dict.fromkeys(inputs, ZERO)
        for node in self.needed_for(outputs.ravel().tolist()):
            name, *operands = self.nodes[node]
            if name in _ONLY_FOR_SLOPES:
                new[node] = new.get(operands[0], operands[0])
            elif name not in ("number", "input") and any(operand in new for operand in operands):
                new[node] = self._exactly(name, *(new.get(operand, operand) for operand in operands))
        return np.array([new.get(node, node) for node in outputs.ravel().tolist()], int).reshape(outputs.shape)

    def jacobian(self, outputs: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        """[outputs, inputs], by going back through the graph once for each output."""
        moving = set(inputs.tolist())
        slopes: dict[int, list[tuple[int, int]]] = {}
        for node in self.needed_for(outputs.tolist()):
            name, *operands = self.nodes[node]
            if name not in ("number", "input") and not moving.isdisjoint(operands):
                slopes[node] = [pair for pair in zip(operands, self._slopes(node)) if pair[0] in moving and pair[1]]
                moving.update([node] * bool(slopes[node]))
        rows = []
        for output in outputs.tolist():
            sums = {output: ONE}
            for node in (node for node in reversed(slopes) if node in sums):
                chooses = self.nodes[node][0] == "select"  # what is not chosen gets zero, even of an infinite slope
                for operand, slope in slopes[node]:
                    share = self.select(slope, sums[node], ZERO) if chooses else self.mul(sums[node], slope)
                    sums[operand] = self.add(sums.get(operand, ZERO), share)
            rows.append([sums.get(node, ZERO) for node in inputs.tolist()])
        return np.array(rows, int).reshape(len(outputs), len(inputs))

    def _exactly(self, name: str, *operands: int) -> int:
        """Simplified only in ways that change no rounding, so that no result depends on which kernel gave it."""
        a, b = operands[0], operands[-1]
        if name == "select":
            return self.select(*operands)
        if name in ("mul", "div") and (a == ZERO or b == ONE or (name == "mul" and (a == ONE or b == ZERO))):
            return self.mul(a, b)
        if (name in ("add", "sub") and b == ZERO) or (name == "add" and a == ZERO):
            return self.add(a, b)
        if a in self.numbers and b in self.numbers:
            with np.errstate(all="ignore"):
                if (value := _ON_NUMBERS[name](*(self.numbers[operand] for operand in operands))) in (0, 1):
                    return ONE if value else ZERO
        return self._node((name, *operands))

    def _slopes(self, y: int) -> tuple[int, ...]:
        """Of the node `y`, by each of its operands."""
        name, a, *others = self.nodes[y]
        if name in ("add", "mul"):  # nearly all nodes, so they are spared the table
            return (ONE, ONE) if name == "add" else (others[0], a)
        b, minus, apply = others[0] if others else a, self.number(-1), self.apply
        add, sub, mul, div = self.add, self.sub, self.mul, self.div

        def shared(own: int, other: int) -> int:
            return mul(apply("eq", own, y), self.select(apply("eq", other, y), self.number(0.5), ONE))

        rules: dict[str, Callable[[], tuple[int, ...]]] = {
            "sub": lambda: (ONE, minus),
            "div": lambda: (div(ONE, b), mul(mul(minus, y), div(ONE, b))),
            "select": lambda: (ZERO, a, sub(ONE, a)),
            "sloped": lambda: (ONE, others[1]),
            "maximum": lambda: (shared(a, b), shared(b, a)),
            "minimum": lambda: (shared(a, b), shared(b, a)),
            "sin": lambda: (apply("cos", a),),
            "cos": lambda: (mul(minus, apply("sin", a)),),
            "tan": lambda: (add(ONE, mul(y, y)),),
            "asin": lambda: (div(ONE, apply("sqrt", sub(ONE, mul(a, a)))),),
            "acos": lambda: (div(minus, apply("sqrt", sub(ONE, mul(a, a)))),),
            "atan": lambda: (div(ONE, add(ONE, mul(a, a))),),
            "atan2": lambda: tuple(div(top, add(mul(a, a), mul(b, b))) for top in (b, mul(minus, a))),
            "sinh": lambda: (apply("cosh", a),),
            "cosh": lambda: (apply("sinh", a),),
            "tanh": lambda: (sub(ONE, mul(y, y)),),
            "exp": lambda: (y,),
            "expm1": lambda: (add(ONE, y),),
            "log": lambda: (div(ONE, a),),
            "log1p": lambda: (div(ONE, add(ONE, a)),),
            "sqrt": lambda: (div(self.number(0.5), y),),
            "fabs": lambda: (self.select(apply("le", ZERO, a), ONE, minus),),
            "pow": lambda: (
                mul(b, apply("pow", a, sub(b, ONE))),
                mul(y, apply("log", self.select(apply("eq", a, ZERO), ONE, a))),
            ),
        }
        return rules[name]() if name in rules else ()

    def _node(self, key: tuple) -> int:
        node = self._known.get(key)
        if node is None:
            node = self._known[key] = len(self.nodes)
            self.nodes.append(key)
            if node > self.most_nodes:
                raise TooMuch("it is too large")
        return node

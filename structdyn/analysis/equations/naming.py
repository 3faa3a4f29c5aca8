"""Names and sums as plain text, in the syntax of a law."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from structdyn.data.recordings import Columns
from structdyn.model.laws.tree import Call, Node, Symbol

_SUM, _PRODUCT, _POWER, _ATOM = range(4)


@dataclass(frozen=True)
class Variables:
    positions: list[str]
    velocities: list[str]
    inputs: list[str]
    states: list[str] = field(default_factory=list)  # of first order
    readings: list[str] = field(default_factory=list)  # further sensors

    @staticmethod
    def of(columns: Columns) -> "Variables":
        """As the columns are called. A name that is taken gets an underscore."""
        taken = {"t"}
        positions = [unused(name, taken) for name in columns.state[: columns.n]]
        inputs = [unused(name, taken) for name in columns.inputs]
        states = [unused(name, taken) for name in columns.state[2 * columns.n :]]
        velocities = [unused(f"{name}_dot", taken) for name in positions]
        return Variables(positions, velocities, inputs, states, [unused(name, taken) for name in columns.sensors])

    def plain(self, spellings: Mapping[str, Sequence[str]], constants: Collection[str] = ()) -> "Variables":
        """For use in a formula, where `angle (rad)` would mislead. A column that has no spelling goes by index."""
        taken = {"t", *self.positions, *self.inputs, *self.states}

        def spelled(name: str, by_index: str) -> str:
            options = (own for own in spellings.get(name, ()) if own.isidentifier() and own not in {*taken, *constants})
            return name if name.isidentifier() else unused(next(options, by_index), taken)

        positions, inputs, states, readings = (
            [spelled(name, f"{letter}{i}") for i, name in enumerate(names)]
            for letter, names in zip("quxy", (self.positions, self.inputs, self.states, self.readings))
        )
        return Variables(positions, [f"{name}_dot" for name in positions], inputs, states, readings)


def unused(name: str, taken: set[str]) -> str:
    """Also adds it to `taken`."""
    while name in taken:
        name += "_"
    taken.add(name)
    return name


def summed(parts: Iterable[str]) -> str:
    """Of parts that may start with a minus."""
    return " + ".join(parts).replace(" + -", " - ") or "0"


def product(factor: str, other: str) -> str:
    return other if factor == "1" else factor if other == "1" else f"{factor}*{other}"


def filled(formula: str, words: Mapping[str, str]) -> str:
    """With these in place of names and of fields such as {x}. Nothing is replaced within what was put in."""
    return re.sub(r"\{\w\}|\w+", lambda word: words.get(word[0], word[0]), formula)


def less(name: str, origin: str | float) -> str:
    """`name - origin`, ready to be multiplied."""
    if isinstance(origin, str):
        return f"({name} - {origin})"
    return f"({summed([name, f'{-origin:.6g}'])})" if origin else name


def as_angle(difference: str, radius: float) -> str:
    """What is like `difference` while that is small, and repeats after a turn of 2π `radius`."""
    if abs(radius - 1) < 1e-9:
        return f"sin{difference}" if difference.startswith("(") else f"sin({difference})"
    return f"({radius:.6g}*sin({difference}/{radius:.6g}))"


def written(node: Node, variables: Variables) -> str:
    return _written(node, variables)[0]


def _written(node: Node, variables: Variables) -> tuple[str, int]:
    """The text, and how tightly it binds."""
    if isinstance(node, Symbol):
        lists = {"position": variables.positions, "velocity": variables.velocities, "input": variables.inputs}
        lists["state"] = variables.states
        name = lists[node.kind][int(node.key)] if node.kind in lists else str(node.key)
        return {"time": "t", "mass": f"m{node.key}"}.get(node.kind, name), _ATOM
    if not isinstance(node, Call):
        return f"{node:.10g}", _ATOM if node >= 0 else _SUM

    def operand(part: Node, least: int) -> str:
        text, binding = _written(part, variables)
        return text if binding >= least else f"({text})"

    if node.function == "+":
        return summed(operand(part, _SUM) for part in node.arguments), _SUM
    if node.function == "^":
        return "**".join(operand(part, _ATOM) for part in node.arguments), _POWER
    if node.function != "*":
        return f"{node.function}({', '.join(operand(part, _SUM) for part in node.arguments)})", _ATOM
    number, above, below = _factors([node])
    sizes = [f"{abs(number):.10g}"] * (abs(number) != 1 or not above)
    text = "*".join(sizes + [operand(part, _PRODUCT) for part in above])
    text = "/".join([text, *(operand(part, _POWER) for part in below)])
    return ("-" + text, _SUM) if number < 0 else (text, _PRODUCT)


def _factors(nodes: Sequence[Node]) -> tuple[float, list[Node], list[Node]]:
    """A product's number, its other factors, and its divisors."""
    number, above, below, waiting = 1.0, list[Node](), list[Node](), list(nodes)
    while waiting:
        part = waiting.pop(0)
        if isinstance(part, float):
            number *= part
        elif isinstance(part, Call) and part.function == "*":
            waiting[:0] = part.arguments
        elif isinstance(part, Call) and part.function == "^" and part.arguments[1] == -1.0:
            below.append(part.arguments[0])
        else:
            above.append(part)
    return number, above, below

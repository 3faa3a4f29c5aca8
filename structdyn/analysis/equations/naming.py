"""Names and sums as plain text, in the syntax of a law."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from structdyn.data.recordings import Columns
from structdyn.model.laws import writing
from structdyn.model.laws.tree import Node, symbols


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
    lists = {"position": variables.positions, "velocity": variables.velocities, "input": variables.inputs}
    lists["state"] = variables.states
    names = {
        own: lists[own.kind][int(own.key)] if own.kind in lists else "t" if own.kind == "time" else f"m{own.key}"
        for own in symbols(node)
        if own.kind in (*lists, "time", "mass")
    }
    return writing.written(node, names, power="**")

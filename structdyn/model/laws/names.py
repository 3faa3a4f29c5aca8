"""What each name in a formula stands for, and which names are slips of the hand."""

import difflib
import math
import re
from collections.abc import Collection, Sequence

from structdyn.data.recordings import Columns
from structdyn.errors import InputError, nearest
from structdyn.model.laws.tree import Node, Symbol

PAIR_NAMES = ("r", "mi", "mj")
_LETTERS = 2  # a name of up to so many is easily a constant's by chance
_LOOSELY_NAMED = ("position", "input")
_ALIKE = 0.8  # one letter wrong in five: `thetha` is like `theta`, and `beta` is not


class Names:
    def __init__(
        self,
        positions: Sequence[str],
        velocities: Sequence[str],
        inputs: Sequence[str],
        dim: int,
        states: Sequence[str] = (),
    ) -> None:
        """`states` are those of first order."""
        self.states = list(states)
        self._aliases: dict[str, Symbol] = {}
        self.spellings: dict[str, Symbol] = {}
        self.readings: list[str] = []  # spellings of columns that a formula cannot hold
        self.positions, self.bodies = list(positions), len(positions) // dim
        coordinates = {name: i for i, name in enumerate(positions)}
        by_index = {f"q{i}": i for i in range(len(positions))}
        # With columns q1 and q2, it would mislead to take q0 for the same as q1.
        if all(coordinates.get(name, i) == i for name, i in by_index.items()):
            coordinates |= by_index
        self.coordinates = coordinates
        # Every velocity that has no column is called like this, and so is many a constant.
        self.numbered = {name: i for i, name in enumerate(velocities) if name == f"v{i}"}
        self.variables: dict[str, Symbol] = {
            "t": Symbol("time"),
            **{name: Symbol("velocity", i) for i, name in enumerate(velocities) if name not in (f"v{i}", f"p{i}")},
            **{f"{name}_dot": Symbol("velocity", i) for name, i in coordinates.items()},
            **{name: Symbol("input", i) for i, name in enumerate(inputs)},
            **{name: Symbol("position", i) for name, i in coordinates.items()},
            **{name: Symbol("state", i) for i, name in enumerate(states)},
        }

    def spell(self, columns: Columns) -> None:
        """Lets whatever selects a column name it too."""
        known = {columns.time: Symbol("time"), **self.variables}
        for name, others in columns.spellings.items():
            if name not in known:
                self.readings += [other for other in others if len(other) > _LETTERS]
            for other in others if name in known else ():
                self.spellings.setdefault(other, known[name])
                if known[name].kind == "position":
                    self.spellings.setdefault(f"{other}_dot", Symbol("velocity", known[name].key))
                    self.coordinates.setdefault(other, int(known[name].key))
        self._aliases = {f"u{i}": Symbol("input", i) for i in range(len(columns.inputs) * bool(columns.spellings))}

    def adopt(self, written: Collection[str], declared: Collection[str]) -> None:
        """Takes the other spellings of columns among the names that the formulas hold. Constants stay constants."""
        for name in (name for name in written if name not in self.variables and name not in declared):
            alike = [symbol for other, symbol in self.spellings.items() if _folded(name) == _folded(other)]
            symbol = self.spellings.get(name) or (alike[0] if len(set(alike)) == 1 else self._aliases.get(name))
            if symbol is None:
                continue
            # `X` beside `x`, `u0` beside `u` and `T` are constants.
            exact, time = name in self.spellings, symbol.kind == "time"
            absent = symbol not in (
                self.variables.get(other) or self.spellings.get(other) for other in {*written} - {name}
            )
            if len(name) > _LETTERS or (exact and not time) or (absent and (exact or symbol.kind in _LOOSELY_NAMED)):
                self.variables[name] = symbol

    def coordinate(self, name: str) -> int:
        """The index that `law.force.NAME` means."""
        choices = {str(i): i for i in range(len(self.positions))} | self.coordinates
        alike = {i for other, i in choices.items() if _folded(other) == _folded(name)}
        if name not in choices and len(alike) == 1:
            return alike.pop()
        if name not in choices:
            raise InputError(f"law.force.{name}: {name} is not a coordinate. {nearest(name, self.coordinates)}")
        return choices[name]

    def state(self, name: str, section: str = "rate") -> int:
        """The index that `law.rate.NAME` or `law.start.NAME` means."""
        choices = {
            other: int(own.key) for other, own in (self.spellings | self.variables).items() if own.kind == "state"
        }
        alike = {i for other, i in choices.items() if _folded(other) == _folded(name)}
        if name not in choices and len(alike) != 1:
            remedy = (
                "Give recordings of it in data.path." if section == "rate" else f"Give it a rate, in law.rate.{name}."
            )
            raise InputError(f"law.{section}.{name}: {name} is no state of first order. {remedy}")
        return choices[name] if name in choices else alike.pop()

    def body(self, name: str) -> int | None:
        """The body whose mass `name` is."""
        return next((body for body in range(self.bodies) if name == f"m{body}"), None)

    def meaning(self, name: str, in_pair: bool) -> Node:
        if in_pair and name in PAIR_NAMES:
            return Symbol("pair", name)
        if name in self.variables:
            return self.variables[name]
        if name in ("pi", "π"):
            return math.pi
        body = self.body(name)
        return Symbol("constant", name) if body is None else Symbol("mass", body)

    def typo(self, name: str, used: Collection[Node]) -> str | None:
        """Why `name` is hardly a constant, if so. `used` are the symbols of the formula that holds it."""
        for other, symbol in self.variables.items():
            if symbol.kind == "time":
                continue
            # `X` beside `x`, or `thetae` beside `theta`, is a constant. In its place it is a typo.
            absent = symbol not in used
            if _squeezed(name) == _squeezed(other):
                if len(other) > 2 or (
                    absent and symbol.kind not in ("velocity", "state") and not re.fullmatch(r"Q\d+", name)
                ):
                    return f"Did you mean {other}?"
            elif absent and _misspelled(name, other):
                return f"Did you mean {other}?"
        if re.search(r"_d?dot$", name, re.IGNORECASE) or name.removesuffix("ddot") in self.coordinates:
            return f"It is no velocity. {nearest(name, [f'{other}_dot' for other in self.coordinates])}"
        if self.positions and re.fullmatch(r"q\d+", name):
            return f"The coordinates are {', '.join(self.positions)}."
        return None


def _folded(name: str) -> str:
    """As columns are selected: without regard to case or blanks."""
    return "".join(name.casefold().split())


def _squeezed(name: str) -> str:
    """Without case or underscores. `x_1` stays apart from `x1`, since constants are often named so."""
    return re.sub(r"_(?!\d)", "", name.casefold())


def _misspelled(name: str, other: str) -> bool:
    if other.endswith("_dot") and len(other) > len("x_dot") and name == f"d{other.removesuffix('_dot')}":
        return True
    mine, theirs = (re.sub(r"[\d_]", "", word.casefold()) for word in (name, other))
    if mine == theirs or len(theirs) < 4 or ("_" in name and "_" not in other):  # `theta0` and `theta_e`
        return False
    return difflib.SequenceMatcher(None, mine, theirs).ratio() >= _ALIKE

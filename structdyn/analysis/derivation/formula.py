"""A sum of terms with the values of its constants, and the same as the keys of a law."""

import collections
import functools
import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from structdyn.analysis.derivation.grammar import Form
from structdyn.analysis.derivation.places import Place
from structdyn.analysis.equations.naming import unused
from structdyn.core.config.tree import Tree, from_dotted
from structdyn.data.recordings import Columns
from structdyn.fit.rule import penalty
from structdyn.model.laws.names import PAIR_NAMES
from structdyn.model.laws.tree import Node, Symbol, call, substitute, symbols
from structdyn.model.laws.writing import written


@dataclass(frozen=True)
class Term:
    place: Place
    form: Form
    values: tuple[float, ...] = ()  # of the form's constants
    steps: tuple[float, ...] = ()  # a change of each that is felt
    factor: float = 0.0

    @property
    def key(self) -> tuple[Place, Node]:
        return self.place, self.form.node

    @property
    def constants(self) -> dict[str, float]:
        return {own.name: value for own, value in zip(self.form.constants, self.values)}

    @functools.cached_property
    def shared(self) -> list[str]:
        """The constants that other terms may hold too: places of rest, and the frequency of a hum."""
        found = (str(own.key) for own in symbols(self.form.node) if own.kind == "constant")
        return [name for name in found if name not in self.constants]


@dataclass(frozen=True)
class Formula:
    terms: tuple[Term, ...] = ()
    shared: Mapping[str, float] = field(default_factory=dict)  # those that are not listed are zero

    @functools.cached_property
    def fitted_shared(self) -> list[str]:
        return [name for name in self.shared if any(name in term.shared for term in self.terms)]

    @functools.cached_property
    def key(self) -> frozenset:
        """The same for formulas that differ only in their constants' values."""
        return frozenset([*collections.Counter(term.key for term in self.terms).items(), *self.fitted_shared])

    @functools.cached_property
    def size(self) -> int:
        """The number of its constants."""
        return sum(1 + len(term.values) for term in self.terms) + len(self.fitted_shared)

    @functools.cached_property
    def charge(self) -> float:
        """Each constant is a part of its own to the rule, so none stays that a plainer value would replace."""
        return self.size * penalty(1) + sum(term.form.looks for term in self.terms)

    def step_of(self, shared: str) -> float:
        return next(dict(term.place.steps)[shared] for term in self.terms if shared in term.shared)

    def values_for(self, term: Term) -> dict[str, float]:
        return {name: self.shared.get(name, 0.0) for name in term.shared} | term.constants

    def at(self, places: Sequence[Place]) -> "Formula":
        return replace(self, terms=tuple(term for term in self.terms if term.place in places))


class Written:
    """A formula as text, with a name for each constant, and with its sign taken out so that it is positive."""

    def __init__(self, formula: Formula, columns: Columns, taken: set[str]) -> None:
        self.formula, self.names = formula, names_of(columns)
        taken = taken | {*self.names.values(), *columns.channels, *itertools.chain(*columns.spellings.values())}
        self._shared = {name: unused(name, taken) for name in formula.fitted_shared}
        self.values = {own: formula.shared[name] for name, own in self._shared.items()}
        self.sizes = {own: formula.step_of(name) for name, own in self._shared.items()}
        self._signed: list[list[tuple[str, float]]] = []
        self.nodes: dict[str, Node] = {}
        for number, term in enumerate(formula.terms, 1):
            own = [unused(f"{letter}{number}", taken) for letter in ("c", *term.constants)]
            self._signed.append([(name, 1.0 if x >= 0 else -1.0) for name, x in zip(own, (term.factor, *term.values))])
            self.values |= {name: abs(x) for name, x in zip(own, (term.factor, *term.values))}
            self.sizes |= dict(zip(own, (abs(term.factor) or 1.0, *term.steps)))
            factor, *inner = (call("*", sign, Symbol("constant", name)) for name, sign in self._signed[-1])
            meanings = {
                name: Symbol("constant", self._shared[name]) if name in self._shared else 0.0 for name in term.shared
            }
            renamed = {
                Symbol("constant", old): new for old, new in (meanings | dict(zip(term.constants, inner))).items()
            }
            for key, sign in self._keys(term.place):
                node = call("*", sign, factor, term.place.factor, substitute(term.form.node, renamed))
                self.nodes[key] = call("+", self.nodes.get(key, 0.0), node)

    def texts(self, numbers: Callable[[float], str] | None = None) -> dict[str, str]:
        """By key, such as `force.x`. With `numbers`, the constants' values stand in place of their names."""
        shown = {Symbol("constant", name): numbers(value) for name, value in self.values.items()} if numbers else {}
        return {key: written(node, self.names | shown) for key, node in self.nodes.items()}

    def law(self, given: Mapping[str, str]) -> Tree:
        """Added to the formulas that were `given`, by the same keys. A state that has no term stays as it is."""
        texts = {f"rate.{name}": "0" for symbol, name in self.names.items() if symbol.kind == "state"} | dict(given)
        for key, text in self.texts().items():
            texts[key] = f"{given[key]} + {text}".replace("+ -", "- ") if key in given else text
        guesses = {f"guess.{name}": float(f"{value:.7g}") for name, value in self.values.items()}
        return from_dotted({f"law.{key}": value for key, value in (texts | guesses).items()})["law"]

    def constants_at(self, places: Sequence[Place]) -> list[str]:
        named = (own for term, own in zip(self.formula.terms, self._signed) if term.place in places)
        shared = [self._shared[name] for name in self.formula.at(places).fitted_shared]
        return [name for own in named for name, _ in own] + shared

    def with_values(self, values: Mapping[str, float]) -> Formula:
        terms = []
        for term, own in zip(self.formula.terms, self._signed):
            factor, *inner = (sign * float(values[name]) for name, sign in own)
            terms.append(replace(term, factor=factor, values=tuple(inner)))
        return Formula(tuple(terms), {name: float(values[own]) for name, own in self._shared.items()})

    def _keys(self, place: Place) -> Iterator[tuple[str, float]]:
        if not place.targets:
            yield place.section, 1.0
        for index, sign in place.targets:
            yield (
                f"{place.section}.{self.names[Symbol('state' if place.section == 'rate' else 'position', index)]}",
                sign,
            )


def names_of(columns: Columns) -> dict[Symbol, str]:
    """Of the variables, as a formula can write them."""

    def plain(name: str) -> str:
        return next((own for own in (name, *columns.spellings.get(name, ())) if own.isidentifier()), name)

    n, names = columns.n, {Symbol("pair", name): name for name in PAIR_NAMES} | {Symbol("time"): "t"}
    for i, name in enumerate(map(plain, columns.state[:n])):
        names |= {Symbol("position", i): name, Symbol("velocity", i): f"{name}_dot"}
    names |= {Symbol("state", i): plain(name) for i, name in enumerate(columns.state[2 * n :])}
    return names | {Symbol("input", i): plain(name) for i, name in enumerate(columns.inputs)}

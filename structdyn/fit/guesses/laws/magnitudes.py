"""Where to look for a law's constants, whatever the units: at the sizes that make all terms of a sum alike."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from structdyn.fit.guesses.laws.motion import size_of
from structdyn.model.laws.calculus import derivative, is_linear, period
from structdyn.model.laws.dimensions import dimension
from structdyn.model.laws.tree import Call, Kind, Node, Symbol, call, evaluate, symbols, walk

_FAINT = 1e-3  # the weight of a prior, which only decides what the equations leave open
_DECADES = 0.7  # the standard deviation of the starts about a typical size
_NEGATIVE = 0.15  # most constants are written so as to be positive
_CENTRED = 0.7  # the share of starts in which an offset lies within the data


def typical_sizes(
    equations: Sequence[Node], values: Mapping[Kind, Any], priors: Mapping[Symbol, float]
) -> dict[Symbol, float]:
    """A size for each symbol in `priors`, such that each equation's terms could cancel.

    Logarithms of sizes obey the same linear rules as dimensions do, and are solved for by least squares.
    """
    *basis, known = np.eye(len(priors) + 1)
    logs = dict(zip(priors, basis))
    zeros = [_FAINT * (logs[symbol] - np.log(prior) * known) for symbol, prior in priors.items()] + [0 * known]

    def of(leaf: Symbol | float) -> np.ndarray:
        return logs[leaf] if isinstance(leaf, Symbol) else np.log(abs(leaf) or 1.0) * known

    for equation in equations:
        dimension(_sized(equation, values, priors), of, zeros)
    rules = np.array(zeros)
    return dict(zip(priors, np.exp(np.linalg.lstsq(rules[:, :-1], -rules[:, -1])[0]).tolist()))


def _sized(node: Node, values: Mapping[Kind, Any], unknown: Collection[Symbol]) -> Node:
    """`node` with each branch that the data alone decide replaced by its size."""

    def decided(part: Node) -> bool:
        return not any(symbol in unknown for symbol in symbols(part))

    if isinstance(node, float) or node in unknown:
        return node
    if isinstance(node, Symbol) or decided(node):
        return size_of(evaluate(node, values, np))
    parts, data = node.arguments, [part for part in node.arguments if decided(part)]
    if node.function == "+" and symbols(*data):
        others = [part for part in parts if not decided(part)]
        # In x - x0 it is the spread of x that counts, however far from zero it lies.
        shifted = any(_is_offset(part) for part in others)
        parts = (size_of(evaluate(call("+", *data), values, np), shifted), *others)
    return Call(node.function, tuple(_sized(part, values, unknown) for part in parts))


def _is_offset(term: Node) -> bool:
    found = symbols(term)
    return len(found) == 1 and found[0].kind == "constant" and is_linear(term, set(found))


class Roles:
    """How each of some constants enters some formulas, and so how its starts are drawn."""

    def __init__(self, nodes: Sequence[Node], constants: Sequence[Symbol], nonlinear: Sequence[Node] = ()) -> None:
        self.constants = list(constants)
        self.periods = [period([*nodes, *nonlinear], constant) for constant in constants]
        # For an offset, the value that makes its sum vanish.
        self.centres: dict[Symbol, Node] = {}
        inner = (part for node in nodes for part in walk(node) if isinstance(part, Call) and part.function != "+")
        for total in (argument for part in inner for argument in part.arguments):
            if isinstance(total, Call) and total.function == "+":
                self._note_offsets(total)
        self.shifts = np.array([c in self.centres or bool(p) for c, p in zip(constants, self.periods)], bool)

        def linear(among: set[Symbol]) -> bool:
            return among.isdisjoint(symbols(*nonlinear)) and all(is_linear(node, among) for node in nodes)

        self.linear_alone = np.array([linear({constant}) for constant in constants], bool)
        together: set[Symbol] = set()
        for constant in sorted(constants, key=lambda constant: constant in self.centres):
            if linear(together | {constant}):
                together.add(constant)
        self.linear = np.array([constant in together for constant in constants], bool)

    def _note_offsets(self, total: Call) -> None:
        for term in filter(_is_offset, total.arguments):
            constant, rest = symbols(term)[0], call("+", *(part for part in total.arguments if part is not term))
            varies = any(symbol.kind not in ("constant", "mass") for symbol in symbols(rest))
            if varies and constant in self.constants and constant not in symbols(rest):
                self.centres.setdefault(constant, call("*", -1.0, rest, call("^", derivative(term, constant), -1.0)))

    def draw(self, typical: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        """[count, constants], with the typical sizes themselves first."""
        signs = np.where(rng.random((count, len(typical))) < _NEGATIVE, -1, 1)
        starts = signs * scatter(typical, count, rng)
        for i, turn in enumerate(self.periods):
            if turn:
                starts[:, i] = turn * rng.uniform(-0.5, 0.5, count)
        starts[0] = typical
        return starts

    def centre(self, starts: np.ndarray, values: Mapping[Kind, Any], rng: np.random.Generator) -> None:
        """Moves most starts' offsets into the data. `values` are those of the symbols for these starts."""
        for constant, node in self.centres.items():
            places = (evaluate(node, values, np) + np.zeros((len(starts), 1, 1))).reshape(len(starts), -1)
            middle = places.mean(axis=1) + places.std(axis=1) * rng.normal(size=len(starts)) * rng.random(len(starts))
            chosen = (rng.random(len(starts)) < _CENTRED) & np.isfinite(middle)
            starts[chosen, self.constants.index(constant)] = middle[chosen]


def scatter(typical: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """[count, any] positive values, from the typical ones themselves to ever further from them."""
    reach = 2 * _DECADES * np.linspace(0, 1, count)[:, None]
    return typical * 10 ** (reach * rng.normal(size=(count, len(typical))))

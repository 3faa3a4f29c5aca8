"""The terms that a formula can be a sum of: a product of variables, times a function with up to two constants."""

import collections
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from structdyn.core.registry.catalog import catalog
from structdyn.errors import InputError
from structdyn.model.interfaces.function import Function
from structdyn.model.laws.formula import parse
from structdyn.model.laws.tree import Call, Kind, Node, Symbol, call, evaluate, substitute, symbols, walk

ARGUMENT = Symbol("name", "x")
_LONGEST, _MOST_FACTORS, _MOST_CONSTANTS = 7, 4, 2
_SHAPES = 5  # clearly different ones that a constant can give its function
_POWERS = {-1.0: 1, -2.0: 2, 2.0: 2, 0.5: 2, -0.5: 2}  # with their lengths; others are found by rounding a free one
_HIGHER_POWERS = (-3.0, 3.0, 4.0)  # of a shifted variable alone
_FREE_POWERS = np.array([-6.0, -3.0, -1.5, -0.7, 0.3, 0.7, 1.5, 2.5, 4.5])


@dataclass(frozen=True)
class Constant:
    """One inside a function. A term's factor is none."""

    name: str
    kind: Literal["shift", "power", "scale", "rate", "signed scale"]  # a rate is a scale that no shift affects
    operand: Node = 0.0  # what it shifts or scales

    def grid(self, values: Mapping[Kind, Any], coarse: bool) -> np.ndarray:
        """[..., any]: the values to try, for operands [..., points]."""
        if self.kind == "power":
            return _FREE_POWERS[:: 1 + coarse]
        operand = evaluate(self.operand, values, np)
        low, high = operand.min(axis=-1, keepdims=True), operand.max(axis=-1, keepdims=True)
        if self.kind == "shift":
            outside = np.geomspace(0.003, 10, 6 if coarse else 12)
            return -low - (high - low) * np.concatenate([-outside[::-1], np.arange(1, 8) / 8, 1 + outside])
        sizes = np.geomspace(0.25, 16, 6 if coarse else 14)
        sizes = sizes if self.kind == "scale" else np.append(-sizes[::-1], sizes)
        return sizes / ((high - low) / 2 if self.kind == "rate" else np.maximum(high, -low))


@dataclass(frozen=True)
class Form:
    """A term without its factor."""

    node: Node
    length: int
    constants: tuple[Constant, ...] = ()  # the innermost first
    looks: float = 0.0  # the charge for having been picked from all forms that are no longer
    is_product: bool = False  # of variables alone

    def times(self, other: "Form") -> "Form":
        return Form(call("*", self.node, other.node), self.length + other.length, self.constants + other.constants)

    def with_free_power(self) -> "tuple[Form, float] | None":
        """And that power's value, if it is a fixed power of something with a constant in it."""
        node = self.node
        if not (isinstance(node, Call) and node.function == "^" and isinstance(power := node.arguments[1], float)):
            return None
        if [own.kind for own in self.constants] != ["shift"]:
            return None
        free = _freely_raised(replace(self, node=node.arguments[0]), 0)
        return replace(free, looks=self.looks + 2 * math.log(_SHAPES)), power

    def with_value(self, constant: Constant, value: float) -> "Form":
        node = substitute(self.node, {Symbol("constant", constant.name): value})
        others = tuple(own for own in self.constants if own is not constant)
        return replace(self, node=node, constants=others, looks=self.looks - 2 * math.log(_SHAPES))


@dataclass(frozen=True)
class Variable:
    node: Node
    length: int = 1
    uncentred: Node | None = None  # if `node` counts from a place of rest
    plain: bool = False  # whether it is only ever a factor
    in_radians: bool = True  # whether it might be


def functions() -> list[tuple[Function, Node, Node | None]]:
    """Each one that is installed, with its formula and its integral."""
    return [(own := entry.component(), *read(own)) for entry in catalog().group("function")]  # type: ignore[arg-type,misc]


def read(function: Function) -> tuple[Node, Node | None]:
    def tree(key: str) -> Node:
        label = f"the {key} of function={function.name}"
        node = parse(str(getattr(function, key, "")).replace("{x}", "(x)"), label)
        if symbols(node) != [ARGUMENT]:
            raise InputError(f"In {label}, {{x}} must be the only name, as in tanh({{x}}). Correct the plugin.")
        return node

    return tree("formula"), tree("integral") if function.integral else None


def forms(variables: Sequence[Variable], for_potential: bool) -> Iterator[Form]:
    """The shortest first, without end to speak of. Each is charged for those that came before or are as long."""
    products = _products(variables)
    shapes = [shape for own in variables if not own.plain for shape in _shapes(own, for_potential)]
    bare = [shape for shape in shapes if not shape.constants and shape.length == 2]
    pairs = itertools.combinations_with_replacement(bare, 2)
    # Two corners or powers of one variable would only be another power.
    shapes += [
        a.times(b) for a, b in pairs if symbols(a.node) != symbols(b.node) or (waves_in(a.node) and waves_in(b.node))
    ]
    by_length: dict[int, list[Form]] = collections.defaultdict(list)
    for form in products:
        by_length[max(form.length, 1)].append(form)
    count = 0
    for length in range(1, _LONGEST + 1):
        found = by_length[length] + [
            product.times(shape)
            for product in products
            for shape in shapes
            if product.length + shape.length == length and product.length <= 2
        ]
        count += len(found)
        yield from (replace(form, looks=2 * math.log(count * _SHAPES ** len(form.constants))) for form in found)


def waves_in(node: Node) -> list[Call]:
    return [part for part in walk(node) if isinstance(part, Call) and part.function in ("sin", "cos")]


def _products(variables: Sequence[Variable]) -> list[Form]:
    """Of variables that have nothing in common, or else it would repeat sums of other products."""
    found = [Form(1.0, 0, is_product=True)]
    for count in range(1, _LONGEST):
        several = itertools.combinations_with_replacement(variables, count)
        for chosen in (
            several if count <= _MOST_FACTORS - (len(variables) > 6) * 2 else ((v,) * count for v in variables)
        ):
            powers = collections.Counter(chosen)
            if len(symbols(*(own.node for own in powers))) == sum(len(symbols(own.node)) for own in powers):
                node = call("*", *(call("^", own.node, float(power)) for own, power in powers.items()))
                found.append(Form(node, count + sum(own.length - 1 for own in powers), is_product=True))
    return sorted(found, key=lambda form: form.length)


def _shapes(variable: Variable, for_potential: bool) -> Iterator[Form]:
    x, raw, size = variable.node, variable.uncentred or variable.node, variable.length
    itself, uncentred, square = Form(x, size), Form(raw, size), Form(call("^", x, 2.0), size + 1)
    moved, opposed = _shifted(uncentred, "b"), _shifted(Form(call("*", -1.0, raw), size), "b")
    bowls = [_shifted(square, "b"), _shifted(_raised(_shifted(uncentred, "d"), 2.0, 1), "b")]
    magnitude = Form(call("abs", x), size + 1)
    curved = [_shifted(_applied(call("exp", ARGUMENT), _scaled(itself, "rate"), 0), "b")]
    curved.append(_shifted(_freely_raised(uncentred, 1), "b"))

    found = [_freely_raised(own, 2) for own in (uncentred, moved, opposed, bowls[0], magnitude)]
    for power, length in _POWERS.items():
        arguments = [moved, *bowls, *[uncentred] * (power != 2), *[opposed] * (power % 1 != 0)]
        found += [_raised(own, power, length) for own in arguments + curved * (power in (-1, 2))]
    found += [_raised(moved, power, 3) for power in _HIGHER_POWERS]
    if isinstance(x, Symbol) and x.kind == "velocity":
        found.append(Form(call("sign", x), size + 1))
    for function, formula, integral in functions():
        traits = function.traits
        if "scale_free" in traits:
            arguments = [itself, moved, *([] if "symmetric" in traits else [opposed, *bowls, _shifted(magnitude, "b")])]
        elif "shift_free" in traits:
            arguments = [_scaled(own, "rate") for own in (itself, square, _raised(uncentred, -1.0, 1))]
            arguments.append(_scaled(_raised(moved, 2.0, 1), "rate"))
        else:
            kind: Any = "scale" if "symmetric" in traits else "signed scale"
            arguments = [
                _scaled(itself, kind),
                _scaled(moved, kind),
                *[itself, moved] * ("periodic" in traits and variable.in_radians),
            ]
        length = 1 + 2 * (for_potential and "periodic" in traits)  # or else a cosine would tie with plain powers
        found += [_applied(integral if for_potential and integral else formula, own, length) for own in arguments]
    return (form for form in found if len(form.constants) <= _MOST_CONSTANTS)


def _shifted(form: Form, name: str) -> Form:
    node = call("+", form.node, Symbol("constant", name))
    return Form(node, form.length + 1, (*form.constants, Constant(name, "shift", form.node)))


def _scaled(form: Form, kind: Any) -> Form:
    node = call("*", Symbol("constant", "a"), form.node)
    return Form(node, form.length + 1, (*form.constants, Constant("a", kind, form.node)))


def _raised(form: Form, power: float, length: int) -> Form:
    return replace(form, node=Call("^", (form.node, power)), length=form.length + length)


def _freely_raised(form: Form, length: int) -> Form:
    node = Call("^", (form.node, Symbol("constant", "n")))
    return Form(node, form.length + length, (*form.constants, Constant("n", "power")))


def _applied(function: Node, form: Form, length: int) -> Form:
    return replace(form, node=substitute(function, {ARGUMENT: form.node}), length=form.length + length)

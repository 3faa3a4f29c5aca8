"""Writes a formula's tree as the text that `formula.parse` reads."""

import math
from collections.abc import Iterator, Mapping

from structdyn.model.laws.tree import Call, Node, Symbol, call

_SPELLINGS = {"maximum": "max", "minimum": "min"}


def written(node: Node, names: Mapping[Symbol, str]) -> str:
    """A symbol that `names` lacks is written as its key."""
    parts = [_product(part, names) for part in _flat(node, "+")]
    if len(parts) == 2 and parts[0].startswith("-") and not parts[1].startswith("-"):
        parts.reverse()
    return " + ".join(parts).replace("+ -", "- ").replace("- -", "+ ")


def _flat(node: Node, function: str) -> Iterator[Node]:
    if isinstance(node, Call) and node.function == function:
        for argument in node.arguments:
            yield from _flat(argument, function)
    else:
        yield node


def _product(node: Node, names: Mapping[Symbol, str]) -> str:
    parts = list(_flat(node, "*"))
    number, above, below = math.prod(part for part in parts if isinstance(part, float)), [], []
    for part in (part for part in parts if not isinstance(part, float)):
        power = part.arguments[1] if isinstance(part, Call) and part.function == "^" else None
        if isinstance(part, Call) and isinstance(power, float) and power < 0:
            below.append(_factor(call("^", part.arguments[0], -power), names))
        else:
            above.append(_factor(part, names))
    above[:0] = [f"{abs(number):.12g}"] * bool(abs(number) != 1 or not above)
    return "-" * bool(number < 0) + "/".join(["*".join(above), *below])


def _factor(node: Node, names: Mapping[Symbol, str]) -> str:
    if not (isinstance(node, Call) and node.function == "^"):
        return _atom(node, names)
    base, power = node.arguments
    return f"sqrt({written(base, names)})" if power == 0.5 else f"{_atom(base, names)}^{_atom(power, names)}"


def _atom(node: Node, names: Mapping[Symbol, str]) -> str:
    if isinstance(node, Symbol):
        return names.get(node, str(node.key))
    if isinstance(node, Call) and node.function not in ("+", "*", "^"):
        arguments = ", ".join(written(argument, names) for argument in node.arguments)
        return f"{_SPELLINGS.get(node.function, node.function)}({arguments})"
    return written(node, names) if isinstance(node, float) and node >= 0 else f"({written(node, names)})"

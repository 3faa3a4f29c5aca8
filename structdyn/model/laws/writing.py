"""Writes a formula's tree as the text that `formula.parse` reads."""

import math
from collections.abc import Iterator, Mapping

from structdyn.model.laws.tree import Call, Node, Symbol, call

_SPELLINGS = {"maximum": "max", "minimum": "min"}


def written(node: Node, names: Mapping[Symbol, str], power: str = "^") -> str:
    """A symbol that `names` lacks is written as its key."""

    def total(node: Node) -> str:
        parts = [product(part) for part in _flat(node, "+")]
        if len(parts) == 2 and parts[0].startswith("-") and not parts[1].startswith("-"):
            parts.reverse()
        return " + ".join(parts).replace("+ -", "- ").replace("- -", "+ ")

    def product(node: Node) -> str:
        parts = list(_flat(node, "*"))
        number, above, below = math.prod(part for part in parts if isinstance(part, float)), [], []
        for part in (part for part in parts if not isinstance(part, float)):
            exponent = part.arguments[1] if isinstance(part, Call) and part.function == "^" else None
            if isinstance(part, Call) and isinstance(exponent, float) and exponent < 0:
                below.append(factor(call("^", part.arguments[0], -exponent)))
            else:
                above.append(factor(part))
        above[:0] = [f"{abs(number):.12g}"] * bool(abs(number) != 1 or not above)
        return "-" * bool(number < 0) + "/".join(["*".join(above), *below])

    def factor(node: Node) -> str:
        if not (isinstance(node, Call) and node.function == "^"):
            return atom(node)
        base, exponent = node.arguments
        return f"sqrt({total(base)})" if exponent == 0.5 else f"{atom(base)}{power}{atom(exponent)}"

    def atom(node: Node) -> str:
        if isinstance(node, Symbol):
            return names.get(node, str(node.key))
        if isinstance(node, Call) and node.function not in ("+", "*", "^"):
            return f"{_SPELLINGS.get(node.function, node.function)}({', '.join(map(total, node.arguments))})"
        return total(node) if isinstance(node, float) and node >= 0 else f"({total(node)})"

    return total(node)


def _flat(node: Node, function: str) -> Iterator[Node]:
    if isinstance(node, Call) and node.function == function:
        for argument in node.arguments:
            yield from _flat(argument, function)
    else:
        yield node

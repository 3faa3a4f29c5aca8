"""Stands a symbol in for each long expression while formulas are built, and writes them out at the end.

Every product and power makes SymPy ask questions about its operands, which on a whole network takes minutes.
"""

import functools
from typing import Any

import sympy
from sympy import Basic
from sympy.core.operations import LatticeOp

_LONG = 50  # symbols, numbers and operations
_READABLE = 1000  # up to this size like terms are collected again, since someone may read them


def written_size(expression: Any, sizes: dict[Any, int] | None = None) -> int:
    """How many symbols, numbers and operations it has when printed, which repeats every shared part."""
    sizes = {} if sizes is None else sizes
    if expression not in sizes:
        sizes[expression] = 1 + sum(written_size(part, sizes) for part in expression.args)
    return sizes[expression]


class Abbreviations:
    def __init__(self) -> None:
        self._symbols: dict[Any, Any] = {}
        self._restored: dict[Any, Any] = {}
        self._size = functools.partial(written_size, sizes={})

    def shortened(self, expression: Any) -> Any:
        if not isinstance(expression, sympy.Expr) or self._size(expression) <= _LONG:
            return expression
        if expression not in self._symbols:
            symbol = self._symbols[expression] = sympy.Dummy(f"part{len(self._symbols)}")
            self._restored[symbol] = self.restored(expression)
        return self._symbols[expression]

    def restored(self, expression: Any) -> Any:
        if expression not in self._restored:
            parts = [self.restored(part) for part in expression.args]
            changed = any(new != old for new, old in zip(parts, expression.args))
            self._restored[expression] = self._rebuilt(expression, parts) if changed else expression
        return self._restored[expression]

    def _rebuilt(self, old: Any, parts: list[Any]) -> Any:
        if old.is_Add or old.is_Mul:
            collects = old.is_Add or (len(parts) == 2 and parts[0].is_Number and parts[1].is_Add)
            if collects and sum(map(self._size, parts)) <= _READABLE:
                return old.func(*parts)
            return old.func._from_args([inner for part in parts for inner in old.func.make_args(part)], True)
        if isinstance(old, LatticeOp):  # Max, Min, And and Or examine their arguments even when told not to
            new = Basic.__new__(old.func, *parts)
            new._argset = frozenset(parts)
            return new
        if isinstance(old, sympy.Piecewise | sympy.Tuple | sympy.Not):
            return Basic.__new__(old.func, *parts)
        return old.func(*parts, evaluate=False)

"""Shortens a traced formula that is small enough for someone to read.

The derivative of a clipped power law holds switches for which side of a limit a value is on. Where the law goes on
smoothly past the limit, they cancel. SymPy cannot see that, so the shorter form is tried, and kept if it agrees.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy

from structdyn.analysis.symbolic.abbreviations import written_size

_MOST_SIZE = 20_000  # symbols, numbers and operations; a network has far more, and stays as it is
_ROUNDING = 1e-13
_AGREEMENT = 1e-10
_FUNCTIONS = {"Max": max, "Min": min, "Abs": abs, "Pow": pow, "atan2": np.arctan2, "Not": np.logical_not}

Sample = dict[Any, float]


def tidied(expression: Any, inside: Sequence[Sample], beyond: Sequence[Sample]) -> Any:
    """An equal expression. The samples `inside` lie within all the limits, and those `beyond` lie past them."""
    samples = [*inside, *beyond]
    if written_size(expression) > _MOST_SIZE:
        return expression
    try:
        wanted = _values(expression, samples)
        # A switch that is off among the data is no limit, and it may hide what the others do.
        only_limits = all(_values(part, inside).all() for part in expression.atoms(sympy.Piecewise) if _is_switch(part))
        for keeps_switches in (not only_limits, True):
            shorter = _Tidier(inside, keeps_switches)(expression)
            if np.allclose(_values(shorter, samples), wanted, _AGREEMENT, _ROUNDING * np.abs(wanted).min()):
                return min(shorter, expression, key=written_size)
    except (TypeError, ValueError, AttributeError, ArithmeticError):  # it has no real value at some sample
        pass
    return expression


class _Tidier:
    def __init__(self, samples: Sequence[Sample], keeps_switches: bool) -> None:
        self._samples, self._keeps_switches = samples, keeps_switches
        self._done: dict[Any, Any] = {}

    def __call__(self, part: Any) -> Any:
        if part not in self._done:
            self._done[part] = self._tidied(part) if part.args else part
        return self._done[part]

    def _tidied(self, part: Any) -> Any:
        if isinstance(part, sympy.Piecewise):
            values = [self(value) for value, _ in part.args]
            if not self._keeps_switches and _is_switch(part):
                return sympy.S.Zero
            if len(set(values)) == 1:
                return values[0]
            pairs = [
                sympy.Basic.__new__(pair.func, value, self(pair.args[1])) for value, pair in zip(values, part.args)
            ]
            return sympy.Basic.__new__(part.func, *pairs)
        parts = [self(inner) for inner in part.args]
        if part.is_Add:
            return self._without_rounding(sympy.Add(*parts))
        if part.is_Mul:
            factor, rest = sympy.Mul(*parts).as_coeff_Mul()
            return (round(float(factor)) if abs(abs(factor) - 1) < _ROUNDING else factor) * rest
        if part.is_Pow:
            return part.func(*parts)
        if isinstance(part, sympy.Max | sympy.Min) and len(parts) == 2:
            return _in_own_units(part.func, *sorted(parts, key=lambda inner: not inner.is_Number))
        return part.func(*parts, evaluate=False) if isinstance(part, sympy.Expr) or part.is_Relational else part

    def _without_rounding(self, total: Any) -> Any:
        """Drops what is left of two multiples of a symbol that cancel. Any other part may matter between samples."""
        terms = sympy.Add.make_args(total)
        sizes = np.abs([_values(term, self._samples) for term in terms])
        felt = (sizes > _ROUNDING * sizes.max(axis=0)).any(axis=1)
        return sympy.Add(*(term for term, own in zip(terms, felt) if own or not term.as_coeff_Mul()[1].is_Atom))


def _is_switch(piecewise: Any) -> bool:
    """One on a side of a limit, and zero on the other. Newer versions of JAX put a half between them."""
    values = [value for value, _ in piecewise.args]
    if isinstance(values[-1], sympy.Piecewise) and isinstance(values[-1].args[0][1], sympy.Eq):
        values[-1] = values[-1].args[-1][0]
    return values == [1, 0]


def _in_own_units(kind: Any, limit: Any, value: Any) -> Any:
    """Max(8, 4 x - 2) as 4 Max(2.5, x) - 2, so that the limit is on the coordinate itself."""
    offset, rest = value.as_coeff_Add()
    factor, bare = rest.as_coeff_Mul()
    if not limit.is_Number or not factor > 0 or value.is_Number:
        return kind(limit, value, evaluate=value.is_Number and limit.is_Number)
    return factor * kind((limit - offset) / factor, bare, evaluate=False) + offset


def _values(expression: Any, samples: Sequence[Sample]) -> np.ndarray:
    with np.errstate(all="ignore"):
        return np.array([_value(expression, dict(sample)) for sample in samples], dtype=float)


def _value(part: Any, known: dict[Any, Any]) -> Any:
    """In floats, and each shared part once. SymPy's own `subs` takes seconds."""
    if part not in known:
        name, values = type(part).__name__, [_value(inner, known) for inner in part.args]
        if not part.args:
            known[part] = float(part) if part.is_number else bool(part)
        elif part.is_Add or part.is_Mul:
            known[part] = np.sum(values) if part.is_Add else np.prod(values)
        elif name == "ExprCondPair":
            known[part] = values
        elif name == "Piecewise":
            known[part] = next(value for value, holds in values if holds)
        elif name in _FUNCTIONS or hasattr(np, name):
            known[part] = (_FUNCTIONS.get(name) or getattr(np, name))(*values)  # type: ignore[operator]
        else:
            result = part.func(*values)
            known[part] = float(result) if result.is_number else bool(result)
    return known[part]

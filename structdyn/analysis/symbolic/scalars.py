"""JAX's elementwise primitives, on numbers and on SymPy expressions.

Functions are built unevaluated: SymPy would otherwise ask about the sign and the finiteness of a whole network at
every step. An expression is taken to be real and finite.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import sympy
from sympy import Basic, S
from sympy.functions.elementary.piecewise import ExprCondPair

_DIGITS = 17  # what it takes to print a float64 without loss
_LARGEST_WHOLE = 1e6  # whole numbers below this are written without a point


def number(value: Any) -> Any:
    if isinstance(value, Basic):
        return value
    if isinstance(value, bool | np.bool_):
        return S.true if value else S.false
    if abs(value) < _LARGEST_WHOLE and value == int(value):
        return sympy.Integer(int(value))
    return sympy.Float(float(value), _DIGITS)


def choose(condition: Any, if_true: Any, if_false: Any) -> Any:
    if condition is S.true or if_true == if_false:
        return if_true
    if condition is S.false:
        return if_false
    if not isinstance(if_true, sympy.Expr):
        return (condition & if_true) | (~condition & if_false)
    # Piecewise's own constructor unfolds nested conditions, at a cost that doubles with each.
    pairs = (Basic.__new__(ExprCondPair, *pair) for pair in ((if_true, condition), (if_false, S.true)))
    return Basic.__new__(sympy.Piecewise, *pairs)


def select(which: Any, *cases: Any) -> Any:
    if not isinstance(which, sympy.Expr):
        return choose(which, cases[1], cases[0])
    chosen = cases[0]
    for index, case in enumerate(cases[1:], 1):
        chosen = choose(_equal(which, sympy.Integer(index)), case, chosen)
    return chosen


def multiply(a: Any, b: Any) -> Any:
    return S.Zero if a is S.Zero or b is S.Zero else a * b


def _function(kind: Any) -> Callable[..., Any]:
    def applied(*arguments: Any) -> Any:
        if all(argument.is_Number for argument in arguments):
            return number(float(kind(*arguments)))
        return kind(*arguments, evaluate=False)

    return applied


def _extreme(kind: Any, neutral: Any) -> Callable[[Any, Any], Any]:
    def applied(a: Any, b: Any) -> Any:
        if a is neutral or b is neutral or a == b:
            return b if a is neutral else a
        return _function(kind)(a, b)

    return applied


def _relation(kind: Any, holds: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    def applied(a: Any, b: Any) -> Any:
        if a == b:
            return number(holds(0, 0))
        left, right = (float(side) if side.is_Number else 0.0 for side in (a, b))
        if (a.is_Number and b.is_Number) or not math.isfinite(left + right):
            return number(holds(left, right))
        return kind(a, b, evaluate=False)

    return applied


def _equal(a: Any, b: Any) -> Any:
    # The derivative of max(x, y) asks whether x is the result, which rounding must not decide.
    if isinstance(b, sympy.Max | sympy.Min) and len(b.args) == 2 and a in b.args:
        return ON_EXPRESSIONS["ge" if isinstance(b, sympy.Max) else "le"](a, b.args[b.args[0] == a])
    return _relation(sympy.Eq, operator.eq)(a, b)


def _power(base: Any, exponent: Any) -> Any:
    if exponent.is_Float and (2 * float(exponent)).is_integer():
        exponent = sympy.Rational(int(2 * exponent), 2)
    return number(float(base**exponent)) if base.is_Number and exponent.is_Number else base**exponent


def _divide(a: Any, b: Any) -> Any:
    if b.is_Number:  # a decimal reads better than 1/3
        return multiply(a, S.NaN if b is S.Zero else S.One if b is S.One else sympy.Float(1, _DIGITS) / b)
    return multiply(a, 1 / b)


_exp, _log, _tanh, _floor = map(_function, (sympy.exp, sympy.log, sympy.tanh, sympy.floor))
_max, _min, _sign = _extreme(sympy.Max, -sympy.oo), _extreme(sympy.Min, sympy.oo), _function(sympy.sign)
_abs = _function(sympy.Abs)
_TRIGONOMETRY = ("sin", "cos", "tan", "asin", "acos", "atan", "atan2")
_SAME_NAME = (*_TRIGONOMETRY, "sinh", "cosh", "tanh", "asinh", "acosh", "atanh", "exp", "log", "sign", "floor")
_OPERATORS = ("add", "sub", "mul", "neg", "lt", "le", "gt", "ge", "eq", "ne", "abs")

ON_EXPRESSIONS: dict[str, Callable[..., Any]] = {
    **{name: _function(getattr(sympy, name)) for name in (*_SAME_NAME, "erf", "erfc")},
    **{
        name: _relation(getattr(sympy, name.title()), getattr(operator, name))
        for name in ("lt", "le", "gt", "ge", "ne")
    },
    "eq": _equal,
    "add": operator.add,
    "add_any": operator.add,
    "sub": operator.sub,
    "neg": operator.neg,
    "mul": multiply,
    "div": _divide,
    "rem": lambda a, b: a - b * _sign(a / b) * _floor(_abs(a / b)),
    "pow": _power,
    "square": lambda x: x**2,
    "one_minus_square": lambda x: 1 - x**2,
    "sqrt": lambda x: _power(x, S.Half),
    "rsqrt": lambda x: _power(x, -S.Half),
    "cbrt": lambda x: _sign(x) * _power(_abs(x), sympy.Rational(1, 3)),
    "exp2": lambda x: _exp(number(math.log(2)) * x),
    "expm1": lambda x: _exp(x) - 1,
    "log1p": lambda x: _log(1 + x),
    "logistic": lambda x: (1 + _tanh(x / 2)) / 2,  # this form cannot overflow
    "abs": _abs,
    "ceil": _function(sympy.ceiling),
    "round": lambda x: _floor(x + S.Half),
    "max": _max,
    "min": _min,
    "clamp": lambda low, x, high: _min(_max(x, low), high),
    "is_finite": lambda x: number(not x.is_Number or math.isfinite(x)),
    "and": operator.and_,
    "or": operator.or_,
    "not": operator.invert,
    "select_n": select,
}

# Any other primitive of numbers alone is left to JAX, which must compile it first.
ON_NUMBERS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in (*_SAME_NAME, "square", "sqrt", "pow", "log1p", "expm1")},
    **{name: getattr(operator, name) for name in _OPERATORS},
    "add_any": operator.add,
    "max": np.maximum,
    "min": np.minimum,
    "div": lambda a, b: a / b if np.result_type(a).kind == "f" else np.trunc(a / b),
    "select_n": lambda which, *cases: np.choose(which.astype(int), cases),
}

"""The exact formula of a JAX function, by following its traced operations with SymPy expressions for numbers."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
import sympy
from jax.extend.core import Literal

from structdyn.analysis.symbolic import linear
from structdyn.analysis.symbolic.abbreviations import Abbreviations
from structdyn.analysis.symbolic.arrays import (
    INDEXING,
    ON_ARRAYS,
    REDUCTIONS,
    Unsupported,
    each,
    expressions,
    indexed,
    is_symbolic,
)
from structdyn.analysis.symbolic.factoring import tanh_slope
from structdyn.analysis.symbolic.scalars import ON_EXPRESSIONS, ON_NUMBERS, choose, multiply, select
from structdyn.engines.primitives import scan_sizes
from structdyn.errors import StructdynError

_LONGEST_LOOP = 64
_CALLS = ("jit", "pjit", "closed_call", "core_call", "custom_jvp_call", "custom_vjp_call", "checkpoint", "remat2")
# Functions that JAX works out from a number's bits, to keep its last digit.
_BY_BITS: dict[str, Callable[..., Any]] = {"exp_neg_sq": lambda x: ON_EXPRESSIONS["exp"](-(x**2))}
_ON_SYMBOLS: dict[str, Callable[..., Any]] = {
    **REDUCTIONS,
    "cholesky": linear.cholesky,
    "triangular_solve": linear.triangular_solve,
}

# An array of numbers, an array of expressions, or the reason why there is neither. That reason is raised only if
# the result needs the value: a solve, for one, does without the factorisation that JAX made for it.
Value = Any


def to_sympy(function: Callable[..., Any], arguments: Sequence[Any]) -> Any:
    """`function(*arguments)`, for arrays of symbols, with an object array of expressions for each array returned."""
    arrays = [expressions(np.asarray(argument, object)) for argument in arguments]
    short = Abbreviations()
    with jax.enable_x64(True), np.errstate(all="ignore"):
        closed, shapes = jax.make_jaxpr(function, return_shape=True)(*(np.zeros(array.shape) for array in arrays))
        results = _run(short, closed, arrays)
    if reason := _obstacle(results):
        raise StructdynError(f"The model cannot be written as a formula: {reason}.")
    return jax.tree.unflatten(jax.tree.structure(shapes), [each(short.restored, expressions(x)) for x in results])


def _obstacle(values: Sequence[Value]) -> Unsupported | None:
    return next((value for value in values if isinstance(value, Unsupported)), None)


def _run(short: Abbreviations, closed: Any, arguments: Sequence[Value]) -> list[Value]:
    jaxpr = getattr(closed, "jaxpr", closed)
    constants = [np.asarray(constant) for constant in getattr(closed, "consts", ())]
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*constants, *arguments]))

    def read(variables: Sequence[Any]) -> list[Value]:
        return [np.asarray(v.val) if isinstance(v, Literal) else values[v] for v in variables]

    makers = {variable: equation for equation in jaxpr.eqns for variable in equation.outvars}
    for equation in jaxpr.eqns:
        try:
            if (factors := read(tanh_slope(equation, makers) or [])) and not _obstacle(factors):
                results: Any = each(lambda g, t: multiply(g, 1 - t**2), *map(expressions, factors))
            else:
                results = _apply(short, equation, read(equation.invars)) if equation.outvars else []
        except Unsupported as reason:
            results = [reason] * len(equation.outvars)
        for variable, result in zip(equation.outvars, results if isinstance(results, list) else [results]):
            values[variable] = (
                result if isinstance(result, Unsupported) else _settled(short, result, variable.aval.dtype)
            )
    return read(jaxpr.outvars)


def _settled(short: Abbreviations, result: Any, dtype: Any) -> np.ndarray:
    """As numbers if no symbol is left, so that it can serve as an index or end a loop."""
    array = np.asarray(result)
    if is_symbolic(array):
        array = expressions(array)
        if not all(entry.is_Number or entry is sympy.true or entry is sympy.false for entry in array.flat):
            return each(short.shortened, array)
    return array.astype(dtype, copy=False)


def _apply(short: Abbreviations, equation: Any, operands: list[Value]) -> Any:
    name, options = equation.primitive.name, equation.params
    if name in _CALLS:
        inner = options.get("jaxpr") or options["call_jaxpr"]
        formula = _BY_BITS.get(getattr(inner, "jaxpr", inner).debug_info.func_name.lstrip("_"))
        if formula and not _obstacle(operands):
            return each(formula, *map(expressions, operands))
        return _run(short, inner, operands)
    if name in _CONTROL:
        return _CONTROL[name](short, operands, **options)
    if reason := _obstacle(operands):
        if name in ("mul", "dot_general") and any(map(_is_zero, operands)):
            return np.zeros(equation.outvars[0].aval.shape)
        raise reason
    if any(not isinstance(v.aval.dtype, np.dtype) or v.aval.dtype.kind == "c" for v in equation.outvars):
        raise Unsupported("it uses complex or random numbers")
    if name == "convert_element_type":
        return _converted(operands[0], equation.invars[0].aval.dtype, options["new_dtype"])
    if not any(map(is_symbolic, operands)):
        if name in ON_ARRAYS:
            return ON_ARRAYS[name](*operands, **options)
        return ON_NUMBERS[name](*operands) if name in ON_NUMBERS else equation.primitive.bind(*operands, **options)
    if name in INDEXING:
        return indexed(equation, operands)
    operands = [expressions(operand) for operand in operands]
    if name in ON_EXPRESSIONS:
        return each(ON_EXPRESSIONS[name], *operands)
    if rule := ON_ARRAYS.get(name) or _ON_SYMBOLS.get(name):
        return rule(*operands, **options)
    raise Unsupported(f"it applies JAX's operation {name!r} to the state, and that has no formula here")


def _is_zero(value: Value) -> bool:
    return isinstance(value, np.ndarray) and not is_symbolic(value) and not value.any()


def _converted(array: np.ndarray, old: np.dtype, new: np.dtype) -> np.ndarray:
    if not is_symbolic(array) or old.kind == new.kind:
        return array
    if old.kind == "b":
        return each(lambda condition: choose(condition, sympy.S.One, sympy.S.Zero), array)
    if new.kind == "b":
        return each(lambda x: ON_EXPRESSIONS["ne"](x, sympy.S.Zero), array)
    if old.kind == "f":
        raise Unsupported("it rounds the state to a whole number, as a table's lookup does")
    return array


def _stacked(values: Sequence[Value]) -> Value:
    return _obstacle(values) or np.stack(values)


def _scan(short: Abbreviations, operands: list[Value], jaxpr: Any, length: int, reverse: bool, **options: Any) -> Any:
    if not 0 < length <= _LONGEST_LOOP:
        raise Unsupported(f"it has a loop of {length} steps, and formulas end at {_LONGEST_LOOP}")
    fixed, ends = scan_sizes(options)
    constants, carried, rows, outputs = operands[:fixed], operands[fixed:ends], operands[ends:], {}
    for step in range(length)[:: -1 if reverse else 1]:
        results = _run(short, jaxpr, [*constants, *carried, *(_obstacle([row]) or row[step, ...] for row in rows)])
        carried, outputs[step] = results[: len(carried)], results[len(carried) :]
    return [*carried, *map(_stacked, zip(*(outputs[step] for step in range(length))))]


def _while(
    short: Abbreviations, operands: list[Value], cond_jaxpr: Any, body_jaxpr: Any, cond_nconsts: int, body_nconsts: int
) -> Any:
    carried = operands[cond_nconsts + body_nconsts :]
    for _ in range(_LONGEST_LOOP + 1):
        (goes_on,) = _run(short, cond_jaxpr, [*operands[:cond_nconsts], *carried])
        if _obstacle([goes_on]) or is_symbolic(goes_on):
            raise Unsupported("it has a loop whose length depends on the state")
        if not goes_on.any():
            return carried
        carried = _run(short, body_jaxpr, [*operands[cond_nconsts : cond_nconsts + body_nconsts], *carried])
    raise Unsupported(f"it has a loop of more than {_LONGEST_LOOP} steps")


def _cond(short: Abbreviations, operands: list[Value], branches: Any, **_: Any) -> Any:
    which, *arguments = operands
    if isinstance(which, Unsupported):
        raise which
    if not is_symbolic(which):
        return _run(short, branches[int(which)], arguments)
    outcomes = zip(*(_run(short, branch, arguments) for branch in branches))
    return [_obstacle(cases) or each(select, which, *map(expressions, cases)) for cases in outcomes]


def _linear_solve(short: Abbreviations, operands: list[Value], const_lengths: Any, jaxprs: Any) -> Any:
    """The matrix is read off its product with each unit vector."""
    constants, (b, *others) = operands[: const_lengths.matvec], operands[sum(const_lengths) :]
    if others or isinstance(b, Unsupported):
        raise _obstacle([b]) or Unsupported("it solves a linear system for several arrays at once")
    columns = _stacked([_run(short, jaxprs.matvec, [*constants, unit.reshape(b.shape)])[0] for unit in np.eye(b.size)])
    return [_obstacle([columns]) or linear.solve(columns.reshape(b.size, -1).T, b.ravel()).reshape(b.shape)]


_CONTROL: dict[str, Callable[..., Any]] = {
    "scan": _scan,
    "while": _while,
    "cond": _cond,
    "custom_linear_solve": _linear_solve,
}

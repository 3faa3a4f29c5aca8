"""JAX's array primitives on NumPy arrays, which hold either numbers or SymPy expressions."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import sympy

from structdyn.analysis.symbolic.scalars import ON_EXPRESSIONS, multiply, number
from structdyn.engines.primitives import LAYOUT, as_matrices


class Unsupported(Exception):
    """Says why a value has no formula."""


def is_symbolic(array: np.ndarray) -> bool:
    return array.dtype == object


def each(function: Callable[..., Any], *arrays: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        return np.asarray(np.frompyfunc(function, len(arrays), 1)(*arrays), object)


def expressions(array: np.ndarray) -> np.ndarray:
    return each(number, array)


def total(terms: Any) -> Any:
    return sympy.Add(*terms)


def dot(a: np.ndarray, b: np.ndarray, dimension_numbers: Any, **_: Any) -> np.ndarray:
    left, right, shape = as_matrices(a, b, dimension_numbers)
    if not is_symbolic(a):
        return (left @ right.mT).reshape(shape)
    return _reduced(total, each(multiply, left[:, :, None], right[:, None]), (3,)).reshape(shape)


def _reduced(combine: Callable[[Any], Any], array: np.ndarray, axes: Any, **_: Any) -> np.ndarray:
    moved = np.moveaxis(array, axes, range(-len(axes), 0))
    result = np.empty(moved.shape[: array.ndim - len(axes)], object)
    for index in np.ndindex(result.shape):
        result[index] = combine(np.ravel(moved[index]))
    return result


def _reduction(name: str) -> Callable[..., np.ndarray]:
    return functools.partial(_reduced, functools.partial(functools.reduce, ON_EXPRESSIONS[name]))


def _cumulative(array: np.ndarray, axis: int, reverse: bool) -> np.ndarray:
    return np.flip(np.cumsum(np.flip(array, axis), axis), axis) if reverse else np.cumsum(array, axis)


# These take numbers and expressions alike.
ON_ARRAYS: dict[str, Callable[..., Any]] = {
    **LAYOUT,
    "iota": lambda shape, dimension, **_: np.indices(shape)[dimension],
    "dot_general": dot,
    "cumsum": _cumulative,
    "integer_pow": lambda x, y: x**y,
    "reduce_sum": lambda x, axes, **_: _reduced(total, x, axes) if is_symbolic(x) else x.sum(tuple(axes)),
}
REDUCTIONS = {f"reduce_{name}": _reduction(name) for name in ("max", "min", "and", "or")}
REDUCTIONS["reduce_prod"] = _reduction("mul")

# The primitives that move or add up entries, and which of their operands hold those entries.
INDEXING = {
    **dict.fromkeys(("gather", "dynamic_slice"), (0,)),
    **dict.fromkeys(("scatter", "scatter-add", "scatter_add", "scatter-sub"), (0, 2)),
    "dynamic_update_slice": (0, 1),
}


def indexed(equation: Any, operands: list[np.ndarray]) -> np.ndarray:
    """Lets JAX say where each entry goes, by applying the primitive to every unit vector."""
    places = INDEXING[equation.primitive.name]
    if any(is_symbolic(operand) for i, operand in enumerate(operands) if i not in places):
        raise Unsupported("it looks up a table at an index that depends on the state")
    entries = np.concatenate([expressions(operands[i]).ravel() for i in places])

    def applied(flat: Any) -> Any:
        given, start = list(operands), 0
        for i in places:
            given[i] = flat[start : start + operands[i].size].reshape(operands[i].shape)
            given[i], start = given[i].astype(equation.invars[i].aval.dtype), start + operands[i].size
        return equation.primitive.bind(*given, **equation.params)

    # The last vector is zero, which leaves what an index out of bounds is filled with.
    found = np.asarray(jax.jit(jax.vmap(applied))(np.eye(len(entries) + 1, len(entries))), float)
    filling, weights = found[-1], np.nan_to_num(found[:-1] - found[-1])
    result = expressions(filling)
    for source, *target in zip(*np.nonzero(weights)):
        result[tuple(target)] += number(weights[source, *target]) * entries[source]
    return result

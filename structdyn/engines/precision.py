"""Runs a float64 function in float32, whatever constants it closes over.

Switching `jax_enable_x64` within a process is no way to do that: JAX remembers the type that it first
gave each NumPy constant. So the function is traced once in float64, and its operations are replayed narrower.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, Literal


def in_float32(function: Callable[..., Any], *example: Any) -> Callable[..., Any]:
    """`function` for float32 arguments that are shaped like `example`."""
    closed, shapes = jax.make_jaxpr(function, return_shape=True)(*example)
    if not _replayable(closed.jaxpr):
        return lambda *arguments: cast(function(*cast(arguments, np.float64)), np.float32)

    def replayed(*arguments: Any) -> Any:
        return jax.tree.unflatten(jax.tree.structure(shapes), _replay(closed, jax.tree.leaves(arguments)))

    return replayed


def cast(tree: Any, dtype: Any) -> Any:
    """`tree` with its floating-point leaves in `dtype`."""

    def convert(leaf: Any) -> Any:
        if not jnp.issubdtype(jnp.result_type(leaf), jnp.floating):
            return leaf
        return leaf.astype(dtype) if isinstance(leaf, jax.Array) else np.asarray(leaf, dtype)

    return jax.tree.map(convert, tree)


def _replayable(jaxpr: Any) -> bool:
    """Loops, branches and custom derivatives have their types built in."""
    return all(
        _replayable(equation.params["jaxpr"].jaxpr)
        if equation.primitive.name == "jit"
        else not any("jaxpr" in key or key == "branches" for key in equation.params if key != "update_jaxpr")
        and not any(np.issubdtype(v.aval.dtype, np.complexfloating) for v in equation.outvars)
        for equation in jaxpr.eqns
    )


def _replay(closed: Any, arguments: Sequence[Any]) -> list[Any]:
    jaxpr = closed.jaxpr
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*closed.consts, *arguments]))

    def read(variables: Sequence[Any]) -> list[Any]:
        return cast([v.val if isinstance(v, Literal) else values[v] for v in variables], np.float32)

    for equation in jaxpr.eqns:
        if equation.primitive.name == "jit":
            results = _replay(equation.params["jaxpr"], read(equation.invars))
        else:
            options = {
                key: np.dtype("float32") if isinstance(value, np.dtype) and value == np.float64 else value
                for key, value in equation.params.items()
            }
            if options.get("update_jaxpr") and equation.outvars[0].aval.dtype == np.float64:
                options["update_jaxpr"] = _narrow_update(options["update_jaxpr"])
            results = equation.primitive.bind(*read(equation.invars), **options)
        values.update(zip(equation.outvars, results if isinstance(results, list | tuple) else [results]))
    return read(jaxpr.outvars)


def _narrow_update(jaxpr: Any) -> Any:
    """A scatter, as in the derivative of indexing, carries the function that combines its two scalars."""
    return jax.make_jaxpr(lambda *pair: _replay(ClosedJaxpr(jaxpr, ()), pair))(*np.zeros(2, np.float32)).jaxpr

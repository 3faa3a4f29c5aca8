"""A traced function with its numbers taken out.

Components close over the data's scales, so tracing bakes those into the function. A `Program` turns every such
number into an entry of one argument, `constants`. What is left is the same for any recording of the same kind, and
its fingerprint says so. A changed plugin traces to another program, so it can never be served a stale kernel.
"""

import functools
import hashlib
import uuid
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal, Var

# The compiler simplifies products with these, and they hardly ever come from data.
_PLAIN_NUMBERS = (0.0, 1.0, -1.0, 2.0, 0.5)


class Program:
    def __init__(self, function: Callable[..., Any], *example: Any) -> None:
        with jax.enable_x64(True):
            closed, shapes = jax.make_jaxpr(function, return_shape=True)(*example)
        self.shapes, self._tree = shapes, jax.tree.structure(shapes)
        self.jaxpr, values = _lifted(closed)
        self.values = [np.asarray(value) for value in values]
        self._floats = [value.dtype == np.float64 for value in self.values]
        floats = [value.ravel() for value, is_float in zip(self.values, self._floats) if is_float]
        self.constants = np.concatenate([np.zeros(0), *floats])
        self.opaque = _hides_code(self.jaxpr)

    @functools.cached_property
    def fingerprint(self) -> str:
        digest = hashlib.sha256(uuid.uuid4().bytes if self.opaque else str(self._tree).encode())
        _describe(self.jaxpr, digest)
        for value, is_float in zip(self.values, self._floats):
            digest.update(b"" if is_float else value.tobytes())
        return digest.hexdigest()

    def __call__(self, constants: Any, *arguments: Any) -> Any:
        values, start = [], 0
        for value, is_float in zip(self.values, self._floats):
            values.append(constants[start : start + value.size].reshape(value.shape) if is_float else value)
            start += value.size * is_float
        return jax.tree.unflatten(self._tree, jax.core.eval_jaxpr(self.jaxpr, values, *jax.tree.leaves(arguments)))

    def reaches(self, arguments: int, output: int) -> bool:
        """Whether any of the first `arguments` leaves can affect the leaf `output` of the result."""
        reached = {id(variable) for variable in self.jaxpr.invars[:arguments]}
        for equation in self.jaxpr.eqns:
            if any(id(variable) in reached for variable in equation.invars):
                reached.update(id(variable) for variable in equation.outvars)
        return id(self.jaxpr.outvars[output]) in reached


def _lifted(closed: Any) -> tuple[Any, list[Any]]:
    jaxpr = closed.jaxpr
    variables, values = list(jaxpr.constvars), list(closed.consts)

    def lift(atom: Any) -> Any:
        if not isinstance(atom, Literal) or getattr(atom.aval, "dtype", None) != np.float64:
            return atom
        if not np.ndim(atom.val) and float(atom.val) in _PLAIN_NUMBERS:
            return atom
        variables.append(Var(atom.aval))
        values.append(np.asarray(atom.val, dtype=np.float64))
        return variables[-1]

    equations = [equation.replace(invars=[*map(lift, equation.invars)]) for equation in jaxpr.eqns]
    outputs = [*map(lift, jaxpr.outvars)]
    return Jaxpr(variables, jaxpr.invars, outputs, equations, jaxpr.effects, jaxpr.debug_info), values


def _describe(jaxpr: Any, digest: Any) -> None:
    """Feeds `digest` all that decides what `jaxpr` and its derivatives compute."""
    numbers: dict[int, int] = {}

    def name(atom: Any) -> str:
        if isinstance(atom, Literal):
            return f"{np.asarray(atom.val).tobytes().hex()}:{atom.aval}"
        return f"{numbers.setdefault(id(atom), len(numbers))}:{atom.aval}"

    digest.update(" ".join(map(name, [*jaxpr.constvars, *jaxpr.invars])).encode())
    for equation in jaxpr.eqns:
        digest.update(" ".join([equation.primitive.name, *map(name, [*equation.invars, *equation.outvars])]).encode())
        for key, value in sorted(equation.params.items()):
            for item in value if isinstance(value, tuple) else [value]:
                if isinstance(item, Jaxpr | ClosedJaxpr):
                    _describe(getattr(item, "jaxpr", item), digest)
                    digest.update(b"".join(np.asarray(c).tobytes() for c in getattr(item, "consts", ())))
                elif not key.endswith(("_fun", "_thunk")):
                    digest.update(f"{key}={item.tobytes() if isinstance(item, np.ndarray) else item!r}".encode())
    digest.update(" ".join(map(name, jaxpr.outvars)).encode())


def _hides_code(jaxpr: Any) -> bool:
    """Whether it calls Python, or has a derivative that its operations do not show. Either may have changed."""
    for equation in jaxpr.eqns:
        values = [
            item for value in equation.params.values() for item in (value if isinstance(value, tuple) else [value])
        ]
        inner = [getattr(item, "jaxpr", item) for item in values if isinstance(item, Jaxpr | ClosedJaxpr)]
        foreign = any("/jax/_src/" not in str(own.debug_info.func_src_info).replace("\\", "/") for own in inner)
        name = equation.primitive.name
        if (
            "callback" in name
            or (name.startswith(("custom_jvp", "custom_vjp")) and foreign)
            or any(map(_hides_code, inner))
        ):
            return True
    return False

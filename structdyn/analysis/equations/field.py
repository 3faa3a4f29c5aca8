"""dx/dt of the state (q, p), for SciPy and for the user's own JAX code."""

import copy
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from structdyn.core.registry.plan import Plan
from structdyn.engines.program import Program
from structdyn.engines.xla.compiled import Compiled
from structdyn.errors import InputError
from structdyn.model.compose import model_of
from structdyn.model.general import StateSpaceModel


class Field:
    def __init__(self, plan: Plan, model: StateSpaceModel, weights: np.ndarray) -> None:
        self._plan, self._model, self._weights = plan, model, weights

    def __call__(self, x: Any, u: Any, t: Any) -> Any:
        """Numbers give NumPy's float64. What JAX is tracing gives an array in the precision that it is set to."""
        traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves((x, u, t)))
        xp: Any = jnp if traced else np
        size, inputs = self._model.size, self._model.inputs
        try:
            x, t = xp.asarray(x, dtype=float), xp.asarray(t, dtype=float)
            u = xp.zeros(inputs) if u is None else xp.atleast_1d(xp.asarray(u, dtype=float))
        except (TypeError, ValueError):
            raise InputError("field takes arrays of numbers: field(x, u=None, t=0.0).") from None
        if x.shape[-1:] != (size,) or u.shape[-1] != inputs:
            raise InputError(
                f"field(x, u, t) takes a state of {size} values and {inputs} inputs, and got the shapes {x.shape} and "
                f"{u.shape}. For solve_ivp, write `lambda t, x: model.field(x, t=t)`."
            )
        one = self._traced if traced else self._evaluated
        if x.ndim == u.ndim == 1 and not t.ndim:
            return one(x, u, t)
        return xp.vectorize(one, signature="(x),(u),()->(x)")(x, u, t)

    def _evaluated(self, x: np.ndarray, u: np.ndarray, t: np.ndarray) -> np.ndarray:
        constants, kernel = self._kernel
        return np.array(kernel(constants, self._weights, x, u, np.asarray(t)))

    def _traced(self, x: Array, u: Array, t: Array) -> Array:
        model = self._model if x.dtype == np.float64 else self._twin
        return _rates(model, jnp.asarray(self._weights.astype(x.dtype)), x, u, t)

    @functools.cached_property
    def _kernel(self) -> tuple[np.ndarray, Compiled]:
        model = self._model
        example = (self._weights, np.zeros(model.size), np.zeros(model.inputs), np.zeros(()))
        program = Program(functools.partial(_rates, model), *example)
        return program.constants, Compiled(program, f"field {program.fingerprint}")

    @functools.cached_property
    def _twin(self) -> StateSpaceModel:
        """JAX remembers the type that it first gave each NumPy constant, so float32 needs constants of its own."""
        with jax.ensure_compile_time_eval():
            return model_of(self._plan, copy.deepcopy(self._model.blueprint))


def _rates(model: StateSpaceModel, weights: Array, x: Array, u: Array, t: Array) -> Array:
    params = model.packing.unpack(weights)
    state = model.lift(params, x, "p")
    return jax.jvp(lambda state: model.read(params, state, "p"), (state,), (model.field(params, state, u, t),))[1]

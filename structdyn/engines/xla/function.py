"""A model's function of its weights and one point, in the form in which kernels call it."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from structdyn.engines.pointwise import Layout
from structdyn.engines.precision import cast, in_float32
from structdyn.engines.program import Program


class Function:
    """A kernel takes `program.constants` as an argument, and passes them on."""

    def __init__(
        self, function: Callable[..., Any], layout: Layout, point: tuple[np.ndarray, ...], double: bool
    ) -> None:
        self.layout, self.point, self.dtype = layout, point, np.float64 if double else np.float32
        self._example = (layout.unpack(np.zeros(layout.size)), *point)
        self.program = Program(function, *self._example)
        pieces = jax.tree.leaves(self.program.shapes)
        self.size, self.results = point[0].size, sum(piece.size for piece in pieces)
        # Where the first piece of the result holds no weights, as dq/dt often does, its wide matrices are not formed.
        self.weightless = int(len(pieces) > 1 and not self.program.reaches(len(jax.tree.leaves(self._example[0])), 0))

    @functools.cached_property
    def name(self) -> str:
        """All that a kernel which calls it depends on."""
        places = jax.tree.leaves(self.layout.unpack(np.arange(self.layout.size)))
        return f"{self.program.fingerprint} {np.dtype(self.dtype)} {[int(p.flat[0]) for p in places if p.size]}"

    def leaves_at(self, constants: Array, params: Any, *point: Array) -> list[Array]:
        return jax.tree.leaves(self._typed(*cast((constants, params, *point), self.dtype)))

    def at(self, constants: Array, params: Any, *point: Array) -> Array:
        """The pieces of the result as one vector."""
        return jnp.concatenate(self.leaves_at(constants, params, *point))

    def slopes_at(self, constants: Array, params: Any, with_weights: bool, y: Array, *rest: Array) -> list[Array]:
        """The derivatives of `at` by the weights, without its `weightless` piece, and by `y`."""

        def part(pieces: slice, params: Any, y: Array) -> Array:
            return jnp.concatenate(self.leaves_at(constants, params, y, *rest)[pieces]).astype(float)

        first, others = (functools.partial(part, p) for p in (slice(self.weightless), slice(self.weightless, None)))
        before = [jax.jacfwd(first, 1)(params, y)] if self.weightless else []
        *by_params, by_point = jax.jacrev(others, (0, 1) if with_weights else (1,))(params, y)
        by_weights = jax.vmap(self.layout.pack)(*by_params) if self.layout.size and with_weights else by_point[:, :0]
        return [by_weights, jnp.concatenate([*before, by_point])]

    @functools.cached_property
    def _typed(self) -> Callable[..., Any]:
        return (
            self.program
            if self.dtype is np.float64
            else in_float32(self.program, self.program.constants, *self._example)
        )

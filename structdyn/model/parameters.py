"""Collects the weights that a model's parts declare."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array

from structdyn.model.packing import Initialiser, Params, Weight
from structdyn.model.unknowns import Role


class Parameters:
    def __init__(self) -> None:
        self.weights: dict[str, Weight] = {}
        self.has_polynomial = False  # whether a learned function can be fitted without its network
        self.wants_network = False  # whether one was built without it
        self.tolerance = 1.0  # the share of the recipe's that its networks are to be fitted to

    def parameter(self, name: str, start: np.ndarray | Initialiser) -> Callable[[Params], Array]:
        """A learned array, best of order 1. `start` is its first value, or draws one from a generator."""
        return self.declare(name, start, Role())

    def declare(self, name: str, start: np.ndarray | Initialiser, role: Role, layout: Any = None) -> Callable[..., Any]:
        """`parameter`, for weights that play another `role` than that of the model's core."""
        if name in self.weights:
            raise ValueError(f"Two parts of the model both have weights called {name!r}. Rename one.")
        initialise = start if callable(start) else lambda rng: np.asarray(start, dtype=float)
        layout = jax.tree.map(np.asarray, initialise(np.random.default_rng(0))) if layout is None else layout
        self.weights[name] = Weight(initialise, role, layout)
        return lambda params: params[name]

"""Lays a model's named weights out in one vector, in the order in which they were made."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from structdyn.model.unknowns import Role, Unknowns

Params = dict[str, Any]
IN_FIXED_STEPS = "(in fixed steps)"  # a key of `params` while a model is fitted or forecasts
Initialiser = Callable[[np.random.Generator], Any]


@dataclass(frozen=True)
class Weight:
    initialise: Initialiser
    role: Role
    layout: Any  # a tree of things with the shapes that `initialise` gives


class Packing:
    def __init__(self, weights: dict[str, Weight]) -> None:
        self._weights = weights
        self.roles = {name: weight.role for name, weight in weights.items()}
        self._trees = {name: jax.tree.structure(weight.layout) for name, weight in weights.items()}
        self._shapes = {name: [leaf.shape for leaf in jax.tree.leaves(w.layout)] for name, w in weights.items()}
        self.sizes = {name: sum(int(np.prod(s)) for s in shapes) for name, shapes in self._shapes.items()}
        self.size = sum(self.sizes.values())
        self.places = dict(
            zip(self.sizes, np.split(np.arange(self.size), np.cumsum([*self.sizes.values()], dtype=int)))
        )

    def initial(self, rng: np.random.Generator) -> np.ndarray:
        drawn = {name: weight.initialise(rng) for name, weight in self._weights.items()}
        return self.pack(jax.tree.map(np.asarray, drawn), np).astype(float)

    def pack(self, params: Params, xp: Any = jnp) -> Any:
        leaves = [leaf for name in self._weights for leaf in jax.tree.leaves(params[name])]
        return xp.concatenate([xp.zeros(0), *(leaf.reshape(-1) for leaf in leaves)])

    def unpack(self, vector: Any) -> Params:
        params, start = {}, 0
        for name, shapes in self._shapes.items():
            leaves = []
            for shape in shapes:
                stop = start + int(np.prod(shape))
                leaves.append(vector[start:stop].reshape(shape))
                start = stop
            params[name] = jax.tree.unflatten(self._trees[name], leaves)
        return params

    def where(self, chosen: Callable[[Role], bool]) -> np.ndarray:
        """[size]: True for the weights whose role is `chosen`."""
        return np.repeat([chosen(role) for role in self.roles.values()], list(self.sizes.values())).astype(bool)

    def unknowns(self, recordings: int) -> Unknowns:
        return Unknowns(self.roles, self.places, recordings)

"""The distances between all pairs of bodies, in the order of `numpy.triu_indices`."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from structdyn.core.registry.component import Setup
from structdyn.model.interfaces.coordinates import Coordinates

_MOST_BODIES_FOR_A_MATRIX = 8
_LEAST_CORE = 1e-4  # keeps the logarithm finite where bodies coincide


def separations(q: Array) -> Array:
    """[bodies, dim] -> [pairs, dim]."""
    first, second = np.triu_indices(len(q), 1)
    if len(q) > _MOST_BODIES_FOR_A_MATRIX:
        return q[first] - q[second]
    # For a few bodies a product is faster, since the derivative of indexing is a scatter.
    return jnp.matmul(np.eye(len(q))[first] - np.eye(len(q))[second], q)


def distances(q: Array) -> Array:
    """[bodies, dim] -> [pairs]. Coincident bodies get a gradient of zero, not NaN."""
    squares = jnp.sum(separations(q) ** 2, axis=1)
    apart = squares > 0
    return jnp.sqrt(jnp.where(apart, squares, 1.0)) * apart


class Pairwise(Coordinates):
    """The distances between bodies: no place or direction is special."""

    name = "pairwise"
    traits = frozenset({"translation_invariant", "rotation_invariant", "pair_distances"})

    def refuse(self, setup: Setup) -> str | None:
        if setup.bodies < 2:
            return "distances need at least two bodies, and there is one. Use coords=abs, or check data.dim."
        return None

    def features(self, q: Array) -> Array:
        return distances(q)

    def standardise(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # One scale for all, since the distances to a hidden body are only guessed.
        return features.mean(keepdims=True)[0], features.std(keepdims=True)[0]

    def _warp_start(self, rounded: bool) -> np.ndarray:
        return np.array([0.5, 0.3] if rounded else [0.3])

    def _warp(self, features: Array, center: np.ndarray, spread: np.ndarray, weights: Array) -> Array:
        # A distance has a kink where two bodies meet. Some potentials share it; for those that do not,
        # a network would have to cancel it, and what it left would ruin the integrator's order.
        if len(weights) == 1:  # not rounded, but only flattened
            return (features - (1 - weights[0]) * features * (1 - jnp.tanh(features / spread)) - center) / spread
        # The first weight rounds the kink off. The second blends in a logarithm, which spreads out close encounters.
        rounded = jnp.sqrt(features**2 + (weights[0] * spread) ** 2 + (_LEAST_CORE * spread) ** 2)
        middle = jnp.sqrt(center**2 + (weights[0] * spread) ** 2 + (_LEAST_CORE * spread) ** 2)
        return ((1 - weights[1]) * (rounded - middle) + weights[1] * middle * jnp.log(rounded / middle)) / spread

"""The Flax modules of the built-in networks. Flax is slow to import, and many runs need no network."""

from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

_SMALLEST_GROUP = 4
_ACROSS_GROUPS = 0.1
_FAINT = 0.003


def _uniform(limit: Any) -> Any:
    return lambda key, shape, dtype: limit * jax.random.uniform(key, shape, dtype, -1, 1)


class Perceptron(nn.Module):
    width: int
    depth: int
    activation: str = "tanh"
    grouped: bool = False
    faint_inputs: int = 0  # so many of the last hardly count at first, if it is grouped

    @nn.compact
    def __call__(self, x: Array) -> Array:
        strong = x.shape[-1] - self.faint_inputs * self.grouped
        groups = max(1, min(strong, self.width // _SMALLEST_GROUP)) if self.grouped else 1
        for _ in range(self.depth):
            # Biases of zero would make a tanh network odd, and slow to learn an even potential.
            limit, inputs = strong**-0.5, np.arange(x.shape[-1])[:, None]
            together = inputs % groups == np.arange(self.width) % groups
            weights = limit * np.where(inputs < strong, np.where(together, groups**0.5, _ACROSS_GROUPS), _FAINT)
            biases, strong = limit * groups**0.5, self.width
            layer = nn.Dense(self.width, kernel_init=_uniform(weights), bias_init=_uniform(biases))
            x = getattr(nn, self.activation)(layer(x))
        return x


class PairSum(nn.Module):
    shared: Perceptron
    masses: tuple[float, ...] | None  # relative to the training masses; None if those were all alike

    def __call__(self, distances: Array) -> Array:
        inputs = distances[:, None]
        if self.masses is not None:
            first, second = np.log(self.masses)[np.array(np.triu_indices(len(self.masses), 1))]
            # Neither changes when the two bodies swap places.
            inputs = jnp.column_stack([distances, first + second, (first - second) ** 2])
        return self.shared(inputs).sum(axis=0)

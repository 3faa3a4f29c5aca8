"""The multilayer perceptron."""

from typing import Any, Literal

import flax.linen as nn
import jax
import numpy as np
from jax import Array
from pydantic import PositiveInt

from structdyn.networks.base import Network
from structdyn.registry.component import Setup

Activation = Literal["tanh", "softplus", "silu"]
_SMALLEST_GROUP = 4
_ACROSS_GROUPS = 0.1


def _uniform(limit: Any) -> Any:
    return lambda key, shape, dtype: limit * jax.random.uniform(key, shape, dtype, -1, 1)


class Perceptron(nn.Module):
    width: int
    depth: int
    activation: Activation = "tanh"
    grouped: bool = False

    @nn.compact
    def __call__(self, x: Array) -> Array:
        groups = max(1, min(x.shape[-1], self.width // _SMALLEST_GROUP)) if self.grouped else 1
        for _ in range(self.depth):
            # Biases of zero would make a tanh network odd, and slow to learn an even potential.
            limit = x.shape[-1] ** -0.5
            together = np.arange(x.shape[-1])[:, None] % groups == np.arange(self.width) % groups
            weights, biases = limit * np.where(together, groups**0.5, _ACROSS_GROUPS), limit * groups**0.5
            layer = nn.Dense(self.width, kernel_init=_uniform(weights), bias_init=_uniform(biases))
            x = getattr(nn, self.activation)(layer(x))
        return x


class Mlp(Network):
    """A fully connected network."""

    name = "mlp"

    width: PositiveInt = 16
    depth: PositiveInt = 2
    activation: Activation = "tanh"
    # Starts each unit on a few features. Most energies are sums of such terms; any other can still be learned.
    grouped: bool = True

    def module(self, setup: Setup) -> nn.Module:
        return Perceptron(self.width, self.depth, self.activation, self.grouped)

"""The multilayer perceptron."""

from typing import Any, Literal

import flax.linen as nn
import jax
from jax import Array
from pydantic import PositiveInt

from structdyn.networks.base import Network
from structdyn.registry.component import Setup

Activation = Literal["tanh", "softplus", "silu"]


def _uniform(limit: float) -> Any:
    return lambda key, shape, dtype: jax.random.uniform(key, shape, dtype, -limit, limit)


class Perceptron(nn.Module):
    width: int
    depth: int
    activation: Activation = "tanh"

    @nn.compact
    def __call__(self, x: Array) -> Array:
        for _ in range(self.depth):
            # Biases of zero would make a tanh network odd, and slow to learn an even potential.
            limit = x.shape[-1] ** -0.5
            layer = nn.Dense(self.width, kernel_init=_uniform(limit), bias_init=_uniform(limit))
            x = getattr(nn, self.activation)(layer(x))
        return x


class Mlp(Network):
    """A fully connected network."""

    name = "mlp"

    width: PositiveInt = 16
    depth: PositiveInt = 2
    activation: Activation = "tanh"

    def module(self, setup: Setup) -> nn.Module:
        return Perceptron(self.width, self.depth, self.activation)

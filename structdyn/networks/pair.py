"""One function of a distance, summed over all pairs of bodies."""

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from jax import Array
from pydantic import PositiveInt

from structdyn.networks.base import Network
from structdyn.networks.mlp import Activation, Perceptron
from structdyn.registry.component import Setup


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


class Pair(Network):
    """One function shared by all pairs of bodies: the model then works for any number of them."""

    name = "pair"
    traits = frozenset({"any_bodies"})

    width: PositiveInt = 12
    depth: PositiveInt = 2
    activation: Activation = "tanh"

    def refuse(self, setup: Setup) -> str | None:
        if "pair_distances" not in setup.traits:
            return "it is a function of the distance between two bodies. Add coords=pairwise."
        if "potential_only" not in setup.traits or "energy_based" not in setup.traits:
            return (
                "it gives a potential energy and nothing else. Use it with energy=potential and "
                "a structure that has an energy, or use network=mlp."
            )
        return None

    def module(self, setup: Setup) -> nn.Module:
        return PairSum(Perceptron(self.width, self.depth, self.activation), setup.relative_masses)

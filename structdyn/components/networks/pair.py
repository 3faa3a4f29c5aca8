"""One function of a distance, summed over all pairs of bodies."""

from typing import Any

from pydantic import PositiveInt

from structdyn.components.networks.mlp import Activation
from structdyn.core.registry.component import Setup
from structdyn.model.interfaces.network import Network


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

    def _sums_alike(self, setup: Setup) -> bool:
        return setup.relative_masses is None

    def module(self, setup: Setup) -> Any:
        from structdyn.components.networks.modules import PairSum, Perceptron

        return PairSum(Perceptron(self.width, self.depth, self.activation), setup.relative_masses)

"""A network is a Flax linen module from standardised features to a hidden vector.

The last, linear layer is added for it, so one network serves energies, forces and matrices alike.
"""

import abc
from typing import Any

from structdyn.core.registry.component import Component, Setup


class Network(Component):
    group = "network"

    @abc.abstractmethod
    def module(self, setup: Setup) -> Any:
        """A Flax linen module, [features] -> [hidden], differentiable twice."""

    def _sums_alike(self, setup: Setup) -> bool:
        """Whether the module is a sum of one and the same function of each of its inputs."""
        return False

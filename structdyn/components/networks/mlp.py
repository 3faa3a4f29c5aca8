"""The multilayer perceptron."""

from typing import Any, Literal

from pydantic import PositiveInt

from structdyn.core.registry.component import Setup
from structdyn.model.interfaces.network import Network

Activation = Literal["tanh", "softplus", "silu"]


class Mlp(Network):
    """A fully connected network."""

    name = "mlp"

    width: PositiveInt = 16
    depth: PositiveInt = 2
    activation: Activation = "tanh"
    # Starts each unit on a few features. Most energies are sums of such terms; any other can still be learned.
    grouped: bool = True

    def module(self, setup: Setup) -> Any:
        from structdyn.components.networks.modules import Perceptron

        return Perceptron(self.width, self.depth, self.activation, self.grouped)

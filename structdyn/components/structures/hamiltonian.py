"""dq/dt = ∂H/∂p, dp/dt = −∂H/∂q + G u."""

import jax
from jax import Array

from structdyn.components.structures.driven import Driven
from structdyn.core.registry.component import Setup
from structdyn.model.interfaces.energy import Energy
from structdyn.model.interfaces.structure import Dynamics, noether
from structdyn.model.kit import Kit, Params


class Hamiltonian(Driven):
    """Hamilton's equations of a learned energy, which they conserve."""

    name = "hamiltonian"

    def build(self, kit: Kit, energy: Energy) -> Dynamics:
        hamiltonian, drive = energy.hamiltonian(kit), self.drive(kit)

        def field(params: Params, q: Array, p: Array, u: Array) -> tuple[Array, Array]:
            slope, velocity = jax.grad(hamiltonian, argnums=(1, 2))(params, q, p)
            return velocity, drive(params, u) - slope

        return Dynamics(field, hamiltonian)

    def conserves(self, setup: Setup) -> frozenset[str]:
        return noether(setup)

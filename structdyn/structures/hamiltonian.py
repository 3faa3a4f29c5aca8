"""dq/dt = ∂H/∂p, dp/dt = −∂H/∂q + G u."""

import jax
from jax import Array

from structdyn.energies.base import Energy
from structdyn.model.kit import Kit, Params
from structdyn.registry.component import Setup
from structdyn.structures.base import Dynamics, noether
from structdyn.structures.driven import Driven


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

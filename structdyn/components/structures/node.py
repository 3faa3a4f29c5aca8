"""A neural ODE: the rates of change are learned directly."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from structdyn.components.energies.total import free_motion
from structdyn.model.interfaces.energy import Energy
from structdyn.model.interfaces.structure import Dynamics, Structure
from structdyn.model.kit import Kit, Params


class Node(Structure):
    """A plain neural ODE, which conserves nothing. The energy split may still give dq/dt."""

    name = "node"

    def build(self, kit: Kit, energy: Energy) -> Dynamics:
        n, scales = kit.setup.n, kit.scales
        velocity, inverse_masses = energy.velocity(kit), free_motion(kit)
        sizes = kit.unit(scales.force if velocity else np.concatenate([scales.force, scales.v]))
        rates = kit.function("rates", len(sizes), extra=np.concatenate([scales.p, scales.u]), degree=1)

        def field(params: Params, q: Array, p: Array, u: Array) -> tuple[Array, Array]:
            learned = sizes * rates(params, q, jnp.concatenate([p, u]))
            return velocity(params, q, p) if velocity else inverse_masses * p + learned[n:], learned[:n]

        return Dynamics(field)

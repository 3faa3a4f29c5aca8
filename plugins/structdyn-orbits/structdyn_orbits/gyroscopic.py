"""dq/dt = ∂H/∂p, dp/dt = −∂H/∂q + B(q) dq/dt + G u, with B antisymmetric.

B is constant or the curl of a learned vector potential, so the bracket obeys the Jacobi identity: it is
a Poisson structure. The force does no work, whatever the weights.
"""

from collections.abc import Callable
from typing import Literal

import jax
import numpy as np
from jax import Array

from structdyn.plugin import Dynamics, Energy, Kit, Params, Setup, Structure


class Gyroscopic(Structure):
    """Hamilton's equations with a learned magnetic or Coriolis force, which conserves the energy."""

    name = "gyroscopic"
    traits = frozenset({"energy_based"})

    field: Literal["uniform", "varying"] = "uniform"

    def refuse(self, setup: Setup) -> str | None:
        if setup.n < 2:
            return "a force across the motion needs two coordinates. Use structure=hamiltonian."
        if "any_bodies" in setup.traits:
            return "it learns a coupling for each pair of coordinates, and so for one size. Use network=mlp."
        return None

    def conserves(self, setup: Setup) -> frozenset[str]:
        return frozenset({"energy"})

    def build(self, kit: Kit, energy: Energy) -> Dynamics:
        hamiltonian, twist, scales = energy.hamiltonian(kit), self._twist(kit), kit.scales
        gains = kit.parameter("input_matrix", np.zeros((kit.setup.n, kit.setup.inputs)))

        def field(params: Params, q: Array, p: Array, u: Array) -> tuple[Array, Array]:
            slope, velocity = jax.grad(hamiltonian, argnums=(1, 2))(params, q, p)
            half = twist(params, q)
            return velocity, (half.T - half) @ velocity - slope + scales.force * (gains(params) @ (u / scales.u))

        return Dynamics(field, hamiltonian)

    def _twist(self, kit: Kit) -> Callable[[Params, Array], Array]:
        """The Jacobian [n, n] of the vector potential."""
        n, scales = kit.setup.n, kit.scales
        size = np.sqrt(np.outer(scales.mass, scales.mass)) / scales.time
        places = np.eye(n * n)[np.flatnonzero(np.tri(n, k=-1))]
        entries = kit.parameter("uniform_field", np.zeros(len(places)))

        def uniform(params: Params, q: Array) -> Array:
            return size * (entries(params) @ places).reshape(n, n)

        if self.field == "uniform":
            return uniform
        slopes = jax.jacfwd(kit.function("vector_potential", n), argnums=1)
        return lambda params, q: uniform(params, q) + kit.unit(scales.p)[:, None] * slopes(params, q)

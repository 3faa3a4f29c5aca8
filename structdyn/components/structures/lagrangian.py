"""The Euler-Lagrange equations, (∂²L/∂v²) dv/dt = ∂L/∂q − (∂²L/∂v∂q) v + G u, on the state (q, v)."""

import jax
from jax import Array

from structdyn.components.structures.driven import Driven
from structdyn.core.registry.component import Setup
from structdyn.model.algebra import solve_positive
from structdyn.model.interfaces.energy import Energy
from structdyn.model.interfaces.structure import Dynamics, noether
from structdyn.model.kit import Kit, Params


class Lagrangian(Driven):
    """The Euler-Lagrange equations of a learned L(q, v), whose mass matrix cannot become singular."""

    name = "lagrangian"

    def refuse(self, setup: Setup) -> str | None:
        if "lagrangian" not in setup.traits:
            return "the chosen energy split defines no Lagrangian. Use structure=hamiltonian with it."
        return super().refuse(setup)

    def build(self, kit: Kit, energy: Energy) -> Dynamics:
        lagrangian, drive = energy.lagrangian(kit), self.drive(kit)
        momentum = jax.grad(lagrangian, argnums=2)

        def field(params: Params, q: Array, v: Array, u: Array) -> tuple[Array, Array]:
            mass_matrix = jax.jacfwd(momentum, argnums=2)(params, q, v)
            _, transport = jax.jvp(lambda position: momentum(params, position, v), (q,), (v,))
            force = jax.grad(lagrangian, argnums=1)(params, q, v) + drive(params, u)
            return v, solve_positive(mass_matrix, force - transport)

        def stored(params: Params, q: Array, v: Array) -> Array:
            return momentum(params, q, v) @ v - lagrangian(params, q, v)

        return Dynamics(field, stored, momentum)

    def conserves(self, setup: Setup) -> frozenset[str]:
        return noether(setup)

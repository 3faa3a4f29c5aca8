"""H = Σ p²/2m + V(q), with only V learned."""

import jax.numpy as jnp

from structdyn.model.interfaces.energy import Energy, StateFunction, learned_potential
from structdyn.model.kit import Kit


class Potential(Energy):
    """Point masses: the kinetic energy is p²/2m, and the potential is learned."""

    name = "potential"
    traits = frozenset({"isotropic", "linear_momenta", "lagrangian", "potential_only"})

    def hamiltonian(self, kit: Kit) -> StateFunction:
        masses, potential = kit.masses(), learned_potential(kit)
        return lambda params, q, p: 0.5 * jnp.sum(p**2 / masses(params)) + potential(params, q)

    def lagrangian(self, kit: Kit) -> StateFunction:
        masses, potential = kit.masses(), learned_potential(kit)
        return lambda params, q, v: 0.5 * jnp.sum(masses(params) * v**2) - potential(params, q)

    def velocity(self, kit: Kit) -> StateFunction:
        masses = kit.masses()
        return lambda params, q, p: p / masses(params)

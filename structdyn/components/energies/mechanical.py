"""H = ½ pᵀ M(q)⁻¹ p + V(q), with M and V both learned."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from structdyn.model.algebra import lower, positive_factor, solve_lower, triangle
from structdyn.model.interfaces.energy import Energy, StateFunction, learned_potential
from structdyn.model.kit import Kit, Params


def learned_mass_factor(kit: Kit) -> Callable[[Params, Array], Array]:
    """The lower-triangular L(q) of a mass matrix M = L Lᵀ that is positive definite for any weights."""
    n, given = kit.setup.n, kit.setup.masses
    roots = np.sqrt(kit.scales.mass if given is None else np.repeat(given, kit.setup.dim))
    # Motion alone leaves a common factor of all masses and energies free, so the first mass is then the unit.
    entries = kit.function("mass_matrix", triangle(n), anchored="measured_forces" not in kit.setup.traits)
    return lambda params, q: roots[:, None] * positive_factor(lower(entries(params, q), n) + np.eye(n))


class Mechanical(Energy):
    """Linkages: a mass matrix that depends on the pose, and a potential, both learned."""

    name = "mechanical"
    traits = frozenset({"linear_momenta", "lagrangian"})

    def hamiltonian(self, kit: Kit) -> StateFunction:
        kinetic, potential = self._kinetic(kit), learned_potential(kit)
        return lambda params, q, p: kinetic(params, q, p) + potential(params, q)

    def lagrangian(self, kit: Kit) -> StateFunction:
        factor, potential = learned_mass_factor(kit), learned_potential(kit)
        return lambda params, q, v: 0.5 * jnp.sum((v @ factor(params, q)) ** 2) - potential(params, q)

    def velocity(self, kit: Kit) -> StateFunction:
        return jax.grad(self._kinetic(kit), argnums=2)

    def _kinetic(self, kit: Kit) -> StateFunction:
        factor = learned_mass_factor(kit)
        return lambda params, q, p: 0.5 * jnp.sum(solve_lower(factor(params, q), p) ** 2)

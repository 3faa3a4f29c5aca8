"""An energy split builds the energy that a structure moves on, from the kit's learned functions.

All its functions take `(params, q, p)` or `(params, q, v)` with vectors [n], in the user's units.
Traits that others look for:
    isotropic       the energy is unchanged when all momenta are rotated together
    linear_momenta  momenta are linear in velocities
    lagrangian      `lagrangian` is defined
    potential_only  the only learned function is a scalar of the positions
"""

import abc
from collections.abc import Callable

from jax import Array

from structdyn.core.registry.component import Component
from structdyn.model.kit import Kit, Params

StateFunction = Callable[[Params, Array, Array], Array]


class Energy(Component):
    group = "energy"

    @abc.abstractmethod
    def hamiltonian(self, kit: Kit) -> StateFunction:
        """H(params, q, p), a scalar."""

    def lagrangian(self, kit: Kit) -> StateFunction:
        """L(params, q, v), a scalar whose Hessian in v is positive definite for any weights."""
        raise NotImplementedError(f"energy={self.name} defines no Lagrangian.")

    def velocity(self, kit: Kit) -> StateFunction | None:
        """dq/dt(params, q, p) for a structure without an energy; None if the split says nothing of it."""
        return None


def learned_potential(kit: Kit) -> Callable[[Params, Array], Array]:
    function, size = kit.function("potential", _is_energy=True), kit.unit(kit.scales.energy)
    return lambda params, q: size * function(params, q)[0]

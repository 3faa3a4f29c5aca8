"""The whole energy is learned."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from structdyn.components.energies.mechanical import learned_mass_factor
from structdyn.model.interfaces.energy import Energy, StateFunction, learned_potential
from structdyn.model.kit import Kit, Params


def free_motion(kit: Kit) -> np.ndarray:
    """The inverse masses that a model with nothing known starts from.

    They are the data's rough ones. A bare network gets none, unless velocities must be turned into momenta.
    """
    wanted = kit.options.polynomial or "measured_velocities" in kit.setup.traits
    return wanted / kit.scales.mass


class Total(Energy):
    """Nothing is known: the energy is any function of positions and momenta."""

    name = "total"
    traits = frozenset({"lagrangian"})

    def hamiltonian(self, kit: Kit) -> StateFunction:
        function = kit.function("energy", extra=kit.scales.p, _is_energy=True)
        size, inverse_masses = kit.unit(kit.scales.energy), free_motion(kit)
        return lambda params, q, p: 0.5 * jnp.sum(inverse_masses * p**2) + size * function(params, q, p)[0]

    def lagrangian(self, kit: Kit) -> StateFunction:
        """A quadratic form, a term linear in v, and a sum of ridges that are each convex in v."""
        n, scales = kit.setup.n, kit.scales
        factor, potential = learned_mass_factor(kit), learned_potential(kit)
        offsets = kit.function("velocity_terms", 3 * n, degree=1)
        directions = kit.parameter("ridge_directions", lambda rng: rng.normal(size=(2 * n, n)) / n**0.5)
        heights = kit.parameter("ridge_heights", np.full(2 * n, 0.1))

        def lagrangian(params: Params, q: Array, v: Array) -> Array:
            terms, speed = offsets(params, q), v / scales.v
            ridges = heights(params) ** 2 @ jnp.sqrt(1 + (directions(params) @ speed + terms[n:]) ** 2)
            quadratic = 0.5 * jnp.sum((v @ factor(params, q)) ** 2)
            return quadratic + scales.energy * (terms[:n] @ speed + ridges) - potential(params, q)

        return lagrangian

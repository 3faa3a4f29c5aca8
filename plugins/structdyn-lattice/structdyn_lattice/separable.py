"""H = T(p) + V(q), with both parts learned."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from structdyn.plugin import Energy, Kit, Params, StateFunction


class Separable(Energy):
    """A learned kinetic energy of the momenta alone, plus a learned potential."""

    name = "separable"

    reversible: bool = True  # whether T(−p) = T(p), so that the motion also runs backwards

    def hamiltonian(self, kit: Kit) -> StateFunction:
        kinetic, potential, size = self._kinetic(kit), kit.function("potential"), kit.unit(kit.scales.energy)
        return lambda params, q, p: kinetic(params, p) + size * potential(params, q)[0]

    def velocity(self, kit: Kit) -> StateFunction:
        slope = jax.grad(self._kinetic(kit), argnums=1)
        return lambda params, q, p: slope(params, p)

    def _kinetic(self, kit: Kit) -> Callable[[Params, Array], Array]:
        learned = kit.function("kinetic", positions=False, extra=kit.scales.p)
        size = kit.unit(kit.scales.energy)

        def kinetic(params: Params, p: Array) -> Array:
            momenta = jnp.stack([p, -p]) if self.reversible else p[None]
            correction = jax.vmap(lambda each: learned(params, None, each))(momenta).mean()
            # The correction starts at zero, where nothing would move without the first term.
            return 0.5 * jnp.sum(p**2 / kit.scales.mass) + size * correction

        return kinetic

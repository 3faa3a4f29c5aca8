"""dx/dt = (S − R) grad H + G u, with friction R and inputs G acting on the momenta.

R is positive semidefinite for any weights, so without input dH/dt = −(dq/dt)ᵀ R dq/dt can never be positive.
"""

from collections.abc import Callable
from typing import Literal

import jax
import numpy as np
from jax import Array

from structdyn.components.structures.driven import Driven
from structdyn.core.registry.component import Setup
from structdyn.model.algebra import lower, magnitude, triangle
from structdyn.model.interfaces.energy import Energy
from structdyn.model.interfaces.structure import Dynamics
from structdyn.model.kit import Kit, Params
from structdyn.model.unknowns import Role, Status

# F = 0 is a stationary point, from which no gradient leads away.
_STARTING_FRICTION = 0.1
_MOST_COUPLED_ONE_BY_ONE = 4  # coordinates; with more, the couplings stay or go together
_COUPLING_SPREAD = 3.0  # a damper between two bodies gives a coupling of about 1

Friction = Callable[[Params, Array, Array], Array]


class PortHamiltonian(Driven):
    """Hamilton's equations with friction: without input, the energy can only fall."""

    name = "port_hamiltonian"
    traits = Driven.traits | {"passive"}

    dissipation: Literal["constant", "state"] = "constant"

    def refuse(self, setup: Setup) -> str | None:
        if self.dissipation == "state" and "any_bodies" in setup.traits:
            return "this network gives only a potential. Use structure.dissipation=constant or network=mlp."
        return super().refuse(setup)

    def build(self, kit: Kit, energy: Energy) -> Dynamics:
        hamiltonian, drive = energy.hamiltonian(kit), self.drive(kit)
        simple = (
            self.dissipation == "constant"
            and kit.blueprint.form.sparse_friction
            and "any_bodies" not in kit.setup.traits
        )
        friction = _constant_friction(kit) if simple else _factored(self._friction_factor(kit))

        def field(params: Params, q: Array, p: Array, u: Array) -> tuple[Array, Array]:
            slope, velocity = jax.grad(hamiltonian, argnums=(1, 2))(params, q, p)
            return velocity, drive(params, u) - slope - friction(params, q, velocity)

        return Dynamics(field, hamiltonian)

    def _friction_factor(self, kit: Kit) -> Callable[[Params, Array, Array], Array]:
        n, scales = kit.setup.n, kit.scales
        size = np.sqrt(scales.mass / scales.time)[:, None]
        if "any_bodies" in kit.setup.traits:
            # Bodies that are alike get one drag coefficient, which carries over to any number of them.
            drag = kit.parameter("friction", np.array(_STARTING_FRICTION))
            return lambda params, q, v: np.sqrt(scales.mass.mean() / scales.time) * np.eye(n) * drag(params)
        constant = kit.parameter("friction", _STARTING_FRICTION * np.eye(n)[np.tril_indices(n)])
        if self.dissipation == "constant":
            return lambda params, q, v: size * lower(constant(params), n)
        varying = kit.function("friction", triangle(n), extra=scales.v, degree=1)
        return lambda params, q, v: size * lower(constant(params) + 0.1 * varying(params, q, v), n)


def _factored(factor: Friction) -> Friction:
    return lambda params, q, v: factor(params, q, v) @ (v @ factor(params, q, v))


def _constant_friction(kit: Kit) -> Friction:
    """R = L D Lᵀ with ones on L's diagonal. Unlike F Fᵀ it is linear in D, so a fit can reach zero and leave it."""
    n, size = kit.setup.n, np.sqrt(kit.scales.mass / kit.scales.time)
    rates = kit.declare("friction", np.full(n, _STARTING_FRICTION**2), Role(nonnegative=True, varies=("damping",) * n))
    places = np.eye(n * n)[np.flatnonzero(np.tri(n, k=-1))]
    role = Role(status=Status.OPTIONAL, entrywise=n <= _MOST_COUPLED_ONE_BY_ONE, spread=_COUPLING_SPREAD)
    couplings = kit.declare("friction.couplings", np.zeros(len(places)), role)

    def friction(params: Params, q: Array, v: Array) -> Array:
        if n == 1:
            return size**2 * magnitude(rates(params)) * v
        factor = size[:, None] * (np.eye(n) + (couplings(params) @ places).reshape(n, n))
        return factor @ (magnitude(rates(params)) * (v @ factor))

    return friction

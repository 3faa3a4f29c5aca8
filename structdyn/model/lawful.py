"""The equations of motion of a user's law, on the state (q, v)."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from structdyn.model.algebra import solve_positive
from structdyn.model.interfaces.structure import Dynamics
from structdyn.model.kit import TIME, Kit, Params
from structdyn.model.laws.as_rates import when_empty
from structdyn.model.laws.knowledge import Knowledge
from structdyn.model.laws.law import SIZE, STATES, Law, constants_at, weights_for
from structdyn.model.packing import IN_FIXED_STEPS
from structdyn.model.terms.gripping import gripping
from structdyn.model.terms.sites import Motion
from structdyn.model.unknowns import Role, Status


def declare_constants(kit: Kit, law: Law) -> Callable[[Params], Array]:
    """One with a prior has its START at that prior's value. One that each recording has for itself is held."""
    known, names, stored = law.knowledge, law.constants, kit.blueprint.constants
    role, held = Role(varies=names), tuple(map(names.index, known.by_recording))
    if known != Knowledge() and names:
        bounds = weights_for(stored, np.transpose([known.bounds_of(name) for name in names]))
        spread = np.array([known.error_of(name) for name in names]) / stored[SIZE]
        role = replace(role, entrywise=True, unused=held, bounds=tuple(zip(*bounds)), spread=tuple(spread))
    return kit.declare("law", np.zeros(len(names)), role)


class Lawful:
    """A law with its constants as weights. With `residual`, a network may add to its potential."""

    def __init__(self, kit: Kit, law: Law, residual: bool) -> None:
        self.law, self._kit = law, kit
        self._weights = declare_constants(kit, law)
        self._masses = kit._masses(law.knowledge) if law.uses_masses else lambda params: np.ones(kit.setup.n)
        if law.has_kinetic:
            kit.point_masses = None
        # Small motions are told without dry friction, so it has a switch.
        self._grips = kit.declare("law.dry", np.array(1.0), Role(status=Status.HELD, smooth=False))
        self._remainder = kit.function("potential", degree=0) if residual else None
        kit.has_polynomial = True  # the law is what training starts from
        self.dynamics = Dynamics(self._field, self._energy, jax.grad(self._kinetic, argnums=2))

    def constants(self, params: Params) -> dict[str, Any]:
        stored = self._kit.blueprint.constants
        return dict(zip(self.law.constants, constants_at(stored, self._weights(params))))

    def readings(self, params: Params, q: Array, v: Array, u: Array) -> Array:
        return self.law.readings(*self._given(params), q, v, u, params[TIME], jnp)

    def rates(self, params: Params, q: Array, v: Array, u: Array) -> Array:
        """Of the states of first order."""
        formulas = tuple(map(when_empty, self.law.formulas.rates))
        return self.law.values(formulas, *self._given(params), q, v, u, params[TIME], jnp)

    def _given(self, params: Params) -> tuple[dict[str, Any], Any]:
        return self.constants(params) | {STATES: params.get(STATES)}, self._masses(params)[:: self.law.dim]

    def _kinetic(self, params: Params, q: Array, v: Array) -> Array:
        return self.law.kinetic(*self._given(params), q, v, jnp)

    def _potential(self, params: Params, q: Array, u: Array) -> Array:
        value = self.law.potential(*self._given(params), q, u, params.get(TIME, 0.0), jnp)
        return value if self._remainder is None else value + self._kit.scales.energy * self._remainder(params, q)[0]

    def _energy(self, params: Params, q: Array, v: Array) -> Array:
        kinetic, momentum = jax.value_and_grad(self._kinetic, argnums=2)(params, q, v)
        return momentum @ v - kinetic + self._potential(params, q, jnp.zeros(self._kit.setup.inputs))

    def _field(self, params: Params, q: Array, v: Array, u: Array) -> tuple[Array, Array]:
        law, scales = self.law, self._kit.scales
        force = -jax.grad(self._potential, argnums=1)(params, q, u)
        masses, accelerate = self._masses(params), lambda force: force / masses
        if law.has_kinetic:
            momentum: Callable[..., Array] = jax.grad(self._kinetic, argnums=2)
            matrix = jax.jacfwd(momentum, argnums=2)(params, q, v)
            _, transport = jax.jvp(lambda position: momentum(params, position, v), (q,), (v,))
            force = force + jax.grad(self._kinetic, argnums=1)(params, q, v) - transport
            masses, accelerate = jnp.sum(matrix * np.eye(len(q)), axis=1), lambda force: solve_positive(matrix, force)
        if law.has_dry:
            forwards, backwards = (law.force(*self._given(params), q, v, u, params[TIME], jnp, s) for s in (1.0, -1.0))
            force, limit = force + (forwards + backwards) / 2, self._grips(params) * (backwards - forwards) / 2
            early = IN_FIXED_STEPS in params and law.has_kinetic and len(q) > 1
            dry = gripping(jnp.abs(limit), Motion(q, v, masses, force, early), scales.force, scales.time)
            force = force + jnp.sign(limit) * dry
        elif law.has_force:
            force = force + law.force(*self._given(params), q, v, u, params[TIME], jnp)
        return v, accelerate(force)

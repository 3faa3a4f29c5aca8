"""Adds terms to any structure's equations of motion, as generalised forces."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from structdyn.errors import InputError
from structdyn.model.algebra import solve_positive
from structdyn.model.harmonics import SPINS
from structdyn.model.interfaces.structure import Dynamics
from structdyn.model.interfaces.term import Effect, Term
from structdyn.model.kit import Kit, Params
from structdyn.model.packing import IN_FIXED_STEPS
from structdyn.model.terms.sites import Motion, Sites, sites_of
from structdyn.model.unknowns import Role, Status

_HEAVIEST = 100.0  # times the mass that the motion suggests
_SPREAD = 3.0  # no term is expected to be many times the whole force


@dataclass(frozen=True)
class Offer:
    """On what conditions a model has its terms."""

    conserves: frozenset[str]  # by the structure
    forced: Collection[str] = ()
    advisory: bool = False  # whether the others are only there to say which would help
    has_linear: bool = True  # whether linear springs and friction are the structure's business


@dataclass(frozen=True)
class Attached:
    dynamics: Dynamics
    sites: Sites
    effects: dict[str, tuple[Term, Effect]]


def forbidden(term: Term, conserves: frozenset[str]) -> bool:
    return "energy" in conserves and not term.is_spring and not getattr(term, "on_inputs", False)


def attach(kit: Kit, dynamics: Dynamics, terms: Sequence[Term], offer: Offer) -> Attached:
    floats = "translation_invariant" in kit.setup.traits
    sites = sites_of(kit, ground=not floats or "linear_momentum" not in offer.conserves or kit.setup.dim == 1)
    spins = kit.blueprint.constants.get(SPINS, np.zeros(kit.setup.n))
    effects, on_shafts = {}, (sites.mobility > 0) @ spins.astype(int) == 1  # two shafts may well be coupled
    for term in terms if len(sites) else ():
        if term.is_spring and "linear" in term.traits and offer.has_linear and term.name not in offer.forced:
            continue
        allowed = sites.grounded if "external" in term.traits else ~(sites.grounded & floats & term.is_spring)
        # A shaft has no rest to be stretched from, and its neighbour may well turn about another axis.
        doubtful = on_shafts & (term.is_spring | ~sites.grounded)
        unused, mimicking = (tuple(np.flatnonzero(own).tolist()) for own in (~allowed, doubtful))
        role = replace(role_of(term, offer), unused=unused, mimicking=mimicking)
        effects[term.name] = term, term.attach(kit, sites, role)
    springs = [effect.energy for _, effect in effects.values() if effect.energy]
    pushes = [effect.force for _, effect in effects.values() if effect.force and not effect.holds]
    holds = [effect.force for _, effect in effects.values() if effect.force and effect.holds]

    def stored(params: Params, stretch: Array) -> Any:
        return sum(spring(params, sites.wrapped(stretch)) for spring in springs)

    def field(params: Params, q: Array, w: Array, u: Array) -> tuple[Array, Array]:
        velocity, change = dynamics.field(params, q, w, u)
        stretch, along = jax.linearize(lambda q: sites.stretch(params, q), q)
        spread = jax.linear_transpose(along, q)
        motion = Motion(sites.wrapped(stretch), along(velocity))
        forces = sum((push(params, motion) for push in pushes), jnp.zeros(len(sites)))
        if springs:
            forces = forces - jax.grad(stored, argnums=1)(params, stretch)
        to_force, from_force = inertia(kit, dynamics, params, q, w)
        if holds:
            masses = _felt_masses(kit, dynamics, params, q, w, from_force)
            moved = 1 / (sites.mobility @ (1 / masses))
            load = moved * along((to_force(change) + spread(forces)[0]) / masses)
            early = IN_FIXED_STEPS in params and "potential_only" not in kit.setup.traits and kit.setup.n > 1
            motion = motion._replace(mass=moved, load=load, grips_early=early)
            forces = forces + sum(hold(params, motion) for hold in holds)
        return velocity, change + from_force(spread(forces)[0])

    def energy(params: Params, q: Array, w: Array) -> Array:
        assert dynamics.energy is not None
        return dynamics.energy(params, q, w) + stored(params, sites.stretch(params, q))

    extended = replace(dynamics, field=field, energy=dynamics.energy and energy)
    return Attached(extended if effects else dynamics, sites, effects)


def _felt_masses(kit: Kit, dynamics: Dynamics, params: Params, q: Array, w: Array, from_force: Callable) -> Any:
    """[n]: what a force on each coordinate alone has to move. A link may be far lighter than its motion suggests."""
    if kit.point_masses is not None:
        return kit.point_masses(params)
    if dynamics.energy is None or kit.setup.n == 1 or not kit.blueprint.form.grips_by_inertia:
        return kit.scales.mass
    _, speeding = jax.linearize(lambda w: dynamics.field(params, q, w, jnp.zeros(kit.setup.inputs))[0], w)
    mobility = jnp.stack([speeding(from_force(push)) @ push for push in np.eye(len(q))])
    return 1 / (jnp.abs(mobility) + _HEAVIEST**-1 / kit.scales.mass)


def role_of(term: Term, offer: Offer) -> Role:
    status = Status.OPTIONAL
    duplicate = "linear" in term.traits and offer.has_linear
    if term.name in offer.forced:
        if forbidden(term, offer.conserves):
            raise InputError(
                f"model.terms asks for {term.name}, which changes the energy, and the chosen structure conserves it. "
                "Use structure=port_hamiltonian."
            )
        status = Status.REQUIRED
    elif offer.advisory or duplicate or forbidden(term, offer.conserves):
        status = Status.FORBIDDEN
    # With its sign free, a term that is never kept also shows a motion that gains energy.
    nonnegative = "dissipative" in term.traits and not (duplicate and status is Status.FORBIDDEN)
    weakens = "weakening" in term.traits
    role = Role(
        term.name,
        status,
        entrywise=True,
        nonnegative=nonnegative or (weakens and "signed" not in term.traits),
        spread=_SPREAD,
        rubs=weakens or "dissipative" in term.traits,
        weakens=weakens,
    )
    # What weakens dry friction is left out of small motions together with it.
    return replace(
        role,
        smooth="nonsmooth" not in term.traits and not weakens,
        supplies="driving" in term.traits,
        refines=term.is_spring and "linear" not in term.traits,
    )


def inertia(kit: Kit, dynamics: Dynamics, params: Params, q: Array, w: Array) -> tuple[Callable, Callable]:
    """From dw/dt to a generalised force, and back."""
    if dynamics.momentum is None:
        return (lambda change: change), (lambda force: force)
    if kit.point_masses is not None and "potential_only" in kit.setup.traits:
        masses = kit.point_masses(params)
        return (lambda change: masses * change), (lambda force: force / masses)
    matrix = jax.jacfwd(dynamics.momentum, argnums=2)(params, q, w)
    return (lambda change: matrix @ change), (lambda force: solve_positive(matrix, force))

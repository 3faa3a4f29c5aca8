"""Composes the chosen components into a model of mechanics.

Its x is the positions, and then momenta or velocities, as the structure chooses, and last any states of first order.
A reading has whichever the recordings hold, and (q, p) is what the user passes to `rollout` and `energy`.
"""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from structdyn.core.registry.component import Setup
from structdyn.core.registry.plan import Plan
from structdyn.data.recordings import Columns
from structdyn.engines.choice import engine_named
from structdyn.model.algebra import solve_positive
from structdyn.model.beside import Beside
from structdyn.model.blueprint import Blueprint
from structdyn.model.first_order import POINTS, RateModel
from structdyn.model.general import Probe, StateSpaceModel
from structdyn.model.interfaces.element import Element
from structdyn.model.interfaces.encoder import Encoder
from structdyn.model.kit import TIME, Examples, Kit, Params
from structdyn.model.lawful import Lawful
from structdyn.model.laws.as_rates import Stiffness, as_rates
from structdyn.model.laws.law import STATES, Law, read_law
from structdyn.model.terms.absent import term_called
from structdyn.model.terms.attach import Attached, Offer, attach
from structdyn.model.terms.offered import in_order_of_action, listed_terms
from structdyn.model.unknowns import Status

FASTEST = "modes.fastest"  # a constant of the blueprint: the angular frequency, if the first guess knows it
_NEWTON_STEPS = 6
_STABLE = 1.0  # radians in a step; beyond about two, a step adds energy


class Composition(StateSpaceModel):
    def __init__(self, plan: Plan, blueprint: Blueprint, examples: Examples | None = None) -> None:
        columns, settings = blueprint.columns, plan.settings
        self.n, self.rates, engine = columns.n, columns.rates, engine_named(settings.engine)
        self.law = law = law_of(plan, columns)
        self.setup = _setup(plan, blueprint, law)
        self.encoder: Encoder = plan["encoder"]
        self.kit = kit = Kit(self.setup, blueprint, plan["coords"], plan["network"], settings.model, examples, engine)

        self.lawful = Lawful(kit, law, settings.law.residual) if law else None
        self.dynamics = self._plain = (
            self.lawful.dynamics if self.lawful else plan["structure"].build(kit, plan["energy"])
        )
        self.conserves = _conserved_by(law) if law else plan["structure"].conserves(self.setup)
        self.terms: Attached | None = None
        terms, offer = [term_called(name) for name in blueprint.terms], _offer(plan, law, self.conserves)
        elements = in_order_of_action(terms)
        self.beside = Beside(kit, len(settings.data.x or ()), self.lawful, elements, offer)
        self.dynamics = self.beside.pushing(self.dynamics)
        self.conserves = frozenset() if columns.first_order else self.conserves
        if terms := [term for term in terms if not isinstance(term, Element)]:
            self.terms = attach(kit, self.dynamics, terms, offer)
            self.dynamics = self.terms.dynamics
        super().__init__(plan, blueprint, kit)
        self._encode = self.encoder.build(kit, blueprint.history)
        self.encodes, self.term_names = (
            self._encode is not None,
            (*(self.terms.effects if self.terms else ()), *(own.name for own in elements)),
        )
        self.nearly_linear = FASTEST in blueprint.constants
        self.reads_state, self.has_energy = self.holds(self.rates), self.dynamics.energy is not None

    @property
    def state_scale(self) -> np.ndarray:
        carries_momenta = self.dynamics.momentum is None
        return np.concatenate(
            [self.scales.q, self.scales.p if carries_momenta else self.scales.v, self.scales.first_order[1]]
        )

    @property
    def senses_state(self) -> bool:
        return super().senses_state and self.blueprint.columns.origin is None

    @property
    def terms_beside_network(self) -> tuple[str, ...]:
        """A network on the distances between bodies is the springs' rival, and not their remainder."""
        if not (self.kit.wants_network and "pair_distances" in self.setup.traits and self.setup.dim > 1):
            return self.blueprint.terms

        def stays(name: str) -> bool:
            term = term_called(name)
            if (role := self.packing.roles.get(f"term.{term.name}")) is None:
                return not term.is_spring
            # Every term slows each step, and plain friction is enough to show that the structure forbids too much.
            if role.status is Status.FORBIDDEN:
                return "linear" in term.traits and not term.is_spring
            return role.status is Status.REQUIRED or not term.is_spring

        return tuple(filter(stays, self.blueprint.terms))

    @functools.cached_property
    def _stiffness(self) -> Stiffness:
        assert self.law is not None
        return Stiffness(as_rates(self.law, self.scales.mass[:: self.law.dim].tolist()).formulas.rates)

    def stable_step(self, weights: np.ndarray) -> float:
        if self.lawful and self.lawful.law.formulas.rates:
            constants = self.lawful.constants(self.packing.unpack(weights))
            return self._stiffness.stable_step(constants, self.blueprint.constants[POINTS])
        return _STABLE / float(self.blueprint.constants.get(FASTEST, 1e-300))

    def rate_pieces(self, params: Params, x: Array, u: Array, t: Any = 0.0) -> tuple[Array, ...]:
        q, w, z = self._split(x)
        params = self.variation.applied(params, t) | {TIME: t, STATES: z}
        inputs = self.beside.acting(params, u)
        velocity, change = self.dynamics.field(params, q, w, inputs[-1])
        return velocity, change, *self.beside.rates(params, q, velocity, inputs)

    def probe(self, params: Params, x: Array, u: Array, t: Any) -> Probe:
        params = self.variation.applied(params, t)
        n, field, energy, stored = self.n, self.field(params, x, u, t), self.dynamics.energy, (jnp.nan, jnp.nan)
        if energy is not None:
            stored = jax.jvp(lambda x: energy(params | {STATES: x[2 * n :]}, x[:n], x[n : 2 * n]), (x,), (field,))
        features, momentum = x[:n] if self.law else self.kit.features(x[:n]), self.read(params, x, "p")[n : 2 * n]
        reading = jnp.concatenate([x[:n], momentum if self.rates == "p" else field[:n], x[2 * n :]])
        return Probe(field, reading, self.sense(params, x, u, t), features, *stored, field[:n], momentum)

    def acceleration(self, params: Params, x: Array, u: Array, t: Any = 0.0) -> Array:
        if self.dynamics.momentum is not None:
            return self.rate_pieces(params, x, u, t)[1]
        return jax.jvp(lambda x: self._split(self.read(params, x, "v"))[1], (x,), (self.field(params, x, u, t),))[1]

    def sense(self, params: Params, x: Array, u: Array, t: Any = 0.0) -> Array:
        columns, n, params = self.blueprint.columns, self.n, self.variation.applied(params, t)
        parts = [self.read(params, x)]
        if columns.origin is not None:
            moving = self.read(params, x, "v").reshape(2, -1, columns.dim)
            relative = (moving - moving[:, columns.origin, None]).reshape(-1)
            parts = [self.read(params, self.lift(params, relative, "v"))] if self.rates == "p" else [relative]
        if len(self.sensors.crossed):
            moved, rates = (self.sensors.mixed(params, own) for own in (x[:n] - self.scales.center, parts[0][n:]))
            parts = [self.scales.center + moved, rates if self.rates == "v" else parts[0][n:]]
        if columns.accelerations:
            mean = self.blueprint.sensor_scales[0, : len(columns.accelerations)]  # most of it is the bias
            accelerations = self.sensors.mixed(params, self.acceleration(params, x, u, t))
            parts.append(mean + np.eye(n)[list(columns.accelerations)] @ accelerations)
        if self.lawful and self.lawful.law.sensors:
            parts.append(self.lawful.readings(params | {TIME: t, STATES: x[2 * n :]}, x[:n], x[n : 2 * n], u))
        return self.sensors.shifted(params, jnp.concatenate(parts), u, t)

    def holds(self, rates: str) -> bool:
        return rates == ("p" if self.dynamics.momentum is None else "v")

    def read(self, params: Params, x: Array, rates: str | None = None) -> Array:
        """The positions, then the momenta (`rates="p"`) or velocities (`"v"`) in state `x`."""
        q, w, z = self._split(x)
        rate = self._rate(params, q, rates or self.rates)
        return x if rate is None else jnp.concatenate([q, rate(w), z])

    def lift(self, params: Params, reading: Array, rates: str | None = None) -> Array:
        """The state that gives `reading`: the inverse of `read`."""
        q, target, z = self._split(reading)
        rate = self._rate(params, q, rates or self.rates)
        if rate is None:
            return reading

        def newton(w: Array, _: None) -> tuple[Array, None]:
            slope, reached = jax.jacfwd(lambda w: (rate(w),) * 2, has_aux=True)(w)
            return w + solve_positive(slope, target - reached), None

        if "linear_momenta" in self.setup.traits:
            return jnp.concatenate([q, newton(jnp.zeros_like(target), None)[0], z])
        return jnp.concatenate([q, jax.lax.scan(newton, jnp.zeros_like(target), length=_NEWTON_STEPS)[0], z])

    def encoded(self, params: Params, history: Array) -> Array:
        assert self._encode is not None
        return self.reading_center + self.reading_scale * self._encode(params, history)

    def start(self, params: Params, reading: Array, history: Array | None) -> tuple[Array, Array]:
        """An encoder replaces the channels of `reading` that are not in `history`."""
        if self.law and self.law.formulas.starts and history is not None:
            assert self.lawful is not None
            reading = self._opened(self.lawful.constants(self.variation.applied(params)), reading, history)
        if self._encode is None or history is None:
            return super().start(params, reading, None)
        inferred = ~self.blueprint.history.seen
        reading = jnp.where(inferred, self.encoded(params, history), reading)
        penalties = self.encoder.penalties(reading / self.reading_scale, inferred)
        return self.lift(params, reading), penalties

    def _split(self, x: Array) -> tuple[Array, Array, Array]:
        return x[: self.n], x[self.n : 2 * self.n], x[2 * self.n :]

    def _rate(self, params: Params, q: Array, rates: str) -> Callable[[Array], Array] | None:
        momentum = self.dynamics.momentum
        if momentum is not None:
            return functools.partial(momentum, params, q) if rates == "p" else None
        if rates == "p":
            return None
        if (masses := self.kit.point_masses) and {"hamiltons_velocity", "potential_only"} <= self.setup.traits:
            return lambda p: p / masses(params)  # which spares tracing the forces
        return lambda p: self._plain.field(params, q, p, jnp.zeros(self.setup.inputs))[0]


def model_of(plan: Plan, blueprint: Blueprint, examples: Examples | None = None) -> StateSpaceModel:
    if blueprint.columns.n:
        return Composition(plan, blueprint, examples)
    return RateModel(plan, blueprint, law_of(plan, blueprint.columns), examples)


def mechanics(model: StateSpaceModel) -> Composition:
    """For code that speaks of bodies, energies or forces."""
    if not isinstance(model, Composition):
        raise TypeError(f"{type(model).__name__} is not a model of mechanics.")
    return model


def law_of(plan: Plan, columns: Columns) -> Law | None:
    keys, n = plan.settings.law, columns.n
    states = columns.state[2 * n :][: len(plan.settings.data.x or columns.state)] if keys.rate else ()
    velocities = columns.state[n : 2 * n] if columns.rates == "v" else [f"{name}_dot" for name in columns.state[:n]]
    return (
        read_law(keys, columns.state[:n], velocities, columns.inputs, columns.dim, columns, states)
        if keys.given
        else None
    )


def _setup(plan: Plan, blueprint: Blueprint, law: Law | None) -> Setup:
    columns, masses = blueprint.columns, blueprint.given_masses
    setup = plan.setup(columns.n // columns.dim, columns.dim, len(columns.inputs), masses)
    traits = set(setup.traits) | ({"measured_velocities"} if columns.rates == "v" else set())
    momenta_seen = blueprint.momenta_seen
    forced = plan["structure"].input_force(np.ones(setup.inputs)) is not None
    if momenta_seen or any(blueprint.masses or ()) or (not law.first_mass_is_unit if law else forced):
        traits.add("absolute_masses")
    if momenta_seen or forced:
        traits.add("measured_forces")
    if law:
        traits = traits - {"any_bodies", "translation_invariant"} | {"linear_momenta", "potential_only"}
        traits |= {"translation_invariant"} if law.isolated else set()
    trained = blueprint.trained_masses or masses
    relative = None
    if masses and trained and len(set(trained)) > 1:
        relative = tuple(float(mass / np.mean(trained)) for mass in masses)
    return replace(setup, traits=frozenset(traits), relative_masses=relative)


def _conserved_by(law: Law) -> frozenset[str]:
    if law.has_force or law.uses_time:
        return frozenset()
    momenta = ("linear_momentum", "angular_momentum")[: law.dim] if law.isolated else ()
    return frozenset({"energy", *momenta})


def _offer(plan: Plan, law: Law | None, conserves: frozenset[str]) -> Offer:
    forced = [name.rpartition(":")[2] for name in listed_terms(plan.settings.model.terms)]
    if law is None:
        return Offer(conserves, forced)
    return Offer(frozenset(), forced, advisory=not plan.settings.law.residual, has_linear=False)

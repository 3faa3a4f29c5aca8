"""Composes the chosen components into one model.

Four descriptions of a state appear. The first three have length 2n, with the positions first:
    x         what is integrated; its second half is the structure's choice
    reading   the positions with momenta or velocities, whichever the recordings hold
    (q, p)    what the user passes to `rollout` and `energy`
    channels  what all the sensors show, with their offsets: a reading, then any accelerations and formulas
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
from structdyn.model.blueprint import Blueprint
from structdyn.model.interfaces.encoder import Encoder
from structdyn.model.kit import TIME, Examples, Kit, Params
from structdyn.model.lawful import Lawful
from structdyn.model.laws.law import Law, read_law
from structdyn.model.packing import Packing
from structdyn.model.sensors import Sensors
from structdyn.model.terms.absent import term_called
from structdyn.model.terms.attach import Attached, Offer, attach

_NEWTON_STEPS = 6


class Composition:
    def __init__(self, plan: Plan, blueprint: Blueprint, examples: Examples | None = None) -> None:
        columns, settings = blueprint.columns, plan.settings
        self.blueprint, self.scales, self.n = blueprint, blueprint.scales, columns.n
        self.law = law = law_of(plan, columns)
        self.engine = engine_named(settings.engine)
        self.setup = _setup(plan, blueprint, law)
        self.encoder: Encoder = plan["encoder"]
        self.rates = columns.rates
        self.reading_center, self.reading_scale = blueprint.reading_center, blueprint.reading_scale
        self.kit = kit = Kit(
            self.setup, blueprint, plan["coords"], plan["network"], settings.model, examples, self.engine
        )

        self.lawful = Lawful(kit, law, settings.law.residual) if law else None
        self.dynamics = self._plain = (
            self.lawful.dynamics if self.lawful else plan["structure"].build(kit, plan["energy"])
        )
        self.conserves: frozenset[str] = _conserved_by(law) if law else plan["structure"].conserves(self.setup)
        self.terms: Attached | None = None
        if blueprint.terms:
            terms = [term_called(name) for name in blueprint.terms]
            self.terms = attach(kit, self.dynamics, terms, _offer(plan, law, self.conserves))
            self.dynamics = self.terms.dynamics
        self.sensors = Sensors(kit, settings.data, settings.law.given)
        self.dynamics_names = list(kit.weights)
        self._encode = self.encoder.build(kit, blueprint.history)
        self.packing = Packing(kit.weights)
        # The weights of the dynamics and the sensors come first in the vector, and the encoder's after them.
        self.dynamics_size = sum(self.packing.sizes[name] for name in self.dynamics_names)

    @property
    def state_scale(self) -> np.ndarray:
        carries_momenta = self.dynamics.momentum is None
        return np.concatenate([self.scales.q, self.scales.p if carries_momenta else self.scales.v])

    @property
    def encodes(self) -> bool:
        return self._encode is not None

    @property
    def is_given_starts(self) -> bool:
        return "given_starts" in self.setup.traits

    def timing(self, weights: np.ndarray) -> tuple[tuple[float, str], ...]:
        """Each input's delay and interpolation."""
        return self.sensors.timing(self.packing.unpack(weights)) if self.setup.inputs else ()

    @property
    def reads_state(self) -> bool:
        """Whether a reading is the integrated state itself."""
        return self.rates == ("p" if self.dynamics.momentum is None else "v")

    def halves(self, params: Params, x: Array, u: Array, t: Any = 0.0) -> tuple[Array, Array]:
        return self.dynamics.field(params | {TIME: t}, x[: self.n], x[self.n :], u)

    def field(self, params: Params, x: Array, u: Array, t: Any = 0.0) -> Array:
        return jnp.concatenate(self.halves(params, x, u, t))

    def acceleration(self, params: Params, x: Array, u: Array, t: Any = 0.0) -> Array:
        if self.dynamics.momentum is not None:
            return self.halves(params, x, u, t)[1]
        return jax.jvp(lambda x: self.read(params, x, "v")[self.n :], (x,), (self.field(params, x, u, t),))[1]

    def sense(self, params: Params, x: Array, u: Array, t: Any = 0.0) -> Array:
        """The channels in state `x`."""
        columns, n = self.blueprint.columns, self.n
        parts = [self.read(params, x)]
        if columns.origin is not None:
            moving = self.read(params, x, "v").reshape(2, -1, columns.dim)
            relative = (moving - moving[:, columns.origin, None]).reshape(-1)
            parts = [self.read(params, self.lift(params, relative, "v"))] if self.rates == "p" else [relative]
        if columns.accelerations:
            mean = self.blueprint.sensor_scales[0, : len(columns.accelerations)]  # most of it is the bias
            parts.append(mean + np.eye(n)[list(columns.accelerations)] @ self.acceleration(params, x, u, t))
        if self.lawful and self.lawful.law.sensors:
            parts.append(self.lawful.readings(params | {TIME: t}, x[:n], x[n:], u))
        return self.sensors.shifted(params, jnp.concatenate(parts))

    def read(self, params: Params, x: Array, rates: str | None = None) -> Array:
        """The positions, then the momenta (`rates="p"`) or velocities (`"v"`) in state `x`."""
        q, w = x[: self.n], x[self.n :]
        rate = self._rate(params, q, rates or self.rates)
        return x if rate is None else jnp.concatenate([q, rate(w)])

    def lift(self, params: Params, reading: Array, rates: str | None = None) -> Array:
        """The state that gives `reading`: the inverse of `read`."""
        q, target = reading[: self.n], reading[self.n :]
        rate = self._rate(params, q, rates or self.rates)
        if rate is None:
            return reading

        def newton(w: Array, _: None) -> tuple[Array, None]:
            return w + solve_positive(jax.jacfwd(rate)(w), target - rate(w)), None

        if "linear_momenta" in self.setup.traits:
            return jnp.concatenate([q, newton(jnp.zeros_like(target), None)[0]])
        return jnp.concatenate([q, jax.lax.scan(newton, jnp.zeros_like(target), length=_NEWTON_STEPS)[0]])

    def encoded(self, params: Params, history: Array) -> Array:
        """The encoder's guess of a reading."""
        assert self._encode is not None
        return self.reading_center + self.reading_scale * self._encode(params, history)

    def start(self, params: Params, reading: Array, history: Array | None) -> tuple[Array, Array]:
        """A window's first state, and the encoder's penalties on it.

        An encoder that looks at `history` replaces the channels of `reading` that are not in it.
        """
        if self._encode is None or history is None:
            return self.lift(params, reading), jnp.zeros(0)
        inferred = ~self.blueprint.history.seen
        reading = jnp.where(inferred, self.encoded(params, history), reading)
        penalties = self.encoder.penalties(reading / self.reading_scale, inferred)
        return self.lift(params, reading), penalties

    def _rate(self, params: Params, q: Array, rates: str) -> Callable[[Array], Array] | None:
        momentum = self.dynamics.momentum
        if momentum is not None:
            return functools.partial(momentum, params, q) if rates == "p" else None
        if rates == "p":
            return None
        return lambda p: self._plain.field(params, q, p, jnp.zeros(self.setup.inputs))[0]


def law_of(plan: Plan, columns: Columns) -> Law | None:
    keys, n = plan.settings.law, columns.n
    velocities = columns.state[n:] if columns.rates == "v" else [f"{name}_dot" for name in columns.state[:n]]
    return read_law(keys, columns.state[:n], velocities, columns.inputs, columns.dim) if keys.given else None


def _setup(plan: Plan, blueprint: Blueprint, law: Law | None) -> Setup:
    columns, masses = blueprint.columns, blueprint.given_masses
    setup = plan.setup(columns.n // columns.dim, columns.dim, len(columns.inputs), masses)
    traits = set(setup.traits) | ({"measured_velocities"} if columns.rates == "v" else set())
    momenta_seen = columns.rates == "p" and (blueprint.edition < 2 or "momenta_seen" in blueprint.constants)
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
    chosen = plan.settings.model.terms
    forced = [name.rpartition(":")[2] for name in chosen] if isinstance(chosen, list) else []
    if law is None:
        return Offer(conserves, forced)
    return Offer(frozenset(), forced, advisory=not plan.settings.law.residual, has_linear=False)

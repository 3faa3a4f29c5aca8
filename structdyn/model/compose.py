"""Composes the chosen components into one model.

Three descriptions of a state appear, each of length 2n with the positions first:
    x         what is integrated; its second half is the structure's choice
    reading   what a sensor gives: momenta or velocities, as in the recordings
    (q, p)    what the user passes to `rollout` and `energy`
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from structdyn.encoders.base import Encoder, History
from structdyn.model.kit import Examples, Kit, Params, Weight
from structdyn.recordings.recordings import Columns
from structdyn.recordings.scales import Scales
from structdyn.registry.component import Setup
from structdyn.registry.plan import Plan
from structdyn.solvers.integrate import Flow

_NEWTON_STEPS = 6


@dataclass(frozen=True)
class Blueprint:
    """All that a model takes from the training data. With the plan, it rebuilds the model."""

    columns: Columns
    masses: tuple[float, ...] | None
    scales: Scales
    history: History
    periods: np.ndarray  # [n] the turn of each position that is an angle, else zero
    constants: dict[str, np.ndarray]
    trained_masses: tuple[float, ...] | None = None  # only where the model is put to other bodies

    @property
    def reading_center(self) -> np.ndarray:
        return np.concatenate([self.scales.center, np.zeros(self.columns.n)])

    @property
    def reading_scale(self) -> np.ndarray:
        return np.concatenate([self.scales.q, self.scales.p if self.columns.rates == "p" else self.scales.v])


class Packing:
    """Lays named weights out in one vector, in the order in which they were made."""

    def __init__(self, weights: dict[str, Weight]) -> None:
        self._weights = weights
        example = self._draw(np.random.default_rng(0))
        self._trees = {name: jax.tree.structure(value) for name, value in example.items()}
        self._shapes = {name: [leaf.shape for leaf in jax.tree.leaves(v)] for name, v in example.items()}
        self.sizes = {name: sum(int(np.prod(s)) for s in shapes) for name, shapes in self._shapes.items()}
        self.size = sum(self.sizes.values())
        self.is_network = np.repeat([w.is_network for w in weights.values()], list(self.sizes.values()))

    def _draw(self, rng: np.random.Generator) -> Params:
        return {name: weight.initialise(rng) for name, weight in self._weights.items()}

    def initial(self, rng: np.random.Generator) -> np.ndarray:
        return self.pack(jax.tree.map(np.asarray, self._draw(rng)), np).astype(float)

    def pack(self, params: Params, xp: Any = jnp) -> Any:
        leaves = [leaf for name in self._weights for leaf in jax.tree.leaves(params[name])]
        return xp.concatenate([leaf.reshape(-1) for leaf in leaves])

    def unpack(self, vector: Any) -> Params:
        params, start = {}, 0
        for name, shapes in self._shapes.items():
            leaves = []
            for shape in shapes:
                stop = start + int(np.prod(shape))
                leaves.append(vector[start:stop].reshape(shape))
                start = stop
            params[name] = jax.tree.unflatten(self._trees[name], leaves)
        return params


class Composition:
    def __init__(self, plan: Plan, blueprint: Blueprint, examples: Examples | None = None) -> None:
        columns = blueprint.columns
        self.blueprint, self.scales, self.n = blueprint, blueprint.scales, columns.n
        self.setup = _setup(plan, blueprint)
        self.encoder: Encoder = plan["encoder"]
        self.conserves: frozenset[str] = plan["structure"].conserves(self.setup)
        self.rates = columns.rates
        self.reading_center, self.reading_scale = blueprint.reading_center, blueprint.reading_scale
        self.kit = Kit(
            self.setup,
            self.scales,
            plan["coords"],
            plan["network"],
            plan.settings.model,
            blueprint.constants,
            examples,
        )
        self.dynamics = plan["structure"].build(self.kit, plan["energy"])
        self.dynamics_names = list(self.kit.weights)
        self._encode = self.encoder.build(self.kit, blueprint.history)
        self.packing = Packing(self.kit.weights)
        # The dynamics' weights come first in the vector, and the encoder's after them.
        self.dynamics_size = sum(self.packing.sizes[name] for name in self.dynamics_names)

    @functools.cached_property
    def flow(self) -> Flow:
        return Flow(self.field, self.reading_center, self.state_scale, self.scales.time)

    @property
    def state_scale(self) -> np.ndarray:
        carries_momenta = self.dynamics.momentum is None
        return np.concatenate([self.scales.q, self.scales.p if carries_momenta else self.scales.v])

    @property
    def encodes(self) -> bool:
        return self._encode is not None

    @property
    def reads_state(self) -> bool:
        """Whether a reading is the integrated state itself."""
        return self.rates == ("p" if self.dynamics.momentum is None else "v")

    def halves(self, params: Params, x: Array, u: Array) -> tuple[Array, Array]:
        return self.dynamics.field(params, x[: self.n], x[self.n :], u)

    def field(self, params: Params, x: Array, u: Array) -> Array:
        return jnp.concatenate(self.halves(params, x, u))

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
            return w + jnp.linalg.solve(jax.jacfwd(rate)(w), target - rate(w)), None

        steps = 1 if "linear_momenta" in self.setup.traits else _NEWTON_STEPS
        return jnp.concatenate([q, jax.lax.scan(newton, jnp.zeros_like(target), length=steps)[0]])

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
        return lambda p: self.dynamics.field(params, q, p, jnp.zeros(self.setup.inputs))[0]


def _setup(plan: Plan, blueprint: Blueprint) -> Setup:
    columns, masses = blueprint.columns, blueprint.masses
    setup = plan.setup(columns.n // columns.dim, columns.dim, len(columns.inputs), masses)
    traits = {"measured_velocities"} if columns.rates == "v" else {"absolute_masses"}
    if plan["structure"].input_force(np.ones(setup.inputs)) is not None:
        traits.add("absolute_masses")
    trained = blueprint.trained_masses or masses
    relative = None
    if masses and trained and len(set(trained)) > 1:
        relative = tuple(float(mass / np.mean(trained)) for mass in masses)
    return replace(setup, traits=setup.traits | traits, relative_masses=relative)

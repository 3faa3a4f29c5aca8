"""The one kind of model: dx/dt = f(x, u, t), with readings y = h(x, u, t). It is all that a fit works on.

A subclass declares its weights and gives `rate_pieces`. By default the sensors read the state itself. Three
descriptions of a state appear:
    x         what is integrated, laid out as `layout` says
    reading   the same in the recordings' terms, such as with velocities where x has momenta
    channels  what all the sensors show, with their offsets: a reading, and then any further sensors
"""

import abc
import functools
from dataclasses import replace
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from structdyn.core.registry.plan import Plan
from structdyn.engines.choice import engine_named
from structdyn.model.blueprint import Blueprint
from structdyn.model.laws.knowledge import Knowledge
from structdyn.model.laws.law import Law, weights_for
from structdyn.model.laws.tree import evaluate
from structdyn.model.packing import Packing, Params
from structdyn.model.parameters import Parameters
from structdyn.model.sensors import Sensors
from structdyn.model.variation import Variation


class Probe(NamedTuple):
    """A model at one state, in the user's units."""

    field: Any
    reading: Any
    channels: Any
    features: Any  # what its learned functions see
    energy: Any = np.nan  # if it has none
    energy_rate: Any = np.nan
    velocity: Any = np.zeros(0)
    momentum: Any = np.zeros(0)


class StateSpaceModel(abc.ABC):
    reads_state = True  # whether a reading is x itself
    encodes = False  # whether an encoder infers the starts
    law: Law | None = None  # the user's
    conserves: frozenset[str] = frozenset()
    has_energy = False
    nearly_linear = False  # whether a linear model followed whole recordings, so that no fit needs to begin nearby
    term_names: tuple[str, ...] = ()  # the groups of parts that are textbook terms

    def __init__(self, plan: Plan, blueprint: Blueprint, parameters: Parameters) -> None:
        """`parameters` holds the weights of the dynamics. Those of the sensors are added to them."""
        self.plan, self.blueprint, self.scales, self.parameters = plan, blueprint, blueprint.scales, parameters
        self.layout, self.inputs = blueprint.columns.layout, len(blueprint.columns.inputs)
        self.n, self.rates = self.layout.coordinates, blueprint.columns.rates
        self.size, self.engine = self.layout.size, engine_named(plan.settings.engine)
        self.reading_center, self.reading_scale = blueprint.reading_center, blueprint.reading_scale
        self.sensors = Sensors(parameters, blueprint, plan.settings.data, plan.settings.law.given)
        known, steady = self.law.knowledge if self.law else Knowledge(), "energy" in self.conserves
        self.variation = Variation(parameters, known, blueprint.constants, self.sensors.drift, steady)
        self.dynamics_names = list(parameters.weights)

    @abc.abstractmethod
    def rate_pieces(self, params: Params, x: Array, u: Array, t: Any = 0.0) -> tuple[Array, ...]:
        """dx/dt in any number of pieces. A first piece that holds no weights makes derivatives cheaper."""

    @functools.cached_property
    def packing(self) -> Packing:
        return Packing(self.parameters.weights)

    @property
    def dynamics_size(self) -> int:
        """The weights of the dynamics and the sensors come first in the vector, and an encoder's after them."""
        return sum(self.packing.sizes[name] for name in self.dynamics_names)

    @property
    def state_scale(self) -> np.ndarray:
        return self.reading_scale

    @property
    def senses_state(self) -> bool:
        """Whether the channels are x itself."""
        return self.reads_state and not (self.sensors.shifts or self.blueprint.columns.sensors)

    @property
    def terms_beside_network(self) -> tuple[str, ...]:
        """Those of the blueprint's terms that stay on offer once the model needs a network."""
        return self.blueprint.terms

    @property
    def steers_starts(self) -> bool:
        """Whether `start` is shown something of each window: an encoder's history, or whether it opens a recording."""
        return self.encodes or bool(self.law and self.law.formulas.starts)

    def rebuilt(self, **changes: Any) -> Self:
        """With these changes to its blueprint."""
        return type(self)(self.plan, replace(self.blueprint, **changes))  # type: ignore[call-arg]

    def field(self, params: Params, x: Array, u: Array, t: Any = 0.0) -> Array:
        return jnp.concatenate(self.rate_pieces(params, x, u, t))

    def sense(self, params: Params, x: Array, u: Array, t: Any = 0.0) -> Array:
        """The channels in state `x`."""
        return self.sensors.shifted(params, self.read(params, x), u, t)

    def own_weight(self, name: str, value: Any) -> Any:
        """The weight that gives a law's constant this value."""
        return weights_for(self.blueprint.constants, value, self.variation.named(name).entry)

    def stable_step(self, weights: np.ndarray) -> float:
        """A step of an explicit method that is sure not to blow up, if the model may be stiff."""
        return np.inf

    def directions(self, weights: np.ndarray) -> np.ndarray:
        """[any, weights of one]: the values that are worth a try for weights whose search is `direction`."""
        raise NotImplementedError

    def holds(self, rates: str) -> bool:
        """Whether x is itself a reading with momenta (`rates="p"`) or with velocities (`"v"`)."""
        return True

    def read(self, params: Params, x: Array, rates: str | None = None) -> Array:
        return x

    def lift(self, params: Params, reading: Array, rates: str | None = None) -> Array:
        """The inverse of `read`."""
        return reading

    def encoded(self, params: Params, history: Array) -> Array:
        """An encoder's guess of a reading."""
        raise NotImplementedError

    def start(self, params: Params, reading: Array, history: Array | None) -> tuple[Array, Array]:
        """A window's first state, and any penalties on it. Only a model that `steers_starts` has a `history`."""
        return self.lift(params, reading), jnp.zeros(0)

    def _opened(self, constants: dict[str, Any], reading: Array, opens: Any) -> Array:
        """With the law's starts, if the window `opens` a recording."""
        assert self.law is not None
        for state, formula in self.law.formulas.starts.items():
            chosen = opens[0] * (np.arange(self.size) == 2 * self.n + state) > 0
            reading = jnp.where(chosen, evaluate(formula, {"constant": constants}, jnp), reading)
        return reading

    def probe(self, params: Params, x: Array, u: Array, t: Any) -> Probe:
        return Probe(self.field(params, x, u, t), self.read(params, x), self.sense(params, x, u, t), x)

    def timing(self, weights: np.ndarray) -> tuple[tuple[float, str], ...]:
        """Each input's delay and interpolation."""
        return self.sensors.timing(self.packing.unpack(weights)) if self.inputs else ()

"""The kit that components build with: learned parameters, learned functions and stored constants.

Everything that it hands out is a function of `params`, so a component stays a pure function.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from structdyn.config.schema import Functions
from structdyn.coords.base import Coordinates
from structdyn.devices import Kernel
from structdyn.networks.base import Network
from structdyn.recordings.scales import Scales
from structdyn.registry.component import Setup

Params = dict[str, Any]
Initialiser = Callable[[np.random.Generator], Any]
_MOST_POLYNOMIAL_TERMS = 200


@dataclass(frozen=True)
class Examples:
    """A sample of the training data, for working out constants."""

    q: np.ndarray  # [samples, n], with rough guesses for hidden coordinates
    histories: np.ndarray  # [samples, rows, seen channels], standardised


@dataclass(frozen=True)
class Weight:
    initialise: Initialiser
    is_network: bool


class Kit:
    def __init__(
        self,
        setup: Setup,
        scales: Scales,
        coords: Coordinates,
        network: Network,
        options: Functions,
        constants: dict[str, np.ndarray],
        examples: Examples | None,
    ) -> None:
        self.setup = setup
        self.scales = scales
        self.options = options
        self.weights: dict[str, Weight] = {}
        self.learned_masses: Callable[[Params], Array] | None = None
        self._coords, self._network = coords, network
        self._has_kinks = options.standardise and type(coords)._kinks is not Coordinates._kinks
        self._constants, self._examples = constants, examples

    def parameter(self, name: str, start: np.ndarray | Initialiser) -> Callable[[Params], Array]:
        """A learned array, best of order 1. `start` is its first value, or draws one from a generator."""
        self._add(name, start if callable(start) else lambda rng: np.asarray(start, dtype=float), False)
        return lambda params: params[name]

    def constant(self, name: str, compute: Callable[[Examples], np.ndarray]) -> np.ndarray:
        """An array that is worked out from the training data once, and then kept in the run folder."""
        if name not in self._constants:
            if self._examples is None:
                raise KeyError(f"The run holds no constant {name!r}; another version of a plugin wrote it.")
            self._constants[name] = np.asarray(compute(self._examples), dtype=float)
        return self._constants[name]

    def masses(self) -> Callable[[Params], Array]:
        """Each coordinate's mass, [n]: given, or learned body by body."""
        dim = self.setup.dim
        if self.setup.masses is not None:
            given = np.repeat(self.setup.masses, dim)
            return lambda params: jnp.asarray(given)
        rough = self.scales.mass.reshape(-1, dim).mean(axis=1)
        # Motion alone fixes only the ratios of masses, so the first is then the unit.
        fixed = 0 if "absolute_masses" in self.setup.traits else 1
        logs = self.parameter("log_masses", np.zeros(len(rough) - fixed))
        self.learned_masses = learned = lambda params: rough * jnp.exp(jnp.pad(logs(params), (fixed, 0)))
        return lambda params: jnp.repeat(learned(params), dim)

    def features(self, q: Array) -> Array:
        """The chosen coordinates' features of `q`, standardised."""
        features, (center, spread) = self._coords.features(q.reshape(-1, self.setup.dim)), self._standard
        return (features - center) / spread if self.options.standardise else features

    def function(
        self,
        name: str,
        outputs: int = 1,
        *,
        positions: bool = True,
        extra: np.ndarray | None = None,
        degree: int = 2,
    ) -> Callable[..., Array]:
        """A learned function `f(params, q, extra=None) -> [outputs]` of order 1 that starts at zero.

        It sees the features of `q`, unless `positions` is false, and any further arguments, whose
        typical sizes `extra` gives. It is a polynomial of `degree` plus the chosen network.
        """
        sizes = np.ones(0) if extra is None else np.asarray(extra, dtype=float)
        divisor = sizes if self.options.standardise else np.ones_like(sizes)
        width = positions * len(self._standard[0]) + len(sizes)
        if positions and self._has_kinks and "kinks" not in self.weights:
            self._add("kinks", lambda rng: np.array(0.3), True)
        hidden = self.module(f"{name}.network", self._network.module(self.setup), (width,))
        readout = self.readout(f"{name}.readout", hidden.width, outputs)
        polynomial = None
        if self.options.polynomial and "any_bodies" not in self.setup.traits:
            polynomial = self._polynomial(f"{name}.polynomial", width, outputs, degree)

        def function(params: Params, q: Array | None, extra: Array | None = None) -> Array:
            parts = [self._smoothed(params, q)] if positions and q is not None else []
            z = jnp.concatenate(parts if extra is None else [*parts, extra / divisor])
            value = readout(params, hidden(params, z))
            return value if polynomial is None else value + polynomial(params, z)

        return function

    def module(self, name: str, module: Any, shape: tuple[int, ...]) -> "Layers":
        """Any Flax linen module, on one input of `shape`."""
        layers = Layers(name, module, shape)
        self._add(name, layers.initialise, True)
        return layers

    def readout(self, name: str, width: int, outputs: int) -> Callable[[Params, Array], Array]:
        """A network's last, linear layer. It starts at zero where there is a polynomial to start from."""
        size = 0.0 if self.options.polynomial else width**-0.5
        self._add(name, lambda rng: size * rng.normal(size=(width, outputs)), True)
        return lambda params, hidden: hidden @ params[name]

    def unit(self, scale: Any) -> Any:
        """What to multiply a learned function by to give it the size `scale`."""
        return scale if self.options.standardise else np.ones_like(scale)

    def _smoothed(self, params: Params, q: Array) -> Array:
        if not self._has_kinks:
            return self.features(q)
        features, (center, spread) = self._coords.features(q.reshape(-1, self.setup.dim)), self._standard
        return (features - (1 - params["kinks"]) * self._coords._kinks(features, spread) - center) / spread

    def _polynomial(self, name: str, width: int, outputs: int, degree: int) -> Callable[..., Array]:
        rows, columns = np.triu_indices(width)
        linear = self.parameter(f"{name}.linear", np.zeros((width + 1, outputs)))
        if degree < 2 or len(rows) * outputs > _MOST_POLYNOMIAL_TERMS:
            return lambda params, z: linear(params)[0] + z @ linear(params)[1:]
        quadratic = self.parameter(f"{name}.quadratic", np.zeros((len(rows), outputs)))
        # Selection by matrices, since the derivative of indexing is a scatter, which is slow.
        left, right = np.eye(width)[rows], np.eye(width)[columns]

        def polynomial(params: Params, z: Array) -> Array:
            products = 0.5 * (left @ z) * (right @ z)
            return linear(params)[0] + z @ linear(params)[1:] + products @ quadratic(params)

        return polynomial

    @functools.cached_property
    def _standard(self) -> tuple[np.ndarray, np.ndarray]:
        def measure(examples: Examples) -> np.ndarray:
            bodies = examples.q.reshape(len(examples.q), -1, self.setup.dim)
            features = Kernel(jax.vmap(self._coords.features), light=True)([(bodies,)])[0]
            return np.stack(np.broadcast_arrays(*self._coords.standardise(features)))

        stored = self.constant("features", measure)
        shape = jax.ShapeDtypeStruct((self.setup.bodies, self.setup.dim), float)
        count = jax.eval_shape(self._coords.features, shape).shape[0]
        center, spread = (np.broadcast_to(row, count) for row in stored)
        return center, np.where(spread > 0, spread, 1.0)

    def _add(self, name: str, initialise: Initialiser, is_network: bool) -> None:
        if name in self.weights:
            raise ValueError(f"Two parts of the model both have weights called {name!r}. Rename one.")
        self.weights[name] = Weight(initialise, is_network)


class Layers:
    """A Flax module bound to its entry in `params`."""

    def __init__(self, name: str, module: Any, shape: tuple[int, ...]) -> None:
        self._name, self._module, self._shape = name, module, shape
        output, _ = jax.eval_shape(lambda: module.init_with_output(_key(0), jnp.zeros(shape)))
        self.width = output.shape[-1]
        self._init = Kernel(lambda seed: module.init(_key(seed), jnp.zeros(shape)), light=True)

    def initialise(self, rng: np.random.Generator) -> Any:
        return self._init([(np.uint32(rng.integers(2**32)),)])[0]

    def __call__(self, params: Params, x: Array) -> Array:
        return self._module.apply(params[self._name], x)


def _key(seed: Any) -> Array:
    # The default generator takes seconds to compile.
    return jax.random.key(seed, impl="unsafe_rbg")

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
from numpy.typing import ArrayLike

from structdyn.core.config.schema import Functions
from structdyn.core.registry.component import Setup
from structdyn.engines.pointwise import Engine, evaluate_once
from structdyn.model.blueprint import Blueprint
from structdyn.model.harmonics import SPINS, add_harmonics
from structdyn.model.interfaces.coordinates import Coordinates
from structdyn.model.interfaces.network import Network
from structdyn.model.laws.knowledge import Knowledge
from structdyn.model.layers import Layers
from structdyn.model.packing import Params
from structdyn.model.pairs import summed_over_pairs
from structdyn.model.parameters import Parameters
from structdyn.model.polynomial import add_polynomial, add_probe_basis, reach
from structdyn.model.unknowns import NETWORK, Role, Status

TIME = "(time)"  # the entry of `params` that holds the time

_TOLERANCE_WITH_RATES = 0.1  # where how hidden bodies move is learned too, the same loss leaves larger errors in them
_MANY_PAIRS = 28  # with fewer, plain derivatives cost little, and can be compiled natively


@dataclass(frozen=True)
class Examples:
    """A sample of the training data, for working out constants."""

    q: np.ndarray  # [samples, n], with rough guesses for hidden coordinates
    histories: np.ndarray  # [samples, rows, seen channels], standardised
    t: np.ndarray | None = None  # [samples]
    largest_inputs: Any = 1.0  # [inputs] in size


class Kit(Parameters):
    def __init__(
        self,
        setup: Setup,
        blueprint: Blueprint,
        coords: Coordinates,
        network: Network,
        options: Functions,
        examples: Examples | None,
        engine: Engine,
    ) -> None:
        super().__init__()
        self.setup, self.scales, self.options, self.blueprint = setup, blueprint.scales, options, blueprint
        self.point_masses: Callable[[Params], Array] | None = None  # [n], once a component has asked for them
        self.learned_masses: Callable[[Params], Array] | None = None  # [bodies]
        self._coords, self._network, self._examples, self._engine = coords, network, examples, engine
        self._tame = blueprint.form.tame_polynomials and options.standardise
        self._warps = options.standardise and len(coords._warp_start(blueprint.form.rounded_distances)) > 0

    def constant(self, name: str, compute: Callable[[Examples], ArrayLike]) -> np.ndarray:
        """An array that is worked out from the training data once, and then kept in the run folder."""
        constants = self.blueprint.constants
        if name not in constants:
            if self._examples is None:
                raise KeyError(f"The run holds no constant {name!r}; another version of a plugin wrote it.")
            constants[name] = np.asarray(compute(self._examples), dtype=float)
        return constants[name]

    def masses(self) -> Callable[[Params], Array]:
        """Each coordinate's mass, [n]: given, or learned body by body."""
        return self._masses(Knowledge())

    def _masses(self, known: Knowledge) -> Callable[[Params], Array]:
        dim, given = self.setup.dim, self.blueprint.masses or (None,) * self.setup.bodies
        unknown = np.array([mass is None for mass in given])
        rough = self.blueprint.constants.get("law.masses", self.scales.mass.reshape(-1, dim).mean(axis=1))
        rough = np.array([rough[body] if mass is None else mass for body, mass in enumerate(given)])
        all_given = not unknown.any()
        # Motion alone fixes only the ratios of masses, so the first is then the unit.
        unknown[0] &= "absolute_masses" in self.setup.traits
        role = known.role_of_masses(rough, unknown)
        if all_given:
            self.point_masses = lambda params: jnp.asarray(np.repeat(rough, dim))
            return self.point_masses
        logs, places = self.declare("log_masses", np.zeros(unknown.sum()), role), np.eye(len(rough))[:, unknown]

        def learned(params: Params) -> Array:
            xp: Any = np if isinstance(logs(params), np.ndarray) else jnp  # NumPy has nothing to compile
            return rough * xp.exp(places @ logs(params)) if unknown.any() else xp.asarray(rough)

        self.learned_masses, self.point_masses = learned, lambda params: jnp.repeat(learned(params), dim)
        return self.point_masses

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
        anchored: bool = False,
        _is_energy: bool = False,
    ) -> Callable[..., Array]:
        """A learned function `f(params, q, extra=None) -> [outputs]` of order 1 that starts at zero.

        It sees the features of `q`, unless `positions` is false, and any further arguments, whose
        typical sizes `extra` gives. It is a polynomial of `degree` plus the chosen network.
        With `anchored`, its first output may be held at zero in the middle of the data, to fix a free scale.
        """
        sizes = np.ones(0) if extra is None else np.asarray(extra, dtype=float)
        divisor = sizes if self.options.standardise else np.ones_like(sizes)
        width = (len(self._standard[0]) if positions else 0) + len(sizes)
        has_polynomial = degree > 0 and self.options.polynomial and "any_bodies" not in self.setup.traits
        self.has_polynomial |= has_polynomial or degree == 0
        if positions and self._warps and "kinks" not in self.weights:
            # Without a network they would run off to imitate the potential, and leave it warped features.
            role = Role(NETWORK, Status.FLEXIBLE, spread=1.0)
            self.declare("kinks", self._coords._warp_start(self.blueprint.form.rounded_distances), role)

        pieces: list[Callable[[Params, Array], Array]] = []
        if self.blueprint.network or not (has_polynomial or degree == 0):
            module = self._network.module(self.setup)
            if _is_energy and len(sizes) and has_polynomial and hasattr(module, "faint_inputs"):
                # The polynomial has the kinetic part, and a network that began with it would have to unlearn it.
                module, self.tolerance = module.clone(faint_inputs=len(sizes)), _TOLERANCE_WITH_RATES
            hidden = self.module(f"{name}.network", module, (width,))
            readout = self.readout(f"{name}.readout", hidden.width, outputs)
            pieces.append(lambda params, z: readout(params, hidden(params, z)))
            if "any_bodies" in self.setup.traits and self._network._sums_alike(self.setup) and width > _MANY_PAIRS:
                pieces[-1] = summed_over_pairs(pieces[-1])
        else:
            self.wants_network = True
            pieces.append(add_probe_basis(self.declare, f"{name}.probe_basis", width, outputs))
        series, plain = None, not self._tame or len(sizes) or degree < 2
        if has_polynomial and not plain and self._coords._are_harmonics(self.setup.n):
            periods = self._coords.periods(self.setup.n)
            spins = self.blueprint.constants.get(SPINS, 0 * periods) > 0
            series = add_harmonics(self.declare, f"{name}.polynomial", outputs, self.scales, periods, anchored, spins)
        elif has_polynomial:
            # A quadratic energy is Hooke's law, which holds at any size unless its arguments have been reshaped.
            limits = None if _is_energy and not self._warps else self._limits(positions, sizes)
            pieces.append(
                add_polynomial(
                    self.declare, f"{name}.polynomial", width, outputs, degree, limits, anchored and not plain
                )
            )

        def function(params: Params, q: Array | None, extra: Array | None = None) -> Array:
            parts = [self._warped(params, q)] if positions and q is not None else []
            z = jnp.concatenate(parts if extra is None else [*parts, extra / divisor])
            value = functools.reduce(jnp.add, (piece(params, z) for piece in pieces))
            return value if series is None or q is None else value + series(params, q)

        return function

    def module(self, name: str, module: Any, shape: tuple[int, ...]) -> Layers:
        """Any Flax linen module, on one input of `shape`."""
        layers = Layers(name, module, shape)
        if self._examples is not None:  # it is about to be trained
            layers.prepare()
        self.declare(name, layers.initialise, Role(NETWORK, Status.FLEXIBLE, spread=1.0), layers.layout)
        return layers

    def readout(self, name: str, width: int, outputs: int) -> Callable[[Params, Array], Array]:
        """A network's last, linear layer. It starts at zero where there is a polynomial to start from."""
        size, role = 0.0 if self.options.polynomial else width**-0.5, Role(NETWORK, Status.FLEXIBLE, spread=1.0)
        self.declare(name, lambda rng: size * rng.normal(size=(width, outputs)), role)
        return lambda params, hidden: hidden @ params[name]

    def unit(self, scale: Any) -> Any:
        """What to multiply a learned function by to give it the size `scale`."""
        return scale if self.options.standardise else np.ones_like(scale)

    def _warped(self, params: Params, q: Array) -> Array:
        if not self._warps:
            return self.features(q)
        features = self._coords.features(q.reshape(-1, self.setup.dim))
        return self._coords._warp(features, *self._standard, params["kinks"])

    def _limits(self, positions: bool, sizes: np.ndarray) -> np.ndarray | None:
        """How far from zero each argument of a polynomial may go before it grows only gently."""
        if not self._tame:
            return None
        # A kick can be any number of times an input's typical size.
        limits = np.where(np.isin(sizes, self.scales.u), np.inf, reach(0.0))
        if not positions:
            return limits
        center, spread = self._standard
        farthest = self.constant("features.farthest", lambda e: np.abs(self._sample(e) - center).max(axis=0) / spread)
        return np.append(reach(farthest), limits)

    def _sample(self, examples: Examples) -> np.ndarray:
        bodies = examples.q.reshape(len(examples.q), -1, self.setup.dim)
        return evaluate_once(self._engine, self._coords.features, bodies)

    @functools.cached_property
    def _standard(self) -> tuple[np.ndarray, np.ndarray]:
        def measure(examples: Examples) -> np.ndarray:
            return np.stack(np.broadcast_arrays(*self._coords.standardise(self._sample(examples))))

        stored = self.constant("features", measure)
        shape = jax.ShapeDtypeStruct((self.setup.bodies, self.setup.dim), float)
        count = jax.eval_shape(self._coords.features, shape).shape[0]
        center, spread = (np.broadcast_to(row, count) for row in stored)
        return center, np.where(spread > 0, spread, 1.0)

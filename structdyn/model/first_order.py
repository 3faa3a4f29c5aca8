"""States of first order as a model. Their rates are a law's or a linear model's, plus terms and a network."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from structdyn.core.registry.plan import Plan
from structdyn.engines.choice import engine_named
from structdyn.model.algebra import triangle
from structdyn.model.blueprint import Blueprint
from structdyn.model.curves import CURVES, Curve
from structdyn.model.general import StateSpaceModel
from structdyn.model.kit import Examples, Kit
from structdyn.model.lawful import declare_constants
from structdyn.model.laws.as_rates import Stiffness, stable_step, when_empty
from structdyn.model.laws.law import Law, constants_at
from structdyn.model.laws.tree import Kind, Node, evaluate
from structdyn.model.packing import Params
from structdyn.model.parameters import Parameters
from structdyn.model.polynomial import Piece, reach
from structdyn.model.unknowns import NETWORK, Role, Status

# Constants of the blueprint. The first has the state, the inputs and the time at some points of the data.
POINTS, MEAN_INPUTS, INPUT_SPREADS = "law.points", "inputs.mean", "inputs.spread"
PACES = "rates.paces"  # how fast each state changes, in its spreads a time scale
LINEAR, PRODUCTS = "linear", "products"  # pieces; the first is also the constant that it starts from
_MOST_PRODUCTS = 90
RIVALS = "law.rivals"  # other values of the law's constants that the first guess found to fit alike


class RateModel(StateSpaceModel):
    """What is learned sees the *signals*: the state and the inputs, less their means and over their spreads."""

    def __init__(self, plan: Plan, blueprint: Blueprint, law: Law | None, examples: Examples | None = None) -> None:
        settings, columns, stored = plan.settings, blueprint.columns, blueprint.constants
        size, self.law, self.outputs = columns.layout.size, law, len(settings.data.y or ())
        setup, engine = plan.setup(0, 1, len(columns.inputs), None), engine_named(settings.engine)
        kit = Kit(setup, blueprint, plan["coords"], plan["network"], settings.model, examples, engine)
        kit.has_polynomial = True  # the law or the linear model is what training starts from
        self.pieces: dict[str, Piece] = {}
        self.curves: list[Curve] = []
        if law:
            self._weights = declare_constants(kit, law)
            self._stiffness = Stiffness(law.formulas.rates)
        # Each piece gives the rates and then the readings of `data.y`, in these units.
        units = np.append(blueprint.reading_scale * stored.get(PACES, 1.0), blueprint.sensor_scales[1, : self.outputs])
        self.units = units / np.where(np.arange(len(units)) < size, blueprint.scales.time, 1.0)
        signals, rows = size + len(columns.inputs), np.eye(len(units))
        if len(linear := rows[size * bool(law) :]):
            weights = kit.parameter(LINEAR, stored.get(LINEAR, np.zeros((signals + 1, len(linear)))))
            self.pieces[LINEAR] = lambda params, z: (z @ weights(params)[:-1] + weights(params)[-1]) @ linear
        if len(learned := rows if settings.law.residual else linear):
            self._offer(kit, plan, learned, signals)
        super().__init__(plan, blueprint, kit)

    def _offer(self, kit: Kit, plan: Plan, rows: np.ndarray, signals: int) -> None:
        def add(name: str, piece: Piece) -> None:
            self.pieces[name] = lambda params, z: piece(params, z) @ rows

        if "chooses_parts" in plan.traits and plan.settings.model.terms != []:
            # Products of hidden states would mean nothing, since any mixture of those fits as well.
            if (kit.blueprint.history.seen.all() or self.law) and triangle(signals) * len(rows) <= _MOST_PRODUCTS:
                lawful = len(rows) - self.outputs if self.law else 0
                add(PRODUCTS, _products(kit, lambda: self.product_offsets, signals, len(rows), lawful))
            self.curves = [
                Curve.declared(kit, name, signals, len(rows) - self.outputs, self.outputs) for name in CURVES
            ]
            for curve in self.curves:
                add(curve.name, curve)
            self.term_names = tuple(name for name in self.pieces if name != LINEAR)
        network = kit.function("rates", len(rows), positions=False, extra=np.ones(signals), degree=0)
        add(NETWORK, lambda params, z: network(params, None, z))

    def rebuilt(self, **changes: Any) -> Self:
        return type(self)(self.plan, replace(self.blueprint, **changes), self.law)

    @property
    def signal_center(self) -> np.ndarray:
        return np.append(self.reading_center, self.blueprint.constants[MEAN_INPUTS])

    @property
    def signal_scale(self) -> np.ndarray:
        return np.append(self.reading_scale, self.blueprint.constants.get(INPUT_SPREADS, self.scales.u))

    @property
    def product_offsets(self) -> np.ndarray:
        """What is added to the signals in their products. Beside a law they count from zero, as its terms do."""
        return self.signal_center / self.signal_scale * bool(self.law)

    def constants(self, params: Params) -> dict[str, Any]:
        """Of the law."""
        stored = self.blueprint.constants
        return dict(zip(self.law.constants, constants_at(stored, self._weights(params)))) if self.law else {}

    def stable_step(self, weights: np.ndarray) -> float:
        params, size = self.packing.unpack(weights), self.size
        if self.law:
            return self._stiffness.stable_step(self.constants(params), self.blueprint.constants[POINTS])
        return stable_step(params[LINEAR][None, :size, :size] * self.units[:size] / self.reading_scale)

    def directions(self, weights: np.ndarray) -> np.ndarray:
        """Each signal that was measured, and the linear part of each further reading."""
        seen = np.append(self.blueprint.history.seen | bool(self.law), np.ones(self.inputs, bool))
        directions = np.eye(len(seen))[seen]
        if self.outputs:
            read = self.packing.unpack(weights)[LINEAR][:-1, -self.outputs :].T
            directions = np.vstack([directions, read / np.linalg.norm(read, axis=1, keepdims=True).clip(1e-9)])
        return np.vstack([directions, np.eye(len(seen))[~seen]])

    def rate_pieces(self, params: Params, x: Array, u: Array, t: Any = 0.0) -> tuple[Array]:
        given: Any = self._values(self.law.formulas.rates, params, x, u, t) if self.law else 0.0
        return (given + self._learned(params, x, u)[: self.size] if self.pieces else given,)

    def start(self, params: Params, reading: Array, history: Array | None) -> tuple[Array, Array]:
        opens, constants = self.law and history is not None, self.constants(self.variation.applied(params))
        return self._opened(constants, reading, history) if opens else reading, jnp.zeros(0)

    def sense(self, params: Params, x: Array, u: Array, t: Any = 0.0) -> Array:
        if self.outputs:
            x = jnp.append(x, self.blueprint.sensor_scales[0] + self._learned(params, x, u)[self.size :])
        elif self.law and self.law.sensors:
            x = jnp.append(x, self._values(tuple(self.law.formulas.sensors.values()), params, x, u, t))
        return self.sensors.shifted(params, x, u, t)

    def _learned(self, params: Params, x: Array, u: Array) -> Array:
        signals = (jnp.append(x, u) - self.signal_center) / self.signal_scale
        return self.units * sum(piece(params, signals) for piece in self.pieces.values())

    def _values(self, formulas: Sequence[Node], params: Params, x: Array, u: Array, t: Any) -> Any:
        constants = self.constants(self.variation.applied(params, t))
        values: dict[Kind, Any] = {"constant": constants, "state": x, "input": u, "time": (t,)}
        return jnp.stack([jnp.zeros_like(x[0]) + evaluate(when_empty(node), values, jnp) for node in formulas])


def _products(
    parameters: Parameters, offsets: Callable[[], np.ndarray], signals: int, outputs: int, lawful: int
) -> Piece:
    """Of two signals each, as in a reaction. Far from the data they go on as straight lines.

    The first `lawful` outputs have no linear model, so they are also offered single signals and a constant.
    """
    left, right = (np.eye(signals)[own] for own in np.triu_indices(signals))
    role = Role(PRODUCTS, Status.OPTIONAL, entrywise=True, spread=3.0)
    weights = parameters.declare(f"term.{PRODUCTS}", np.zeros((len(left), outputs)), role)
    singles = parameters.declare(f"term.{PRODUCTS}.singles", np.zeros((signals + 1, lawful)), role)

    def products(params: Params, z: Array) -> Array:
        sizes = np.hypot(1, offsets())
        z, beyond = (z + offsets()) / sizes, (z - jnp.clip(z, -reach(0.0), reach(0.0))) / sizes
        pairs = ((left @ z) * (right @ z) - (left @ beyond) * (right @ beyond)) @ weights(params)
        return pairs + jnp.append(z, 1.0) @ singles(params) @ np.eye(lawful, outputs) if lawful else pairs

    return products

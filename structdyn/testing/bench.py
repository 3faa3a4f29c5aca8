"""A model on made-up data, as one function of one vector: its weights, a state, inputs and a history."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from structdyn.core.registry.catalog import catalog
from structdyn.core.registry.plan import Plan
from structdyn.data.recordings import Columns
from structdyn.data.scales import Scales
from structdyn.engines.choice import engine_named
from structdyn.model.blueprint import Blueprint
from structdyn.model.compose import Composition
from structdyn.model.interfaces.encoder import History
from structdyn.model.kit import Examples, Kit, Params
from structdyn.model.packing import Packing
from structdyn.testing.verdict import compiled

_EXAMPLES = 64
_SHAKE = 0.1  # far above the checks' tolerance


class Size(NamedTuple):
    bodies: int
    dim: int
    inputs: int


def masses_of(size: Size) -> tuple[float, ...]:
    return tuple(0.8 + 0.3 * body for body in range(size.bodies))


def columns_of(size: Size) -> Columns:
    state = tuple(f"{kind}{i}" for kind in "qp" for i in range(size.bodies * size.dim))
    return Columns("t", state, tuple(f"u{i}" for i in range(size.inputs)), dim=size.dim)


class Bench:
    def __init__(self, plan: Plan, size: Size) -> None:
        self.plan, self.size, self.n = plan, size, size.bodies * size.dim
        self.rng = rng = np.random.default_rng(0)
        n, masses = self.n, masses_of(size)
        # No two scales are alike, since equal ones would lend a model symmetries that real data do not.
        center, q, v, u = (rng.uniform(0.6, 1.4, count) for count in (n, n, n, size.inputs))
        scales = Scales(center, q, v, np.repeat(masses, size.dim), u, time=0.7)
        seen = np.arange(2 * n) % n < n - size.dim if size.bodies > 1 else np.arange(2 * n) < n
        history = History(plan["encoder"].rows(), 0.05, seen, size.inputs)
        self.examples = Examples(
            center + q * rng.normal(size=(_EXAMPLES, n)), rng.normal(size=(_EXAMPLES, *history.shape))
        )
        self.blueprint = Blueprint(columns_of(size), masses, scales, history, plan["coords"].periods(n), {})
        if isinstance(terms := plan.settings.model.terms, list):
            entries = [catalog().find("term", name) for name in terms]
            self.blueprint = replace(self.blueprint, terms=tuple(f"{e.provider}:{e.component.name}" for e in entries))

    @functools.cached_property
    def model(self) -> Composition:
        return Composition(self.plan, self.blueprint, self.examples)

    def kit(self, **changes: Any) -> Kit:
        """An empty kit, with `changes` to the setup."""
        plan, setup = self.plan, replace(self.model.setup, **changes)
        blueprint = replace(self.blueprint, constants={})
        engine = engine_named(plan.settings.engine)
        return Kit(setup, blueprint, plan["coords"], plan["network"], plan.settings.model, self.examples, engine)

    def weights(self, packing: Packing, shake: float = _SHAKE) -> np.ndarray:
        """First weights, shaken: last layers start at zero, where any model conserves everything."""
        return packing.initial(self.rng) + shake * self.rng.normal(size=packing.size)

    def params(self, kit: Kit) -> Params:
        packing = Packing(kit.weights)
        return packing.unpack(self.weights(packing)) if kit.weights else {}

    @functools.cached_property
    def places(self) -> dict[str, slice]:
        """Where each argument lies in a point."""
        sizes = {"weights": self.model.packing.size, "state": 2 * self.n, "inputs": self.size.inputs}
        sizes["history"] = int(np.prod(self.blueprint.history.shape))
        stops = np.cumsum(list(sizes.values())).tolist()
        return {name: slice(stop - size, stop) for (name, size), stop in zip(sizes.items(), stops)}

    def point(self, **given: Any) -> np.ndarray:
        """A random point, but for the arguments that are given."""
        point = self.rng.normal(size=self.places["history"].stop)
        point[self.places["weights"]] = self.weights(self.model.packing)
        for name, value in given.items():
            point[self.places[name]] = value
        return point

    def outputs(self, point: Array, model: Composition | None = None) -> dict[str, Array]:
        model = model or self.model
        weights, x, u, history = (point[place] for place in self.places.values())
        params = model.packing.unpack(weights)
        results = {"field": model.field(params, x, u), "momenta": model.read(params, x, "p")[self.n :]}
        if model.dynamics.energy is not None:
            results["energy"] = model.dynamics.energy(params, x[: self.n], x[self.n :])
        if model.encodes:
            results["start"] = reading = model.encoded(params, history.reshape(self.blueprint.history.shape))
            results["penalties"] = model.encoder.penalties(reading, ~self.blueprint.history.seen)
        return results

    @functools.cached_property
    def probe(self) -> Callable[[np.ndarray], tuple[dict[str, np.ndarray], np.ndarray]]:
        """point -> the outputs with a fixed random `mixture` of them, and that mixture's gradient."""

        def mixed(point: Array) -> tuple[Array, dict[str, Array]]:
            outputs = self.outputs(point)
            flat = jnp.concatenate([jnp.ravel(output) for output in outputs.values()])
            mixture = flat @ np.random.default_rng(1).normal(size=flat.shape)
            return mixture, outputs | {"mixture": mixture}

        return compiled(lambda point: jax.grad(mixed, has_aux=True)(point)[::-1])

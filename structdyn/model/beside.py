"""What stands beside the bodies: states of first order, and the elements that reshape the inputs.

Those states are the ones of `data.x`, and then the elements' own. The first have the rates of the user's law, or else
linear ones, and then each pushes the bodies in proportion.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from structdyn.errors import InputError
from structdyn.model.interfaces.element import Element
from structdyn.model.interfaces.structure import Dynamics
from structdyn.model.kit import Kit, Params
from structdyn.model.lawful import Lawful
from structdyn.model.laws.law import STATES
from structdyn.model.terms.attach import Offer, inertia, role_of
from structdyn.model.unknowns import Role

COUPLING = "coupling"  # the group of the linear rates and pushes


class Beside:
    def __init__(self, kit: Kit, listed: int, lawful: Lawful | None, elements: Sequence[Element], offer: Offer) -> None:
        """`listed` is the number of states in `data.x`."""
        self._kit, self._lawful, self.listed, self.elements = kit, lawful, listed, elements
        n, inputs = kit.setup.n, kit.setup.inputs
        for element in (element for element in elements if element.on_inputs and not inputs):
            raise InputError(f"model.terms asks for {element.name}, which acts on an input. Name one in data.u.")
        self.actions = [own.build(kit, role_of(own, offer)) for own in elements]
        edges = listed + np.cumsum([0, *(own.count(n, inputs) for own in elements)])
        self.places = [slice(*pair) for pair in zip(edges.tolist(), edges[1:].tolist())]
        self.is_linear = bool(listed and not lawful)
        if self.is_linear:
            kit.declare(f"{COUPLING}.rates", np.zeros((2 * n + listed + inputs + 1, listed)), Role(COUPLING))
            kit.declare(f"{COUPLING}.pushes", np.zeros((listed, n)), Role(COUPLING, supplies=True))

    def linear(self, params: Params) -> tuple[Any, Any]:
        """The rates' factors of the deviations of q, v, z and u and of one, and the pushes', in the user's units."""
        scales, spreads = self._kit.scales, self._kit.scales.first_order[1, : self.listed]
        sizes = np.concatenate([scales.q, scales.v, spreads, scales.u, [1.0]])
        rates = params[f"{COUPLING}.rates"] * (spreads / scales.time / sizes[:, None])
        return rates, params[f"{COUPLING}.pushes"] * (scales.force / spreads[:, None])

    def acting(self, params: Params, u: Array) -> list[Array]:
        """The inputs before each element, and after the last."""
        found = [u]
        for action, own in zip(self.actions, self.places):
            found.append(action.inputs(params, found[-1], params[STATES][own]) if action.inputs else found[-1])
        return found

    def pushing(self, dynamics: Dynamics) -> Dynamics:
        """With the forces of the states, which `params` must then hold."""
        forces = [(action.force, own) for action, own in zip(self.actions, self.places) if action.force]

        def field(params: Params, q: Array, w: Array, u: Array) -> tuple[Array, Array]:
            velocity, change = dynamics.field(params, q, w, u)
            push = sum(force(params, params[STATES][own]) for force, own in forces)
            push = push + self._moved(params) @ self.linear(params)[1] if self.is_linear else push
            return velocity, change + inertia(self._kit, dynamics, params, q, w)[1](push)

        return replace(dynamics, field=field) if forces or self.is_linear else dynamics

    def rates(self, params: Params, q: Array, v: Array, inputs: list[Array]) -> list[Array]:
        """In pieces. `inputs` are those of `acting`."""
        found = []
        if self.is_linear:
            signals = [q - self._kit.scales.center, v, self._moved(params), inputs[-1], jnp.ones(1)]
            found.append(jnp.concatenate(signals) @ self.linear(params)[0])
        elif self._lawful and self.listed:
            found.append(self._lawful.rates(params, q, v, inputs[-1]))
        stateful = ((own.rates, u, place) for own, u, place in zip(self.actions, inputs, self.places) if own.rates)
        return found + [rates(params, v, u, params[STATES][place]) for rates, u, place in stateful]

    def _moved(self, params: Params) -> Array:
        return (params[STATES] - self._kit.scales.first_order[0])[: self.listed]

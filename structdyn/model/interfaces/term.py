"""A term is a shape of force. The model tries it at each *site*, with one constant for each.

A site is a coordinate or the gap between two neighbours. `x` is its distance from rest and `v` its rate, both
arrays in the user's units. A spring defines `energy`, and anything else defines `resistance`.
Traits that the model looks for:
    dissipative   the force opposes the motion, and its constant is never negative
    weakening     it lessens friction, and stays only while friction as a whole takes energy out
    signed        with `weakening`: its constant may have either sign
    driving       it can bring energy in
    external      it acts on single coordinates, not between neighbours
    linear        the force is linear in x and v, so only a law can lack it
    nonsmooth     it has a jump or a corner at rest, so small motions leave it out
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import numpy as np
from jax import Array

from structdyn.core.registry.component import Component
from structdyn.model.algebra import magnitude
from structdyn.model.kit import Kit, Params
from structdyn.model.terms.sites import Motion, Sites
from structdyn.model.unknowns import Role

_AMPLITUDE = 1.5  # of a swing, in standard deviations


@dataclass(frozen=True)
class Effect:
    """What a term does at all its sites. Forces are [sites], in the direction of their stretch."""

    constants: Callable[[Params], dict[str, Any]]  # by name, [sites] in the user's units
    energy: Callable[[Params, Array], Array] | None = None  # (params, x) -> a scalar
    force: Callable[[Params, Motion], Array] | None = None
    holds: bool = False  # whether it reacts to all the other forces, and so comes after them


class Term(Component):
    group = "term"

    formula: ClassVar[str] = ""  # the force over minus its constant, as text with {x} and {v}

    def energy(self, x: Array) -> Array | None:
        """The potential energy at each site, for a constant of one."""
        return None

    def resistance(self, x: Array, v: Array) -> Array | None:
        """Minus the force at each site, for a constant of one."""
        return None

    @property
    def is_spring(self) -> bool:
        return type(self).energy is not Term.energy

    def attach(self, kit: Kit, sites: Sites, role: Role) -> Effect:
        """Declares the term's weights. A weight of one gives a force like those in the data."""
        unit = sites.force_size / kit.constant(f"term.{self.name}.size", lambda examples: self._size(sites))
        weights = kit.declare(f"term.{self.name}", np.zeros(len(sites)), role)
        shape: Any = self.energy if self.is_spring else self.resistance

        def constants(params: Params) -> Array:
            return unit * (magnitude(weights(params)) if role.nonnegative else weights(params))

        def energy(params: Params, x: Array) -> Array:
            inside = sites.within_reach(x)
            value, slope = jax.jvp(shape, (inside,), (x - inside,))
            return constants(params) @ (value + slope)

        def force(params: Params, motion: Motion) -> Array:
            return -constants(params) * shape(sites.within_reach(motion.x), motion.v)

        def told(params: Params) -> dict[str, np.ndarray]:
            return {self.name: unit * weights(params)}

        return Effect(told, energy=energy) if self.is_spring else Effect(told, force=force)

    def _size(self, sites: Sites) -> np.ndarray:
        """The largest force that a constant of one gives over a typical swing."""
        phases = np.linspace(0, 2 * np.pi, 16, endpoint=False)[:, None]
        x, v = _AMPLITUDE * sites.x_size * np.cos(phases), _AMPLITUDE * sites.v_size * np.sin(phases)
        shape: Any = self.energy if self.is_spring else self.resistance
        nudge = 1e-3 * sites.x_size
        forces = (shape(x + nudge) - shape(x - nudge)) / (2 * nudge) if self.is_spring else shape(x, v)
        sizes = np.abs(np.broadcast_to(forces, x.shape)).max(axis=0)
        return np.where(sizes > 0, sizes, 1.0)

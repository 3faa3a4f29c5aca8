"""A structure turns an energy split into equations of motion.

Its functions take vectors [n] (and inputs [inputs]) in the user's units. The trait `energy_based`
says that it moves on the split's energy, and `passive` that without input its energy never rises.
"""

import abc
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from jax import Array

from structdyn.core.registry.component import Component, Setup
from structdyn.model.interfaces.energy import Energy, StateFunction
from structdyn.model.kit import Kit, Params


@dataclass(frozen=True)
class Dynamics:
    """Equations of motion on a state (q, w). w is the momentum, unless `momentum` is given."""

    # (params, q, w, u) -> (dq/dt, dw/dt)
    field: Callable[[Params, Array, Array, Array], tuple[Array, Array]]
    # (params, q, w) -> the learned energy, if there is one
    energy: StateFunction | None = None
    # (params, q, w) -> p, for a structure whose w is the velocity
    momentum: StateFunction | None = None


class Structure(Component):
    group = "structure"

    @abc.abstractmethod
    def build(self, kit: Kit, energy: Energy) -> Dynamics: ...

    def conserves(self, setup: Setup) -> frozenset[str]:
        """Which of `energy`, `linear_momentum` and `angular_momentum` hold for any weights, without input."""
        return frozenset()

    def input_force(self, u: np.ndarray) -> np.ndarray | None:
        """The size of the force from inputs of size `u`, if it is given and so fixes the unit of mass."""
        return None


def noether(setup: Setup) -> frozenset[str]:
    """What a motion that follows from an energy alone conserves, by the symmetries of that energy."""
    conserved = {"energy"}
    if "translation_invariant" in setup.traits:
        conserved.add("linear_momentum")
    if {"rotation_invariant", "isotropic"} <= setup.traits and setup.dim > 1:
        conserved.add("angular_momentum")
    return frozenset(conserved)

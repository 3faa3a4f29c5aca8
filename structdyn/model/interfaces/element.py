"""An element is a term for machines. It reshapes the inputs, or brings states of first order of its own, or both.

`z` holds its own states. Its formulas are text with {u}, {v} and {z}, for one input or coordinate.
"""

import abc
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from jax import Array

from structdyn.data.recordings import Recordings
from structdyn.data.scales import Scales
from structdyn.data.units import Unit
from structdyn.model.interfaces.term import Term
from structdyn.model.kit import Kit, Params
from structdyn.model.unknowns import Role


@dataclass(frozen=True)
class Action:
    constants: Callable[[Params], dict[str, Any]]  # by name, one for each input or coordinate, in the user's units
    inputs: Callable[[Params, Array, Array], Array] | None = None  # (params, u, z) -> what acts in their place
    force: Callable[[Params, Array], Array] | None = None  # (params, z) -> [n]
    rates: Callable[[Params, Array, Array, Array], Array] | None = None  # (params, v, u, z) -> dz/dt


class Element(Term):
    on_inputs: ClassVar[bool] = True  # else it acts on the coordinates
    state: ClassVar[str] = ""  # what its states are called, if it has one for each of those
    rate: ClassVar[str] = ""  # their formula

    @abc.abstractmethod
    def build(self, kit: Kit, role: Role) -> Action:
        """With weights of zero, it must change neither the inputs nor the forces."""

    @abc.abstractmethod
    def units(self, own: Unit, force: Unit, time: Unit) -> dict[str, Unit]:
        """Of its constants, from that of its input or coordinate."""

    def guess(self, recordings: Recordings, v: np.ndarray, scales: Scales) -> np.ndarray:
        """[rows, states] under its first weights."""
        raise NotImplementedError

    def count(self, coordinates: int, inputs: int) -> int:
        """Of its states."""
        return (inputs if self.on_inputs else coordinates) * bool(self.state)

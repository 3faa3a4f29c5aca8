"""The named layout of a state. It is all that the fit knows of what a state's entries are."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class StateLayout:
    """The positions of some coordinates, then their momenta or velocities, and last the states of first order.

    The blocks are given as masks [size].
    """

    coordinates: int
    first_order: int = 0

    @property
    def size(self) -> int:
        return 2 * self.coordinates + self.first_order

    @property
    def positions(self) -> np.ndarray:
        return np.arange(self.size) < self.coordinates

    @property
    def rates(self) -> np.ndarray:
        return np.roll(self.positions, self.coordinates)

    def implied(self, seen: np.ndarray) -> np.ndarray:
        """What follows from the entries that are `seen`: these, and the rate of each position among them."""
        return seen[: self.size] | np.roll(seen[: self.size] & self.positions, self.coordinates)

    def followed(self, seen: np.ndarray) -> np.ndarray:
        """The same with the position of each rate, which is then known but for a constant."""
        return self.implied(seen) | np.roll(seen[: self.size] & self.rates, -self.coordinates)

    def slowed(self, states: np.ndarray, share: float) -> np.ndarray:
        """With this share of their rates."""
        return np.where(self.rates, share * states, states)

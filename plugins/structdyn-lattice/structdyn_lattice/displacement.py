"""The stretch of each link in a chain."""

from typing import Any, Literal

import numpy as np
from jax import Array

from structdyn.plugin import Coordinates, Setup

Ends = Literal["fixed", "free", "ring"]


def stretches(q: Array, ends: Ends) -> Array:
    """[bodies, dim] -> [links, dim]: each body's displacement from the one before it, or from a wall."""
    bodies = np.eye(len(q))
    wall = np.zeros((1, len(q)))
    row = {"fixed": [wall, bodies, wall], "free": [bodies], "ring": [bodies, bodies[:1]]}[ends]
    links: Any = np.diff(np.vstack(row), axis=0)  # a NumPy matrix suits NumPy and JAX positions alike
    return links @ q


class Displacement(Coordinates):
    """Each body's displacement from its neighbour in a chain, with its sign."""

    name = "displacement"

    ends: Ends = "fixed"

    def __post_init__(self) -> None:
        if self.ends != "fixed":  # walls would hold the chain in one place
            self.traits = frozenset({"translation_invariant"})  # type: ignore[misc]

    def refuse(self, setup: Setup) -> str | None:
        if setup.bodies < 2 and self.ends != "fixed":
            return "one body has no neighbour. Use coords.ends=fixed or coords=abs."
        return None

    def features(self, q: Array) -> Array:
        return stretches(q, self.ends).reshape(-1)

"""Three masses in a plane, joined by springs whose force is cubic."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from pydantic import NonNegativeFloat, PositiveFloat

from structdyn.components.coords.pairwise import distances
from structdyn.model.interfaces.system import System

# Each body starts in a box, given by its lower and upper corner.
LOWER_CORNERS = np.array([[0.3, 1.0], [0.1, 0.1], [0.6, 0.1]])
UPPER_CORNERS = np.array([[0.7, 1.4], [0.4, 0.5], [0.9, 0.5]])
Three = tuple[PositiveFloat, PositiveFloat, PositiveFloat]


class SpringTriangle(System):
    """Three masses in a plane, joined by quartic springs."""

    name = "spring_triangle"
    dim = 2
    hidden = (2,)
    trajectories = 4000
    duration = 1.0

    masses: Three = (1.0, 1.0, 1.0)
    stiffness: PositiveFloat | Three = 1.0  # one for all, or for the springs 0-1, 0-2 and 1-2
    rest_length: PositiveFloat | Three = 0.9
    speed: NonNegativeFloat = 0.7

    def defaults(self) -> dict[str, Any]:
        return {"coords": "structdyn:pairwise"}

    def potential(self, q: Array) -> Array:
        return jnp.sum(np.asarray(self.stiffness) / 4 * (distances(q) - np.asarray(self.rest_length)) ** 4)

    def sample(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        q = rng.uniform(LOWER_CORNERS, UPPER_CORNERS)
        return q, self.centred(rng.uniform(-self.speed, self.speed, (3, 2)))

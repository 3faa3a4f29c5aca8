"""A wall, a spring, a mass, a spring, a mass."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from pydantic import NonNegativeFloat, PositiveFloat

from structdyn.model.interfaces.system import System


class TwoMass(System):
    """Two masses on linear springs in a line, the first tied to a wall."""

    name = "two_mass"
    hidden = (1,)
    trajectories = 4000
    duration = 1.0

    masses: tuple[PositiveFloat, PositiveFloat] = (1.0, 1.2)
    stiffness: tuple[PositiveFloat, PositiveFloat] | PositiveFloat = (3.0, 5.0)
    rest_length: tuple[float, float] | float = (0.4, 0.6)
    speed: NonNegativeFloat = 0.7  # starting velocities are uniform within ± this

    def potential(self, q: Array) -> Array:
        extensions = jnp.diff(q[:, 0], prepend=0.0) - np.asarray(self.rest_length)
        return 0.5 * jnp.sum(np.asarray(self.stiffness) * extensions**2)

    def sample(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        return rng.uniform([[0.2], [0.9]], [[0.8], [1.4]]), rng.uniform(-self.speed, self.speed, (2, 1))

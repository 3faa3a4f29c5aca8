"""Two point masses on light rods. Both angles are measured from hanging straight down."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from pydantic import NonNegativeFloat, PositiveFloat

from structdyn.model.interfaces.system import System


class DoublePendulum(System):
    """A planar double pendulum, with optional viscous friction in its joints."""

    name = "double_pendulum"
    hidden = (1,)
    duration = 1.5

    masses: tuple[PositiveFloat, PositiveFloat] = (1.0, 1.0)
    lengths: tuple[PositiveFloat, PositiveFloat] = (1.0, 1.0)
    gravity: PositiveFloat = 9.81
    friction: NonNegativeFloat | tuple[NonNegativeFloat, NonNegativeFloat] = 0.0
    angle: PositiveFloat = 0.8  # starting angles are uniform within ± this
    speed: NonNegativeFloat = 0.5

    def defaults(self) -> dict[str, Any]:
        return {"coords": "structdyn:angle", "energy": "structdyn:mechanical"}

    def _inertia(self, cosine: Any) -> tuple[float, Any, float]:
        """The entries M00, M01 and M11 of the mass matrix, given the cosine of the angle between the rods."""
        (upper, lower), (first, second) = self.masses, self.lengths
        return (upper + lower) * first**2, lower * first * second * cosine, lower * second**2

    def kinetic(self, q: Array, p: Array) -> Array:
        a, b, c = self._inertia(jnp.cos(q[0, 0] - q[1, 0]))
        first, second = p[:, 0]
        return 0.5 * (c * first**2 - 2 * b * first * second + a * second**2) / (a * c - b**2)

    def momentum(self, q: np.ndarray, v: np.ndarray) -> np.ndarray:
        a, b, c = self._inertia(np.cos(q[0, 0] - q[1, 0]))
        return np.array([[a, b], [b, c]]) @ v

    def potential(self, q: Array) -> Array:
        moments = np.array([sum(self.masses), self.masses[1]]) * self.lengths
        return -self.gravity * moments @ jnp.cos(q[:, 0])

    def friction_force(self, q: Array, v: Array) -> Array:
        joints = np.array([[1.0, 0.0], [-1.0, 1.0]])  # the second joint turns by the angles' difference
        return -(joints.T * np.asarray(self.friction)) @ joints @ v

    def sample(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        return rng.uniform(-self.angle, self.angle, (2, 1)), rng.uniform(-self.speed, self.speed, (2, 1))

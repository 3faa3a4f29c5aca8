"""V = (x² + y²)/2 + λ (x² y − y³/3). Each coordinate counts as a body, so that either can be hidden."""

from typing import Annotated

import jax.numpy as jnp
import numpy as np
from jax import Array
from pydantic import Field, PositiveFloat

from structdyn.plugin import System


class HenonHeiles(System):
    """A star in the Hénon-Heiles potential, or a charge in it under a uniform magnetic field."""

    name = "henon_heiles"
    hidden = (1,)

    masses: tuple[PositiveFloat, PositiveFloat] = (1.0, 1.0)
    coupling: PositiveFloat = 1.0  # λ
    magnetic: float = 0.0
    fill: Annotated[float, Field(gt=0, lt=1)] = 0.5  # the most energy of a start, as a share of the escape energy

    def potential(self, q: Array) -> Array:
        x, y = q[:, 0]
        return (x**2 + y**2) / 2 + self.coupling * (x**2 * y - y**3 / 3)

    def friction_force(self, q: Array, v: Array) -> Array:
        return self.magnetic * jnp.stack([v[1], -v[0]])

    def sample(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        most, masses = self.fill / (6 * self.coupling**2), self.body_masses()[:, None]
        reach = min(0.5 / self.coupling, (2 * most) ** 0.5)  # inside the three saddles
        while True:
            q, speeds = rng.uniform(-reach, reach, (2, 2, 1))
            if self.potential(q) + np.sum(speeds**2) / 2 < most:
                return q, speeds / masses**0.5

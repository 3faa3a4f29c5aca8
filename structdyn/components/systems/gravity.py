"""Bodies in space under softened gravity."""

from typing import Annotated, Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from pydantic import Field, NonNegativeFloat, PositiveFloat

from structdyn.components.coords.pairwise import separations
from structdyn.components.systems.spring_triangle import LOWER_CORNERS, UPPER_CORNERS, Three
from structdyn.model.interfaces.system import System


class Gravitating(System):
    """V = −Σ G mᵢ mⱼ / √(r² + ε²)."""

    dim = 3

    gravity: PositiveFloat = 1.0
    softening: NonNegativeFloat = 0.6
    speed: NonNegativeFloat = 0.3

    def defaults(self) -> dict[str, Any]:
        return {"coords": "structdyn:pairwise"}

    def potential(self, q: Array) -> Array:
        masses = self.body_masses()
        products = np.outer(masses, masses)[np.triu_indices(len(masses), 1)]
        squares = jnp.sum(separations(q) ** 2, axis=1)
        return -self.gravity * jnp.sum(products / jnp.sqrt(squares + self.softening**2))

    def _at_rest_overall(self, q: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        return self.centred(q), self.centred(rng.uniform(-self.speed, self.speed, q.shape))


class ThreeBody(Gravitating):
    """Three bodies in space under softened gravity."""

    name = "three_body"
    hidden = (1,)
    trajectories = 2000
    samples = 1001

    masses: Three = (1.0, 1.0, 1.0)

    def defaults(self) -> dict[str, Any]:
        return super().defaults() | {"recipe.rtol": 1e-5, "recipe.atol": 1e-6}

    def sample(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        q = np.column_stack([rng.uniform(LOWER_CORNERS, UPPER_CORNERS), rng.uniform(-0.1, 0.1, 3)])
        return self._at_rest_overall(q, rng)


class NBody(Gravitating):
    """Any number of bodies in space under softened gravity."""

    name = "n_body"
    hidden = (1,)

    masses: tuple[PositiveFloat, ...] | None = None  # type: ignore[assignment]
    bodies: Annotated[int, Field(ge=2)] | None = None  # 5, unless the masses say how many
    size: PositiveFloat = 1.0  # each coordinate starts within ± this

    def __post_init__(self) -> None:
        self.bodies = self.bodies or len(self.masses or range(5))
        self.masses = self.masses or (1.0,) * self.bodies
        if len(self.masses) != self.bodies or self.bodies < 2:
            raise ValueError(f"give one mass a body, for two or more; {self.bodies} have {self.masses}.")

    def sample(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        return self._at_rest_overall(rng.uniform(-self.size, self.size, (len(self.body_masses()), 3)), rng)

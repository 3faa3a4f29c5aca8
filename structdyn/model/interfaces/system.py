"""A system is its energy, its masses and a sampler of starts.

Positions and velocities are arrays [bodies, dim]. Override `kinetic` where it is not Σ p²/2m.
"""

import abc
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from pydantic import PositiveFloat

from structdyn.core.registry.component import Component


class System(Component):
    group = "system"

    dim: ClassVar[int] = 1
    hidden: ClassVar[tuple[int, ...]] = ()  # the bodies that are hidden unless the user says otherwise
    # The size of the training data.
    trajectories: ClassVar[int] = 1000
    samples: ClassVar[int] = 101
    duration: ClassVar[float] = 3.0

    masses: tuple[PositiveFloat, ...] = (1.0,)

    @abc.abstractmethod
    def potential(self, q: Array) -> Array:
        """[bodies, dim] -> a scalar."""

    @abc.abstractmethod
    def sample(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """One start: positions and velocities, each [bodies, dim]."""

    def body_masses(self) -> np.ndarray:
        """[bodies]. Its length is the number of bodies."""
        return np.array(self.masses, dtype=float)

    def kinetic(self, q: Array, p: Array) -> Array:
        return 0.5 * jnp.sum(p**2 / self.body_masses()[:, None])

    def momentum(self, q: np.ndarray, v: np.ndarray) -> np.ndarray:
        return self.body_masses()[:, None] * v

    def friction_force(self, q: Array, v: Array) -> Array:
        return jnp.zeros_like(v)

    def energy(self, x: Array) -> Array:
        """The true energy of a state [2n]."""
        q, p = x.reshape(2, -1, self.dim)
        return self.kinetic(q, p) + self.potential(q)

    def field(self, x: Array) -> Array:
        slope, velocity = jax.grad(self.energy)(x).reshape(2, -1, self.dim)
        force = self.friction_force(x.reshape(2, -1, self.dim)[0], velocity) - slope
        return jnp.stack([velocity, force]).reshape(-1)

    def centred(self, values: np.ndarray) -> np.ndarray:
        """Positions or velocities [bodies, dim], relative to the centre of mass."""
        masses = self.body_masses()
        return values - masses @ values / masses.sum()

"""V = Σ r²/2 + α r³/3 + β r⁴/4 over the stretches r of a chain. Positions are measured from rest."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from pydantic import NonNegativeFloat, PositiveFloat

from structdyn.plugin import System
from structdyn_lattice.displacement import Ends, stretches


class Fput(System):
    """A Fermi-Pasta-Ulam-Tsingou chain, with one body for each of its masses."""

    name = "fput"
    hidden = (1,)

    masses: tuple[PositiveFloat, ...] = (1.0, 1.0, 1.0)
    alpha: float = 0.25
    beta: NonNegativeFloat = 0.5
    ends: Ends = "fixed"
    amplitude: PositiveFloat = 0.4  # starting displacements and velocities are uniform within ± this

    def defaults(self) -> dict[str, Any]:
        return {"coords": "structdyn-lattice:displacement", "coords.ends": self.ends}

    def potential(self, q: Array) -> Array:
        r = stretches(q, self.ends)
        return jnp.sum(r**2 / 2 + self.alpha * r**3 / 3 + self.beta * r**4 / 4)

    def sample(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        q, v = rng.uniform(-self.amplitude, self.amplitude, (2, len(self.masses), 1))
        return q, v if self.ends == "fixed" else self.centred(v)

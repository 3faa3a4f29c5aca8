"""The positions themselves."""

from jax import Array

from structdyn.model.interfaces.coordinates import Coordinates


class Absolute(Coordinates):
    """The positions as they are: assumes no symmetry."""

    name = "abs"

    def features(self, q: Array) -> Array:
        return q.reshape(-1)

"""An encoder supplies the state that a rollout starts from.

One that looks at a history gets the first `rows` samples of the regularly seen channels (and of any
inputs), standardised and on an even grid. It returns all 2n channels, standardised; those that it
was shown are then replaced by their measured values.
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from structdyn.core.registry.component import Component
from structdyn.model.blueprint import History
from structdyn.model.kit import Kit, Params


class Encoder(Component):
    """Traits: `given_starts` if first rows must be whole, `fitted_starts` if they are unknowns of the fit."""

    group = "encoder"

    def rows(self) -> int:
        """How many samples of history it needs."""
        return 1

    def build(self, kit: Kit, history: History) -> Callable[[Params, Array], Array] | None:
        """The function (params, history [rows, channels]) -> [2n]; None if it learns nothing."""
        return None

    def penalties(self, reading: Array, inferred: np.ndarray) -> Array:
        """Residuals on a start (divided by its scales) whose mean square is added to the loss."""
        return jnp.zeros(0)

    def learning_rate(self) -> float | None:
        """The starting rate of its weights under a first-order recipe, if not the recipe's own."""
        return None

"""How far a model's weights could be from where the fit put them."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Posterior:
    """Each matrix is [columns, any]. A column of it is a change of the weights that is as likely as not."""

    columns: np.ndarray  # the weights that the rows stand for
    errors: np.ndarray  # independent errors of one standard deviation each
    open: np.ndarray  # orthonormal directions that the data leave open
    choice: np.ndarray  # what the parts that were left out could still add

    @property
    def spread(self) -> np.ndarray:
        """All that a forecast's interval holds. What is open gets a natural unit."""
        return np.hstack([self.errors, self.open, self.choice])

    def few(self, size: int, most: int) -> np.ndarray:
        """[most, size] or fewer changes of all the values that stand for the errors and for what is open.

        If there are many of those, these are random sums of them, whose squares add up to as much on average.
        """
        changes = np.hstack([self.errors, self.open])
        if changes.shape[1] > most:
            changes = changes @ np.random.default_rng(0).choice([-1, 1], (changes.shape[1], most)) / most**0.5
        whole = np.zeros((changes.shape[1], size))
        whole[:, self.columns] = changes.T
        return whole

    def error(self, gradients: np.ndarray, rounding: float | np.ndarray = 1e-4) -> np.ndarray:
        """The standard error of quantities with these `gradients` [any, columns]; infinite if they are left open.

        `rounding` is the share of a gradient that may point along an open direction by mistake.
        """
        errors = np.linalg.norm(gradients @ self.errors, axis=-1)
        loose = np.linalg.norm(gradients @ self.open, axis=-1) > np.maximum(
            errors, rounding * np.linalg.norm(gradients, axis=-1)
        )
        return np.where(loose, np.inf, errors)

"""Coordinates that repeat."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array
from pydantic import NonNegativeInt, PositiveFloat

from structdyn.core.registry.component import Setup
from structdyn.model.interfaces.coordinates import Coordinates


class Angle(Coordinates):
    """The sine and cosine of each coordinate: a full turn changes nothing."""

    name = "angle"

    period: PositiveFloat = 2 * math.pi  # 360 for degrees
    only: tuple[NonNegativeInt, ...] | None = None  # which coordinates are angles, if not all

    def refuse(self, setup: Setup) -> str | None:
        if self.only is not None and (not self.only or max(self.only) >= setup.n):
            return f"coords.only must list some of the coordinates 0 to {setup.n - 1}."
        return None

    def periods(self, n: int) -> np.ndarray:
        return self.period * np.isin(np.arange(n), np.arange(n) if self.only is None else self.only)

    def _are_harmonics(self, n: int) -> bool:
        return bool(self.periods(n).all())

    def features(self, q: Array) -> Array:
        q = q.reshape(-1)
        is_angle = self.periods(len(q)) > 0
        angles = (q if is_angle.all() else q[is_angle]) * (2 * math.pi / self.period)
        return jnp.concatenate([jnp.sin(angles), jnp.cos(angles), q[~is_angle]])

    def standardise(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        spread = features.std(axis=0)
        count = features.shape[1] // 2 if self.only is None else len(set(self.only))
        # A sine and its cosine share a scale, or a small swing would blow up the one that hardly moves.
        spread[: 2 * count] = np.tile(np.hypot(spread[:count], spread[count : 2 * count]), 2)
        return features.mean(axis=0), spread

"""One Runge-Kutta step in JAX, for both trainers."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from structdyn.engines.tableau import A


def stages(rates: Callable[[Array, Array], Array], y: Array, length: Array, drives: Array) -> tuple[Array, Array]:
    """The point and the slope of each stage that has one of the `drives`. A loop compiles the rates only once."""
    count = len(drives)

    def stage(slopes: Array, row: tuple) -> tuple[Array, Array]:
        place, shares, drive = row
        point = y + length * jnp.sum(shares[:, None] * slopes, axis=0)
        return jax.lax.dynamic_update_index_in_dim(slopes, rates(point, drive), place, 0), point

    rows = np.arange(count), A[:count, :count].astype(y.dtype), drives
    slopes, points = jax.lax.scan(stage, jnp.zeros((count, len(y)), y.dtype), rows)
    return points, slopes

"""Dry friction, as both a term and a user's law have it."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from structdyn.model.terms.sites import Motion

# In time scales of the motion: how long dry friction takes to turn round, and to stop a body that it can hold.
# Shorter would be nearer to Coulomb's law, and would need shorter steps wherever a body stands still.
_GRIP_TIME = 0.04
_TINY = 1e-12  # of a typical force


def gripping(limit: Array, motion: Motion, size: Any, time: float) -> Array:
    """Coulomb friction of at most `limit`. It never pushes along the motion, and is no stiffer than the motion is.

    While the body slides, the force turns round in a fixed, short time, evenly about the turning point.
    While the load is below the limit, it cancels the load, and what speed is left dies away in that same time.
    Never to push takes a jump at rest. A linkage's load is only known roughly, so fixed steps would chatter on that
    jump however fine they were. With `grips_early` it holds from an instant before rest, and has none.
    """
    grip, load = limit + _TINY * size, jnp.abs(motion.load)
    sliding = motion.mass * motion.v / (_GRIP_TIME * time * jnp.sqrt(grip**2 + load**2))
    holding = jnp.maximum(jnp.minimum(load, 3 * grip - 2 * load), 0) / grip
    holding = jnp.where((motion.load * motion.v >= 0) | motion.grips_early, jnp.sign(motion.load) * holding, 0)
    return -limit * jnp.clip(sliding + holding, -1, 1)

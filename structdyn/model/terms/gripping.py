"""Dry friction, as both a term and a user's law have it."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from structdyn.model.packing import IN_FIXED_STEPS, Params
from structdyn.model.terms.sites import Motion

# In time scales of the motion: how long dry friction takes to turn round, and to stop a body that it can hold.
# Shorter would be nearer to Coulomb's law, and would need shorter steps wherever a body stands still.
_GRIP_TIME = 0.04
STABLE_GRIP = 3.3 * _GRIP_TIME  # the longest step that holds a body; at rest, no error shows that one is too long
_TINY = 1e-12  # of a typical force


def gripping(params: Params, limit: Array, motion: Motion, size: Any, time: float) -> Array:
    """Coulomb friction of at most `limit`. It never pushes along the motion, and is no stiffer than the motion is.

    While the body slides, the force turns round in a fixed, short time, evenly about the turning point.
    While the load is below the limit, it cancels the load, and what speed is left dies away in that same time.
    Never to push takes a jump at rest, on which fixed steps chatter however fine they are. So for those it also
    holds during the last instant before rest.
    """
    grip, load = limit + _TINY * size, jnp.abs(motion.load)
    sliding = motion.mass * motion.v / (_GRIP_TIME * time * jnp.sqrt(grip**2 + load**2))
    holding = jnp.maximum(jnp.minimum(load, 3 * grip - 2 * load), 0) / grip
    if IN_FIXED_STEPS not in params:
        holding = jnp.where(motion.load * motion.v >= 0, holding, 0)
    return -limit * jnp.clip(sliding + jnp.sign(motion.load) * holding, -1, 1)

"""The simple pieces of a learned function: its polynomial, and a cheap stand-in for its network."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from structdyn.model.packing import Params
from structdyn.model.unknowns import PROBE_BASIS, Role, Status

Piece = Callable[[Params, Array], Array]
Declare = Callable[[str, np.ndarray, Role], Callable[[Params], Array]]

_MOST_QUADRATIC_WEIGHTS = 200
_MOST_JUDGED_ONE_BY_ONE = 45  # the mass matrix of two angles has 30
_LEAST_REACH = 8.0  # standard deviations of the data
_BASIS_UNITS = 8


def reach(farthest: Any) -> Any:
    """How far a power law is followed, given how far the data went: well beyond them, but not for ever."""
    return np.maximum(_LEAST_REACH, 2 * farthest)


def add_polynomial(
    declare: Declare, name: str, width: int, outputs: int, degree: int, limits: np.ndarray | None, anchored: bool
) -> Piece:
    """Beyond `limits`, one of degree one stays level and one of degree two goes straight on, so forces are bounded."""
    rows, columns = np.triu_indices(width)
    weights = declare(f"{name}.linear", np.zeros((width + 1) * outputs - anchored), Role())

    def linear(params: Params) -> Array:
        return jnp.pad(weights(params), (int(anchored), 0)).reshape(width + 1, outputs)

    def within(z: Array) -> Array:
        return z if limits is None else jnp.clip(z, -limits, limits)

    if degree < 2 or len(rows) * outputs > _MOST_QUADRATIC_WEIGHTS:
        return lambda params, z: linear(params)[0] + (within(z) if degree < 2 else z) @ linear(params)[1:]
    judged = len(rows) * outputs <= _MOST_JUDGED_ONE_BY_ONE
    role = Role(status=Status.ASSUMED, entrywise=True, restores=name.startswith("potential")) if judged else Role()
    role = replace(role, varies=("stiffness",) * len(rows) * role.restores)
    quadratic = declare(f"{name}.quadratic", np.zeros((len(rows), outputs)), role)
    # Selection by matrices, since the derivative of indexing is a scatter, which is slow.
    left, right = np.eye(width)[rows], np.eye(width)[columns]

    def polynomial(params: Params, z: Array) -> Array:
        products = (left @ z) * (right @ z)
        if limits is not None:
            beyond = z - within(z)
            products = products - (left @ beyond) * (right @ beyond)
        return linear(params)[0] + z @ linear(params)[1:] + 0.5 * products @ quadratic(params)

    return polynomial


def add_probe_basis(declare: Declare, name: str, width: int, outputs: int) -> Piece:
    """A fixed layer of smooth steps. What it could explain of the residuals, a network could too."""
    rng, units = np.random.default_rng(0), _BASIS_UNITS + 2 * width
    directions = rng.normal(size=(width, units))
    directions *= 1.5 / np.linalg.norm(directions, axis=0)
    places = np.sign(directions[0]) * np.linspace(-2.5, 2.5, units)
    readout = declare(name, np.zeros((units, outputs)), Role(PROBE_BASIS, Status.PROBE_BASIS, spread=1.0))
    return lambda params, z: jnp.tanh(z @ directions + places) @ readout(params)

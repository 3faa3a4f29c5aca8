"""A function of angles as a short Fourier series. It spans what a quadratic in their sines and cosines does.

In this form a rigid linkage needs only a few harmonics, such as the cosine of the difference of two angles, so
the rest can be dropped one by one. A harmonic's sine and cosine stay or go together, since no angle's zero is special.
"""

import itertools
from collections.abc import Callable
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
from jax import Array

from structdyn.data.scales import Scales
from structdyn.model.packing import Params
from structdyn.model.polynomial import Declare
from structdyn.model.unknowns import Role, Status

SPINS = "angles.spinning"  # a constant of the blueprint, if any does: [n]
_MOST_WEIGHTS = 200  # with more, only the first harmonics and the differences are offered
_SPREAD = 30.0  # so wide as to bias nothing


def add_harmonics(
    declare: Declare, name: str, outputs: int, scales: Scales, periods: np.ndarray, anchored: bool, spins: np.ndarray
) -> Callable[[Params, Array], Array]:
    """(params, q) -> [outputs]. With `anchored`, the first output is zero in the middle of the data.

    A shaft that a motor `spins` round mostly feels nothing of its own angle, so harmonics in that are not assumed.
    """
    single, pairs = np.eye(len(periods)), list(itertools.combinations(range(len(periods)), 2))
    orders = [
        *single,
        *(single[i] - single[j] for i, j in pairs),
        *(single[i] + single[j] for i, j in pairs),
        *2 * single,
    ]
    if 2 * len(orders) * outputs > _MOST_WEIGHTS:
        orders = orders[: len(single) + len(pairs)]
    # A potential always has gravity's pull on each angle that swings.
    certain = int(np.sum(~spins)) * (outputs == 1 and not anchored)
    doubtful = sum(order[spins].any() for order in orders)
    orders.sort(key=lambda order: order[spins].any())
    to_phases = np.array(orders) * 2 * np.pi / periods
    swings = np.minimum(np.sqrt(to_phases**2 @ scales.q**2), 1.0)
    level = declare(f"{name}.level", np.zeros(outputs - anchored), Role())
    first = declare(f"{name}.first", np.zeros((certain, outputs, 2)), Role(varies=("", "stiffness") * certain))
    role = Role(status=Status.ASSUMED, entrywise=2, spread=_SPREAD)
    others = declare(f"{name}.harmonics", np.zeros((len(orders) - certain - doubtful, outputs, 2)), role)
    groups = [first, others]
    if doubtful:
        role = replace(role, status=Status.OPTIONAL, mimics=True)
        groups.append(declare(f"{name}.harmonics.spinning", np.zeros((doubtful, outputs, 2)), role))

    def series(params: Params, q: Array) -> Array:
        phases, weights = to_phases @ (q - scales.center), jnp.concatenate([own(params) for own in groups])
        # Both are of order 1 over a swing, however small that is.
        odd, even = jnp.sin(phases) / swings, (1 - jnp.cos(phases)) / swings**2
        return jnp.pad(level(params), (int(anchored), 0)) + odd @ weights[..., 0] + even @ weights[..., 1]

    return series

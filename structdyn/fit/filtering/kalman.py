"""One step of an extended Kalman filter in square-root form, in JAX, on standardised states and time.

A *root* is any matrix whose product with its own transpose is the state's covariance, which so stays positive.
Readings come multiplied by a factor that makes their noise one. A missing reading has the factor zero.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from structdyn.engines.tableau import STAGES, A, B

WILD = 5.0  # standard deviations, beyond which a filter that looks for wild samples passes a reading over
_NODES = 0.5 + np.array([-1, 1]) / 12**0.5  # Gauss and Legendre's, at which the force acts within a step
_ORDER = 4  # of the series for a matrix's exponential
_SECANT = 0.15  # of a speed's spread, to each side
_OPENING = 3.0  # a factor on the root, for each further reading that is passed over

Field = Callable[[Array, Array], Array]  # of a state and a drive


class Belief(NamedTuple):
    state: Any
    root: Any
    missed: Any  # [1] how many rows on end had a wild reading


class Update(NamedTuple):
    """For each channel in turn. An innovation is a reading less what was expected of it."""

    innovations: Any  # standardised
    scores: Any  # the same over their standard deviations
    variances: Any  # theirs, over the noise's
    gains: Any  # [channels, state], on the innovations times their factors
    slopes: Any  # [channels, state] of the readings times their factors; zero for one that was passed over


def predicted(
    rates: Field, belief: Belief, length: Array, drives: Array, forces: Array, reads: Array, speeds: np.ndarray
) -> tuple[Belief, Array]:
    """The belief a step later, and the state's derivative by the earlier one.

    `forces` [state, any] are white, and of that strength. `reads` says whether a reading will follow. `speeds` marks
    the entries of the state that friction goes by.
    """
    stages: list[Array] = []
    for index in range(STAGES):
        moved = sum((A[index, other] * stage for other, stage in enumerate(stages)), jnp.zeros_like(belief.state))
        stages.append(rates(belief.state + length * moved, drives[index]))
    state = belief.state + length * (B @ jnp.stack(stages))
    slopes = length * _slopes(rates, (belief.state + state) / 2, (drives[0] + drives[-1]) / 2, speeds)
    transition = _exponential(slopes, jnp.eye(len(state)))
    # If reading after reading is wild, it is the state that is off. Its doubt then grows until they are taken.
    opening = jnp.where((belief.missed[0] > 1) & reads, _OPENING, 1.0)
    kicks = [_exponential(node * slopes, forces) * jnp.sqrt(length / 2) for node in _NODES]
    return Belief(state, _square(jnp.hstack([opening * transition @ belief.root, *kicks])), belief.missed), transition


def updated(
    sense: Callable[[Array], Array], belief: Belief, values: Array, factors: Array, periods: np.ndarray, gate: Any
) -> tuple[Belief, Update]:
    """By Potter's method, one reading at a time. Those whose score is beyond `gate` are passed over."""
    (state, root, missed), rows = belief, []
    misses, slopes = values - sense(state), jax.jacfwd(sense)(state)
    for channel, period in enumerate(periods):
        miss = misses[channel] - slopes[channel] @ (state - belief.state)
        miss = miss - period * jnp.floor(miss / period + 0.5) if period else miss
        along = factors[channel] * slopes[channel] @ root
        variance = 1 + along @ along
        score = factors[channel] * miss / jnp.sqrt(variance)
        taken = jnp.where(jnp.abs(score) < gate, 1.0, 0.0)
        gain = root @ along * (taken / variance)
        state = state + gain * (factors[channel] * miss)
        root = root - jnp.outer(gain, along / (1 + 1 / jnp.sqrt(variance)))
        rows.append(Update(miss, score, variance, gain, taken * factors[channel] * slopes[channel]))
    update = Update(*map(jnp.stack, zip(*rows)))
    wild = jnp.max(jnp.abs(update.scores)) >= gate
    return Belief(state, root, jnp.where(wild, missed + 1, jnp.where(jnp.sum(factors) > 0, 0.0, missed))), update


def corrected(change: Any, direct: Any, update: Update) -> tuple[Any, list[Any]]:
    """How a `change` [..., state, any] of the state passes an update whose gains are held, and the readings' changes.

    `direct` [..., channels, any] is what the readings, times their factors, change by besides.
    """
    changes = []
    for channel in range(update.gains.shape[-2]):
        changes.append(update.slopes[..., channel, None, :] @ change + direct[..., channel, None, :])
        change = change - update.gains[..., channel, :, None] * changes[-1]
    return change, changes


def _slopes(rates: Field, state: Array, drive: Array, speeds: np.ndarray) -> Array:
    """Averaged over nearby speeds. Dry friction's tangent is a spike, which a step would hit or miss by chance."""
    tangents = (
        jax.jacfwd(rates)(state + _SECANT * speeds, drive) + jax.jacfwd(rates)(state - _SECANT * speeds, drive)
    ) / 2
    columns = [
        (rates(state + shift, drive) - rates(state - shift, drive)) / (2 * _SECANT) if is_speed else tangents[:, index]
        for index, (shift, is_speed) in enumerate(zip(_SECANT * np.eye(len(state)), speeds))
    ]
    return jnp.stack(columns, axis=1)


def _exponential(matrix: Array, columns: Array) -> Array:
    """That of `matrix`, times `columns`."""
    result = columns
    for order in range(_ORDER, 0, -1):
        result = columns + matrix @ result * (1 / order)
    return result


def _square(wide: Array) -> Array:
    """A triangular root of the same covariance, by the modified method of Gram and Schmidt."""
    columns = []
    for done in range(len(wide)):
        unit = wide[0] / jnp.sqrt(wide[0] @ wide[0] + 1e-200)
        columns.append(jnp.concatenate([jnp.zeros(done), along := wide @ unit]))
        wide = wide[1:] - jnp.outer(along[1:], unit)
    return jnp.stack(columns, axis=1)

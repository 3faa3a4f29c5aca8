"""Tests, a row at a time and in JAX, of whether the readings still fit the model.

Each channel has Page's cumulative sums of evidence: for twice the variance, for a shift to either side, and for a
sensor that sticks. A constant that has moved hardly shows in those, so each has Rao's score test on the latest rows.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from structdyn.fit.filtering.kalman import Update

_EVIDENCE = 18.0  # the logarithm of a likelihood ratio; chance reaches it less than once in e to this power of rows
_LARGEST = 4.0  # score, and evidence for sticking, that one reading counts for
_SHIFT = 0.5  # standard deviations
_MEMORY = 500  # rows
_MOVED = 4.6  # standard deviations, which chance reaches about once in a few million rows for each constant


class Watch(NamedTuple):
    sums: Any  # [4, channels] for sticking, variance, a rise and a fall
    last: Any  # [channels] reading
    resolution: Any  # [channels] the least change that was met
    scores: Any  # [constants]
    squares: Any  # [constants] their variances
    bias: Any  # [constants, errors] what the fit's own errors would add to the scores

    @staticmethod
    def first(channels: int, constants: int, errors: int) -> "Watch":
        far = np.full(channels, 1e150)
        none = np.zeros(constants)
        return Watch(np.zeros((4, channels)), far, far, none, none, np.zeros((constants, errors)))


def watched(watch: Watch, update: Update, values: Array, factors: Array, changes: Array) -> tuple[Watch, Array]:
    """The watch a row later, and its signals, which raise an alarm beyond one in size.

    `changes` [channels, any] are those of the expected readings over their standard deviations: by each constant, and
    then by each of the fit's errors.
    """
    read, scores = factors > 0, jnp.clip(update.scores, -_LARGEST, _LARGEST)
    step = jnp.abs(values - watch.last)
    resolution = jnp.where(read & (step > 0), jnp.minimum(watch.resolution, step), watch.resolution)
    # A reading repeats by chance about as often as one step of the sensor fits into the spread that was expected.
    spread = jnp.sqrt(2 * np.pi * update.variances) / jnp.where(read, factors, 1.0)
    unlikely = jnp.clip(jnp.log(spread / resolution) + scores**2 / 2, 0.0, _LARGEST)
    gains = [jnp.where(step > 0, -2 * _EVIDENCE, unlikely), (scores**2 / 2 - np.log(2)) / 2]
    gains += [_SHIFT * (side * scores - _SHIFT / 2) for side in (1, -1)]
    sums = jnp.clip(watch.sums + jnp.where(read, jnp.stack(gains), 0.0), 0.0, 2 * _EVIDENCE)

    own, by_errors = changes[:, : len(watch.scores)], changes[:, len(watch.scores) :]
    fading = jnp.where(jnp.sum(factors) > 0, 1 - 1 / _MEMORY, 1.0)
    pulls, squares = fading * watch.scores + scores @ own, fading**2 * watch.squares + jnp.sum(own**2, axis=0)
    bias = fading * watch.bias + own.T @ by_errors
    moved = pulls / jnp.sqrt(squares + jnp.sum(bias**2, axis=1) + 1e-200)
    watch = Watch(sums, jnp.where(read, values, watch.last), resolution, pulls, squares, bias)
    return watch, jnp.concatenate([sums.ravel() / _EVIDENCE, moved / _MOVED])


def alarm_of(signals: np.ndarray, channels: Sequence[str], read: Sequence[str], constants: Sequence[str]) -> str:
    """`read` are those of the `channels` that have had readings."""
    sums, moved = signals[: 4 * len(channels)].reshape(4, -1) > 1, signals[4 * len(channels) :]
    stuck, scattered, *shifted = ([name for name, on in zip(channels, own) if on] for own in sums)
    if stuck:  # all else would follow from that
        return f"{' and '.join(stuck)}: the reading is stuck"
    found = [f"{' and '.join(scattered)}: the readings scatter too much"] * bool(scattered)
    found += [f"{' and '.join(own)}: the readings are too {side}" for own, side in zip(shifted, ("high", "low")) if own]
    if np.abs(moved).max(initial=0) > 1:
        most = int(np.argmax(np.abs(moved)))
        change = "risen" if moved[most] > 0 else "fallen"
        found.append(f"{' and '.join(read)}: the readings suggest that {constants[most]} has {change}")
    return "; ".join(found)

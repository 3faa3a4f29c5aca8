"""How a filter's states would change with the weights, while its gains are held.

One pass serves any number of directions. Each step's own derivative is that at its middle.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import jax
import numpy as np

from structdyn.fit.filtering.filter import Filter, Filtered, Steps
from structdyn.fit.filtering.kalman import corrected

_BLOCK_ENTRIES = 500_000

Along = Callable[[np.ndarray, slice], np.ndarray]  # from derivatives by the weights in some steps, to the directions


class Changes(NamedTuple):
    """In some of the steps, along each direction."""

    steps: slice
    filtered: Filtered
    states: np.ndarray  # [steps, state, directions]
    channels: np.ndarray  # [steps, all channels, directions]
    expected: np.ndarray  # [steps, the filter's channels, directions] of the readings, times their factors
    carries: np.ndarray  # [steps, state, state] of a change, from one update's end to the next one's
    sensing: np.ndarray  # the channels' derivatives by the state

    def smoothed(self, pull: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Those of the smoothed channels. `pull` is what later readings ask of the state, and is handed on."""
        (belief, update, _, transition), asked = self.filtered, np.zeros_like(self.states)
        for channel in reversed(range(self.expected.shape[1])):
            miss = self.expected[:, channel, None] / update.variances[:, channel, None, None]
            asked -= update.slopes[:, channel, :, None] * (miss + update.gains[:, channel, None] @ asked)
        pulls = np.concatenate([transition.mT @ asked, pull[None]])
        for carry, one, before in zip(self.carries.mT[::-1], pulls[::-1], pulls[-2::-1]):
            before += carry @ one
        return self.channels + self.sensing @ belief.root @ (belief.root.mT @ pulls[1:]), pulls[0]


def changes_along(
    kalman: Filter,
    weights: np.ndarray,
    told: tuple[Steps, Filtered],
    before: tuple[np.ndarray, np.ndarray],
    along: Along,
    firsts: np.ndarray | float = 0.0,
) -> Iterator[Changes]:
    """`before` is the state before the first step, with its changes. `firsts` are those where a window begins."""
    kernels, size, (state, last) = kalman.kernels, kalman.kernels.size, before
    earlier, begins = np.vstack([state, told[1].belief.state[:-1]]), told[0].control[:, 1] > 0
    firsts, window = np.broadcast_to(firsts, (begins.sum(), *last.shape)), np.cumsum(begins) - 1
    block = max(16, _BLOCK_ENTRIES // size // (len(weights) + size))
    for rows in (slice(first, first + block) for first in range(0, len(earlier), block)):
        steps, filtered = jax.tree.map(lambda own, rows=rows: own[rows], told)  # type: ignore[misc]
        _, update, expected, transition = filtered
        drives = [np.hstack([steps.signals[:, stage], steps.own]) for stage in (0, -1)]
        pushes = kernels.rates.slopes_at_points(weights, (earlier[rows] + expected) / 2, np.mean(drives, axis=0))[0]
        pushes = (transition + np.eye(size)) * steps.control[:, :1, None] / 2 @ along(pushes, rows)
        pushes[begins[rows]] = firsts[window[rows][begins[rows]]]
        direct, by_states = np.zeros_like(pushes), np.eye(size)
        if kernels.channels:
            by_weights, by_states = kernels.channels.slopes_at_points(weights, expected, drives[1])
            direct = along(by_weights, rows)
        read = direct[:, kalman.channels] * steps.factors[..., None]
        with np.errstate(all="ignore"):
            carries = corrected(transition, np.zeros_like(update.gains), update)[0]
            states = np.concatenate([last[None], corrected(pushes, read, update)[0]])
            for carry, one, following in zip(carries, states, states[1:]):
                following += carry @ one
            read = np.concatenate(corrected(transition @ states[:-1] + pushes, read, update)[1], axis=1)
            found = Changes(rows, filtered, states[1:], by_states @ states[1:] + direct, read, carries, by_states)
        last = states[-1]
        yield found

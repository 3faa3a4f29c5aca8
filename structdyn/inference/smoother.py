"""Every channel at any times from all of a recording: a filter forwards, and then Bryson and Frazier's pass backwards.

After the last reading that is a forecast, whose doubt grows as the random force says. A long recording is taken in
blocks. Only the filter's state between them is kept, and the way back filters each again.
"""

import functools
from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from structdyn.data.recordings import Recordings
from structdyn.engines.pointwise import Recurrence
from structdyn.errors import InputError
from structdyn.fit.filtering.changes import Changes, changes_along
from structdyn.fit.filtering.filter import Filter, Steps, filter_of, flattened, unflattened
from structdyn.fit.filtering.kalman import WILD
from structdyn.fit.posterior import Posterior
from structdyn.fit.shooting.kernels import Kernels
from structdyn.fit.shooting.shots import Point, Shots
from structdyn.fit.shooting.time_grid import Windows, lay_out
from structdyn.inference.experience import Experience
from structdyn.model.packing import Params

UNKNOWN_START = 1.0  # the doubt of a first state, in spreads of the training data
_BLOCK, _MOST_STEPS = 10_000, 2_000_000  # steps; the latter between two rows
_MARGIN = 500  # rows of the inputs around a block, for their splines and delays
_MOST_ERRORS = 64  # of the weights, that are carried along


class Beginning(NamedTuple):
    point: Point  # the weights with the recording's own, and the first reading
    doubt: float


class _Block(NamedTuple):
    steps: Steps
    rows: np.ndarray  # as the filter gives them
    wanted: np.ndarray  # the step of each of its times
    changes: list[Changes]  # by the weights' errors


@dataclass(frozen=True)
class Smoothed:
    """Arrays are standardised, and have a row for each time."""

    states: np.ndarray
    channels: np.ndarray
    variances: np.ndarray
    surprise: float  # the mean square of the innovations over their standard deviations


class Smoother:
    def __init__(self, kernels: Kernels, experience: Experience, cautious: bool = True) -> None:
        self.kernels, self.model, self.experience = kernels, kernels.model, experience
        self.noise, self.strengths = experience.filter_sizes(self.model, cautious)
        self._closer = Smoother(kernels, experience, False) if cautious and experience.patterned else None

    def guess(self, weights: np.ndarray, seed: int, first: np.ndarray) -> Beginning:
        """From the `first` readings of the channels, which are NaN where there are none."""
        model = self.model
        reading = (first[: model.size] - model.reading_center) / model.reading_scale
        reading = np.where(np.isfinite(reading), reading, self.experience.visited[seed].mean(axis=0))
        return Beginning(Point(np.pad(weights, (0, self.kernels.owns)), reading[None]), UNKNOWN_START)

    def __call__(
        self, begun: Beginning, errors: Posterior | None, history: Recordings, drive: Recordings, times: np.ndarray
    ) -> Smoothed:
        """`drive` has the inputs throughout."""
        found = self._smoothed(begun, errors, history, drive, times)
        if self._closer:
            closer = self._closer(begun, None, history, drive, times)
            return replace(found, states=closer.states, channels=closer.channels)
        return found

    def _smoothed(
        self, begun: Beginning, errors: Posterior | None, history: Recordings, drive: Recordings, times: np.ndarray
    ) -> Smoothed:
        knots = self._bridged(np.union1d(history.t, times))
        whole = history.blank(knots, np.zeros((len(knots), self.model.inputs)))
        rows, mask = np.searchsorted(knots, history.t), whole.mask
        whole.values[rows], mask[rows] = history.values, history.mask
        kalman = filter_of(
            self.kernels, tuple(np.flatnonzero(self.model.blueprint.measured | mask.any(axis=0)).tolist())
        )

        weights, size, count = begun.point.values[: self.model.packing.size], self.model.size, mask.shape[1]
        shifts = np.zeros((0, len(weights))) if errors is None else errors.few(len(weights), _MOST_ERRORS)
        shifts = self.experience.widening * shifts
        blocks, befores = self._blocks(knots), [(flattened(kalman.example.belief, np), np.zeros((size, len(shifts))))]

        def forwards(index: int) -> _Block:
            shots, steps = self._laid_out(kalman, whole, drive, blocks[index], begun.doubt)
            steps = kalman.placed(steps, shots, begun.point.values, shots.first_states(begun.point), self.strengths)
            belief, changes = befores[index]
            rows, places = kalman.run(weights, steps, belief), np.arange(len(knots[blocks[index]]))
            told = steps, unflattened(kalman.example, rows)
            passed = changes_along(kalman, weights, told, (belief[:size], changes), lambda slopes, _: slopes @ shifts.T)
            return _Block(
                steps, rows, np.searchsorted(shots.time_grid.origin, places), [*passed] if len(shifts) else []
            )

        for index in range(len(blocks) - 1):
            _, rows, _, changes = forwards(index)
            befores.append((rows[-1].copy(), changes[-1].states[-1].copy() if changes else befores[0][1]))

        found, squares = np.zeros((len(knots), size + 2 * count)), 0.0
        adjoint, pull = np.zeros(size + size**2), befores[0][1]
        for index, block in reversed([*enumerate(blocks)]):
            steps, rows, wanted, changes = forwards(index)
            back = _backwards(kalman)(weights, adjoint, rows[::-1], np.hstack([steps.signals[:, -1], steps.own])[::-1])
            adjoint, results = back[-1, : len(adjoint)], back[::-1, len(adjoint) :]
            for own in reversed(changes):
                with np.errstate(all="ignore"):
                    moved, pull = own.smoothed(pull)
                    results[own.steps, -count:] += np.sum(moved**2, axis=2)
            found[block] = results[wanted]
            squares += np.sum(np.minimum(unflattened(kalman.example, rows).update.scores ** 2, WILD**2))
        parts = np.split(found[np.searchsorted(knots, times)], [size, size + count], axis=1)
        return Smoothed(parts[0], parts[1], parts[2], squares / max(mask.sum(), 1))

    def _bridged(self, knots: np.ndarray) -> np.ndarray:
        """With more in each gap that is longer than a block."""
        steps = np.diff(knots) / self.experience.step
        if steps.max(initial=0) > _MOST_STEPS:
            after = knots[np.argmax(steps)]
            raise InputError(f"The gap after the time {after:g} is too long to follow the motion across. Cut it out.")
        span = _BLOCK * self.experience.step
        piers = (np.arange(knots[gap], knots[gap + 1], span) for gap in np.flatnonzero(steps > _BLOCK))
        return np.unique(np.concatenate([knots, *piers]))

    def _blocks(self, knots: np.ndarray) -> list[slice]:
        """Each begins with the last row of the one before."""
        steps = np.ceil(np.diff(knots) / self.experience.step)
        ends = np.unique([0, *np.flatnonzero(np.diff(np.cumsum(steps) // _BLOCK)) + 1, len(knots) - 1]).tolist()
        return [slice(first, last + 1) for first, last in zip(ends, ends[1:] or ends)]

    def _laid_out(
        self, kalman: Filter, whole: Recordings, drive: Recordings, block: slice, doubt: float
    ) -> tuple[Shots, Steps]:
        piece, blueprint = whole.spans([block.start], [block.stop]), self.model.blueprint
        piece.mask[0] &= block.start == 0
        near = (np.searchsorted(drive.t, piece.t[[0, -1]]) + np.array([-_MARGIN, _MARGIN])).clip(0, len(drive.t))
        grid = lay_out(piece, 0.0, self.experience.step, drive=drive.spans(near[:1], near[1:]))
        window, mesh = Windows(np.zeros(1, int), np.array([len(grid.steps)])), np.ones(len(grid.steps), np.int16)
        shots = Shots(self.kernels, grid, window, mesh, grid.recordings.mask, free_starts=True)
        values = (grid.recordings.values - blueprint.channel_center) / blueprint.channel_scale
        steps = kalman.steps(shots, values[shots.place, shots.channel], 1 / self.noise[shots.channel])
        steps.control[0, 1], steps.control[:, 2:] = block.start == 0, (doubt, WILD)
        return shots, steps


@functools.lru_cache(16)
def _backwards(kalman: Filter) -> Recurrence:
    """It carries what later readings ask of the state, and how firmly, and gives state, channels and variances."""
    kernels, size = kalman.kernels, kalman.kernels.size
    example = np.zeros(size), np.zeros((size, size))

    def step(params: Params, adjoint: Array, row: Array, drive: Array) -> Array:
        (pull, firmness), (belief, update, _, transition) = (
            unflattened(example, adjoint),
            unflattened(kalman.example, row),
        )
        state = belief.state + belief.root @ (pull @ belief.root)
        sense = functools.partial(kernels.channels_of, params, drive=drive)
        read = jax.jacfwd(sense)(state) @ belief.root
        variances = jnp.sum(read * (read - read @ (belief.root.T @ firmness @ belief.root)), axis=1)
        for score, variance, gain, slopes in reversed([*zip(*update[1:])]):
            kept = jnp.eye(size) - jnp.outer(gain, slopes)
            pull = slopes * (score / jnp.sqrt(variance)) + pull @ kept
            firmness = jnp.outer(slopes, slopes) / variance + kept.T @ firmness @ kept
        earlier = pull @ transition, transition.T @ firmness @ transition
        return flattened((earlier, state, sense(state), jnp.maximum(variances, 0.0)))

    drive = np.zeros(kernels.signals + kernels.owns)
    return kalman.compiled(step, flattened(example, np), flattened(kalman.example, np), drive)

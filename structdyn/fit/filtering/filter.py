"""A model's filter, compiled, and run along the steps of some windows."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from structdyn.engines.pointwise import Recurrence
from structdyn.engines.tableau import STAGES
from structdyn.fit.filtering.kalman import Belief, Field, Update, predicted, updated
from structdyn.fit.shooting.kernels import Kernels
from structdyn.fit.shooting.shots import Shots
from structdyn.model.packing import Params


class Steps(NamedTuple):
    """What the filter is told. Each has a row for each step."""

    control: Any  # its length; 1 where a window begins; the doubt of such a start; the gate for wild readings
    start: Any
    signals: Any  # [stages, any]
    own: Any
    strengths: Any  # of the force on each state that is no position
    values: Any  # standardised, of the filter's channels
    factors: Any


class Filtered(NamedTuple):
    belief: Belief
    update: Update
    expected: Any  # the state before the update
    transition: Any  # its derivative by the one a step before; zero where a window begins


def unflattened(example: Any, flat: Any) -> Any:
    """Arrays with the shapes of those in `example`, from their entries side by side along the last axis."""
    leaves, tree = jax.tree.flatten(example)
    ends = np.cumsum([leaf.size for leaf in leaves]).tolist()
    pieces = (flat[..., end - leaf.size : end].reshape(flat.shape[:-1] + leaf.shape) for leaf, end in zip(leaves, ends))
    return jax.tree.unflatten(tree, pieces)


def flattened(tree: Any, xp: Any = jnp) -> Any:
    return xp.concatenate([leaf.ravel() for leaf in jax.tree.leaves(tree)])


@functools.lru_cache(16)
def filter_of(kernels: Kernels, channels: tuple[int, ...]) -> "Filter":
    return Filter(kernels, channels)


class Filter:
    def __init__(self, kernels: Kernels, channels: tuple[int, ...]) -> None:
        """`channels` are those that may have readings."""
        model, size, count = kernels.model, kernels.size, len(channels)
        self.kernels, self.channels = kernels, np.array(channels)
        self.forced = np.eye(size)[:, ~model.layout.positions]
        self.periods = (model.blueprint.channel_periods / model.blueprint.channel_scale)[self.channels]
        self.picked = np.eye(len(model.blueprint.channel_scale))[self.channels]
        update = Update(*np.zeros((3, count)), *np.zeros((2, count, size)))
        belief = Belief(np.zeros(size), np.zeros((size, size)), np.zeros(1))
        self.example = Filtered(belief, update, belief.state, belief.root)

    def rates(self, params: Params) -> Field:
        """Traced once, however many stages call it."""
        return jax.jit(lambda state, drive: jnp.concatenate(self.kernels.rates_of(params, state, drive)))

    def step(self, params: Params, belief: Belief, step: Steps) -> Filtered:
        (length, begins, doubt, gate), size = step.control, self.kernels.size
        fresh = Belief(step.start, doubt * jnp.eye(size), jnp.zeros(1))
        belief = jax.tree.map(functools.partial(jnp.where, begins > 0), fresh, belief)
        drives = jnp.hstack([step.signals[:STAGES], jnp.broadcast_to(step.own, (STAGES, len(step.own)))])
        forces, reads = self.forced * step.strengths, jnp.sum(step.factors) > 0
        belief, transition = predicted(
            self.rates(params), belief, length, drives, forces, reads, self.kernels.model.layout.rates
        )

        def sense(state: Array) -> Array:
            return self.picked @ self.kernels.channels_of(params, state, drives[-1])

        after, update = updated(sense, belief, step.values, step.factors, self.periods, gate)
        return Filtered(after, update, belief.state, transition * (1 - begins))

    def steps(self, shots: Shots, values: np.ndarray, factors: np.ndarray) -> Steps:
        """With these for the shots' readings, exact starts and no gate. The rest is for `placed` to fill in."""
        stream, told = shots.stream, np.zeros((2, len(shots.stream.length), len(self.channels)))
        told[:, stream.step, np.searchsorted(self.channels, stream.channel)] = values, factors
        control = np.column_stack([stream.length, stream.reset, 0 * stream.length, 1e300 + stream.length])
        return Steps(control, None, None, None, None, *told)

    def placed(self, steps: Steps, shots: Shots, values: np.ndarray, starts: np.ndarray, strengths: Any) -> Steps:
        """For a point's `values`, and each window's first state."""
        weights, own = shots.weights_and_own(values)
        window, signals = shots.stream.window, shots.signals(weights)
        strengths = np.tile(strengths, (len(window), 1))
        return steps._replace(start=starts[window], signals=signals, own=own[window], strengths=strengths)

    def run(self, weights: np.ndarray, steps: Steps, belief: np.ndarray | None = None) -> np.ndarray:
        """[steps, any], which `unflattened` turns into the like of `example`. `belief` is a row of an earlier call."""
        first = flattened(self.example.belief, np)
        return self._recurrence(weights, first if belief is None else belief[: len(first)], *steps)

    def compiled(self, function: Callable[..., Array], *point: np.ndarray) -> Recurrence:
        """For a function that holds a step."""
        return self.kernels.engine(function, self.kernels.model.packing, *point, calls=STAGES).recurrence()

    @functools.cached_property
    def _recurrence(self) -> Recurrence:
        def step(params: Params, belief: Array, *told: Array) -> Array:
            return flattened(self.step(params, unflattened(self.example.belief, belief), Steps(*told)))

        kernels, count = self.kernels, len(self.channels)
        shapes: list[Any] = [4, kernels.size, (STAGES + 1, kernels.signals), kernels.owns]
        shapes += [self.forced.shape[1], count, count]
        return self.compiled(step, flattened(self.example.belief, np), *(np.zeros(shape) for shape in shapes))

"""The first-order trainer: minibatches of windows, and an Optax optimiser."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from structdyn.fit.first_order.batches import Batches, Tolerances
from structdyn.fit.problem import Effort, Problem
from structdyn.fit.shooting.shots import Point
from structdyn.fit.state import Fit, SeedState
from structdyn.fit.task import Task
from structdyn.model.packing import Params
from structdyn.model.unknowns import CORE, Status

_SHUFFLE = 107
_LONGEST_HORIZON = 20  # time scales; gradients through longer rollouts are too rough
_STEPS_AT_A_TIME = 16  # so that a checkpoint never waits for a whole epoch
_FIRST_ATTEMPTS = 32  # enough for a smooth model; the kernel is compiled again for more
_START_RATE = 0.01  # spreads an epoch, which carries a guessed start as far as it is likely to be off
_GUIDED_SHARE = 0.1  # of the epochs: enough to get near, and few enough for the guess's errors to be unlearned
_GROWING_SHARE = 0.4  # of the epochs, in which windows are scored ever further; the rest see them whole
_STILL_FALLING = 0.7  # a loss that the last tenth of the epochs brought down to this share had not settled
_REVIEWED_RESIDUALS = 20_000  # that error bars are worked out from, since they need a Jacobian
_LONGEST_VALIDATION = 4096  # rows of a window


@dataclass
class Starts:
    """The standardised first readings of some windows, with Adam's two moments. Each is [windows, state]."""

    values: np.ndarray
    mean: np.ndarray
    square: np.ndarray

    def step(self, chosen: np.ndarray, gradient: np.ndarray, count: int, rate: float) -> None:
        """One Adam step on the starts of one batch. Optax would move all the others too, by momentum."""
        self.mean[chosen] = mean = 0.5 * self.mean[chosen] + 0.5 * gradient
        self.square[chosen] = square = 0.99 * self.square[chosen] + 0.01 * gradient**2
        self.values[chosen] -= rate * mean / (1 - 0.5**count) / (np.sqrt(square / (1 - 0.99**count)) + 1e-30)


@dataclass
class Descent:
    """Where one seed's optimiser stands."""

    weights: np.ndarray  # the latest, which need not be the best
    moments: np.ndarray  # the optimiser's own state, as one vector
    training: Starts | None  # None unless the starts are fitted
    validation: Starts | None
    step: int = 0  # within the epoch
    losses: float = 0.0  # the sum over those steps
    moved: bool = False  # whether any of them had a finite gradient
    attempts: int = _FIRST_ATTEMPTS  # the steps that an adaptive solver is given
    best_training: float = np.inf
    best_validation: float = np.inf
    timed_out: bool = False


class FirstOrder:
    def __init__(
        self,
        task: Task,
        optimiser_for: Callable[[int], Any],
        rate: float,
        batch_size: int,
        chunk: int,
        tolerances: Tolerances | None,
        substeps: int,
    ) -> None:
        """`optimiser_for` is given the number of steps in an epoch."""
        self.task, model, time_grid = task, task.model, task.time_grid
        self._problem = problem = Problem(
            task, model, Effort(jacobian_entries=_REVIEWED_RESIDUALS * model.packing.size)
        )
        horizons = problem.schedule.horizons[:-1]
        self._level = max(0, int(np.searchsorted(horizons, _LONGEST_HORIZON * model.scales.time)) - 1)
        self.epochs, self.training = task.plan.settings.train.epochs, problem.schedule.windows(self._level, "training")
        self.validation = time_grid.windows(horizons[self._level], "validation", _LONGEST_VALIDATION)
        # It cannot choose parts, so it trains those that the model has anyway.
        self._kept = problem.unknowns.having(Status.REQUIRED, Status.FLEXIBLE) | problem.unknowns.in_group(CORE)
        self.batch_size = min(batch_size, len(self.training))
        self.epoch_steps = -(-len(self.training) // self.batch_size)
        rows = max(int((w.stops - w.starts).max(initial=0)) for w in (self.training, self.validation))
        self.batches = Batches(task, min(chunk, self.batch_size), rows, tolerances, substeps)

        self.optimiser = optimiser_for(self.epoch_steps)
        in_encoder = np.arange(model.packing.size) >= model.dynamics_size
        self._pace = np.where(in_encoder, (task.plan["encoder"].learning_rate() or rate) / rate, 1.0)
        self._pace *= problem.unknowns.free(self._kept)[: model.packing.size]
        self._lower = problem.unknowns.lower[: model.packing.size]
        self._init, self._update = jax.jit(lambda weights: self._moments(weights)[0]), jax.jit(self._updated)

    def prepare(self) -> None:
        """Its kernel's shape depends on how many attempts the solver needs, so it is compiled on first use."""

    def continues(self, state: SeedState) -> bool:
        return True

    def params(self, state: SeedState) -> Params:
        return self.task.model.packing.unpack(state.weights)

    def ready(self, state: SeedState) -> bool:
        return True

    def activity(self, state: SeedState) -> str:
        return "descending"

    def share(self, states: list[SeedState]) -> list[SeedState]:
        return states

    def problem(self, states: list[SeedState]) -> Problem:
        return self._problem

    def start(self, seed: int, weights: np.ndarray | None = None) -> SeedState:
        """`weights`, if given, are where an earlier version of the trainer had got to."""
        if weights is None:
            weights = self._problem.first_estimate(seed).point.values[: self.task.model.packing.size]
        guesses = [self._problem.guessed_starts(windows) for windows in (self.training, self.validation)]
        training, validation = (Starts(g, 0 * g, 0 * g) if self.task.fits_starts else None for g in guesses)
        return SeedState(seed, weights).holding(Descent(weights, np.asarray(self._init(weights)), training, validation))

    def advance(self, state: SeedState) -> SeedState:
        descent = copy.deepcopy(state.progress(Descent))
        rng = np.random.default_rng([self.task.plan.settings.seed, _SHUFFLE, state.seed, state.epoch])
        order = rng.permutation(len(self.training))
        for step in range(descent.step, min(descent.step + _STEPS_AT_A_TIME, self.epoch_steps)):
            chosen = order[step * self.batch_size : (step + 1) * self.batch_size]
            loss, gradient = self._evaluate(descent, state.epoch, chosen, held_out=False)
            if np.isfinite(gradient).all():
                weights, moments = self._update(descent.weights, gradient, descent.moments, loss)
                descent.weights, descent.moments = np.maximum(np.asarray(weights), self._lower), np.asarray(moments)
                descent.moved = True
            descent.step, descent.losses = step + 1, descent.losses + loss
        descent.timed_out = self.task.out_of_time
        ended = descent.timed_out or descent.step == self.epoch_steps
        return self._after_epoch(state, descent) if ended else state.holding(descent)

    def fit(self, state: SeedState, problem: Problem) -> Fit:
        descent, first = state.progress(Descent), problem.first_estimate(state.seed)
        counts = np.cumsum(problem.schedule.residual_counts(self.training))
        some = slice(int(np.searchsorted(counts, _REVIEWED_RESIDUALS)) + 1)
        starts = descent.training.values if descent.training else self._problem.guessed_starts(self.training)
        point = Point(np.pad(state.weights, (0, problem.unknowns.own.size)), starts[some])
        estimate = replace(first, point=point, kept=self._kept, windows=self.training[some], scope="training")
        mesh = first.mesh * self.batches.substeps
        estimate = replace(estimate, level=self._level, mesh=mesh, loss=descent.best_training)
        usual = self.task.plan["recipe"].defaults().get("train.epochs", 0)
        # A schedule's falling rate flattens any curve at its end, so far too few epochs count as well.
        losses = [row[1] for row in state.curve] or [0.0]
        falling = min(losses) < _STILL_FALLING * min(losses[: max(1, int(0.9 * len(losses)))])
        cut_short = (falling or self.epochs < usual / 4) and not descent.timed_out
        return Fit(estimate, estimate, descent.best_validation, cut_short=cut_short, timed_out=descent.timed_out)

    def _after_epoch(self, state: SeedState, descent: Descent) -> SeedState:
        training = validation = descent.losses / descent.step
        if len(self.validation):
            validation, _ = self._evaluate(descent, state.epoch, np.arange(len(self.validation)), held_out=True)
        if not (descent.moved and np.isfinite(descent.weights).all()):
            raise FloatingPointError("its weights or gradients diverged; lower recipe.learning_rate")
        if validation < descent.best_validation or np.isfinite(self._reach(state.epoch)):
            state = replace(state, weights=descent.weights)
            descent = replace(descent, best_training=training, best_validation=validation)
        epoch = state.epoch + 1
        state = replace(state, epoch=epoch, curve=[*state.curve, [epoch, training, validation]])
        state = replace(state, done=epoch >= self.epochs or descent.timed_out)
        return state.holding(replace(descent, step=0, losses=0.0, moved=False))

    def _guided(self, epoch: int) -> bool:
        """Whether this epoch also fits the guess of what is hidden, which gives it a place to start from."""
        return self.task.fits_starts and self.task.initial.guided and epoch < int(_GUIDED_SHARE * self.epochs)

    def _reach(self, epoch: int) -> float:
        """How far into a window this epoch scores. Over many swings, no gradient leads to the right frequency."""
        growing, horizons = int(_GROWING_SHARE * self.epochs), self._problem.schedule.horizons
        if not (self.task.fits_starts and self.task.initial.guided) or epoch >= growing:
            return np.inf
        first = max(self.task.model.scales.time, 2 * horizons[-1])
        return first * (horizons[self._level] / first) ** (epoch / growing)

    def _evaluate(self, descent: Descent, epoch: int, chosen: np.ndarray, held_out: bool) -> tuple[float, np.ndarray]:
        """The loss on some windows and its gradient. Starts that are unknowns take their own step."""
        batches, lanes = self.batches, self.batches.lanes
        windows = (self.validation if held_out else self.training)[chosen]
        fitted = descent.validation if held_out else descent.training
        starts = fitted.values[chosen] if fitted else self._problem.guessed_starts(windows)
        parts = [slice(first, first + lanes) for first in range(0, len(chosen), lanes)]
        reach = np.inf if held_out else self._reach(epoch)
        data = [batches.batch(windows[part], held_out, self._guided(epoch), reach) for part in parts]
        shares = 1 / np.array([max(1, sum(batch.scored.sum() for batch in data)), len(chosen)])
        calls = [
            (descent.weights, np.resize(starts[part], (lanes, starts.shape[1])), batch, shares)
            for part, batch in zip(parts, data)
        ]
        while True:
            losses, by_weights, by_starts, enough = zip(*batches.kernel(descent.attempts).each(calls))
            if all(enough) or not batches.tolerances or descent.attempts >= batches.tolerances.max_steps:
                break
            descent.attempts = min(4 * descent.attempts, batches.tolerances.max_steps)
        if fitted:
            gradient = np.nan_to_num(np.concatenate(by_starts)[: len(chosen)])
            fitted.step(chosen, gradient, epoch + 1, _START_RATE * (1 - epoch / self.epochs))
        return float(sum(losses)), np.sum(by_weights, axis=0)

    def _moments(self, weights: Array) -> tuple[Array, Callable[[Array], Any]]:
        """The optimiser's first state as one vector, and the way back from such a vector."""
        return ravel_pytree(self.optimiser.init(self.task.model.packing.unpack(weights)))

    def _updated(self, weights: Array, gradient: Array, moments: Array, loss: Array) -> tuple[Array, Array]:
        packing, state = self.task.model.packing, self._moments(weights)[1](moments)
        updates, state = self.optimiser.update(packing.unpack(gradient), state, packing.unpack(weights), value=loss)
        return weights + self._pace * packing.pack(updates), ravel_pytree(state)[0].astype(moments.dtype)

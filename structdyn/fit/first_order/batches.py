"""The objective's mean square on a few windows, and its gradient, for first-order optimisers."""

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from structdyn.data.angles import shortest
from structdyn.engines.precision import cast
from structdyn.engines.xla import differentiable
from structdyn.engines.xla.mapped import Mapped
from structdyn.fit.first_order.stepping import Stepper, Steps
from structdyn.fit.shooting.kernels import Kernels
from structdyn.fit.shooting.time_grid import Windows
from structdyn.fit.simulation_error import LOST
from structdyn.fit.task import Task


@dataclass(frozen=True)
class Tolerances:
    rtol: float
    atol: float
    max_steps: int


class Batch(NamedTuple):
    """Arrays [windows, ...], padded in both windows and rows with what is not scored."""

    steps: Steps
    targets: Any
    scored: Any
    histories: Any
    real: Any


class Batches:
    def __init__(self, task: Task, lanes: int, rows: int, tolerances: Tolerances | None, substeps: int) -> None:
        self.task, self.lanes, self.rows = task, lanes, rows
        # An adaptive solver would stumble over the corners of an input, so those take the samples' grid.
        timed = task.model.inputs or task.model.blueprint.terms or task.plan.settings.law.given
        self.tolerances = None if timed else tolerances
        self.substeps = substeps
        model, settings = task.model, task.plan.settings
        self._stepper, scale = Stepper(Kernels(model, settings.precision == "float64")), model.blueprint.channel_scale
        self._emphasis = np.ones_like(scale) if settings.model.standardise else scale
        self._periods = model.blueprint.channel_periods / scale
        self._timing = model.timing(np.zeros(model.packing.size))
        self.kernel = functools.cache(
            lambda attempts: Mapped(functools.partial(self._gradient, attempts), load="batches")
        )

    def batch(self, windows: Windows, held_out: bool, guided: bool, reach: float) -> Batch:
        """Only rows within the time `reach` of their window's start are scored."""
        time_grid, model = self.task.time_grid, self.task.model
        real = np.arange(self.lanes) < len(windows)
        windows = windows[np.resize(np.arange(len(windows)), self.lanes)]
        rows = windows.starts[:, None] + np.arange(self.rows)
        inside = rows < windows.stops[:, None]
        rows = np.minimum(rows, windows.stops[:, None] - 1)
        values, scored = time_grid.recordings.values[rows], (time_grid.recordings.mask & (time_grid.sides == 0))[rows]
        if guided:
            values = np.where(scored, values, time_grid.channel_guess[rows])
            values, scored = np.nan_to_num(values), np.isfinite(values)
        near = time_grid.recordings.t[rows] - time_grid.recordings.t[rows[:, :1]] <= reach
        scored = scored & (inside & near & real[:, None] & (time_grid.held_out[rows] | (not held_out)))[..., None]
        scored[:, 0] &= "given_starts" not in model.plan.traits  # a given start cannot be missed
        lengths, kernels = time_grid.steps[rows] * (inside & (rows > rows[:, :1])), self._stepper.kernels
        signals = np.zeros((*rows.shape, 4, kernels.signals + kernels.owns))
        signals[..., : model.inputs] = time_grid.inputs(self._timing)[rows]
        clock = signals[..., kernels.signals - 1]
        clock[..., 0], clock[..., 1] = time_grid.recordings.t[rows] - lengths, lengths
        steps = Steps(lengths / model.scales.time, signals)
        targets = (values - model.blueprint.channel_center) / model.blueprint.channel_scale
        shown = time_grid.histories(windows.starts, model.blueprint)
        return Batch(steps, targets.astype(self._stepper.dtype), scored, shown, real)

    def _gradient(self, attempts: int, weights: Array, starts: Array, batch: Batch, shares: Array) -> tuple:
        """This part of a batch's loss, its gradients by the weights and starts, and if `attempts` sufficed.

        `shares` are one over the whole batch's numbers of scored values and of windows.
        """
        stepper = self._stepper

        def window(weights: Array, start: Array, batch: Batch) -> tuple[Array, Array]:
            params = self.task.model.packing.unpack(weights)
            state, penalties = jnp.split(stepper.kernels.start_of(params, start, batch.histories), [len(start)])
            params = cast(params, stepper.dtype)
            readings, reached = self._readings(attempts, params, state, batch)
            errors: Any = shortest(readings - batch.targets, cast(self._periods, stepper.dtype))
            errors = jnp.where((jnp.abs(errors) < LOST) & reached[:, None], errors, LOST)
            squares = jnp.sum((errors * batch.scored * cast(self._emphasis, stepper.dtype)) ** 2)
            penalty = batch.real * jnp.sum(penalties**2) / max(penalties.size, 1)
            return shares[0] * squares + shares[1] * penalty, reached[-1]

        def total(weights: Array, starts: Array) -> tuple[Array, Array]:
            losses, reached = jax.vmap(window, (None, 0, 0), axis_name=differentiable.LANES)(weights, starts, batch)
            return losses.sum(), reached.all()

        (loss, enough), gradients = jax.value_and_grad(total, (0, 1), has_aux=True)(weights, starts)
        return loss, *gradients, enough

    def _readings(self, attempts: int, params: Any, state: Array, batch: Batch) -> tuple[Array, Array]:
        model, stepper = self.task.model, self._stepper
        steps, reached = cast(batch.steps, stepper.dtype), jnp.ones(self.rows, bool)
        if self.tolerances is None:
            ys = stepper.along(params, state, steps, self.substeps)
        else:  # tolerances are published in the system's own units, so this integrates in them
            center, scale = cast((model.reading_center, model.state_scale), stepper.dtype)
            pace, drive = scale / model.scales.time, jax.tree.map(lambda array: array[0], steps).drive(0)

            def field(x: Array) -> Array:
                return pace * jnp.concatenate(stepper.rates(params, (x - center) / scale, drive))

            ts, x0 = jnp.cumsum(steps.length) * model.scales.time, center + scale * state.astype(stepper.dtype)
            xs, reached = differentiable.solve(field, x0, ts, self.tolerances.rtol, self.tolerances.atol, attempts)
            ys = (xs - center) / scale
        return jax.vmap(lambda y, step: stepper.channels(params, y, step.drive(1)))(ys, steps), reached

"""The objective's mean square on a few windows, and its gradient, for first-order optimisers."""

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from structdyn.devices import Kernel
from structdyn.model.precision import cast, in_float32
from structdyn.recordings.angles import shortest
from structdyn.solvers import differentiable
from structdyn.training.course import Windows
from structdyn.training.objective import LOST
from structdyn.training.stepping import Motion, Slots, first_state
from structdyn.training.task import Task, histories


@dataclass(frozen=True)
class Tolerances:
    rtol: float
    atol: float
    max_steps: int


class Batch(NamedTuple):
    """Arrays [windows, ...], padded in both windows and rows with what is not scored."""

    steps: Any
    inputs: Any
    targets: Any
    scored: Any
    histories: Any
    real: Any


class Batches:
    def __init__(self, task: Task, lanes: int, rows: int, tolerances: Tolerances | None, substeps: int) -> None:
        self.task, self.lanes, self.rows = task, lanes, rows
        # An adaptive solver would stumble over the corners of an input, so those take the samples' grid.
        self.tolerances = None if task.model.setup.inputs else tolerances
        self.substeps = substeps
        model, settings = task.model, task.plan.settings
        self._motion = Motion(model, settings.precision == "float64")
        self._emphasis = np.ones(2 * model.n) if settings.model.standardise else model.reading_scale
        self._periods = np.pad(model.blueprint.periods, (0, model.n)) / model.reading_scale
        self.kernel = functools.cache(lambda attempts: Kernel(functools.partial(self._gradient, attempts)))

    def batch(self, windows: Windows, held_out: bool, guided: bool) -> Batch:
        course, model = self.task.course, self.task.model
        real = np.arange(self.lanes) < len(windows)
        windows = windows[np.resize(np.arange(len(windows)), self.lanes)]
        rows = windows.starts[:, None] + np.arange(self.rows)
        inside = rows < windows.stops[:, None]
        rows = np.minimum(rows, windows.stops[:, None] - 1)
        values, scored = course.recordings.values[rows], course.recordings.mask[rows]
        if guided:
            values = np.where(scored, values, course.guess[rows])
            values, scored = np.nan_to_num(values), np.isfinite(values)
        scored = scored & (inside & real[:, None] & (course.held_out[rows] | (not held_out)))[..., None]
        scored[:, 0] &= "given_starts" not in model.setup.traits  # a given start cannot be missed
        steps = course.steps[rows] * (inside & (rows > rows[:, :1])) / model.scales.time
        targets = ((values - model.reading_center) / model.reading_scale).astype(self._motion.dtype)
        shown = histories(course, model.blueprint, windows.starts)
        return Batch(steps, course.inputs[rows], targets, scored, shown, real)

    def _gradient(self, attempts: int, weights: Array, starts: Array, batch: Batch, shares: Array) -> tuple:
        """This part of a batch's loss, its gradients by the weights and starts, and if `attempts` sufficed.

        `shares` are one over the whole batch's numbers of scored values and of windows.
        """
        model, motion = self.task.model, self._motion

        def window(weights: Array, start: Array, batch: Batch) -> tuple[Array, Array]:
            state, penalties = first_state(model, model.packing.unpack(weights), start, batch.histories)
            readings, reached = self._readings(attempts, motion.unpack(weights), state, batch)
            errors: Any = shortest(readings - batch.targets, cast(self._periods, motion.dtype))
            errors = jnp.where((jnp.abs(errors) < LOST) & reached[:, None], errors, LOST)
            squares = jnp.sum((errors * batch.scored * cast(self._emphasis, motion.dtype)) ** 2)
            penalty = batch.real * jnp.sum(penalties**2) / max(penalties.size, 1)
            return shares[0] * squares + shares[1] * penalty, reached[-1]

        def total(weights: Array, starts: Array) -> tuple[Array, Array]:
            losses, reached = jax.vmap(window, (None, 0, 0), axis_name=differentiable.LANES)(weights, starts, batch)
            return losses.sum(), reached.all()

        (loss, enough), gradients = jax.value_and_grad(total, (0, 1), has_aux=True)(weights, starts)
        return loss, *gradients, enough

    def _readings(self, attempts: int, params: Any, state: Array, batch: Batch) -> tuple[Array, Array]:
        model, motion = self.task.model, self._motion
        if self.tolerances is None:
            slots = Slots(batch.steps, batch.inputs, np.zeros(self.rows, bool), jnp.tile(state, (self.rows, 1)))
            return motion.along(params, slots, self.substeps, self.rows), jnp.ones(self.rows, bool)
        # Tolerances are published in the system's own units, so this integrates in them.
        center, scale, u = cast((model.reading_center, model.state_scale, np.zeros(0)), motion.dtype)
        field: Any = model.field
        if motion.dtype == np.float32:
            field = in_float32(field, *cast((params, center, u), np.float64))
        ts = (jnp.cumsum(batch.steps) * model.scales.time).astype(motion.dtype)
        x0 = center + scale * state.astype(motion.dtype)
        xs, reached = differentiable.solve(
            lambda x: field(params, x, u), x0, ts, self.tolerances.rtol, self.tolerances.atol, attempts
        )
        return jax.vmap(motion.read, (None, 0))(params, (xs - center) / scale), reached

"""The recipes for small networks."""

from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveInt

from structdyn.errors import InputError
from structdyn.fit.recipes.base import Recipe

if TYPE_CHECKING:
    from structdyn.fit.state import Trainer
    from structdyn.fit.task import Task

_SURELY_SMALL = 32  # units; such a network need not be built just to count its weights


class Fast(Recipe):
    """Gauss-Newton on a small network: seconds a model."""

    name = "fast"
    traits = frozenset({"chooses_parts"})

    jacobian_entries: PositiveInt = 8_000_000  # residuals × weights: bounds a step's data, time and memory
    tolerance: NonNegativeFloat = 2e-7  # a standardised loss, over 20 time scales, at which to stop
    patience: PositiveInt = 5  # epochs without progress in the validation loss
    progress: Annotated[float, Field(gt=0, le=1)] = 0.6  # the factor that counts as such, without noise
    decay: NonNegativeFloat = 1.0  # the precision of the prior on the network's weights
    network_steps: PositiveInt = 60  # the most that a network is given
    most_weights: PositiveInt = 4000

    def defaults(self) -> dict[str, Any]:
        return {"train.epochs": 600, "simulation": {"trajectories": 640, "samples": 101}}

    def trainer(self, task: "Task") -> "Trainer":
        from structdyn.fit.gauss_newton import GaussNewton
        from structdyn.fit.problem import Effort

        effort = Effort(
            self.jacobian_entries, self.tolerance, self.patience, self.progress, self.decay, self.network_steps
        )
        trainer = GaussNewton(task, effort)
        small = (
            getattr(task.plan["network"], "width", np.inf) * getattr(task.plan["network"], "depth", np.inf)
            <= _SURELY_SMALL
        )
        size = (trainer.lean if small else trainer.full).model.packing.size
        if size > self.most_weights:
            raise InputError(
                f"The model has {size:,} weights, too many for recipe={self.name}, whose steps cost their "
                f"square (the limit is recipe.most_weights={self.most_weights}). Use recipe=adam, or lower "
                "network.width or network.depth."
            )
        return trainer


class Precise(Fast):
    """Gauss-Newton with more data and patience, down to a far lower loss: minutes a model."""

    name = "precise"

    jacobian_entries: PositiveInt = 12_000_000
    tolerance: NonNegativeFloat = 1e-12
    patience: PositiveInt = 12
    progress: Annotated[float, Field(gt=0, le=1)] = 0.8

    def defaults(self) -> dict[str, Any]:
        return super().defaults() | {"seeds": 2}

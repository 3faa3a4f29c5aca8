"""The recipes that use Optax."""

from dataclasses import field
from typing import TYPE_CHECKING, Any

from pydantic import PositiveFloat, PositiveInt

from structdyn.data.survey import Survey
from structdyn.fit.recipes.base import Recipe

if TYPE_CHECKING:
    from structdyn.fit.state import Trainer
    from structdyn.fit.task import Task


class Adam(Recipe):
    """Any Optax optimiser and schedule, for networks too large for Gauss-Newton."""

    name = "adam"

    optimizer: str = "adam"
    optimizer_options: dict[str, Any] = field(default_factory=dict)
    learning_rate: PositiveFloat = 3e-3
    schedule: str = "cosine_decay_schedule"
    schedule_options: dict[str, Any] = field(default_factory=dict)
    batch_size: PositiveInt = 64
    chunk: PositiveInt = 16  # the windows that one device takes at a time
    substeps: PositiveInt = 1  # between two samples, where the step is not adaptive

    def defaults(self) -> dict[str, Any]:
        return {"train.epochs": 200, "network.width": 64, "simulation": {"trajectories": 640, "samples": 101}}

    def trainer(self, task: "Task") -> "Trainer":
        from structdyn.fit.first_order.batches import Tolerances
        from structdyn.fit.first_order.optimisers import optimiser_named, schedule_named
        from structdyn.fit.first_order.trainer import FirstOrder

        def optimiser_for(epoch_steps: int) -> Any:
            epochs, options = task.plan.settings.train.epochs, self._schedule_options()
            schedule = schedule_named(self.schedule, options, self.learning_rate, epoch_steps, epochs)
            return optimiser_named(self.optimizer, self.optimizer_options, schedule)

        sizes, limits = (self.batch_size, self.chunk), self._tolerances()
        tolerances = Tolerances(*limits) if limits else None
        return FirstOrder(task, optimiser_for, self.learning_rate, *sizes, tolerances, self.substeps)

    def _schedule_options(self) -> dict[str, Any]:
        return self.schedule_options

    def _tolerances(self) -> tuple[float, float, int] | None:
        return None


class Paper(Adam):
    """The published recipe: Adam on a 4 × 128 network through adaptive Tsit5; hours a model."""

    name = "paper"

    learning_rate: PositiveFloat = 1e-3
    schedule: str = "exponential_decay"
    chunk: PositiveInt = 32
    rtol: PositiveFloat = 1e-6
    atol: PositiveFloat = 1e-8
    max_steps: PositiveInt = 16_384

    def defaults(self) -> dict[str, Any]:
        return {
            "train.epochs": 1200,
            "seeds": 10,
            "precision": "float32",
            "model": {"polynomial": False, "standardise": False},
            "network": {"width": 128, "depth": 4, "grouped": False},
            "encoder": {"width": 64, "depth": 3},
        }

    def spacing(self, survey: Survey) -> float:
        return 0.0

    def _schedule_options(self) -> dict[str, Any]:
        published = {"transition_epochs": 10, "decay_rate": 0.95, "staircase": True}
        return (published if self.schedule == Paper.schedule else {}) | self.schedule_options

    def _tolerances(self) -> tuple[float, float, int]:
        return self.rtol, self.atol, self.max_steps

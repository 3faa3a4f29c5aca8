"""A recipe picks a trainer and sets its options. A new one usually subclasses a built-in."""

import abc
from typing import TYPE_CHECKING

from structdyn.core.registry.component import Component
from structdyn.data.survey import Survey

if TYPE_CHECKING:  # the trainers are slow to import, and listing or refusing a recipe needs none
    from structdyn.fit.state import Trainer
    from structdyn.fit.task import Task

_AFFORDABLE_ROWS = 600
_COARSE = 5  # samples to a time scale; with fewer, a close encounter may last no longer than one of them
_LONGEST_CLEAN_ROW = 0.75  # time scales
_LONGEST_NOISY_ROW = 0.3  # time scales; over longer ones, averaging the samples would blur the motion


class Recipe(Component):
    group = "recipe"

    @abc.abstractmethod
    def trainer(self, task: "Task") -> "Trainer": ...

    def spacing(self, survey: Survey) -> float:
        """The time between the samples that it trains on; zero for all of them."""
        # Short recordings keep every sample. In long ones a row is as long as the integrator's step can be.
        affordable = survey.step * survey.rows / _AFFORDABLE_ROWS
        if survey.clean and survey.time < _COARSE * survey.step:
            return 0.0
        return float(min(affordable, (_LONGEST_CLEAN_ROW if survey.clean else _LONGEST_NOISY_ROW) * survey.time))

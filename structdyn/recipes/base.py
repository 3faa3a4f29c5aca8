"""A recipe picks a trainer and sets its options. A new one usually subclasses a built-in."""

import abc
from typing import TYPE_CHECKING

import numpy as np

from structdyn.recordings.survey import Survey
from structdyn.registry.component import Component

if TYPE_CHECKING:  # the trainers are slow to import, and listing or refusing a recipe needs none
    from structdyn.training.state import Trainer
    from structdyn.training.task import Task

_AFFORDABLE_VALUES = 15_000


class Recipe(Component):
    group = "recipe"

    @abc.abstractmethod
    def trainer(self, task: "Task") -> "Trainer": ...

    def spacing(self, survey: Survey) -> float:
        """The time between the samples that it trains on; zero for all of them."""
        if survey.clean:
            return survey.time
        # Every noisy sample helps, but a step can afford only so many, and they do more good spread out.
        affordable = survey.step * np.round(survey.values / _AFFORDABLE_VALUES)
        return float(np.clip(affordable, 0.03 * survey.time, 0.35 * survey.time))

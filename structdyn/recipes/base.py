"""A recipe picks a trainer and sets its options. A new one usually subclasses a built-in."""

import abc

from structdyn.recordings.survey import Survey
from structdyn.registry.component import Component
from structdyn.training.state import Trainer
from structdyn.training.task import Task


class Recipe(Component):
    group = "recipe"

    @abc.abstractmethod
    def trainer(self, task: Task) -> Trainer: ...

    def spacing(self, survey: Survey) -> float:
        """The time between the samples that it trains on; zero for all of them."""
        return survey.time * (0.5 if survey.clean else 0.1)

"""Where a Gauss-Newton fit stands. These are values: a stage returns new ones, and a checkpoint holds them whole."""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from structdyn.fit import thresholds
from structdyn.fit.shooting.shots import Point
from structdyn.fit.shooting.time_grid import Windows

# What is fitted: the first guess of the whole state, the training data, or those with the held-out part.
Scope = Literal["guess", "training", "all"]


def _none() -> np.ndarray:
    return np.zeros(0, dtype=int)


@dataclass(frozen=True)
class Estimate:
    point: Point
    kept: np.ndarray  # [parts]
    windows: Windows
    scope: Scope
    level: int  # of the horizon schedule; −1 on the guess
    mesh: np.ndarray  # [rows] the integrator's steps in each
    emphasis: np.ndarray  # [channels] how far each is trusted
    damping: float
    step_tolerance: float = thresholds.ROUGHEST_STEP  # that the mesh was cut to
    loss: float = np.inf
    shorter_loss: float = np.inf  # at the level below
    magnification: float = 1.0  # of a start's error, over a typical window
    lost: bool = False  # whether it lost track on the level above
    steps: int = 0  # of Levenberg-Marquardt, so far
    restraint: float = 1.0  # a factor on the precision of the pliable parts' priors
    wild: np.ndarray = field(default_factory=_none)  # places in [rows, channels] that have no weight
    strays: np.ndarray = field(default_factory=_none)  # recordings that have none
    cuts: np.ndarray = field(default_factory=_none)  # rows at which the state starts anew, as after a knock
    trust: np.ndarray = field(default_factory=_none)  # [recordings, channels] times `emphasis`, if their noise differs
    disturbance: np.ndarray = field(default_factory=_none)  # the levels of `Innovations`, if there is a random force

    @property
    def flat(self) -> np.ndarray:
        """All that is fitted, end to end."""
        return np.concatenate([self.point.values, self.point.starts.ravel(), self.disturbance])

    def at(self, flat: np.ndarray) -> "Estimate":
        values, starts, levels = np.split(flat, np.cumsum([len(self.point.values), self.point.starts.size]))
        return replace(self, point=Point(values, starts.reshape(self.point.starts.shape)), disturbance=levels)

    def weighed_as(self, other: "Estimate") -> "Estimate":
        return replace(self, emphasis=other.emphasis, trust=other.trust, wild=other.wild)


def lost_track(before: Estimate, after: Estimate) -> bool:
    return bool(after.loss > max(thresholds.LOST_TRACK, thresholds.LOST_JUMP * before.loss))


@dataclass(frozen=True)
class Best:
    """The best that polishing a network has reached, by the validation loss."""

    estimate: Estimate
    validation: float
    held_starts: np.ndarray  # of the validation windows
    mark: float  # the validation loss at the last real progress,
    idle: int  # and the steps since


@dataclass(frozen=True)
class Progress:
    """One seed's way through the recipe."""

    seed: int
    estimate: Estimate
    top: int  # the highest level that may be reached
    stage: int = 0
    network: bool = False  # whether `estimate` is of the model that has its networks
    forked: bool = False  # whether the seeds have parted; until then the first works for all
    parting: Estimate | None = None  # where the others take up, if that is before the first seed's trial
    shared: bool = False  # whether they parted only at the end, so that all have the first one's fit
    late: bool = False  # whether it took up only when the first seed had a polished fit
    wants_network: bool = False
    springless: bool = False  # whether it has started over without springs, which were not the law
    network_since: int = 0  # the steps that had been taken when the network joined
    best: Best | None = None
    validated: Estimate | None = None  # the fit that has not seen the held-out data
    validation: float = np.nan  # its loss on them
    minima: np.ndarray = field(default_factory=_none)  # the `flat` of other estimates that fit as well
    timed_out: bool = False
    ensemble_weight: float = 1.0  # in a forecast; zero for a seed that only shows the errors' size

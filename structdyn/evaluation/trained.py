"""A model straight from training, while its data are still at hand."""

from dataclasses import dataclass, replace

import numpy as np

from structdyn.devices import finish
from structdyn.errors import StructdynError
from structdyn.inference.forecaster import Forecaster
from structdyn.inference.predictor import Predictor
from structdyn.recordings.smoothing import spread_out
from structdyn.store.description import Experience
from structdyn.training.course import Windows
from structdyn.training.curriculum import Curriculum
from structdyn.training.objective import Objective, Point, Targets
from structdyn.training.state import Fit, SeedState, Trainer
from structdyn.training.task import Task

_VISITED = 64
_MOST_POINTS = 16_384


@dataclass(frozen=True)
class Trained:
    curriculum: Curriculum
    states: list[SeedState]
    seeds: np.ndarray  # those that did not fail; the rest is for these alone
    fits: list[Fit]
    weights: np.ndarray
    tracks: list[tuple[np.ndarray, np.ndarray]]  # rows of the course, and the standardised readings there
    forecaster: Forecaster

    @property
    def task(self) -> Task:
        return self.curriculum.task

    @property
    def best(self) -> int:
        """The place in `seeds` of the one with the lowest validation loss."""
        return int(np.argmin([fit.validation_loss for fit in self.fits]))


def observed(curriculum: Curriculum, windows: Windows, emphasis: np.ndarray) -> Objective:
    course = curriculum.task.course
    targets = Targets(course.recordings.values, course.recordings.mask, emphasis)
    return Objective(curriculum.kernels, curriculum.shape, course, windows, targets)


def review(trainer: Trainer, states: list[SeedState], predictor: Predictor) -> Trained:
    """Follows each seed along its training data once more, to record what it has met."""
    curriculum = trainer.curriculum
    model, course, settings = curriculum.task.model, curriculum.task.course, curriculum.task.plan.settings
    sound = [state for state in states if state.failure is None]
    if not sound:
        raise StructdynError(
            f"Every seed failed in training; the first because {states[0].failure}. Try other settings in a new run."
        )
    fits, seeds = [trainer.fit(state) for state in sound], np.array([state.seed for state in sound])
    weights = np.stack([state.weights for state in sound])
    tracks = [
        finish(observed(curriculum, fit.windows, fit.emphasis).path(Point(w, fit.starts), fit.substeps))
        for w, fit in zip(weights, fits)
    ]
    picks = [
        np.resize(spread_out(np.arange(len(rows)), _MOST_POINTS), max(len(r) for r, _ in tracks)) for rows, _ in tracks
    ]
    visited = np.nan_to_num(np.stack([track[pick[:_MOST_POINTS]] for (_, track), pick in zip(tracks, picks)]))
    inputs = np.stack([course.recordings.inputs[rows[pick[:_MOST_POINTS]]] for (rows, _), pick in zip(tracks, picks)])

    step = max(float(np.quantile(course.steps[course.steps > 0], 0.9)), 0.1 * model.scales.time)
    experience = Experience(
        horizon=float(np.median([fit.horizon for fit in fits])),
        step=1.05 * step / max(fit.substeps for fit in fits),
        loss=float(np.median([fit.validation_loss for fit in fits])),
        emphasis=np.median([fit.emphasis for fit in fits], axis=0),
        visited=_by_seed(visited[:, spread_out(np.arange(visited.shape[1]), _VISITED)], seeds, len(states)),
        region=np.zeros(0),
    )
    forecaster = Forecaster(predictor, experience, settings.solver, settings.data.u_interpolation)
    readings = model.reading_center + model.reading_scale * visited
    met = forecaster.whereabouts(weights, readings, inputs)
    region = _by_seed(np.stack([met.min(axis=1), met.max(axis=1)], axis=1), seeds, len(states))
    forecaster.experience = replace(experience, region=region)
    return Trained(curriculum, states, seeds, fits, weights, tracks, forecaster)


def _by_seed(values: np.ndarray, seeds: np.ndarray, count: int) -> np.ndarray:
    whole = np.zeros((count, *values.shape[1:]))
    whole[seeds] = values
    return whole

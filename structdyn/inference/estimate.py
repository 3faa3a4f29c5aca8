"""Estimates a state from a history, by fitting the model's rollout to it.

What the history does not show is guessed from the states that training visited. Several guesses are fitted
to a short stretch, and the best is carried on to longer ones.
"""

from dataclasses import replace

import jax
import numpy as np

from structdyn.devices import Kernel, Work
from structdyn.inference.predictor import power_of_two
from structdyn.model.compose import Composition
from structdyn.recordings.angles import shortest
from structdyn.recordings.guess import guess_followed
from structdyn.recordings.recordings import Recordings
from structdyn.store.description import Experience
from structdyn.training.course import Course, Windows, lay_out
from structdyn.training.kernels import Kernels
from structdyn.training.levenberg import fit_starts
from structdyn.training.objective import Objective, Point, Targets
from structdyn.training.task import histories

_GUESSES = 6
_LANES = 8
_ROUNDS = 12
# In time scales of the motion.
_FIRST_HORIZON = 3.0
_DECIDING_HORIZON = 8.0
_FINEST_SPACING = 0.03


class Estimator:
    def __init__(self, model: Composition, experience: Experience, interpolation: str) -> None:
        self.model, self.experience, self._interpolation = model, experience, interpolation
        self._kernels = Kernels(model, free_starts=True)
        self._encoded = Kernel(jax.vmap(lambda w, h: model.encoded(model.packing.unpack(w), h), (None, 0)))

    def course(self, history: Recordings) -> Course:
        """The history as steps, with a guess of what it shows in each recording's first row."""
        time, n = self.model.scales.time, self.model.n
        crowded = np.diff(history.bounds).max() > 1024 and not history.inputs.size
        course = lay_out(history, _FINEST_SPACING * time * crowded, self.experience.step, self._interpolation)
        shown = history.mask.sum(axis=0) >= 3 * len(history)
        shown[n:] &= shown[:n]  # a position is not guessed from its rate alone
        guess = course.guess.copy()
        guess[course.recordings.first] = guess_followed(history, shown, True, self.model.scales, history.first)
        return replace(course, guess=guess)

    def fit(self, course: Course, weights: np.ndarray, seed: int) -> Work[tuple[np.ndarray, np.ndarray]]:
        """Each recording's first reading, and the standardised mean square that its rollout leaves."""
        model, recordings = self.model, course.recordings
        starts = yield from self._guesses(course, weights, seed)
        targets = Targets(recordings.values, recordings.mask, self.experience.emphasis)
        shape = (_LANES, power_of_two(max(64, int(np.diff(recordings.bounds).max()))))
        elapsed = recordings.t - recordings.t[recordings.first][recordings.owner]
        horizon = _FIRST_HORIZON * model.scales.time
        while True:
            stops = recordings.first + np.add.reduceat(elapsed <= horizon, recordings.first)
            windows = Windows(recordings.first, stops)[np.repeat(np.arange(len(stops)), starts.shape[1])]
            objective = Objective(self._kernels, shape, course, windows, targets)
            point, sums = yield from fit_starts(objective, Point(weights, starts.reshape(len(windows), -1)), 1, _ROUNDS)
            starts = point.starts.reshape(starts.shape)
            losses = (sums * objective.size / np.diff(objective.edges).clip(1)).reshape(starts.shape[:2])
            whole = horizon >= elapsed.max()
            if whole or horizon >= _DECIDING_HORIZON * model.scales.time:
                # Guesses come in order of promise, and a later one must be clearly better.
                best = np.argmax(losses <= 1.05 * losses.min(axis=1, keepdims=True) + 1e-20, axis=1)
                starts = starts[np.arange(len(best)), best, None]
            if whole:
                return model.reading_center + model.reading_scale * starts[:, 0], losses.min(axis=1)
            horizon *= 3

    def _guesses(self, course: Course, weights: np.ndarray, seed: int) -> Work[np.ndarray]:
        """[recordings, guesses, 2n], standardised."""
        model, firsts = self.model, course.recordings.first
        known = course.guess[firsts]
        if model.encodes:
            (inferred,) = yield [(self._encoded, (weights, histories(course, model.blueprint, firsts)))]
            known = np.where(course.recordings.mask[firsts], known, inferred)
        known = ((known - model.reading_center) / model.reading_scale)[:, None]
        if np.isfinite(known).all():
            return known
        visited = self.experience.visited[seed]
        periods = np.pad(model.blueprint.periods, (0, model.n)) / model.reading_scale
        distances = np.nansum(shortest(visited - known, periods) ** 2, axis=2)
        return np.where(np.isfinite(known), known, visited[np.argsort(distances, axis=1)[:, :_GUESSES]])

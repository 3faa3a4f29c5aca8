"""A model's own motion, with no random force, from the start that was fitted to a history."""

import functools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from structdyn.core.config.schema import ADAPTIVE, SOLVERS, Solver
from structdyn.data.recordings import Recordings
from structdyn.fit.posterior import Posterior
from structdyn.fit.shooting.mesh import coarsest, resolved
from structdyn.fit.shooting.shots import Path, Shots
from structdyn.fit.shooting.time_grid import Windows, lay_out
from structdyn.inference.predictor import Predictor
from structdyn.inference.small_motion import friction_variance
from structdyn.inference.spread import rows_before, spread_along
from structdyn.inference.state_estimation import StateEstimator, StateFit

_FINER_BY_ORDER = {8: 1, 6: 2, 5: 2, 4: 4, 3: 16, 2: 128, 1: 4096}  # a fixed step, than that of training
_LONGEST_STEP = 0.4  # time scales


def with_step(solver: Solver, trained_step: float, driven: bool, finer: int = 1) -> Solver:
    """Gives a fixed step to a solver that needs one: as exact as training's, and at least so many times `finer`."""
    if solver.step is not None or (solver.name in ADAPTIVE and not driven):
        return solver
    return replace(solver, step=trained_step / max(finer, _FINER_BY_ORDER[SOLVERS[solver.name]]))


class Course(NamedTuple):
    """Standardised, with a row for each time."""

    states: np.ndarray
    channels: np.ndarray
    variances: np.ndarray  # of the channels
    magnification: np.ndarray  # of an error in the start


class Onwards:
    def __init__(
        self, predictor: Predictor, estimator: StateEstimator, found: StateFit, drive: Recordings, times: np.ndarray
    ) -> None:
        """`drive` has the inputs throughout."""
        self._predictor, self._estimator, self._found, self._model = predictor, estimator, found, predictor.model
        shots, self._point = found.objective.shots, found.outcome.point
        passed = shots.time_grid.recordings.t[shots.windows.starts[0] :]
        knots, self._known = np.union1d(passed[passed < times.max()], np.append(times, passed[0])), passed[-1]
        nothing = drive.blank(knots, np.zeros((len(knots), self._model.inputs)))
        self._time_grid = lay_out(nothing, 0.0, _LONGEST_STEP * self._model.scales.time, drive=drive)
        self._rows = np.searchsorted(self._time_grid.origin, np.searchsorted(knots, times))

    def course(self, errors: Posterior | None, solver: Solver) -> Course:
        path, rows, read = self._path, self._rows, self._path.shots.read
        states, channels = path.states[rows], path.readings.reshape(-1, read.shape[1])[np.cumsum(read[:, 0])[rows] - 1]
        if solver.is_chosen:
            states, channels = self._by_solver(solver)
        if errors is None:
            return Course(states, channels, np.full(channels.shape, np.nan), np.full(len(rows), np.nan))
        spread = spread_along(self._estimator, self._found, errors, path, rows)
        return Course(states, channels, spread.variance, spread.magnification)

    def friction_variance(self) -> np.ndarray | float:
        if not (faintest := self._estimator.experience.faintest):
            return 0.0
        return friction_variance(self._predictor.prober, self._path, self._known, faintest)[self._rows]

    @functools.cached_property
    def _path(self) -> Path:
        model, time_grid, read = self._model, self._time_grid, self._time_grid.counts < 0
        whole = Windows(np.zeros(1, int), np.array([len(time_grid.steps)]))
        mesh = coarsest(time_grid.steps, model.stable_step(self._point.values[: model.packing.size]))
        read[self._rows] = read[rows_before(time_grid, self._rows, model.scales.time)] = True
        shots = Shots(self._estimator.kernels, time_grid, whole, mesh, read, free_starts=True)
        return resolved(shots, self._point, self._estimator.step_tolerance)

    def _by_solver(self, solver: Solver) -> tuple[np.ndarray, np.ndarray]:
        """The states and channels, by the solver that the user chose."""
        model, predictor, rows, blueprint = self._model, self._predictor, self._rows, self._model.blueprint
        weights, t = self._point.values[None, : model.packing.size].copy(), self._time_grid.recordings.t
        weights[0, model.packing.unknowns(1).own_weights] = self._point.values[model.packing.size :]
        cubics = self._time_grid.inputs(model.sensors.timing(model.packing.unpack(weights[0])))
        solver = with_step(solver, self._estimator.experience.step, driven=bool(cubics.size), finer=2)
        x0 = model.reading_center + model.state_scale * self._path.states[0]
        states = predictor.paths(weights, x0[None, None], t, solver, cubics[1:] if cubics.size else None)[:, 0, rows]
        channels = predictor.probe(weights, states, cubics[rows].sum(axis=1), t[rows]).channels[0]
        return predictor.prober.standardised(states[0]), (channels - blueprint.channel_center) / blueprint.channel_scale

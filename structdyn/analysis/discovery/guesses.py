"""The first guess of a model with one more body under a pair law, from a fit without that body."""

from dataclasses import replace

import numpy as np

from structdyn.data.scales import Scales
from structdyn.fit.estimate import Estimate
from structdyn.fit.guesses.bodies import bodies_of
from structdyn.fit.guesses.initial import InitialGuess
from structdyn.fit.guesses.orbit_scan import Scan
from structdyn.fit.problem import Problem
from structdyn.fit.shooting.shots import Point
from structdyn.model.compose import mechanics
from structdyn.model.laws.law import SIZE, START

_MOST_ROWS = 3000  # that are scanned; recordings beyond them get no guess, and are not trained on
_FEWEST_ROWS = 8  # of a window that is worth a scan
_SCAN = 109


def by_scan(problem: Problem, estimate: Estimate) -> InitialGuess | None:
    """The fitted paths with a light body beside them in each window. None if no such body would help."""
    model, values, dim = mechanics(problem.model), estimate.point.values, mechanics(problem.model).setup.dim
    bodies, rng = bodies_of(model, values), np.random.default_rng([problem.task.plan.settings.seed, _SCAN])
    paths = np.full((len(problem.time_grid.steps), 2, model.setup.bodies + 1, dim), np.nan)
    lengths, orbits = estimate.windows.stops - estimate.windows.starts, []
    for index in np.flatnonzero((np.cumsum(lengths) - lengths < _MOST_ROWS) & (lengths >= _FEWEST_ROWS)):
        point = Point(values, estimate.point.starts[index : index + 1])
        objective = problem.objective(replace(estimate, windows=estimate.windows[index : index + 1], point=point))
        outcome, shots = objective(point), objective.shots
        states = model.reading_center + model.state_scale * outcome.path.states
        if not np.isfinite(states).all():
            continue
        if orbit := Scan(objective, outcome, problem.freedom(estimate).columns, bodies).best(rng):
            states = states.reshape(len(states), 2, -1, dim)
            paths[shots.rows] = np.concatenate([states, orbit.path[:, :, None]], axis=2)
            orbits.append(orbit)
    if not orbits:
        return None
    mass = np.exp(np.average(np.log([orbit.mass for orbit in orbits]), weights=[orbit.gain for orbit in orbits]))
    masses = np.append(bodies.masses, mass)
    scales = _scales(model.scales, paths[:, :, -1], masses)
    if model.rates == "p":
        paths[:, 1] *= masses[:, None]
    constants = {START: np.array(list(bodies.constants.values())), SIZE: model.blueprint.constants[SIZE]}
    return InitialGuess(paths.reshape(len(paths), -1), True, scales, constants)


def _scales(scales: Scales, path: np.ndarray, masses: np.ndarray) -> Scales:
    """The new body's are those of a whole orbit about the others, however little of one the data cover."""
    dim = path.shape[2]
    center = scales.center.reshape(-1, dim).mean(axis=0)
    q, v = (np.full(dim, np.sqrt(np.nanmean(x**2))) for x in (path[:, 0] - center, path[:, 1]))
    return replace(
        scales,
        center=np.append(scales.center, center),
        q=np.append(scales.q, q),
        v=np.append(scales.v, v),
        mass=np.repeat(masses, dim),
    )

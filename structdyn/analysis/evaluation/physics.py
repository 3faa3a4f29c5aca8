"""What was learned, in a physicist's terms. `equations.account` gives the equations, constants and modes.

Arrays of its own, for a structure with an energy:
    potential.q [n, points]          each coordinate over the range that the best seed met
    potential.energy [n, points]     the energy at rest along it, the others held at one pose; least value zero
"""

import numpy as np

from structdyn.analysis.equations.account import Account, analyse
from structdyn.analysis.equations.of_rates import analyse_rates
from structdyn.analysis.equations.source import Source
from structdyn.analysis.equations.state_space import state_space
from structdyn.analysis.evaluation.response import frequency_response
from structdyn.analysis.evaluation.result import Evaluation
from structdyn.analysis.evaluation.trained import Trained
from structdyn.data.smoothing import spread_out
from structdyn.errors import InputError
from structdyn.model.compose import mechanics

_MOST_WATCHED = 10
_POINTS = 61
_STATES = 512  # along the data, at which the equations are held against the model


def source_of(trained: Trained) -> Source:
    member, predictor = trained.members[trained.best], trained.forecaster.predictor
    rows, visited = trained.tracks[trained.best]
    some = spread_out(np.arange(len(visited)), _STATES)
    states = predictor.standardised(member.weights, np.nan_to_num(visited[some]))
    inputs = trained.task.time_grid.recordings.inputs[rows[some]]
    glimpsed = np.asarray(trained.task.time_grid.source.mask[:, : 2 * predictor.model.n].any(axis=0))
    return Source(predictor.prober, member.weights, states, member.errors, glimpsed=glimpsed, inputs=inputs)


def account_of(source: Source) -> Account:
    return analyse(source) if source.prober.model.n else analyse_rates(source)


def physics(trained: Trained, source: Source, account: Account) -> Evaluation:
    member, predictor = trained.members[trained.best], trained.forecaster.predictor
    n, visited = predictor.model.n, np.nan_to_num(trained.tracks[trained.best][1])
    result = Evaluation(account.metrics, account.arrays)
    if trained.task.measured and predictor.model.inputs and account.rest.balanced:
        result.arrays |= _response(trained, source, account.rest.y)
    if not n:
        return result
    model = mechanics(predictor.model)
    if model.kit.learned_masses is not None:
        masses = np.stack([model.kit.learned_masses(model.packing.unpack(w)) for w in trained.weights])
        relative = "absolute_masses" not in model.setup.traits
        result.metrics["masses"] = {"relative": relative, "by_seed": masses, "median": np.median(masses, axis=0)}
    if model.dynamics.energy is not None:
        lines = np.linspace(visited[:, :n].min(axis=0), visited[:, :n].max(axis=0), _POINTS, axis=1)
        poses = np.where(np.eye(n, dtype=bool)[:, None], lines[..., None], account.rest.y[:n]).reshape(-1, n)
        energy = predictor.prober.at(member.weights, np.pad(poses, ((0, 0), (0, model.size - n)))).energy.reshape(
            n, _POINTS
        )
        result.arrays["potential.q"] = model.scales.center[:, None] + model.scales.q[:, None] * lines
        result.arrays["potential.energy"] = energy - energy.min(axis=1, keepdims=True)
    return result


def shifts_of_constants(source: Source) -> dict[str, np.ndarray]:
    """For the first few constants, the shift of the weights that raises each and leaves the others alone."""
    if source.posterior is None or not (slopes := account_of(source).slopes):
        return {}
    matrix = np.array([*slopes.values()])
    sizes = np.linalg.norm(matrix, axis=1, keepdims=True).clip(1e-300)
    shifts, found = np.linalg.pinv(matrix / sizes, 1e-6).T, np.zeros((len(slopes), len(source.weights)))
    found[:, source.posterior.columns] = shifts * (np.abs(shifts) > 1e-6)
    return dict([own for own in zip(slopes, found) if own[1].any()][:_MOST_WATCHED])


def _response(trained: Trained, source: Source, rest: np.ndarray) -> dict[str, np.ndarray]:
    task = trained.task
    try:
        linear = state_space(source.prober, source.prober.smooth(source.weights), rest)
    except InputError:  # it has no slopes there
        return {}
    return frequency_response(task.time_grid.source, task.model.blueprint.measured, task.survey.step, linear)


def energy_balance(
    trained: Trained, weights: np.ndarray, states: np.ndarray, t: np.ndarray, inputs: np.ndarray
) -> np.ndarray:
    """[3, times]: the energy stored, supplied and lost along one path, each since its start."""
    probe, unforced = (trained.forecaster.predictor.probe(weights[None], states[None], u, t) for u in (inputs, 0.0))
    powers = np.concatenate([probe.energy_rate - unforced.energy_rate, -unforced.energy_rate])
    works = np.cumsum(np.diff(t) * (powers[:, 1:] + powers[:, :-1]) / 2, axis=1)
    return np.vstack([probe.energy - probe.energy[0, 0], np.pad(works, ((0, 0), (1, 0)))])

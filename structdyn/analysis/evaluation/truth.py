"""Scores against the true system, from starts that training never saw.

Arrays, for T times; a failed seed or diverged rollout is NaN in paths and infinite in errors:
    test.t [T]
    test.true [T, 2n], test.predicted [seeds, T, 2n]     the first test start
    test.error.observed, .hidden, .all [2, T]            median and worst MSE over seeds × starts
    test.energy_error [2, T]                             the same for |true energy of prediction − of truth|
    test.drift.energy, .linear_momentum, .angular_momentum [2, T]   change since the start, over its scale
    test.energy [3, T]                                   stored, supplied, lost: the best seed's, if it has one
"""

import numpy as np

from structdyn.analysis.evaluation.physics import energy_balance
from structdyn.analysis.evaluation.result import Evaluation
from structdyn.analysis.evaluation.trained import Trained
from structdyn.core.config.options import plain
from structdyn.core.config.schema import Scoring
from structdyn.core.registry.plan import build_component
from structdyn.data.recordings import Recordings
from structdyn.errors import InputError
from structdyn.model.compose import mechanics
from structdyn.model.interfaces.system import System
from structdyn.model.simulator import TESTING, Simulator, draw_starts, seen_channels

_REPORTED_TIMES = (1.0, 20.0)


def start_sampler(system: System, scoring: Scoring) -> System:
    """The system that draws the test starts. The true one still moves them."""
    sampler = build_component(type(system), plain(system) | scoring.system, "test.system.")
    if len(sampler.body_masses()) != len(system.body_masses()):
        raise InputError("test.system cannot change the number of bodies. Give Model.rollout larger states instead.")
    return sampler


def scoring_times(scoring: Scoring) -> np.ndarray:
    grid = np.linspace(0, scoring.duration, scoring.samples).round(12)
    return np.union1d(grid, [t for t in _REPORTED_TIMES if t <= scoring.duration])


def against_truth(trained: Trained, simulator: Simulator) -> Evaluation:
    settings, model, forecaster = trained.task.plan.settings, mechanics(trained.problem.model), trained.forecaster
    system, ts, weights = simulator.system, scoring_times(settings.test), trained.weights
    rng = np.random.default_rng([settings.seed, TESTING])
    starts = draw_starts(start_sampler(system, settings.test), settings.test.starts, rng)
    if settings.observe.start:
        x0 = forecaster.predictor.lift(weights, np.tile(starts, (len(weights), 1, 1)), "p")
    else:  # the clock starts where the history ends, so that nothing scored lies inside it
        histories = _histories(trained, simulator, starts, rng)
        x0 = forecaster.last_states(trained.members, histories)
        starts = simulator.paths(starts, histories.t[: histories.bounds[1]])[:, -1]
    true = simulator.paths(starts, ts)
    states = forecaster.paths(weights, x0, ts, None, settings.solver)
    predicted, energy = (np.full((settings.seeds, *shape), np.nan) for shape in (true.shape, true.shape[:-1]))
    predicted[trained.seeds] = forecaster.predictor.with_momenta(weights, states)

    seen, squares = seen_channels(system, settings.observe), (predicted - true) ** 2
    parts = {"observed": seen, "hidden": ~seen, "all": np.ones_like(seen)}
    errors = {name: _summary(squares[..., part].mean(axis=-1)) for name, part in parts.items() if part.any()}
    energies = simulator.energies(np.concatenate([true[None], predicted]))

    drifts = _momentum_drifts(predicted, model.setup.dim, starts)
    if model.dynamics.energy is not None:
        energy[trained.seeds] = forecaster.predictor.probe(weights, states).energy
        drifts["energy"] = _summary(np.abs(energy - energy[..., :1]) / model.scales.energy)
    reported = np.flatnonzero(np.isin(ts, [*_REPORTED_TIMES, ts[-1]]))
    metrics = {
        "mse": {f"{ts[i]:g}": {name: error[0, i] for name, error in errors.items()} for i in reported},
        "rollouts": settings.seeds * len(starts),
        "diverged": int(np.isnan(predicted).any(axis=(2, 3)).sum()),
        "start": "known" if settings.observe.start else "estimated",
        "drift": {name: {"median": drift[0].max(), "worst": drift[1].max()} for name, drift in drifts.items()},
    }
    arrays = {"t": ts, "true": true[0], "predicted": predicted[:, 0]}
    arrays["energy_error"] = _summary(np.abs(energies[1:] - energies[0]))
    if model.dynamics.energy is not None:
        best = trained.best
        arrays["energy"] = energy_balance(trained, weights[best], states[best, 0], ts, np.zeros(0))
    arrays |= {f"error.{name}": error for name, error in errors.items()}
    arrays |= {f"drift.{name}": drift for name, drift in drifts.items()}
    return Evaluation({"test": metrics}, {f"test.{name}": array for name, array in arrays.items()})


def _histories(trained: Trained, simulator: Simulator, starts: np.ndarray, rng: np.random.Generator) -> Recordings:
    """What the sensors would show after each start: as much as the encoder needs, else as much as in training."""
    settings, rows = trained.task.plan.settings, trained.task.model.blueprint.history.rows
    ts = np.linspace(0, settings.simulation.duration or 0, settings.simulation.samples or 0)
    return simulator.observed(starts, ts[: rows + 1] if rows > 1 else ts, settings.observe, rng)


def _momentum_drifts(paths: np.ndarray, dim: int, starts: np.ndarray) -> dict[str, np.ndarray]:
    q, p = np.moveaxis(paths.reshape(*paths.shape[:-1], 2, -1, dim), -3, 0)
    length, momentum = np.sqrt(np.mean(starts.reshape(len(starts), 2, -1) ** 2, axis=(0, 2))).clip(1e-300)
    totals = {"linear_momentum": p.sum(axis=-2) / momentum}
    if dim > 1:
        moments = q.swapaxes(-1, -2) @ p / (length * momentum)
        rows, columns = np.triu_indices(dim, 1)
        totals["angular_momentum"] = moments[..., rows, columns] - moments[..., columns, rows]
    return {name: _summary(np.linalg.norm(total - total[..., :1, :], axis=-1)) for name, total in totals.items()}


def _summary(errors: np.ndarray) -> np.ndarray:
    """[2, T]: the median and the worst over seeds and starts. What diverged counts as infinite."""
    flat = np.where(np.isnan(errors), np.inf, errors).reshape(-1, errors.shape[-1])
    return np.stack([np.median(flat, axis=0), flat.max(axis=0)])

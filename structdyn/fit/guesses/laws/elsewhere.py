"""Where else a law's constants might fit: at its twins, and at the first guess's other starts."""

import numpy as np

from structdyn.fit.estimate import Estimate
from structdyn.fit.guesses.bodies import mass_columns
from structdyn.fit.guesses.laws.twins import twins
from structdyn.fit.problem import Problem
from structdyn.model.compose import mechanics
from structdyn.model.first_order import RIVALS
from structdyn.model.laws.law import SIZE, constants_at, weights_for

_NEW = 0.1  # of a constant, by which a rough first guess must differ


def _constants(problem: Problem, values: np.ndarray) -> np.ndarray:
    stored = problem.model.blueprint.constants
    return constants_at(stored, values[problem.unknowns.columns["law"]])


def negatives(problem: Problem, estimate: Estimate) -> int:
    """A constant that is about zero, such as an offset, has no sign to speak of."""
    small = _NEW * problem.model.blueprint.constants[SIZE]
    return int(np.sum(_constants(problem, estimate.point.values) < -small / 10))


def with_positive_constants(problem: Problem, estimate: Estimate) -> np.ndarray:
    stored, values = problem.model.blueprint.constants, estimate.point.values.copy()
    moved = weights_for(stored, np.abs(_constants(problem, values)))
    values[problem.unknowns.columns["law"]] = moved
    return problem.unknowns.within_bounds(values)


def candidates(problem: Problem, estimate: Estimate) -> list[np.ndarray]:
    """Values from the law's symmetries, and from the first guess's other starts."""
    model, columns, law = problem.model, problem.unknowns.columns, problem.model.law
    assert law is not None
    stored, present = model.blueprint.constants, _constants(problem, estimate.point.values)
    known = dict(zip(law.constants, present))
    learned = mechanics(model).kit.learned_masses if model.n else None
    if learned:
        masses = learned(model.packing.unpack(estimate.point.values))
        known |= {f"m{body}": mass for body, mass in enumerate(masses)}
    found = [] if problem.task.seen_all else _twins(problem, estimate, known)
    for guessed in stored.get(RIVALS, ()):
        met = [present, *([own[name] for name in law.constants] for own in found)]
        if (np.abs(guessed - np.array(met)) > _NEW * stored[SIZE]).any(axis=1).all():
            found.append(known | dict(zip(law.constants, guessed)))
    points = []
    for own in found:
        values = estimate.point.values.copy()
        moved = weights_for(stored, np.array([own[name] for name in law.constants]))
        values[columns["law"]] = np.where(problem.unknowns.free(estimate.kept)[columns["law"]], moved, 0.0)
        if learned:
            ratios = [own[f"m{body}"] / known[f"m{body}"] for body in sorted(mass_columns(mechanics(model)))]
            values[columns["log_masses"]] += np.log(ratios)
        points.append(problem.unknowns.within_bounds(values))
    return points


def _twins(problem: Problem, estimate: Estimate, known: dict[str, float]) -> list[dict[str, float]]:
    model, law = problem.model, problem.model.law
    assert law is not None
    fitted, given = sorted(mass_columns(mechanics(model))) if model.n else [], model.scales.mass[:: law.dim]
    masses = tuple(None if body in fitted else float(known.get(f"m{body}", own)) for body, own in enumerate(given))
    states = model.reading_center + model.reading_scale * problem.track(estimate)[1]
    return twins(law, known, masses, problem.time_grid, states)

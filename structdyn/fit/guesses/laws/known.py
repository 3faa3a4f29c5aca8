"""Lets the first guess of a law's constants use the user's priors, bounds and conditions.

The guessers know none of these. To them a constant with a prior is a number, and a condition is one more input.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from structdyn.data.recordings import Recordings
from structdyn.fit.guesses.initial import InitialGuess, Masses
from structdyn.fit.guesses.laws.twins import twins
from structdyn.fit.shooting.time_grid import TimeGrid
from structdyn.model.first_order import MEAN_INPUTS, POINTS, RIVALS
from structdyn.model.laws.knowledge import Knowledge
from structdyn.model.laws.law import SIZE, START, Law
from structdyn.model.laws.tree import Node, Symbol

Guesser = Callable[[Law, TimeGrid, Masses], InitialGuess]


def with_knowledge(guesser: Guesser, law: Law, time_grid: TimeGrid, masses: Masses) -> InitialGuess:
    """What comes out beyond a bound is held at a twin's value or else there, and the rest is guessed again."""
    known = law.knowledge
    if not (known.bounds or known.priors or known.conditions):
        return guesser(law, time_grid, masses)
    middles = {name: (low + high) / 2 for name, (low, high) in known.bounds.items() if np.isfinite(high - low)}
    law, held = replace(law, guesses=middles | law.guesses), {name: own[0] for name, own in known.priors.items()}
    for _ in range(len(known.bounds) + 1):
        initial = _holding(guesser, law, time_grid, masses, held)
        weights = initial.constants.get("law.masses", initial.scales.mass[:: law.dim])
        values = dict(zip(law.constants, initial.constants[START])) | {f"m{i}": own for i, own in enumerate(weights)}
        beyond = {name: _inside(values[name], known, name) for name in known.bounds if name not in held}
        if not (beyond := {name: value for name, value in beyond.items() if value != values[name]}):
            break
        given = tuple(float(own) for own in weights)
        allowed = (own for own in twins(law, values, given, time_grid, initial.guess) if _allowed(own, known))
        held |= {name: twin[name] for name in beyond} if (twin := next(allowed, None)) else beyond
    return initial


def _allowed(values: dict[str, float], known: Knowledge) -> bool:
    return all(low <= values[name] <= high for name, (low, high) in known.bounds.items())


def _inside(value: float, known: Knowledge, name: str) -> float:
    """On a bound of zero a rate would switch its term off, and the guess of all that it feeds would be blind."""
    low, high = known.bounds[name]
    nearest = float(np.clip(value, low, high))
    return nearest if nearest or not value else float(np.clip(-value, low / 2, high / 2))


def _holding(guesser: Guesser, law: Law, time_grid: TimeGrid, masses: Masses, held: dict[str, float]) -> InitialGuess:
    inputs, conditions = time_grid.source.inputs.shape[1], law.knowledge.conditions
    others: dict[Symbol, Node] = {Symbol("constant", name): float(value) for name, value in held.items()}
    others |= {Symbol("constant", name): Symbol("input", inputs + i) for i, name in enumerate(conditions)}
    plain = law.substituted(others)

    def widened(recordings: Recordings) -> Recordings:
        return replace(recordings, inputs=np.hstack([recordings.inputs, time_grid.conditions[recordings.owner]]))

    if conditions:
        time_grid = replace(time_grid, source=widened(time_grid.source), recordings=widened(time_grid.recordings))
    weights = tuple(mass or held.get(f"m{body}") for body, mass in enumerate(masses))
    initial = guesser(plain, time_grid, weights)

    stored, fixed = dict(initial.constants), held | dict(zip(conditions, time_grid.conditions.mean(axis=0)))
    places = np.array([[name == own for name in law.constants] for own in plain.constants], float)
    places = places.reshape(len(plain.constants), len(law.constants))
    values = np.array([fixed.get(name, 0.0) for name in law.constants])
    errors = [law.knowledge.priors.get(name, (0, 0))[1] for name in law.constants]
    sizes = stored[SIZE] @ places + np.maximum(np.abs(values), errors)
    stored |= {key: stored[key] @ places + values for key in (START, RIVALS) if key in stored}
    stored[SIZE] = np.where(sizes > 0, sizes, 1.0)
    if POINTS in stored:
        stored[POINTS] = np.delete(stored[POINTS], np.s_[-1 - len(conditions) : -1], axis=1)
    if MEAN_INPUTS in stored:
        stored[MEAN_INPUTS] = stored[MEAN_INPUTS][:inputs]
    return replace(initial, constants=stored, others=[{"law": own["law"] @ places} for own in initial.others])

"""First guesses of a law's constants from samples of the motion, in any units, without compiling anything."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from structdyn.fit.guesses.differences import descend, jacobian, mean_square, solve_linear
from structdyn.fit.guesses.laws import frequencies
from structdyn.fit.guesses.laws.choice import MOST_CANDIDATES, negatives, tidied
from structdyn.fit.guesses.laws.equation_error import EquationError
from structdyn.fit.guesses.laws.motion import Motion, some_rows
from structdyn.fit.guesses.laws.sensors import SensorGuess
from structdyn.model.laws.calculus import waves
from structdyn.model.laws.law import Law
from structdyn.model.laws.tree import Symbol, substitute

_DRAWS = 128
# Many starts get a few steps on few samples, and the best of them more: (starts, samples, steps).
_ROUNDS = ((32, 150, 6), (10, 200, 12), (5, 800, 25))
_LEAST_ROWS = 40
_SAME = 0.05**2  # candidates whose accelerations differ by less than 5% are one
_TIE = 1.02  # mean squares within this ratio fit alike
_LEAST_SIZE = 1e-3  # of the typical size, for a constant that came out as nearly zero


@dataclass(frozen=True)
class LawGuess:
    values: dict[str, float]  # of all `law.constants`
    sizes: dict[str, float]  # for each, the positive change that alters the acceleration by about its own size
    masses: tuple[float, ...]
    misfit: float  # the error of the accelerations relative to their size: about 1 if nothing is explained
    # The law's positions are `q @ matrix.T + shift` and its velocities `v @ matrix.T`. Only hidden ones change.
    matrix: np.ndarray
    shift: np.ndarray


@np.errstate(all="ignore")  # starts that overflow or leave a function's domain simply lose
def guess_constants(
    law: Law, motion: Motion, masses: Sequence[float | None], hidden: np.ndarray, sensed: SensorGuess | None = None
) -> list[LawGuess]:
    """One to four distinct candidates, the best first.

    A mass of None is guessed unless the law fixes it. The coordinates marked `hidden` [n] may be rescaled, shifted and
    mixed with seen ones. Constants that `sensed` has found are kept. Rows with a NaN are left out.
    """
    masses = [law.known_masses.get(body, mass) for body, mass in enumerate(masses)]
    if law.first_mass_is_unit and all(mass is None for mass in masses):
        masses[0] = 1.0
    motion, hidden, n = motion.complete(), np.asarray(hidden, bool), motion.q.shape[1]
    held = sensed.values if sensed else {}
    values = {name: law.guesses.get(name, 1.0) for name in law.constants} | held
    sizes = {name: abs(value) or 1.0 for name, value in values.items()} | (sensed.sizes if sensed else {})
    weights = tuple(mass or law.guesses.get(f"m{body}", 1.0) for body, mass in enumerate(masses))
    blind = LawGuess(values, sizes, weights, np.inf, np.eye(n), np.zeros(n))
    if len(motion.t) < 2:
        return [blind]
    error = EquationError(law, motion, masses, hidden, held)
    drawn = _starts(error, motion, _frequencies(error, motion, masses, hidden, held))
    sample = _sample(motion, _ROUNDS[-1][1])
    found = _distinct(error, sample, *_search(error, motion, drawn))
    return [_described(error, sample, x, blind) for x in found] or [blind]


def _sample(motion: Motion, samples: int) -> Motion:
    return motion.rows(some_rows(len(motion.t), max(samples // motion.q.shape[1], _LEAST_ROWS)))


def _frequencies(
    error: EquationError, motion: Motion, masses: Sequence[float | None], hidden: np.ndarray, held: Mapping[str, float]
) -> np.ndarray:
    """The frequencies worth trying: those of the motion, and of what the law leaves without its sines of time."""
    formulas = error.law.formulas
    if not frequencies.rates(formulas.dynamics, error.roles.constants):
        return np.zeros(0)
    silent = dict.fromkeys(waves(formulas.dynamics, Symbol("time")), 0.0)
    forces = tuple(substitute(force, silent) for force in formulas.forces)
    steady = replace(formulas, potential=substitute(formulas.potential or 0.0, silent), forces=forces)
    unforced = EquationError(replace(error.law, formulas=steady), motion, masses, hidden, held)
    best = _search(unforced, motion, _starts(unforced, motion, np.zeros(0)))[0][:1]
    left = unforced.residuals(best[None], motion).reshape(motion.q.T.shape).T
    # A sine that multiplies a position shows in the product with that position.
    signals = [left, left * _standard(motion.q), _standard(motion.a)]
    return frequencies.peaks(motion.t, signals)


def _standard(columns: np.ndarray) -> np.ndarray:
    return (columns - columns.mean(axis=0)) / columns.std(axis=0)


def _starts(error: EquationError, motion: Motion, peaks: np.ndarray) -> np.ndarray:
    """Every other one holds the user's guesses."""
    rng, sample = np.random.default_rng(0), _sample(motion, _ROUNDS[0][1])
    x = error.draw(sample, _DRAWS, rng)
    for constant, rate in frequencies.rates(error.law.formulas.dynamics, error.roles.constants).items():
        tuned = frequencies.tuned(constant, rate, error.values(x[:, None], sample), rng.choice(peaks, len(x)))
        x[:, error.roles.constants.index(constant)] = tuned
    guessed = error.guessed()
    x[::2] = np.where(np.isnan(guessed), x[::2], guessed)
    residuals = functools.partial(error.residuals, motion=sample)
    x[::2] = solve_linear(residuals, x[::2], error.linear & np.isnan(guessed), error.typical)
    x[1::2] = solve_linear(residuals, x[1::2], error.linear, error.typical)
    return x


def _search(error: EquationError, motion: Motion, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The starts that last, best first, and which of them came from the user's guesses."""
    from_guess = (np.arange(len(x)) % 2 == 0) & np.isfinite(error.guessed()).any()
    cost = mean_square(error.residuals(x[:, None], _sample(motion, _ROUNDS[0][1])))[:, 0]
    for count, samples, steps in _ROUNDS:
        order = np.argsort(cost)
        # The best from the guesses always goes on, and so does the best whose constants are all positive.
        favoured = [*order[from_guess[order]][:1], *order[negatives(x[order], error.roles) == 0][:1]]
        kept = list(dict.fromkeys([*favoured, *order]))[: 2 if error.linear.all() else count]
        residuals = functools.partial(error.residuals, motion=_sample(motion, samples))
        (x, cost), from_guess = descend(residuals, x[kept], error.units, steps), from_guess[kept]
    return x[np.argsort(cost)], from_guess[np.argsort(cost)]


def _distinct(error: EquationError, sample: Motion, x: np.ndarray, from_guess: np.ndarray) -> list[np.ndarray]:
    residuals = functools.partial(error.residuals, motion=sample)
    x = np.array([tidied(residuals, each, error.roles, error.guessed()) for each in x])
    left = residuals(x[:, None])[:, 0]
    cost = mean_square(left)
    # Among those that fit as well as the best: the user's, then the most positive, then the least extreme.
    oddness = np.abs(np.log(error.units(x) / error.units(error.typical[None]))).sum(axis=1)
    rank = np.maximum(cost, _TIE * cost.min() + np.finfo(float).eps)
    kept: list[int] = []
    for i in np.lexsort((oddness, negatives(x, error.roles), ~from_guess, rank)):
        if np.isfinite(cost[i]) and all(mean_square(left[i] - left[j]) > _SAME for j in kept):
            kept.append(i)
    return list(x[kept[:MOST_CANDIDATES]])


def _described(error: EquationError, sample: Motion, x: np.ndarray, blind: LawGuess) -> LawGuess:
    units, roles = error.units(x[None]), error.roles
    left, slopes = jacobian(functools.partial(error.residuals, motion=sample), x[None], units)
    values, typical = x[error.constants], error.typical[error.constants]
    sizes = (units / np.sqrt(sample.q.shape[1] * mean_square(slopes)))[0, error.constants]
    own = np.where(roles.shifts, typical, np.maximum(np.abs(values), _LEAST_SIZE * typical))
    sizes = np.where(roles.linear_alone, sizes, np.minimum(sizes, own))
    sizes = np.where(np.isfinite(sizes) & (sizes > 0), sizes, own)
    return LawGuess(
        blind.values | dict(zip(error.names, values.tolist())),
        blind.sizes | dict(zip(error.names, sizes.tolist())),
        tuple(map(float, error.masses(x))),
        float(np.sqrt(mean_square(left[0]))),
        *error.placement(x),
    )

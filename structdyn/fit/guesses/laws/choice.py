"""Picks, among values of the constants that fit alike, those that a person would have written."""

import itertools

import numpy as np

from structdyn.fit.guesses.differences import Residuals, mean_square
from structdyn.fit.guesses.laws.magnitudes import Roles

MOST_CANDIDATES = 4
_UNCHANGED = 1e-14  # the mean square change of the residuals that rounding explains


def tidied(residuals: Residuals, x: np.ndarray, roles: Roles, guessed: np.ndarray) -> np.ndarray:
    """One vector, which begins with the constants, with positive values and small angles wherever that is free.

    A constant that the user guessed gets the guess's sign, and an angle comes within half a turn of it.
    """
    count, turns = len(roles.constants), {i: turn for i, turn in enumerate(roles.periods) if turn}
    wanted = np.where(guessed[:count] < 0, -1, 1)
    for _ in range(count):
        wrong = np.flatnonzero((x[:count] * wanted < 0) & ~roles.shifts)
        trials = [x]
        for flipped in itertools.chain(*(itertools.combinations(wrong, size) for size in (1, 2)), [tuple(wrong)]):
            trial = np.where(np.isin(np.arange(len(x)), flipped), -x, x)
            trials += [trial, *(trial + turn / 2 * (np.arange(len(x)) == i) for i, turn in turns.items())]
        found = residuals(np.array(trials)[None])[0]
        same = np.flatnonzero(mean_square(found[1:] - found[0]) < _UNCHANGED)
        if not len(wrong) or not len(same):
            break
        x = trials[1 + same[0]]
    x = x.copy()
    for i, turn in turns.items():
        x[i] -= turn * np.round((x[i] - np.nan_to_num(guessed[i])) / turn)
    return x


def negatives(x: np.ndarray, roles: Roles) -> np.ndarray:
    """How many constants of each of `x` [starts, unknowns] are negative, offsets aside."""
    return np.sum((x[:, : len(roles.constants)] < 0) & ~roles.shifts, axis=1)

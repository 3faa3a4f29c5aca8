"""First guesses for a law of rates, in any units: its constants, and its hidden states all along the data.

Many starts follow the data at once. Measured states are set back to their readings, at first so often that the
problem is nearly linear. Hidden states run freely, from starts that are unknowns too.
"""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np

from structdyn.data.linear import resample
from structdyn.data.smoothing import spread_out
from structdyn.data.survey import Survey
from structdyn.errors import InputError
from structdyn.fit.guesses.differences import descend, mean_square
from structdyn.fit.guesses.initial import InitialGuess
from structdyn.fit.guesses.laws.choice import negatives
from structdyn.fit.guesses.laws.following import Follower, Stretches
from structdyn.fit.guesses.laws.magnitudes import Roles, scatter, typical_sizes
from structdyn.fit.guesses.laws.motion import size_of
from structdyn.fit.shooting.time_grid import TimeGrid
from structdyn.model.first_order import MEAN_INPUTS, POINTS, RIVALS
from structdyn.model.laws.law import SIZE, START, Law
from structdyn.model.laws.tree import Kind, Node, Symbol, call, evaluate, substitute

_DRAWS = 256
_ROUNDS = ((48, 0.5, 6), (16, 1.5, 12), (6, 6.0, 20))  # starts, time scales between readings, steps
_MOST_STRETCHES, _MOST_SWAPS = 4, 28
_POINTS = 64  # at which the model's stiffness is judged
_FEWEST_STEPS, _MOST_STEPS, _LONGEST_STEP = 40, 80, 0.25  # of a stretch; the last in time scales
_LEAST_UNIT = 0.05  # of an unknown's typical size, so that it can pass through zero
_FAINT = 3e-3  # the pull towards typical sizes, which only holds what the data leave open
_TIE, _ROUGH = 1.1, 5e-3  # mean squares within this ratio fit alike, once the steps' own error is allowed for


@np.errstate(all="ignore")  # starts that overflow simply lose
def with_rates(initial: InitialGuess, law: Law, time_grid: TimeGrid, found: Survey) -> InitialGuess:
    recordings, size = time_grid.recordings, len(law.formulas.rates)
    readings = np.hstack([initial.guess, recordings.observed[:, size:]])
    followed = np.append(
        found.layout.implied(found.seen & recordings.mask[:, :size].any(axis=0)), np.ones(len(law.sensors), bool)
    )
    readings[:, :size] = np.where(followed[:size] | recordings.mask[:, :size], initial.guess, np.nan)
    along, firsts = _stretches(time_grid, readings, followed, found.time)
    misfit = _Misfit(law, along, found.time, np.isin(firsts, time_grid.openings))
    best, *rivals = _searched(misfit, np.median(along.t[1] - along.t[0]) / found.time)
    values = dict(zip(law.constants, best))

    starts = misfit.starts(best)
    nearest = np.abs(recordings.first[:, None] - firsts).argmin(axis=1)
    starts, opens = starts[:, nearest], np.isin(recordings.first, time_grid.openings)
    for state, formula in law.formulas.starts.items():
        given: dict[Kind, Any] = {"constant": values, "input": recordings.inputs[recordings.first[opens]].T}
        starts[state, opens] = evaluate(formula, given, np)
    path = _all_along(misfit.follower, values, starts, time_grid, readings)
    hidden, (center, spread) = ~followed[:size], initial.scales.first_order
    moves = np.where(path.std(axis=0) > 0, path.std(axis=0), np.abs(path.mean(axis=0)).clip(1e-300))
    scales = replace(initial.scales, first_order=np.where(hidden, [path.mean(axis=0), moves], [center, spread]))
    points = spread_out(np.column_stack([path, recordings.inputs, recordings.t]), _POINTS)
    constants = {START: best[: len(values)], SIZE: misfit.units(best[None])[0, : len(values)]}
    constants |= {POINTS: points, MEAN_INPUTS: time_grid.source.inputs.mean(axis=0)}
    if rivals:
        constants[RIVALS] = np.array(rivals)[:, : len(values)]
    guess = np.where(hidden & initial.guided, path, initial.guess)
    if law.formulas.starts:
        guess[list(time_grid.openings)] = path[list(time_grid.openings)]
    return InitialGuess(guess, initial.guided, scales, constants, fitted=True)


def _stretches(
    time_grid: TimeGrid, readings: np.ndarray, followed: np.ndarray, time: float
) -> tuple[Stretches, np.ndarray]:
    """Some from all over the data, on even steps, and the row at which each begins."""
    recordings, longest, spans = time_grid.recordings, _MOST_STEPS * _LONGEST_STEP * time, []
    for index, (first, stop) in enumerate(itertools.pairwise(recordings.bounds)):
        t = recordings.t[first:stop]
        edges = np.searchsorted(t, np.linspace(t[0], t[-1], 1 + int(np.ceil((t[-1] - t[0]) / longest))))
        spans += [(index, first + a, first + b) for a, b in itertools.pairwise(np.unique(edges.clip(max=len(t) - 1)))]
    chosen = [spans[i] for i in spread_out(np.arange(len(spans)), _MOST_STRETCHES)]
    span = max(recordings.t[last] - recordings.t[first] for _, first, last in chosen)
    steps, parts = int(np.clip(span / time / _LONGEST_STEP, _FEWEST_STEPS, _MOST_STEPS)), []
    for index, first, last in chosen:
        grid, own = np.linspace(recordings.t[first], recordings.t[last], steps + 1), slice(first, last + 1)
        known = followed & np.isfinite(readings[own]).any(axis=0)
        read = np.where(known, resample(recordings.t[own], readings[own], grid), np.nan)
        read[0] = np.where(known, read[0], readings[first])
        parts.append((grid, _mean_inputs(time_grid, index, grid), read))
    return Stretches(*(np.stack(part, axis=-1) for part in zip(*parts))), np.array([first for _, first, _ in chosen])


def _mean_inputs(time_grid: TimeGrid, recording: int, grid: np.ndarray) -> np.ndarray:
    source, own = time_grid.source, slice(*time_grid.source.bounds[recording : recording + 2])
    t, u = source.t[own], source.inputs[own]
    sums = np.cumsum(np.diff(t, prepend=t[0])[:, None] * (u + np.roll(u, 1, axis=0)) / 2, axis=0)
    return np.diff(resample(t, sums, grid), axis=0) / np.diff(grid).clip(1e-300)[:, None]


class _Misfit:
    """Of one vector: the constants, and then each start that has no reading."""

    def __init__(self, law: Law, along: Stretches, time: float, opens: np.ndarray) -> None:
        """`opens` [stretches] is True where the law's starts hold."""
        self.law, self.follower, self._along, self._opens = law, Follower(law), along, opens
        self._given = along.readings[0, : self.follower.size]
        self._open, self._count = np.nonzero(np.isnan(self._given)), len(law.constants)
        self._read = np.flatnonzero(np.isfinite(along.readings[1:]).any(axis=(0, 2)))
        self._spreads = np.array([size_of(along.readings[:, channel], about_mean=True) for channel in self._read])
        constants = [Symbol("constant", name) for name in law.constants]
        self.roles = Roles(law.formulas.every, constants)
        self._sizes, sizes = self._typical(constants, time)
        self.typical = np.append(sizes, self._sizes[self._open[0]])

    def _typical(self, constants: list[Symbol], time: float) -> tuple[np.ndarray, np.ndarray]:
        """Of the states and of the constants: such that the terms of each formula could add up to what was seen."""
        along, formulas, size = self._along, self.law.formulas, self.follower.size
        hidden = {Symbol("state", i): Symbol("name", i) for i in range(size) if i not in self._read}
        like_seen, sums = size_of(along.readings[:, self._read]), list[Node]()
        for channel, formula in enumerate([*formulas.rates, *formulas.sensors.values()]):
            seen = along.readings[:, channel]
            seen = np.diff(seen, axis=0) / np.diff(along.t, axis=0) if channel < size else seen
            total = size_of(seen) if channel in self._read else call("*", Symbol("name", channel), 1 / time)
            # The product keeps a constant that stands alone from passing for an offset of the data.
            sums += [call("+", total, call("*", 1 + 1e-9, substitute(formula, hidden)))] * (
                channel < size or channel in self._read
            )
        for state, formula in formulas.starts.items():
            level = size_of(along.readings[:, state]) if state in self._read else Symbol("name", state)
            sums += [call("+", level, call("*", 1 + 1e-9, formula))] * (formula != 0.0)
        priors = {own: abs(self.law.guesses.get(str(own.key), 0.0)) or 1.0 for own in constants}
        sizes = typical_sizes(sums, along.values(), priors | dict.fromkeys(hidden.values(), like_seen))
        states = [sizes.get(Symbol("name", i)) or size_of(along.readings[:, i]) for i in range(size)]
        return np.array(states), np.array([sizes[own] for own in constants])

    def units(self, x: np.ndarray) -> np.ndarray:
        return np.maximum(np.abs(x), _LEAST_UNIT * self.typical)

    def draw(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Starts, and which of them hold the user's guesses."""
        x, states = np.zeros((_DRAWS, len(self.typical))), np.sqrt(self._sizes * scatter(self._sizes, _DRAWS, rng))
        x[:, : self._count] = self.roles.draw(self.typical[: self._count], _DRAWS, rng)
        x[:, self._count :] = states[:, self._open[0]]
        values = self._along.values()
        values["constant"] = dict(zip(self.law.constants, x.T[..., None, None]))
        values["state"] = [
            np.nan_to_num(values["state"][i], nan=self._sizes[i]) if i in self._read else states[:, i, None, None]
            for i in range(len(self._sizes))
        ]
        self.roles.centre(x[:, : self._count], values, rng)
        guessed = np.array([self.law.guesses.get(name, np.nan) for name in self.law.constants])
        x[::2, : self._count] = np.where(np.isnan(guessed), x[::2, : self._count], guessed)
        return x, (np.arange(_DRAWS) % 2 == 0) & np.isfinite(guessed).any()

    def starts(self, x: np.ndarray) -> np.ndarray:
        """[state, ..., stretches] of `x` [..., unknowns]."""
        whole = np.tile(self._given, (*x.shape[:-1], 1, 1))
        whole[..., self._open[0], self._open[1]] = x[..., self._count :]
        constants = dict(zip(self.law.constants, np.moveaxis(x, -1, 0)[..., None]))
        for state, formula in self.law.formulas.starts.items():
            values: dict[Kind, Any] = {"constant": constants, "input": self._along.u[0][:, self._opens]}
            whole[..., state, self._opens] = evaluate(formula, values, np)
        return np.moveaxis(whole, -2, 0)

    def misses(self, x: np.ndarray, every: int) -> np.ndarray:
        constants = dict(zip(self.law.constants, np.moveaxis(x, -1, 0)[..., None]))
        found = self.follower.channels(constants, self.starts(x), self._along, every)[:, self._read]
        readings = self._along.readings[1:, self._read]
        misses = ((np.moveaxis(found, (2, 3), (0, 1)) - readings) / self._spreads[:, None])[..., np.isfinite(readings)]
        return np.arcsinh(misses)


def _searched(misfit: _Misfit, step: float) -> np.ndarray:
    """The best vector, and the others that fit alike and are as plausible."""
    x, from_guess = misfit.draw(np.random.default_rng(0))
    unit = _LEAST_UNIT * misfit.typical
    z = np.arcsinh(x / unit)  # nearly logarithms, in which a product that the data fix is a straight valley
    for count, interval, steps in _ROUNDS:
        every = max(1, round(interval / step))

        def residuals(z: np.ndarray, every: int = every) -> np.ndarray:
            pull = _FAINT * np.arcsinh(_LEAST_UNIT * np.sinh(z))
            return np.concatenate([misfit.misses(unit * np.sinh(z), every), pull], axis=-1)

        order = np.argsort(mean_square(residuals(z[:, None]))[:, 0])
        # The best from the guesses always goes on, and so does the best whose constants are all positive.
        favoured = [*order[from_guess[order]][:1], *order[negatives(z[order], misfit.roles) == 0][:1]]
        kept = list(dict.fromkeys([*favoured, *order]))[:count]
        z, from_guess = descend(residuals, z[kept], np.ones_like, steps)[0], from_guess[kept]
    if len(swapped := _swapped(unit * np.sinh(z[np.argmin(mean_square(residuals(z[:, None])))]), misfit)):
        z = np.vstack([z, descend(residuals, np.arcsinh(swapped / unit), np.ones_like, steps)[0]])
    x = unit * np.sinh(z)
    cost = mean_square(misfit.misses(x[:, None], every))[:, 0]
    if not np.isfinite(cost.min()):
        raise InputError("The law is not finite along the data for any constants that were tried. Check law.rate.")
    alike = x[np.argsort(cost)[: np.sum(cost <= _TIE * cost.min() + _ROUGH**2)]]
    guessed = np.array([misfit.law.guesses.get(name, np.nan) for name in misfit.law.constants])
    typical = unit[: len(guessed)]
    away = np.nansum(np.abs(np.arcsinh(alike[:, : len(guessed)] / typical) - np.arcsinh(guessed / typical)), axis=1)
    signs = negatives(alike, misfit.roles)
    order = np.lexsort((signs, away.round(1)))
    return alike[order[signs[order] <= signs[order[0]]]]


def _swapped(best: np.ndarray, misfit: _Misfit) -> np.ndarray:
    """`best` with two constants exchanged. With a hidden state that often leads to a twin, which no draw came near."""
    count = len(misfit.law.constants)
    pairs = list(itertools.combinations(range(count), 2))[: _MOST_SWAPS * (len(best) > count)]
    x = np.tile(best, (len(pairs), 1))
    for own, (i, j) in zip(x, pairs):
        own[[i, j]] = best[[j, i]]
    return x


def _all_along(
    follower: Follower, values: dict[str, float], starts: np.ndarray, time_grid: TimeGrid, readings: np.ndarray
) -> np.ndarray:
    """[rows, state]: the measured states drive the hidden ones through each whole recording."""
    recordings = time_grid.recordings
    rows = np.minimum(recordings.first + np.arange(np.diff(recordings.bounds).max())[:, None], recordings.last)
    t = recordings.t[rows]
    u = np.stack([_mean_inputs(time_grid, index, grid) for index, grid in enumerate(t.T)], axis=-1)
    along = Stretches(t, u, readings[rows].swapaxes(1, 2))
    starts = np.where(np.isnan(along.readings[0, : follower.size]), starts, along.readings[0, : follower.size])
    found = np.concatenate([starts[None], follower.channels(values, starts, along, 1)[:, : follower.size]])
    path = np.empty((len(readings), follower.size))
    path[rows] = np.where(np.isfinite(found), found, starts).swapaxes(1, 2)
    return path

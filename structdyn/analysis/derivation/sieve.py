"""Scores formulas for one equation on a linearised fit, in which a term is one column and its factor is linear."""

import functools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import leastsq

from structdyn.analysis.derivation.formula import Formula, Term
from structdyn.analysis.derivation.grammar import Form, forms, waves_in
from structdyn.analysis.derivation.places import Equation, Place, Points
from structdyn.analysis.derivation.response import Response, basis_of
from structdyn.fit.rule import penalty
from structdyn.model.laws.tree import Kind, evaluate

_DIRECTIONS = 100  # among the residuals; smooth terms hardly reach any further ones
_MOST_SAMPLES, _MOST_COLUMNS = 12_000_000, 12_000  # of all the terms that are tried for an equation
_CLOSER_LOOK = 8  # forms for each that is wanted, whose constants are also moved off their grid
_LEAST_TURN = 1.0  # radians
_NUDGE = 1e-5  # of a step
_MISSED = 1.3  # times the noise's squares: more than that may be the linearisation's own error


@dataclass(frozen=True)
class Scored:
    formula: Formula
    squares: float
    settled: bool  # if not, the squares are only what its constants promise


class Stock:
    """The samples of a place's shortest forms, each on a grid of its constants."""

    def __init__(self, points: Points, shared: Mapping[str, float], share: float) -> None:
        place, self.forms = points.place, list[Form]()
        width = len(points.acts) * len(points.values["time"][0])
        self.samples = np.empty((int(share * min(_MOST_COLUMNS, _MOST_SAMPLES / width)), width))
        grids, count = [], 0
        for form in (own for own in forms(place.variables, bool(place.by)) if place.admits(own.node)):
            if _only_mimics(form, points.values, shared):
                continue
            grid, neighbours = _grid(form, points, shared)
            constants = {own.name: values[:, None] for own, values in zip(form.constants, grid.T)}
            samples = place.samples(form.node, points.values | {"constant": {**shared, **constants}}).reshape(-1, width)
            sizes = np.sqrt(np.einsum("ij,ij->i", samples, samples))
            sound = np.isfinite(sizes) & (sizes > 0)
            if count + sound.sum() > len(self.samples):
                break
            if sound.any():
                own = np.arange(len(grid))[:, None, None]
                places = (count + np.cumsum(sound) - 1)[np.where(sound[neighbours], neighbours, own)]
                steps = np.abs(np.diff(grid[neighbours, np.arange(2)[:, None]]))[..., 0] / 2
                grids.append((np.full(sound.sum(), len(self.forms)), grid[sound], steps[sound], places[sound]))
                self.samples[count : (count := count + sound.sum())] = samples[sound] / sizes[sound, None]
                self.forms.append(form)
        self.samples = self.samples[:count]
        self.owner, self.values, self.steps, self.neighbours = map(np.concatenate, zip(*grids))
        self.linear = np.flatnonzero(np.array([form.length <= 1 for form in self.forms])[self.owner])


def _only_mimics(form: Form, values: Mapping[Kind, Any], shared: Mapping[str, float]) -> bool:
    """A wave with no scale, of what hardly changes, is a plain power by the accident of its unit."""
    if form.is_product or any(own.kind != "shift" for own in form.constants):
        return False
    unshifted: dict[Kind, Any] = {**values, "constant": {**shared, **{own.name: 0.0 for own in form.constants}}}
    return any(np.ptp(evaluate(wave.arguments[0], unshifted, np)) < _LEAST_TURN for wave in waves_in(form.node))


def _grid(form: Form, points: Points, shared: Mapping[str, float]) -> tuple[np.ndarray, np.ndarray]:
    """[any, 2] values of its constants, and [any, 2, 2] the places of those before and after, along each."""
    axes: list[np.ndarray] = []
    for constant in form.constants:
        earlier = {own.name: axis[..., None] for own, axis in zip(form.constants, axes)}
        grid = constant.grid(points.values | {"constant": {**shared, **earlier}}, len(form.constants) > 1)
        axes = list(np.broadcast_arrays(*(axis[..., None] for axis in axes), grid))
    axes = [axis.reshape(len(axis), -1) for axis in axes] or [np.zeros((1, 1))]
    places = np.pad(np.arange(axes[0].size).reshape(axes[0].shape), 1, "edge")
    neighbours = np.stack([places[:-2, 1:-1], places[2:, 1:-1], places[1:-1, :-2], places[1:-1, 2:]], axis=-1)
    return np.stack([axes[0], axes[-1]], axis=-1).reshape(-1, 2), neighbours.reshape(-1, 2, 2)


class Stocks:
    """For one response. States of first order have the same terms, so they share one."""

    def __init__(self, response: Response) -> None:
        self.points = functools.cache(lambda place: Points(place, response.track))
        self._response, self._stocks = response, dict[tuple, Stock]()

    def of(self, place: Place, equation: Equation, shared: Mapping[str, float]) -> Stock:
        if (key := (place.variables, place.by, place.moving)) not in self._stocks:
            self._stocks[key] = Stock(self.points(place), shared, 1 / len(equation.places))
        return self._stocks[key]

    def linear_changes(self, equation: Equation) -> np.ndarray:
        """Of the residuals, by the linear terms of an equation."""
        stocks = ((place, self.of(place, equation, equation.shared)) for place in equation.places)
        changes = [self.points(place).spread(stock.samples[stock.linear]) for place, stock in stocks]
        return self._response.forward(np.hstack(changes))


class Sieve:
    def __init__(
        self, response: Response, stocks: Stocks, equation: Equation, wanted: np.ndarray, others: np.ndarray
    ) -> None:
        """A formula is to make the change `wanted` of the residuals. Any of the columns `others` may help it."""
        self.equation, self._variance = equation, response.variance
        self._points = {place: stocks.points(place) for place in equation.places}
        self._stocks = [stocks.of(place, equation, equation.shared) for place in equation.places]
        rng, free = np.random.default_rng(0), basis_of(response.without_starts(others))
        mixed = 0
        for points, stock in zip(self._points.values(), self._stocks):
            picks = rng.integers(len(stock.samples), size=(_DIRECTIONS, 8))
            changes = response.forward(
                points.spread(np.sum(stock.samples[picks] * rng.normal(size=(*picks.shape, 1)), 1))
            )
            mixed = mixed + changes / max(np.linalg.norm(changes), 1e-300)
        directions = basis_of(mixed - free @ (free.T @ mixed))
        directions -= free @ (free.T @ directions)
        self.wanted, backward = directions.T @ response.without_starts(wanted), response.backward(directions)
        self._effects = {place: points.gathered(backward) for place, points in self._points.items()}
        columns = np.vstack(
            [stock.samples @ self._effects[place].T for place, stock in zip(self._points, self._stocks)]
        )
        self._columns = columns / np.linalg.norm(columns, axis=1, keepdims=True).clip(1e-300)
        self._forms = [(place, form) for place, stock in zip(self._points, self._stocks) for form in stock.forms]
        firsts = np.cumsum([0, *(len(stock.samples) for stock in self._stocks)])
        self._neighbours = np.vstack([first + stock.neighbours for first, stock in zip(firsts, self._stocks)])
        self._values, self._steps = (
            np.vstack([getattr(own, key) for own in self._stocks]) for key in ("values", "steps")
        )
        self._edges = np.append(0, np.cumsum(np.concatenate([np.bincount(own.owner) for own in self._stocks])))
        self._sizes = np.array([len(form.constants) for _, form in self._forms])
        self._charges = np.array([form.looks for _, form in self._forms]) + penalty(1) * (1 + self._sizes)
        self._misfit_of = functools.cache(lambda squares: float(self.misfit(squares)))
        self._column = functools.lru_cache(4096)(self._worked_out)

    def misfit(self, squares: np.ndarray | float) -> np.ndarray:
        """As evidence. Far above the noise only ratios count, since the linearisation has errors of its own."""
        most = _MISSED * len(self.wanted)
        ratio = np.asarray(squares) / self._variance / most
        return most * np.minimum(ratio, 1) + len(self.wanted) / 2 * np.log(np.maximum(ratio, 1))

    def score(self, scored: Scored) -> float:
        return self._misfit_of(scored.squares) + scored.formula.charge

    def leaves_noise(self, scored: Scored) -> bool:
        return scored.squares < _MISSED * len(self.wanted) * self._variance

    def simplest(self, count: int) -> list[Term]:
        plain = sorted((form.looks, i) for i, (_, form) in enumerate(self._forms) if form.is_product)
        return [Term(*self._forms[i]) for _, i in plain[:count]]

    def promised(self, formula: Formula) -> Scored:
        """With its factors fitted, and its other constants as far as their slopes tell."""
        if not (formula.fitted_shared or any(term.values for term in formula.terms)):
            return self.settled(formula)
        return Scored(formula, float(np.sum(self._left(formula)[1] ** 2)), False)

    def settled(self, formula: Formula) -> Scored:
        first, steps = self._constants(formula)
        if 0 < len(first) < len(self.wanted):

            def misses(moves: np.ndarray) -> np.ndarray:
                return self._solved(self._matrix(formula, first + steps * (moves - 1)))[1]

            options = {"ftol": 1e-4, "epsfcn": 1e-11, "factor": 1.0, "diag": np.ones(len(first))}
            moves = leastsq(misses, np.ones(len(first)), full_output=True, maxfev=15 * (len(first) + 1), **options)[0]
            first = first + steps * (moves - 1)
        factors, left = self._solved(self._matrix(formula, first))
        values = iter(first.tolist())
        terms = [
            replace(term, values=tuple(next(values) for _ in term.values), factor=float(factor))
            for term, factor in zip(formula.terms, factors)
        ]
        shared = {**formula.shared, **dict(zip(formula.fitted_shared, values))}
        return Scored(Formula(tuple(terms), shared), float(left @ left), True)

    def longer(self, formula: Formula, count: int, most: int) -> Iterator[Scored]:
        """With one more term: the `count` most promising for each number of constants up to `most`."""
        basis, left = self._left(formula)
        along = self._columns @ np.column_stack([basis, left])
        gains = np.nan_to_num(along[:, -1] ** 2 / (1 - np.einsum("ij,ij->i", along[:, :-1], along[:, :-1])).clip(1e-13))
        squares, best = left @ left, np.maximum.reduceat(gains, self._edges[:-1])
        order = np.argsort(self.misfit((squares - best).clip(0)) + self._charges)
        tops = np.flatnonzero(gains == np.repeat(best, np.diff(self._edges)))
        tops = tops[np.searchsorted(tops, self._edges[:-1])]  # each form's best place on its grid
        for size in range(min(3, most)):
            chosen = order[self._sizes[order] == size][: _CLOSER_LOOK * count if size else count]
            picks = tops[chosen]
            slopes = np.diff(self._columns[self._neighbours[picks, :size]], axis=2)[:, :, 0]
            blocks = np.concatenate([self._columns[picks, None], slopes], axis=1)
            spans = np.linalg.qr((blocks - blocks @ basis @ basis.T).mT)[0]
            promised = (squares - np.sum((left @ spans) ** 2, axis=1)).clip(0)
            for i in np.argsort(self.misfit(promised) + self._charges[chosen])[:count]:
                values, steps = (tuple(own[picks[i], :size].tolist()) for own in (self._values, self._steps))
                place, form = self._forms[chosen[i]]
                longer = replace(formula, terms=(*formula.terms, Term(place, form, values, steps)))
                yield Scored(longer, float(promised[i]), False)

    def _worked_out(self, place: Place, form: Form, constants: tuple[tuple[str, float], ...]) -> np.ndarray:
        values: dict[Kind, Any] = {**self._points[place].values, "constant": dict(constants)}
        return self._effects[place] @ place.samples(form.node, values).ravel()

    def _constants(self, formula: Formula) -> tuple[np.ndarray, np.ndarray]:
        """Those that are no factors, and their steps."""
        pairs = [pair for term in formula.terms for pair in zip(term.values, term.steps)]
        pairs += [(formula.shared[name], formula.step_of(name)) for name in formula.fitted_shared]
        return np.array([value for value, _ in pairs]), np.array([step for _, step in pairs])

    def _matrix(self, formula: Formula, constants: np.ndarray) -> np.ndarray:
        values = constants.tolist()
        shared = dict(zip(formula.fitted_shared, values[len(values) - len(formula.fitted_shared) :]))
        columns, left = np.empty((len(self.wanted), len(formula.terms))), iter(values)
        for i, term in enumerate(formula.terms):
            own = (*zip(term.constants, left), *((name, shared.get(name, 0.0)) for name in term.shared))
            columns[:, i] = self._column(term.place, term.form, own)
        return columns

    def _solved(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The factors, and what they leave."""
        sizes = np.sqrt(np.einsum("ij,ij->j", columns, columns))
        if not (np.isfinite(sizes).all() and sizes.all()):
            return np.zeros(len(sizes)), 2 * self.wanted
        factors = np.linalg.lstsq(columns / sizes, self.wanted, rcond=1e-11)[0] / sizes
        return factors, self.wanted - columns @ factors

    def _left(self, formula: Formula) -> tuple[np.ndarray, np.ndarray]:
        """A basis of what its constants can change, and what lies outside that."""
        values, steps = self._constants(formula)
        factors = self._solved(columns := self._matrix(formula, values))[0]
        slopes = [(self._matrix(formula, values + step) - columns) @ factors for step in np.diag(_NUDGE * steps)]
        basis = basis_of(np.nan_to_num(np.column_stack([columns, *slopes]), posinf=0, neginf=0))
        return basis, self.wanted - basis @ (basis.T @ self.wanted)

"""Searches each equation about one fit, and picks the whole formulas that are worth a fit of their own."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from structdyn.analysis.derivation.entry import Entry
from structdyn.analysis.derivation.formula import Formula
from structdyn.analysis.derivation.places import Equation
from structdyn.analysis.derivation.response import Response
from structdyn.analysis.derivation.search import Search, distinct
from structdyn.analysis.derivation.sieve import Sieve, Stocks
from structdyn.analysis.discovery.candidates import Fitted
from structdyn.fit import thresholds
from structdyn.model.unknowns import Status

_BEST, _RUNNERS, _PLAIN = 4, 6, 2  # whole formulas; those that an equation offers; and its sums of products besides
_MISJUDGED = 10.0  # times the least squares: what a plainer formula may seem to leave and still get a fit

Offer = tuple[float, Formula]  # with its score beyond the best one's


@dataclass(frozen=True)
class Offers:
    """For one equation."""

    best: list[Offer]
    plain: list[Formula]  # sums of products
    close: bool  # whether the first promises to leave only noise


class Proposer:
    def __init__(self, equations: Sequence[Equation]) -> None:
        self._equations, self._tried = equations, set[frozenset]()
        self._known: dict[Equation, list[Formula]] = {equation: [] for equation in equations}

    def about(
        self, reference: Fitted, response: Response, fitted: Sequence[Formula], loosely: bool
    ) -> tuple[list[Formula], list[Formula]]:
        """Those that are new, and the likely ones if the best promises only noise.

        `loosely`, the other equations may change a little too, since a term may pay only then.
        """
        stocks, offers = Stocks(response), list[Offers]()
        for equation in self._equations:
            wanted, others = _wanted(reference, response, stocks, equation)
            helping = [stocks.linear_changes(own) for own in self._equations if loosely and own is not equation]
            sieve = Sieve(response, stocks, _as_shared_by(reference, equation), wanted, np.hstack([others, *helping]))
            if not len(sieve.wanted):
                return [], []
            offers.append(_offers(sieve, [own.at(equation.places) for own in fitted] + self._known[equation]))
            self._known[equation] = [formula for _, formula in offers[-1].best]
        firsts = [own.best[0][1] for own in offers]
        close, sums = all(own.close for own in offers), sorted(_sums(offers), key=lambda offer: offer[0])
        # About the learned model, one runner-up is fitted however far behind it is.
        likely = [own for score, own in sums if score < thresholds.TWIN or not (close or isinstance(reference, Entry))]
        likely += [own for _, own in sums[1:2] if not isinstance(reference, Entry)]
        plain = [_joined([(own.plain or [first])[0] for own, first in zip(offers, firsts)])]
        plain += [
            _joined([*firsts[:i], other, *firsts[i + 1 :]]) for i, own in enumerate(offers) for other in own.plain
        ]
        chosen = self._fresh(likely, _BEST) + self._fresh(plain, len(plain))
        return chosen, likely * close

    def _fresh(self, formulas: Sequence[Formula], most: int) -> list[Formula]:
        found = list({own.key: own for own in formulas if own.terms and own.key not in self._tried}.values())[:most]
        self._tried |= {own.key for own in found}
        return found


def _offers(sieve: Sieve, known: Sequence[Formula]) -> Offers:
    found = Search(sieve).best(known)
    first, least = found[0], sieve.score(found[0])
    best = [(sieve.score(own) - least, own.formula) for own in distinct(found, _RUNNERS)]
    close, near = sieve.leaves_noise(first), [own for own in found if own.squares < _MISJUDGED * first.squares]
    # The linearisation has errors of its own, which more terms would fit.
    shorter = [own for own in (near if close else found) if len(own.formula.terms) < len(first.formula.terms)]
    best += [(min(sieve.score(own) - least, 1.0), own.formula) for own in shorter[:1]]
    # The search underrates a rate that holds its state firmly, unless the fit that it began from does so too.
    products = [own for own in near if all(term.form.is_product for term in own.formula.terms)]
    plain = [] if sieve.equation.shared else distinct(products, _PLAIN)
    return Offers(best, [own.formula for own in plain] if plain and plain[0] is not first else [], close)


def _sums(offers: Sequence[Offers]) -> Iterator[Offer]:
    """The best for every equation, and the same with another for one or two of them."""
    for changed in itertools.combinations(range(len(offers)), min(2, len(offers))):
        for chosen in itertools.product(*(own.best[: None if i in changed else 1] for i, own in enumerate(offers))):
            yield sum(score for score, _ in chosen), _joined([formula for _, formula in chosen])


def _joined(formulas: Sequence[Formula]) -> Formula:
    """With the terms in the order in which a person would write them."""
    terms = [term for formula in formulas for term in formula.terms]
    terms.sort(key=lambda term: (not term.place.by, term.place.section, term.place.targets, term.form.length))
    return Formula(tuple(terms), {name: value for formula in formulas for name, value in formula.shared.items()})


def _as_shared_by(reference: Fitted, equation: Equation) -> Equation:
    terms, shared = (reference.formula.terms, reference.formula.shared) if isinstance(reference, Entry) else ((), {})
    held = {name: shared.get(name, 0.0) for term in terms for name in term.shared if name in equation.shared}
    return replace(equation, shared=equation.shared | held)


def _wanted(reference: Fitted, response: Response, stocks: Stocks, equation: Equation) -> tuple[np.ndarray, np.ndarray]:
    """What a formula for this equation must do to the residuals, and what the other unknowns can do."""
    others = np.zeros((len(response.residuals), 0))
    if response.smoothed:
        return -response.residuals, others
    if len(columns := _other_unknowns(reference, equation)):
        objective = reference.problem.objective(reference.estimate)
        others = objective.jacobian(objective(reference.estimate.point), columns).by_values[response.readings]
        others = np.pad(others, ((0, len(response.residuals) - len(others)), (0, 0)))
    return response.forward(_supplied(reference, response, stocks, equation))[:, 0] - response.residuals, others


def _supplied(reference: Fitted, response: Response, stocks: Stocks, equation: Equation) -> np.ndarray:
    """[rows × equations, 1]: the part of the fit that a formula would take the place of."""
    model = reference.problem.model
    if isinstance(reference, Entry):
        supplied, formula = np.zeros((len(response.track.t) * (model.size - model.n), 1)), reference.formula
        for term in formula.at(equation.places).terms:
            points = stocks.points(term.place)
            samples = term.place.samples(term.form.node, points.values | {"constant": formula.values_for(term)}, False)
            supplied += term.factor * points.spread(np.nan_to_num(samples).reshape(1, -1))
        return supplied
    supplied = response.fitted
    if model.law:
        given = model.packing.where(lambda role: role.status in (Status.REQUIRED, Status.HELD))
        supplied = supplied - response.equations(response.weights * given)
    return (supplied * np.isin(np.arange(supplied.shape[1]), equation.rows)).reshape(-1, 1)


def _other_unknowns(reference: Fitted, equation: Equation) -> np.ndarray:
    """The masses, the sensors' weights, and the law's constants beyond those of this equation's formula."""
    unknowns, law = reference.problem.unknowns, reference.problem.model.law
    chosen = np.zeros(unknowns.size, bool)
    for name, role in unknowns.roles.items():
        chosen[unknowns.columns[name]] = role.block in ("sensors", "recording") or name in ("law", "log_masses")
    if isinstance(reference, Entry) and law:
        own = [law.constants.index(name) for name in reference.written.constants_at(equation.places)]
        chosen[unknowns.columns["law"][own]] = False
    return np.flatnonzero(chosen & unknowns.free(reference.estimate.kept))

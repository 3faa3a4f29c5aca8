"""What a search has found, as the entries of `metrics["derived"]`, and where formulas that fit alike part."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from structdyn.analysis.derivation.contest import Contest, Ranked
from structdyn.analysis.derivation.entry import Entry
from structdyn.analysis.derivation.formula import Formula, Term, names_of
from structdyn.analysis.derivation.places import Place, Points
from structdyn.fit import thresholds
from structdyn.model.laws.tree import Kind, Symbol, symbols

_MOST_RIVALS, _MOST_ROWS = 3, 8
# Shares of a force or a rate by which two formulas may differ: as one, as not worth a doubt, and as easily told apart.
_SAME, _SLIGHT, _APART = 0.001, 0.01, 0.1
_POINTS = 2000


@dataclass(frozen=True)
class Parting:
    share: float  # of the force or the rate
    where: dict[Symbol, float]


Rivals = list[tuple[Entry, Parting]]


def rivals_of(contest: Contest) -> Rivals:
    """The formulas that fit about as well as the best, and differ from it within twice the data's range."""
    best, found = contest.ranking[0], Rivals()
    for other in (own.entry for own in contest.ranking[1:] if own.score < best.score + _margin(best, own)):
        partings = [_parting(own.formula, other.formula, contest) for own in (best.entry, *(own for own, _ in found))]
        if all(own.share > _SAME for own in partings):
            found.append((other, partings[0]))
    return sorted(found, key=lambda rival: rival[1].share < _SLIGHT)[:_MOST_RIVALS]


def _margin(best: Ranked, other: Ranked) -> float:
    """The same with one more term is a rival only as it would be in any run."""
    return thresholds.UNDECIDED if best.entry.formula.key < other.entry.formula.key else thresholds.TWIN


def findings(contest: Contest, rivals: Rivals) -> dict[str, Any]:
    names, apart = names_of(contest.learned.problem.model.blueprint.columns), {id(own): place for own, place in rivals}

    def row(ranked: Ranked) -> dict[str, Any]:
        entry, place = ranked.entry, apart.get(id(ranked.entry))
        return {
            "formulas": entry.shown,
            "size": entry.formula.size,
            "misfit": np.sqrt(entry.estimate.loss),
            "evidence": contest.ranking[0].evidence - ranked.evidence,
            "charge": entry.formula.charge,
            "rival": place and {"share": place.share, "at": {names[own]: x for own, x in place.where.items()}},
        }

    rows: list[dict[str, Any]] = []
    for own in map(row, contest.ranking):  # two that leave the very same are one formula, written in two ways
        twice = any(
            own["size"] == old["size"] and math.isclose(own["misfit"], old["misfit"], rel_tol=1e-6) for old in rows
        )
        rows += [own] * bool(own["rival"] or (len(rows) < _MOST_ROWS and not twice))
    misfit = np.sqrt(contest.learned.estimate.loss)
    learned = {"misfit": misfit, "evidence": contest.against, "allowance": contest.allowance}
    return {"candidates": rows, "learned": learned, "doubts": [*_doubts(contest, [own["rival"] for own in rows])]}


def _doubts(contest: Contest, rivals: list[dict[str, Any] | None]) -> Iterator[str]:
    if contest.learned.problem.task.out_of_time:
        yield "The search for a formula ran out of time, so it may have missed one. Raise train.seconds."
    if not contest.has_winner:
        yield "No short formula fits as well as the learned model, so that is kept. It holds only where the data went."
        return
    if contest.leaves_pattern:
        yield (
            "The formula fits as well as the learned model, but both leave a pattern, so it is hardly the whole law. "
            "Look for a hidden body, an input or a disturbance."
        )
    if hidden := _bendable(contest):
        yield (
            f"The formula holds {', '.join(hidden)}, which nobody measured. With another meaning of that, another "
            "formula would fit as well. Trust its forecasts of what was measured, and measure more to confirm its form."
        )
    if alike := [own for own in rivals if own and own["share"] > _SLIGHT]:
        clearest = max(alike, key=lambda own: own["share"])
        where = ", ".join(f"{name} = {value:.3g}" for name, value in clearest["at"].items())
        yield (
            f"{len(alike) + 1} formulas fit about as well, so this one may not be the law. They part by "
            f"{min(clearest['share'], 9.99):.0%} at {where}: record there to tell them apart. "
            "A forecast's interval covers them all."
        )


def _bendable(contest: Contest) -> list[str]:
    """The hidden states in the best formula. Only a pair law leaves a hidden body no freedom."""
    problem, terms = contest.learned.problem, contest.ranking[0].entry.formula.terms
    n, names = problem.model.n, names_of(problem.model.blueprint.columns)
    followed, met = problem.model.layout.followed(problem.task.seen), _variables(*terms)
    met += [Symbol("state", term.place.targets[0][0]) for term in terms if term.place.section == "rate"]
    places = {own: int(own.key) + 2 * n * (own.kind == "state") for own in met if own.kind in ("position", "state")}
    return [names[own] for own, place in places.items() if not followed[place]]


def _parting(one: Formula, other: Formula, contest: Contest) -> Parting:
    """The nearest place to the data at which they clearly differ, or else the place at which they differ most."""
    rng, terms = np.random.default_rng(0), one.terms + other.terms
    points = {term.place: Points(term.place, contest.track) for term in terms}
    met = {own: points[term.place].values[own.kind][own.key] for term in terms for own in _variables(term)}
    beyond = np.zeros(_POINTS)
    there: dict[Kind, Any] = {"time": {0: beyond}}
    for symbol, values in met.items():
        low, high = values.min(), values.max()
        least = max(low - (high - low) / 2, low / 2 if low > 0 else -np.inf)  # what was always positive may have to be
        wider = there.setdefault(symbol.kind, {})[symbol.key] = rng.uniform(least, high + (high - low) / 2, _POINTS)
        beyond = np.maximum(beyond, np.abs(wider - (low + high) / 2) / (high - low or 1.0))
    first, second = (_equations(own, points, there) + np.zeros((_POINTS, len(contest.typical))) for own in (one, other))
    sizes = np.maximum(np.minimum(np.abs(first), np.abs(second)), contest.typical)
    shares = np.nan_to_num(np.abs(first - second) / sizes).max(axis=1)
    best = np.argmin(np.where(shares >= min(_APART, shares.max()), beyond, np.inf))
    common = {term.key for term in one.terms} & {term.key for term in other.terms}
    differing = _variables(*(term for term in terms if term.key not in common)) or list(met)
    return Parting(float(shares[best]), {own: float(there[own.kind][own.key][best]) for own in differing})


def _variables(*terms: Term) -> list[Symbol]:
    return [own for own in symbols(*(term.form.node for term in terms)) if own.kind != "constant"]


def _equations(formula: Formula, points: dict[Place, Points], there: dict[Kind, Any]) -> Any:
    """[points, equations]"""
    return sum(
        term.factor
        * term.place.samples(term.form.node, there | {"constant": formula.values_for(term)}, checked=False).T
        @ points[term.place].acts
        for term in formula.terms
    )

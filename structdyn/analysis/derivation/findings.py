"""What a search has found, as the entries of `metrics["derived"]`, and where formulas that fit alike part."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from structdyn.analysis.derivation.contest import Contest, Ranked
from structdyn.analysis.derivation.entry import Entry
from structdyn.analysis.derivation.formula import Formula, names_of
from structdyn.analysis.derivation.places import Place, Points
from structdyn.analysis.derivation.response import Track
from structdyn.fit import thresholds
from structdyn.model.laws.tree import Kind, Symbol, symbols

_MOST_RIVALS, _MOST_ROWS = 3, 8
_SAME, _APART = (
    0.01,
    0.1,
)  # of a force or a rate: formulas that differ by less are one, and by more are easily told apart
_POINTS = 2000


@dataclass(frozen=True)
class Parting:
    share: float  # of the force or the rate
    where: dict[Symbol, float]


def rivals_of(contest: Contest) -> list[tuple[Entry, Parting]]:
    """The formulas that fit about as well as the best, and differ from it within twice the data's range."""
    best, found = contest.ranking[0], list[tuple[Entry, Parting]]()
    for other in (own.entry for own in contest.ranking[1:] if own.score < best.score + _margin(best, own)):
        partings = [
            parting(own.formula, other.formula, contest.track) for own in (best.entry, *(own for own, _ in found))
        ]
        if all(own.share > _SAME for own in partings):
            found.append((other, partings[0]))
    return found[:_MOST_RIVALS]


def _margin(best: Ranked, other: Ranked) -> float:
    """The same with one more term is a rival only as it would be in any run."""
    return thresholds.UNDECIDED if best.entry.formula.key < other.entry.formula.key else thresholds.TWIN


def findings(contest: Contest, rivals: list[tuple[Entry, Parting]]) -> dict[str, Any]:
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

    rows, doubts = [row(own) for own in contest.ranking[:_MOST_ROWS]], []
    if alike := [own for own in rows if own["rival"]]:
        clearest = max((own["rival"] for own in alike), key=lambda own: own["share"])
        where = ", ".join(f"{name} = {value:.3g}" for name, value in clearest["at"].items())
        doubts.append(
            f"{len(alike) + 1} formulas fit about as well, so this one may not be the law. They part by "
            f"{min(clearest['share'], 9.99):.0%} at {where}: record there to tell them apart. "
            "A forecast's interval covers them all."
        )
    if not contest.has_winner:
        doubts.append(
            "No short formula fits as well as the learned model, so that is kept. It holds only where the data went."
        )
    learned = {
        "misfit": np.sqrt(contest.learned.estimate.loss),
        "evidence": contest.against,
        "allowance": contest.allowance,
    }
    return {"candidates": rows, "learned": learned, "doubts": doubts}


def parting(one: Formula, other: Formula, track: Track) -> Parting:
    """The nearest place to the data at which they clearly differ, or else the place at which they differ most."""
    rng, (mine, theirs) = np.random.default_rng(0), ({term.key for term in own.terms} for own in (one, other))
    points = {term.place: Points(term.place, track) for term in one.terms + other.terms}
    met = {
        own: points[term.place].values[own.kind][own.key]
        for term in one.terms + other.terms
        for own in _variables(term.form.node)
    }
    wider, beyond = {}, np.zeros(_POINTS)
    for symbol, values in met.items():
        low, high = values.min(), values.max()
        least = low / 2 if low > 0 else low - (high - low) / 2  # what was always positive may well have to be
        wider[symbol] = rng.uniform(max(least, low - (high - low) / 2), high + (high - low) / 2, _POINTS)
        beyond = np.maximum(beyond, np.abs(wider[symbol] - (low + high) / 2) / (high - low or 1.0))
    there: dict[Kind, Any] = {"time": {0: beyond}}
    for symbol, values in wider.items():
        there.setdefault(symbol.kind, {})[symbol.key] = values
    first, second = (_equations(own, points, there) for own in (one, other))
    typical = np.sqrt(np.mean(np.nan_to_num(first[beyond <= max(0.5, beyond.min())]) ** 2, axis=0)).clip(1e-300)
    shares = np.nan_to_num(np.abs(first - second) / np.maximum(np.minimum(np.abs(first), np.abs(second)), typical)).max(
        axis=1
    )
    best = np.argmin(np.where(shares >= min(_APART, shares.max()), beyond, np.inf))
    differing = [own for _, node in mine ^ theirs for own in _variables(node)] or list(met)
    return Parting(float(shares[best]), {own: float(wider[own][best]) for own in met if own in differing})


def _variables(node: Any) -> list[Symbol]:
    return [own for own in symbols(node) if own.kind != "constant"]


def _equations(formula: Formula, points: dict[Place, Points], there: dict[Kind, Any]) -> Any:
    """[points, equations]"""
    return sum(
        term.factor
        * term.place.samples(term.form.node, there | {"constant": formula.values_for(term)}, checked=False).T
        @ points[term.place].acts
        for term in formula.terms
    )

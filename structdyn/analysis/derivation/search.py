"""Searches the sums of terms for one equation. The best few of each size gain a term, lose one, or are made plainer."""

import collections
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from structdyn.analysis.derivation.formula import Formula
from structdyn.analysis.derivation.sieve import Scored, Sieve

_WIDTH = 4  # formulas of each size that are followed up
_SETTLED = 12  # at most, to find those
_SWEEPS = 3
_FEW, _SEVERAL = 6, 14  # of the simplest terms, of which all small sums are tried
_HOPELESS = 30.0  # a score this far behind the best of its size, or a charge this far above the best score


class Search:
    def __init__(self, sieve: Sieve) -> None:
        self._sieve, self._found = sieve, collections.defaultdict[int, dict[frozenset, Scored]](dict)
        self._followed: set[frozenset] = set()
        self._tries = collections.Counter[frozenset]()

    def best(self, known: Sequence[Formula]) -> list[Scored]:
        """The best first. `known` are formulas to begin from, which have done well in earlier searches."""
        sieve = self._sieve
        for formula in known:
            self._keep(sieve.settled(formula))
        self._begin()
        for _ in range(_SWEEPS):
            followed = len(self._followed)
            for size in range(sieve.equation.longest + 2):
                leaders, shorter = self._leaders(size), self._least(size - 1)
                for scored in leaders:
                    self._follow(scored.formula, grow=size < sieve.equation.longest)
                if size > 3 and self._least(size - 3) <= min(shorter, self._least(size)):
                    break  # three more constants have brought nothing
            if len(self._followed) == followed:
                break
        found = (own for size in range(sieve.equation.longest + 1) for own in self._found[size].values() if own.settled)
        return sorted(found, key=sieve.score)

    def _begin(self) -> None:
        """A sum may be good though no part of it is, so the simplest terms are tried in all their sums."""
        sieve, terms = self._sieve, self._sieve.simplest(_SEVERAL)
        rests = {name: value for name, value in sieve.equation.rests.items() if value}
        for count in range(4):
            for chosen in itertools.combinations(terms, count):
                self._keep(sieve.promised(Formula(chosen, rests)))
        for chosen in itertools.chain(*(itertools.combinations(terms[:_FEW], count) for count in range(3))):
            for scored in sieve.longer(Formula(chosen, rests), 2):
                self._keep(scored)
        formula = Formula(tuple(terms), rests)
        while formula.terms:
            self._keep(scored := min(map(sieve.promised, _shorter(formula)), key=sieve.score))
            formula = scored.formula

    def _least(self, size: int) -> float:
        """The best score with at most so many constants."""
        found = (own for smaller in range(size + 1) for own in self._found[smaller].values() if own.settled)
        return min(map(self._sieve.score, found), default=math.inf)

    def _keep(self, scored: Scored) -> None:
        """A formula that was met before is tried again only if other values of its constants promise far more."""
        key, peers = scored.formula.key, self._found[scored.formula.size]
        old = peers.get(key)
        if old is None or (not old.settled and (scored.settled or scored.squares < old.squares)):
            peers[key] = scored
        elif old.settled and scored.squares < old.squares / 2 and self._tries[key] < 2:
            self._tries[key] += 1
            if (scored := self._sieve.settled(scored.formula)).squares < old.squares / 2:
                peers[key] = scored
                self._followed.discard(key)

    def _leaders(self, size: int) -> list[Scored]:
        """Constants are fitted only once their promise has put a formula among these."""
        peers, score, leaders = self._found[size], self._sieve.score, list[Scored]()
        for _ in range(_SETTLED):
            leaders = distinct(sorted(peers.values(), key=score), _WIDTH)
            if (next_up := next((own for own in leaders if not own.settled), None)) is None:
                break
            peers[next_up.formula.key] = self._sieve.settled(next_up.formula)
        return distinct(sorted((own for own in peers.values() if own.settled), key=score), _WIDTH)

    def _follow(self, formula: Formula, grow: bool) -> None:
        if formula.key in self._followed:
            return
        self._followed.add(formula.key)
        for scored in self._sieve.longer(formula, 3) if grow else ():
            self._keep(scored)
        for other in _shorter(formula):
            self._keep(self._sieve.promised(other))
            if other.key not in self._followed and self._tries[other.key | {"grown"}] == 0:
                self._tries[other.key | {"grown"}] += 1
                for scored in self._sieve.longer(other, 2):
                    self._keep(scored)
        for other in _plainer(formula):
            self._keep(self._sieve.promised(other))


def distinct(ranked: Sequence[Scored], count: int) -> list[Scored]:
    """The first few. Two that leave the very same are one formula, written in two ways."""
    found: list[Scored] = []
    for scored in ranked:
        if not any(math.isclose(scored.squares, own.squares, rel_tol=2e-4) for own in found):
            found.append(scored)
            if len(found) == count:
                break
    return found


def _shorter(formula: Formula) -> Iterator[Formula]:
    for index in range(len(formula.terms)):
        yield replace(formula, terms=formula.terms[:index] + formula.terms[index + 1 :])


def _plainer(formula: Formula) -> Iterator[Formula]:
    """With a free power rounded to a whole or half one, or with a place of rest at zero or away from it."""
    for index, term in enumerate(formula.terms):
        for place, constant in enumerate(term.form.constants):
            halves = 2 * term.values[place]
            for power in {math.floor(halves) / 2, math.ceil(halves) / 2} if constant.kind == "power" else ():
                if 0 < abs(power) <= 20:
                    values, steps = (own[:place] + own[place + 1 :] for own in (term.values, term.steps))
                    plain = replace(term, form=term.form.with_value(constant, power), values=values, steps=steps)
                    yield replace(formula, terms=(*formula.terms[:index], plain, *formula.terms[index + 1 :]))
    for name in dict.fromkeys(name for term in formula.terms for name in term.shared):
        others = {other: value for other, value in formula.rests.items() if other != name}
        yield replace(formula, rests=others if name in formula.rests else others | {name: 0.0})

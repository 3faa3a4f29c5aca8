"""Searches the sums of terms for one equation. The best few of each size gain a term, lose one, or are made plainer."""

import bisect
import collections
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from structdyn.analysis.derivation.formula import Formula, Term
from structdyn.analysis.derivation.sieve import Scored, Sieve

_WIDTH = 4  # formulas of each size that are followed up
_SETTLED = 12  # at most, to find those
_SWEEPS, _SWAPS = 3, 8  # the latter are other terms of each size, to take the place of one
_HIGHEST_POWER = 20
_BEHIND = 20.0
_FEW, _SEVERAL = 6, 14  # of the simplest terms, of which all small sums are tried


class Search:
    def __init__(self, sieve: Sieve) -> None:
        self._sieve, self._found = sieve, collections.defaultdict[int, dict[frozenset, Scored]](dict)
        self._best, self._followed = sieve.settled(Formula()), set[frozenset]()
        self._grown, self._tries = collections.Counter[frozenset](), collections.Counter[frozenset]()

    def best(self, known: Sequence[Formula]) -> list[Scored]:
        """The best first. `known` are formulas to begin from, which have done well in earlier searches."""
        sieve, longest = self._sieve, self._sieve.equation.longest
        for formula in known:
            self._keep(sieve.settled(formula))
        self._begin()
        for _ in range(_SWEEPS):
            followed = self._grown.total()
            for size in range(longest + 2):
                if size > self._most + 1 or size > self._best.formula.size + 3:  # more constants have brought nothing
                    break
                for scored in self._leaders(size):
                    if scored.formula.charge < self._bar:
                        self._follow(scored.formula)
            for shorter in _shorter(self._best.formula):  # two terms may stand for one
                for formula in _shorter(shorter):
                    self._grow(formula, 2)
            if self._grown.total() == followed:
                break
        found = (own for size in range(longest + 1) for own in self._found[size].values() if own.settled)
        return sorted(found, key=sieve.score)

    @property
    def _most(self) -> int:
        """Of constants that are worth a try. Once only noise is left, two more could not pay for themselves."""
        longest = self._sieve.equation.longest
        return min(longest, self._best.formula.size + 1) if self._sieve.leaves_noise(self._best) else longest

    @property
    def _bar(self) -> float:
        """The charge beyond which a formula is no rival then."""
        return self._best.formula.charge + _BEHIND if self._sieve.leaves_noise(self._best) else math.inf

    def _begin(self) -> None:
        """A sum may be good though no part of it is, so the simplest terms are tried in all their sums."""
        sieve, terms = self._sieve, self._sieve.simplest(_SEVERAL)
        shared = {name: value for name, value in sieve.equation.shared.items() if value}
        for count in range(4):
            for chosen in itertools.combinations(terms, count):
                self._keep(sieve.promised(Formula(chosen, shared)))
        for scored in sieve.longer(Formula((), shared), _SETTLED, self._most):  # a single term is always worth a fit
            self._keep(sieve.settled(scored.formula))
        for count in (1, 2):
            for chosen in itertools.combinations(terms[:_FEW], count):
                self._grow(Formula(chosen, shared), 2)
        formula = Formula(tuple(terms), shared)
        while formula.terms:
            self._keep(scored := min(map(sieve.promised, _shorter(formula)), key=sieve.score))
            formula = scored.formula

    def _keep(self, scored: Scored) -> None:
        """A formula that was met before is tried again only if other values of its constants promise far more."""
        key, peers = scored.formula.key, self._found[scored.formula.size]
        old = peers.get(key)
        if old is None or (not old.settled and (scored.settled or scored.squares < old.squares)):
            self._store(scored)
        elif old.settled and scored.squares < old.squares / 2 and self._tries[key] < 2:
            self._tries[key] += 1
            if (scored := self._sieve.settled(scored.formula)).squares < old.squares / 2:
                self._store(scored)
                self._followed.discard(key)
                del self._grown[key]

    def _store(self, scored: Scored) -> None:
        self._found[scored.formula.size][scored.formula.key] = scored
        if scored.settled and scored.formula.size <= self._sieve.equation.longest:
            self._best = min(self._best, scored, key=self._sieve.score)

    def _leaders(self, size: int) -> list[Scored]:
        """Constants are fitted only for those that promise most. Far above the noise a promise says little."""
        peers, sieve = self._found[size], self._sieve
        waiting = sorted((own for own in peers.values() if not own.settled), key=sieve.score)
        settled = sorted((own for own in peers.values() if own.settled), key=sieve.score)
        for scored in waiting[:_SETTLED]:
            last = distinct(settled, _WIDTH)[_WIDTH - 1 :]
            if last and sieve.leaves_noise(settled[0]) and sieve.score(scored) > sieve.score(last[0]):
                break
            self._store(scored := sieve.settled(scored.formula))
            bisect.insort(settled, scored, key=sieve.score)
        return distinct(settled, _WIDTH)

    def _follow(self, formula: Formula) -> None:
        if formula.key not in self._followed:
            self._followed.add(formula.key)
            self._grow(formula, 3)
            for other in _shorter(formula):
                self._keep(self._sieve.promised(other))
                self._grow(other, _SWAPS)
            for other in itertools.chain(_rounded(formula), _freed(formula), _recentred(formula)):
                self._keep(self._sieve.promised(other))

    def _grow(self, formula: Formula, count: int) -> None:
        if self._grown[formula.key] < count and formula.size < self._most:
            self._grown[formula.key] = count
            for scored in self._sieve.longer(formula, count, self._most - formula.size):
                self._keep(scored)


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


def _rounded(formula: Formula) -> Iterator[Formula]:
    """With a free power at the whole or half number on either side."""
    for index, term in enumerate(formula.terms):
        for place, constant in enumerate(term.form.constants):
            halves = 2 * term.values[place]
            for power in {math.floor(halves) / 2, math.ceil(halves) / 2} if constant.kind == "power" else ():
                if 0 < abs(power) <= _HIGHEST_POWER:
                    values, steps = (own[:place] + own[place + 1 :] for own in (term.values, term.steps))
                    form = term.form.with_value(constant, power)
                    yield _with_term(formula, index, replace(term, form=form, values=values, steps=steps))


def _freed(formula: Formula) -> Iterator[Formula]:
    """With the power of a whole term as a constant, or as the next whole number."""
    for index, term in enumerate(formula.terms):
        if freed := term.form.with_free_power():
            form, power = freed
            yield _with_term(
                formula, index, replace(term, form=form, values=(*term.values, power), steps=(*term.steps, 0.5))
            )
            for other in (own for own in (power - 1, power + 1) if own not in (0, 1)):
                yield _with_term(formula, index, replace(term, form=form.with_value(form.constants[-1], other)))


def _recentred(formula: Formula) -> Iterator[Formula]:
    """With a place of rest at zero, or away from it."""
    for name in dict.fromkeys(name for term in formula.terms for name in term.shared):
        others = {other: value for other, value in formula.shared.items() if other != name}
        yield replace(formula, shared=others if name in formula.shared else others | {name: 0.0})


def _with_term(formula: Formula, index: int, term: Term) -> Formula:
    return replace(formula, terms=(*formula.terms[:index], term, *formula.terms[index + 1 :]))

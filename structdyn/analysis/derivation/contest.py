"""Fits the formulas that promise most as laws, judges them by the one rule, and searches again about the best."""

import heapq
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from structdyn.analysis.derivation.entry import Entries, Entry, Fit, beside, fitted
from structdyn.analysis.derivation.formula import Formula
from structdyn.analysis.derivation.places import Equation, equations_of
from structdyn.analysis.derivation.response import Response, Track
from structdyn.analysis.derivation.search import Search, distinct
from structdyn.analysis.derivation.sieve import Sieve, Stocks
from structdyn.analysis.discovery.candidates import evidence_for
from structdyn.core.config.tree import Tree
from structdyn.fit import thresholds
from structdyn.fit.estimate import Progress
from structdyn.fit.gauss_newton import completed
from structdyn.fit.minimise import minimise
from structdyn.fit.noise import Noise
from structdyn.fit.rule import evidence_about, penalty
from structdyn.fit.stages.cures import weigh
from structdyn.fit.stages.lengthen import lengthen
from structdyn.fit.stages.polish import refit
from structdyn.model.unknowns import CHANGING, Status

ALIKE = 8.0  # formulas whose scores are this near both stand: odds of 55 to 1
_ROUNDS, _FITS, _RUNNERS = 4, 4, 6  # searches; laws that are fitted after each; formulas that an equation offers


@dataclass(frozen=True)
class Ranked:
    entry: Entry
    evidence: float  # against it, of the formula that fits most closely

    @property
    def score(self) -> float:
        return self.evidence + self.entry.formula.charge


class Contest:
    def __init__(self, learned: Fit, say: Callable[[str], None]) -> None:
        self.learned, self._ground, self._say, self.entries = learned, learned, say, Entries(learned)
        self.ranking: list[Ranked] = []
        # The learned model's evidence over the best formula, and what its further unknowns cost.
        self.against, self.allowance = np.inf, 0.0
        response = Response(learned.problem, learned.estimate)
        self.track, self.equations = response.track, equations_of(learned.problem.model, response.track)
        self.rest_steps: dict[str, float] = {}
        self._first, self._tried = response, set[frozenset]()
        self._known: dict[Equation, list[Formula]] = {equation: [] for equation in self.equations}

    @property
    def has_winner(self) -> bool:
        return self.against < self.allowance

    def hold(self) -> None:
        """It ends when a search had the best formula in first place, or began from it."""
        problem, columns = self.learned.problem, self.learned.problem.model.blueprint.columns
        foreseen = self._round(self.learned, self._first)
        reads_state = problem.task.seen_all and not columns.sensors and columns.origin is None
        # Off its own path the learned model's slopes can be anything, and they mislead the search if they are wild.
        if (_leaves_pattern(self.learned) or not self.has_winner) and reads_state and not problem.model.law:
            self._round(self.learned, Response(problem, self.learned.estimate, smoothed=True))
        for _ in range(_ROUNDS - 1):
            if not self.ranking or problem.task.out_of_time:
                break
            if self.has_winner and self._ground is self.learned and self._can_move_on():
                self._move_on()
            elif self.ranking[0].entry.formula.key in foreseen:
                break
            if (leader := self.ranking[0].entry).estimate.loss > max(thresholds.LOST_TRACK, self._ground.estimate.loss):
                break
            foreseen = {leader.formula.key} | self._round(leader, Response(leader.problem, leader.estimate))

    def _can_move_on(self) -> bool:
        estimate, top = self.learned.estimate, self.learned.problem.schedule.top
        return _leaves_pattern(self.learned) or estimate.level < top or len(estimate.cuts) + len(estimate.strays) > 0

    def keys_of(self, entry: Entry) -> Tree:
        """With its fitted values as the guesses."""
        return self.entries.keys(self.entries.written(entry.formula, self.rest_steps), entry.masses, entry.constants)

    def _round(self, reference: Fit, response: Response) -> set[frozenset]:
        """Gives the key of the formula that promised most, if it promised to leave only noise."""
        entries, track = [own.entry for own in self.ranking], response.track
        blueprint = reference.problem.model.blueprint
        if not (any(blueprint.masses or ()) or blueprint.momenta_seen or self.learned.problem.model.law):
            track = response.track = replace(track, masses=track.masses / track.masses[:1])
        proposals, foreseen = self._proposals(reference, response)
        for formula in proposals:
            if self.learned.problem.task.out_of_time and entries:
                break
            self._tried.add(formula.key)
            entry = self.entries.entry(self.entries.written(formula, self.rest_steps), track, reference)
            if reference is not self._ground and not isinstance(reference, Entry):
                entry = replace(entry, estimate=beside(self._ground, entry.problem, entry.estimate))
            rival = min((own.estimate.loss for own in entries), default=np.inf)
            found = fitted(entry, rival, from_afar=response.smoothed)
            if found and min(found.estimate.loss, rival) > thresholds.LOST_TRACK and not response.smoothed:
                found = fitted(entry, rival, from_afar=True)
            entries += filter(None, [found])
        self.track = track if not response.smoothed else self.track
        self._rank(entries)
        if self.ranking:
            texts = self.entries.written(self.ranking[0].entry.formula, self.rest_steps).texts("{:.4g}".format)
            self._say(f"derive: the best of {len(entries)}: " + "; ".join(f"{k}: {text}" for k, text in texts.items()))
        return foreseen

    def _proposals(self, reference: Fit, response: Response) -> tuple[list[Formula], set[frozenset]]:
        """Those that were not yet fitted. About a law the search is close, so only its possible rivals are wanted."""
        stocks, offers, close = Stocks(response), [], True
        for equation in self.equations:
            known = [own.entry.formula.at(equation.places) for own in self.ranking[:_FITS]] + self._known[equation]
            moved = replace(equation, rests=self._rests(equation, reference))
            sieve = Sieve(response, stocks, moved, *self._wanted(reference, response, stocks, equation))
            found = distinct(Search(sieve).best(known), 200)
            shorter = [own for own in found if own.formula.size < found[0].formula.size][:1]
            self.rest_steps |= sieve.rest_steps
            self._known[equation] = [own.formula for own in found[:_RUNNERS]]
            best = sieve.score(found[0])
            offers.append([(sieve.score(own) - best, own.formula) for own in found[:_RUNNERS]])
            if not sieve.leaves_noise(found[0]):  # the linearisation has errors of its own, which more terms would fit
                offers[-1] += [(min(sieve.score(own) - best, 1.0), own.formula) for own in shorter]
                close = False
        sums = (
            (sum(score for score, _ in chosen), sum((own for _, own in chosen), Formula()))
            for chosen in _few_changes(offers)
        )
        margin = 1.5 * ALIKE if isinstance(reference, Entry) else np.inf
        fresh = {
            own.key: (score, own) for score, own in sums if score < margin and own.terms and own.key not in self._tried
        }
        favourite = sum((own[0][1] for own in offers), Formula())
        chosen = heapq.nsmallest(_FITS, fresh.values(), key=lambda pair: pair[0])
        return [own for _, own in chosen], {favourite.key} if close else set()

    def _rests(self, equation: Equation, reference: Fit) -> dict[str, float]:
        if not isinstance(reference, Entry):
            return equation.rests
        held = {name: 0.0 for term in reference.formula.terms for name in term.shared if name in equation.rests}
        return equation.rests | held | {name: own for name, own in reference.formula.rests.items() if name in held}

    def _wanted(
        self, reference: Fit, response: Response, stocks: Stocks, equation: Equation
    ) -> tuple[np.ndarray, np.ndarray]:
        """What a formula for this equation must do to the residuals, and what the other unknowns can."""
        problem, estimate, model = reference.problem, reference.estimate, reference.problem.model
        if response.smoothed:
            return -response.residuals, np.zeros((len(response.residuals), 0))
        roles, free = problem.unknowns.roles, problem.unknowns.free(estimate.kept)
        names = [
            name
            for name, role in roles.items()
            if role.block in ("sensors", "recording") or name in ("law", "log_masses")
        ]
        columns = np.concatenate([np.zeros(0, int), *(problem.unknowns.columns[name] for name in names)])
        if isinstance(reference, Entry):
            assert model.law is not None
            own = [model.law.constants.index(name) for name in reference.written.constants_at(equation.places)]
            columns, formula = np.setdiff1d(columns, problem.unknowns.columns["law"][own]), reference.formula
            supplied = np.zeros((len(response.track.t) * (model.size - model.n), 1))
            for term in formula.at(equation.places).terms:
                points = stocks.points(term.place)
                samples = term.place.samples(term.form.node, points.values | {"constant": formula.values_for(term)})
                supplied += term.factor * points.spread(np.nan_to_num(samples).reshape(1, -1))
        else:
            supplied = response.equations(response.weights)
            if model.law:
                given = model.packing.where(lambda role: role.status in (Status.REQUIRED, Status.HELD))
                supplied -= response.equations(response.weights * given)
            supplied = (supplied * np.isin(np.arange(supplied.shape[1]), equation.rows)).reshape(-1, 1)
        objective, columns = problem.objective(estimate), np.sort(columns[free[columns]])
        others = np.zeros((len(response.readings), 0))
        if len(columns):
            others = objective.jacobian(objective(estimate.point), columns).by_values[response.readings]
        return response.forward(supplied)[:, 0] - response.residuals, others

    def _rank(self, entries: Sequence[Entry]) -> None:
        if not entries:
            return
        closest = min(entries, key=lambda own: own.estimate.loss)
        ranked = [Ranked(own, max(evidence_for(closest, own.problem, own.estimate), 0.0)) for own in entries]
        self.ranking = sorted(ranked, key=lambda own: own.score)
        if self._ground is self.learned:
            best = self.ranking[0].entry
            self.against = evidence_for(self.learned, best.problem, best.estimate)
            self.allowance = thresholds.TWIN
            if self.against >= self.allowance:  # counting a network's unknowns takes a Jacobian
                self.allowance += max(_penalty_of(self.learned) - best.formula.penalty, 0.0)

    def _move_on(self) -> None:
        """The best formula may follow longer windows than the learned model did, and do without its cures."""
        leader = self.ranking[0].entry
        estimate = minimise(leader.problem, weigh(leader.problem, leader.estimate), roughly=True)
        estimate = replace(estimate, cuts=estimate.cuts[:0], strays=estimate.strays[:0], level=estimate.level - 1)
        progress = Progress(0, estimate, leader.problem.schedule.top, forked=True)
        for stage in (lengthen, refit):
            progress = completed(stage, leader.problem, progress)
        estimate = minimise(leader.problem, progress.estimate)
        self._ground = leader = replace(leader, estimate=estimate)
        near = [
            own.entry
            for own in self.ranking[1:_FITS]
            if own.entry.estimate.loss < thresholds.HOPELESS * self.ranking[0].entry.estimate.loss
        ]
        moved = (replace(own, estimate=beside(leader, own.problem, own.estimate)) for own in near)
        self._rank([leader, *filter(None, (fitted(own, estimate.loss, from_afar=False) for own in moved))])


def _few_changes(offers: list[list[tuple[float, Formula]]]) -> Iterator[list[tuple[float, Formula]]]:
    """The best for every equation, and the same with another for one or two of them."""
    for changed in itertools.combinations(range(len(offers)), min(2, len(offers))):
        yield from map(list, itertools.product(*(own if i in changed else own[:1] for i, own in enumerate(offers))))


def _leaves_pattern(fit: Fit) -> bool:
    objective = fit.problem.objective(fit.estimate)
    residuals = objective(fit.estimate.point).residuals[: objective.size]
    patterned = Noise(residuals, objective.channel, 1.0).structure > thresholds.ONLY_NOISE
    return (
        fit.estimate.lost
        or (patterned and not fit.problem.task.survey.clean)
        or fit.estimate.loss > thresholds.LOST_TRACK
    )


def _penalty_of(learned: Fit) -> float:
    """Of the parts of its dynamics, beyond any law that was given."""
    evidence, unknowns = evidence_about(learned.problem, learned.estimate), learned.problem.unknowns
    chosen = learned.estimate.kept & unknowns.in_block("dynamics") & ~unknowns.in_group(CHANGING)
    parts = [
        i
        for i in np.flatnonzero(chosen).tolist()
        if unknowns.parts[i].name.partition("[")[0] not in ("law", "log_masses")
    ]
    return sum(penalty(evidence.unknowns_in(part)) for part in parts)

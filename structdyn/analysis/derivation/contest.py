"""Fits the formulas that promise most as laws, judges them by the one rule, and searches again about the best."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from structdyn.analysis.derivation.entry import Entries, Entry, beside, fitted
from structdyn.analysis.derivation.formula import Formula
from structdyn.analysis.derivation.places import equations_of
from structdyn.analysis.derivation.proposals import Proposer
from structdyn.analysis.derivation.response import Response
from structdyn.analysis.discovery.candidates import Fitted, evidence_for
from structdyn.core.registry.plan import Plan
from structdyn.engines.devices import side_by_side
from structdyn.fit import thresholds
from structdyn.fit.estimate import Progress, lost_track
from structdyn.fit.gauss_newton import completed
from structdyn.fit.minimise import minimise
from structdyn.fit.rule import evidence_about, penalty
from structdyn.fit.stages.cures import weigh
from structdyn.fit.stages.lengthen import lengthen
from structdyn.fit.stages.polish import refit
from structdyn.model.unknowns import CHANGING

_EXACT = 1e-16  # a loss
_ROUNDS, _IN_THE_RUNNING = 3, 4  # searches about a law; and formulas that go on from one to the next


@dataclass(frozen=True)
class Ranked:
    entry: Entry
    evidence: float  # against it, of the formula that fits most closely

    @property
    def score(self) -> float:
        return self.evidence + self.entry.formula.charge


class Contest:
    """All formulas are fitted to the very readings that the *ground* was: the learned model, or a law that beat it."""

    def __init__(self, learned: Fitted, plan: Plan, say: Callable[[str], None]) -> None:
        learned = _on_track(learned)
        self.learned, self._ground, self._say = learned, learned, say
        self._first = Response(learned.problem, learned.estimate)
        self.track, self.typical = self._first.track, np.sqrt(np.mean(self._first.fitted**2, axis=0))
        self.entries = Entries(learned, plan)
        self._proposer = Proposer(equations_of(learned, self.track))
        self.ranking: list[Ranked] = []
        # The learned model's evidence over the best formula, and how much its further unknowns would give it by chance.
        self.against, self.allowance = np.inf, 0.0

    @property
    def has_winner(self) -> bool:
        return self.against < self.allowance

    @property
    def leaves_pattern(self) -> bool:
        """Of the best formula."""
        return _leaves_pattern(self.ranking[0].entry, thresholds.MOSTLY_STRUCTURE)

    def hold(self) -> None:
        """It ends when a search foresaw the best formula, or began from it."""
        problem, estimate = self.learned.problem, self.learned.estimate
        columns = problem.model.blueprint.columns
        foreseen, patterned = self._round(self.learned, self._first), _leaves_pattern(self.learned)
        reads_state = problem.task.seen_all and not columns.sensors and columns.origin is None
        # Off its own path the learned model's slopes can be anything, and they mislead the search if they are wild.
        if (patterned or not self.has_winner) and reads_state and not problem.model.law:
            self._round(self.learned, Response(problem, estimate, smoothed=True))
        if problem.model.law and (fits := self._fitted([Formula()], self.learned, self._first)):
            # What is hidden has another meaning under the law alone than the learned remainder gave it.
            self._rank([*(own.entry for own in self.ranking), alone := fits[0]])
            if not problem.task.seen_all:
                self._round(alone, Response(alone.problem, alone.estimate))
        may_do_better = patterned or estimate.level < problem.schedule.top or len(estimate.strays)
        for _ in range(_ROUNDS):
            if not self.ranking or problem.task.out_of_time or self._is_lost(self.ranking[0].entry):
                break
            if self.has_winner and may_do_better and self._ground is self.learned:
                self._move_on()
            elif self.ranking[0].entry.formula.key in foreseen:
                break
            leader = self.ranking[0].entry
            foreseen = {leader.formula.key} | self._round(leader, Response(leader.problem, leader.estimate))

    def _round(self, reference: Fitted, response: Response) -> set[frozenset]:
        """Gives the keys of the formulas that promised most, if they promised to leave only noise."""
        entries, loosely = [own.entry for own in self.ranking], isinstance(reference, Entry) and not self.has_winner
        formulas = [own.formula for own in entries[:_IN_THE_RUNNING]]
        proposals, favourites = self._proposer.about(reference, response, formulas, loosely)
        entries += self._fitted(
            proposals[:1] if self.learned.problem.task.out_of_time else proposals, reference, response
        )
        if entries:
            self._rank(entries)
            texts = "; ".join(f"{key}: {text}" for key, text in self.ranking[0].entry.shown.items())
            self._say(f"derive: the best of {len(entries)} is {texts or 'your law alone'}")
        return {own.key for own in favourites}

    def _fitted(self, formulas: Sequence[Formula], reference: Fitted, response: Response) -> list[Entry]:
        """If all lose the motion from the reference's starts, they begin again over shorter windows."""
        earlier = [own.entry for own in self.ranking]
        rival = max(min((own.estimate.loss for own in earlier), default=0.0), self._ground.estimate.loss)
        entries = [self.entries.entry(formula, response.track, reference) for formula in formulas]

        def all_fitted(from_afar: bool) -> list[Entry]:
            return [own for own in side_by_side(lambda entry: fitted(entry, rival, from_afar), entries) if own]

        found = all_fitted(response.smoothed)
        return all_fitted(True) if all(map(self._is_lost, found + earlier)) and not response.smoothed else found

    def _is_lost(self, fit: Fitted) -> bool:
        ground = self._ground.estimate
        return lost_track(ground, fit.estimate) and fit.estimate.loss > thresholds.LOST_START * ground.loss

    def _rank(self, entries: Sequence[Entry]) -> None:
        closest = min(entries, key=lambda own: own.estimate.loss)
        evidences = (0.0 if _is_exact(own) else evidence_for(closest, own.problem, own.estimate) for own in entries)
        ranked = [Ranked(own, max(evidence, 0.0)) for own, evidence in zip(entries, evidences)]
        self.ranking = sorted(ranked, key=lambda own: own.score)
        if self._ground is self.learned:
            best = self.ranking[0].entry
            self.against, self.allowance = evidence_for(self.learned, best.problem, best.estimate), thresholds.TWIN
            if self.leaves_pattern and best.estimate.loss > thresholds.HOPELESS * self.learned.estimate.loss:
                self.against = np.inf  # between two patterns the evidence is always faint
            elif not self.has_winner:  # counting a network's unknowns takes a Jacobian
                self.allowance += max(_penalty_of(self.learned) - penalty(best.formula.size), 0.0)

    def _move_on(self) -> None:
        """The best formula may follow longer windows than the learned model did, and tell the noise better."""
        leader, *others = (own.entry for own in self.ranking[:_IN_THE_RUNNING])
        problem, others = (
            leader.problem,
            [own for own in others if own.estimate.loss < thresholds.HOPELESS * leader.estimate.loss],
        )
        estimate = minimise(problem, weigh(problem, leader.estimate), roughly=True)
        estimate = replace(estimate, strays=estimate.strays[:0], level=estimate.level - 1)
        progress = Progress(0, estimate, problem.schedule.top, forked=True)
        for stage in (lengthen, refit):
            progress = completed(stage, problem, progress)
        self._ground = leader = replace(leader, estimate=minimise(problem, progress.estimate))
        moved = (replace(own, estimate=beside(leader, own.problem, own.estimate)) for own in others)
        self._rank([leader, *filter(None, (fitted(own, leader.estimate.loss, from_afar=False) for own in moved))])


def _on_track(learned: Fitted) -> Fitted:
    """A fit that is far off says nothing of what would mend it, and over the shortest windows it is nearer."""
    problem, estimate = learned.problem, learned.estimate
    if estimate.loss * learned.structure < thresholds.LOST_TRACK or not problem.task.initial.guided:
        return learned
    afresh = replace(estimate, windows=estimate.windows[:0], mesh=np.ones_like(estimate.mesh), shorter_loss=np.inf)
    estimate = problem.moved(afresh, 0, "training", 0, problem.wanted_residuals(estimate))
    return Fitted(problem, minimise(problem, estimate, roughly=True, most=thresholds.NETWORK_STEPS))


def _is_exact(fit: Fitted) -> bool:
    """Without noise, what is left at last is the integrator's error, which a further term could always fit a little."""
    return fit.estimate.loss < _EXACT


def _leaves_pattern(fit: Fitted, share: float = thresholds.ONLY_NOISE) -> bool:
    exact = fit.problem.task.survey.clean and fit.estimate.loss < thresholds.NETWORK_URGENT
    return fit.estimate.lost or (not exact and fit.structure > share)


def _penalty_of(learned: Fitted) -> float:
    """Of the parts of its dynamics, beyond the masses and any law that was given."""
    evidence, unknowns = evidence_about(learned.problem, learned.estimate), learned.problem.unknowns
    chosen = learned.estimate.kept & unknowns.in_block("dynamics") & ~unknowns.in_group(CHANGING)
    chosen &= [part.name.partition("[")[0] not in ("law", "log_masses") for part in unknowns.parts]
    return sum(penalty(evidence.unknowns_in(part)) for part in np.flatnonzero(chosen).tolist())

"""Tries more and more hidden bodies, and keeps the fewest that the evidence supports.

The rule is the trainer's own. The simpler model is first given the richer one's windows, and every term and smooth
function that could explain the same without a body.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from structdyn.analysis.discovery import candidates
from structdyn.analysis.discovery.candidates import Candidate, unknowns_of
from structdyn.analysis.discovery.guesses import by_scan
from structdyn.errors import InputError
from structdyn.fit import thresholds
from structdyn.fit.estimate import Estimate
from structdyn.fit.guesses.initial import InitialGuess, by_conservation
from structdyn.fit.minimise import minimise
from structdyn.fit.problem import Problem
from structdyn.fit.rule import penalty
from structdyn.fit.sighted import Sighted
from structdyn.fit.stages.choose import choose
from structdyn.fit.task import Task
from structdyn.model.compose import mechanics
from structdyn.model.unknowns import Status

UNCLEAR = (0.75, 2.0)  # evidence within these multiples of its penalty could have come out on the other side
OUT_OF_TIME = "the time ran out"
_MOST_BODIES = 2  # unless the user says otherwise, since each takes a whole fit
_FAINT = 1e-4  # a loss with which the seen bodies alone are nearly right, so that what they lack is light


class Tasks(Protocol):
    """The same recordings, with so many hidden bodies after the listed ones."""

    def sighted(self, hidden: int) -> Sighted: ...

    def task(self, hidden: int, initial: InitialGuess | None = None) -> Task:
        """`initial` replaces the usual first guess."""
        ...


@dataclass(frozen=True)
class Entry:
    """A row of the table."""

    hidden: int
    candidate: Candidate | None = None
    against: int | None = None  # the best of the smaller numbers
    evidence: float = np.nan
    penalty: float = np.nan
    skipped: str = ""  # why it has no candidate

    @property
    def supported(self) -> bool:
        return self.candidate is not None and (self.against is None or self.evidence > self.penalty)


def contest(tasks: Tasks, most: int | None, say: Callable[[str], None]) -> list[Entry]:
    say("discover: fitting the listed bodies alone")
    task = tasks.task(0)
    law, most = mechanics(task.model).law, _MOST_BODIES if most is None else most
    if most and law and (law.formulas.pair is None or law.has_kinetic):
        raise InputError(
            "This law cannot say how a further body would move. discover needs law.pair without law.kinetic, or no "
            "law at all. Otherwise write the hidden body into the law, list it as null in data.q, and use run."
        )
    with np.errstate(all="ignore"):
        best = last = candidates.from_usual_guess(task, 0)
        entries = [Entry(0, best)]
        for hidden in range(1, most + 1):
            # A scan that finds nothing says more than a fit that does, which may just have stuck.
            if last is not best and best.structure <= thresholds.MOSTLY_STRUCTURE * bool(mechanics(task.model).law):
                entries.append(Entry(hidden, skipped="little but noise is left to explain"))
            elif task.out_of_time:
                entries.append(Entry(hidden, skipped=OUT_OF_TIME))
            elif last.hidden == hidden - 1 and (found := _challenger(tasks, last, say)):
                entries.append(_judged(best, found))
                best, last = found if entries[-1].supported else best, found
            else:
                entries.append(Entry(hidden, skipped="no path for such a body was found"))
            entry = entries[-1]
            outcome = entry.skipped or f"evidence {entry.evidence:.3g} for a penalty of {entry.penalty:.3g}"
            say(f"discover: {hidden} hidden: {outcome}")
    return entries


def _challenger(tasks: Tasks, below: Candidate, say: Callable[[str], None]) -> Candidate | None:
    """The best fit with one more body. A second first guess is tried only if the first leaves structure."""
    found: list[Candidate] = []
    for attempt in _attempts(tasks, below, say):
        try:
            candidate = attempt()
        except (ArithmeticError, np.linalg.LinAlgError):
            continue
        if candidate and np.isfinite(candidate.estimate.loss):
            found.append(candidate)
            if candidate.structure < thresholds.MOSTLY_STRUCTURE:
                break
    return min(found, key=lambda candidate: (-candidate.estimate.level, candidate.estimate.loss), default=None)


def _attempts(tasks: Tasks, below: Candidate, say: Callable[[str], None]) -> Iterator[Callable[[], Candidate | None]]:
    hidden, task = below.hidden + 1, below.problem.task

    def usual() -> Candidate | None:
        say(f"discover: fitting with {hidden} hidden")
        return candidates.from_usual_guess(tasks.task(hidden), hidden)

    def conserved() -> Candidate | None:
        if hidden > 1 or not task.survey.followed.all() or task.model.blueprint.columns.origin is not None:
            return None
        say("discover: looking for a body that would restore the conservation laws")
        wider = tasks.sighted(hidden)
        masses = wider.masses or (None,) * (mechanics(task.model).setup.bodies + 1)
        return usual() if by_conservation(wider.state, wider.survey.followed, masses) else None

    def scanned() -> Candidate | None:
        say(f"discover: scanning orbits for hidden body {hidden}")
        if not (initial := by_scan(below.problem, below.estimate)):
            return None
        say(f"discover: fitting with {hidden} hidden")
        return candidates.from_scan(tasks.task(hidden, initial), hidden, initial, below)

    if (law := mechanics(task.model).law) is None:
        yield conserved if candidates.learns_pair_law(task) else usual
    elif not law.isolated:
        yield scanned
    else:
        faint = below.estimate.loss < _FAINT and not below.estimate.lost
        yield from (scanned, conserved) if faint else (conserved, scanned)


def _judged(simpler: Candidate, richer: Candidate) -> Entry:
    problem, estimate = simpler.problem, candidates.on_windows_of(richer, simpler)
    if problem.has_network(estimate):
        return _weighed(problem, minimise(problem, estimate, roughly=True, most=3), simpler.hidden, richer)
    estimate = minimise(problem, estimate, roughly=True)
    entry = _weighed(problem, estimate, simpler.hidden, richer)
    # The user's law is not second-guessed if it holds with the body: enough terms could mimic any gentle pull.
    lawful = mechanics(problem.model).law and richer.structure < thresholds.MOSTLY_STRUCTURE
    if lawful or not entry.evidence > UNCLEAR[0] * entry.penalty:
        return entry
    rival = choose(candidates.allowing(problem, Status.FORBIDDEN), estimate, finally_=False)
    kept = rival.estimate.kept
    evidence = _weighed(problem, rival.estimate, simpler.hidden, richer).evidence
    options = [entry.evidence, evidence + rival.penalty_of(estimate.kept, kept)]
    probed, gap = kept | problem.unknowns.having(Status.PROBE_BASIS), 1 - richer.estimate.loss / rival.estimate.loss
    if gap > 0:  # the probe basis is never fitted, but it tells how much of that gap a network would close
        options.append(evidence * (1 - rival.share(kept, probed) / gap) + rival.penalty_of(estimate.kept, probed))
    return replace(entry, evidence=min(options))


def _weighed(problem: Problem, estimate: Estimate, against: int, richer: Candidate) -> Entry:
    more = unknowns_of(richer.problem, richer.estimate) - unknowns_of(problem, estimate)
    more = max(more, richer.estimate.point.starts.size - estimate.point.starts.size)
    # Any of so many frequencies could have stood out by chance, and an orbit has as many again in each dimension.
    searching = 2 * np.log(richer.problem.objective(richer.estimate).size) * mechanics(problem.model).setup.dim
    evidence = candidates.evidence_for(richer, problem, estimate)
    return Entry(richer.hidden, richer, against, evidence, penalty(more) + searching)

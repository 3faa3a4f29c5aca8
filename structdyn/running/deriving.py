"""All that `derive` does before the run of its winner: it learns the dynamics freely, and searches for a formula."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from structdyn.analysis.derivation.contest import Contest
from structdyn.analysis.derivation.entry import Entry
from structdyn.analysis.derivation.findings import findings, rivals_of
from structdyn.analysis.derivation.grammar import functions
from structdyn.analysis.discovery.candidates import Fitted
from structdyn.analysis.evaluation.trained import reviewed_alone
from structdyn.core.config.request import core_settings
from structdyn.core.config.schema import Distributed
from structdyn.core.config.tree import Tree, layer
from structdyn.core.config.words import changed, words
from structdyn.core.registry.plan import resolve
from structdyn.data.proportional import proportional_noise
from structdyn.errors import InputError
from structdyn.fit.estimate import Progress
from structdyn.fit.gauss_newton import GaussNewton
from structdyn.fit.loop import rounds
from structdyn.fit.stages.polish import refit
from structdyn.fit.state import SeedState, Trainer
from structdyn.running.forms import Start, chosen
from structdyn.running.progress import TrainingProgress
from structdyn.running.source import open_source, read_measured
from structdyn.store.derived import Derived, Rival

# These could explain away what a formula is to explain. The winner's own run tries them as usual.
_FOR_LEARNING: Tree = {"seeds": 1, "model": {"disturbance": False}}
_CURES = ("knocks", "differences")


@dataclass(frozen=True)
class _Attempt:
    trainer: Trainer
    tree: Tree  # the user's, with what the data have settled
    states: list[SeedState] | None = None  # if training has begun
    notes: list[str] = field(default_factory=list)


def derived(tree: Tree, data: Any, say: Callable[[str], None]) -> tuple[Tree, Derived]:
    """The keys of the run to make, which are `tree` itself if no formula will do, and what was found."""
    measured = data is not None or core_settings(tree).data.path is not None
    _check(tree, measured)
    say("derive: learning the dynamics")
    for attempt in _attempts(tree, data, measured):
        plan = attempt.trainer.task.plan
        with np.errstate(all="ignore"):
            contest = Contest(
                _learned(attempt), plan.with_settings(data=replace(plan.settings.data, **_cures(tree))), say
            )
            contest.hold()
        if contest.has_winner and not contest.leaves_pattern:
            break
    with np.errstate(all="ignore"):
        if not contest.has_winner:
            return tree, Derived(findings(contest, []) | {"law": [], "overrides": [], "notes": []})
        rivals, keys = rivals_of(contest), contest.entries.keys_of(contest.ranking[0].entry)
        stored = [_rival(entry, contest.entries.keys_of(entry)) for entry, _ in rivals]
    model = {key: value for key, value in tree.get("model", {}).items() if key != "terms"}
    tree = layer(attempt.tree | {"law": {}, "model": model}, keys)
    said = {"law": [*words({"law": keys["law"]})], "overrides": [*words({k: v for k, v in tree.items() if k != "out"})]}
    return tree, Derived(findings(contest, rivals) | said | {"notes": attempt.notes}, stored)


def _check(tree: Tree, measured: bool) -> None:
    settings, plan = core_settings(tree), resolve(tree, measured)
    if settings.distributed != Distributed():
        raise InputError("derive runs in one process. Leave the distributed.* keys out.")
    if "chooses_parts" not in plan.traits:
        raise InputError(f"derive weighs evidence, which recipe={plan['recipe'].name} does not give. Use recipe=fast.")
    if settings.law.kinetic is not None:
        raise InputError("derive adds forces on point masses, and so cannot add to law.kinetic. Use run.")
    if settings.data.y:
        raise InputError("derive needs to know what is read. Give the formulas of data.y in law.sensors, or use run.")
    functions()


def _cures(tree: Tree) -> dict[str, Any]:
    return {key: getattr(core_settings(tree).data, key) for key in _CURES}


def _attempts(tree: Tree, data: Any, measured: bool) -> Iterator[_Attempt]:
    """A linear model takes a bent rate for hidden states. So any that were only inferred are first left out."""
    learning = layer(tree, _FOR_LEARNING | ({"law": {"residual": True}} if core_settings(tree).law.given else {}))
    if not measured:
        task = open_source(learning).task
        yield _Attempt(task.plan["recipe"].trainer(task), tree)
        return
    try:
        reading = read_measured(learning := layer(learning, {"data": dict.fromkeys(_CURES, False)}), data)
    except InputError:
        read_measured(tree, data, verb="derive")  # any command that it suggests then has the user's own keys
        raise
    if noise := {} if reading.measured.data.sigma else proportional_noise(reading.screened.recordings):
        reading = read_measured(learning := layer(learning, {"data": {"sigma": noise}}), data)
    notes = [f"The noise of {', '.join(noise)} grows with the reading, so data.sigma is set to say so."] * bool(noise)

    def attempt(start: Start) -> _Attempt:
        keys, assumed = start.reading.measured.data, start.reading.source(start.trainer.task).assumed or {"notes": []}
        form = {key: own for key, own in start.reading.tree.items() if key in ("structure", "coords", "energy")}
        settled = tree | form | {"data": changed(replace(keys, infer=None, **_cures(tree)))}
        return _Attempt(start.trainer, settled, start.states, notes + assumed["notes"])

    start = chosen(reading, data)
    if None in (states := start.reading.measured.data.x or ()) and None not in (reading.measured.data.x or ()):
        fewer = replace(start.reading.measured.data, x=[own for own in states if own is not None], infer=None)
        yield attempt(chosen(read_measured(learning | {"data": changed(fewer)}, data), data))
    yield attempt(start)


def _learned(attempt: _Attempt) -> Fitted:
    """As `run` would fit it, without its errors."""
    trainer, states = attempt.trainer, attempt.states or [attempt.trainer.start(0)]
    assert isinstance(trainer, GaussNewton)
    trainer.prepare()
    with TrainingProgress(trainer) as shown:
        for states in rounds(trainer, states):  # noqa: B020 (the last are wanted)
            shown.show(states)
            if states[0].progress(Progress).stage > trainer.recipe.index(refit):
                break
    if states[0].failure:
        raise InputError(f"The dynamics could not be learned, because {states[0].failure}. Try them with run first.")
    progress = states[0].progress(Progress)
    return Fitted(trainer.problem_of(progress), progress.estimate)


def _rival(entry: Entry, keys: Tree) -> Rival:
    trained = reviewed_alone(entry.problem, entry.estimate)
    return Rival(keys, trained.weights[0], entry.problem.model.blueprint, trained.forecaster.experience, trained.errors)

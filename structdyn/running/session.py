"""Runs, discovers, derives or resumes: train, checkpoint, evaluate, report."""

import contextlib
import functools
import sys
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from structdyn.analysis.discovery.contest import contest
from structdyn.analysis.discovery.findings import findings, hidden_bodies, winner
from structdyn.analysis.evaluation.evaluate import evaluate
from structdyn.analysis.evaluation.trained import Trained, review
from structdyn.analysis.evaluation.truth import scoring_times
from structdyn.core.config.presets import with_own_account
from structdyn.core.config.request import core_settings
from structdyn.core.config.schema import idle_groups
from structdyn.core.config.tree import Tree, layer
from structdyn.core.registry.blame import blaming_plugins
from structdyn.engines.devices import meanwhile, numerics
from structdyn.errors import InputError
from structdyn.fit import hosts
from structdyn.fit.loop import rounds
from structdyn.fit.state import SeedState, Trainer, from_bytes, to_bytes
from structdyn.inference.predictor import Predictor
from structdyn.report import Painter, print_assumed, print_equations, print_summary, write_report
from structdyn.running.forms import chosen
from structdyn.running.progress import TrainingProgress
from structdyn.running.source import Source, open_source, read_measured, reopened
from structdyn.running.tracking import Tracker
from structdyn.store.checkpoints import Checkpoints
from structdyn.store.derived import Derived
from structdyn.store.description import write_description
from structdyn.store.folder import RunFolder, check_free, new_directory
from structdyn.store.head_start import HeadStart

if TYPE_CHECKING:
    from structdyn.running.model import Model

Finished = Callable[[], "Model"]  # the command never asks for the model, and so never waits for its imports


@blaming_plugins()
def run(tree: Tree, data: Any = None) -> Finished | None:
    """Returns None in the processes of a cluster that do not write the folder."""
    began, settings = time.monotonic(), core_settings(tree)
    check_free(settings.out)
    hosts.join(settings.distributed)
    with Painter() as painter, numerics():
        return _run(tree, data, began, painter)


@blaming_plugins()
def derive(tree: Tree, data: Any = None) -> Finished | None:
    """As `run`, with the law that a search finds."""
    from structdyn.running.deriving import derived

    began = time.monotonic()
    check_free(core_settings(tree).out)
    with Painter() as painter, numerics():
        tree, found = derived(tree, data, say)
        return _run(tree, data, began, painter, found)


def _run(tree: Tree, data: Any, began: float, painter: Painter, derived: Derived | None = None) -> Finished | None:
    settings = core_settings(tree)
    if data is None and settings.data.path is None:
        source, states = open_source(tree), None
        trainer = source.task.plan["recipe"].trainer(source.task)
    else:
        start = chosen(read_measured(tree, data), data)
        source, trainer, states = start.reading.source(start.trainer.task), start.trainer, start.states
    plan = source.task.plan
    if not hosts.is_leader():
        _follow(trainer)
        return None
    folder = RunFolder(new_directory(settings.out, plan["system"].name if source.simulator else "data"))
    with folder.locked():
        folder.create(plan.with_settings(out=str(folder.path)), source.identity, source.task.model.blueprint.terms)
        if derived:
            derived.write(folder.path)
        return _lead(folder, source, trainer, states, began, painter)


@blaming_plugins()
def discover(tree: Tree, data: Any = None) -> Finished:
    """As `run`, for the number of hidden bodies or states that the evidence supports."""
    from structdyn.analysis.discovery.order import by_linear_order
    from structdyn.running.more_bodies import MoreBodies

    began, settings = time.monotonic(), core_settings(tree)
    check_free(settings.out)
    with Painter() as painter, numerics():
        bodies = MoreBodies(tree, data)
        most, best = settings.discover.max_hidden, None
        if found := by_linear_order(bodies.task(0), most):
            task = bodies.task(found["hidden"])
            trainer = task.plan["recipe"].trainer(task)
        else:
            entries = contest(bodies, most, say)
            best, found = winner(entries), findings(entries)
            trainer = best.trainer
        source = bodies.reading(found["hidden"]).source(trainer.task)
        states = [trainer.start(seed) for seed in range(source.task.plan.settings.seeds)]
        if best and best.progress:
            states[0] = replace(states[0].holding(best.progress), epoch=best.progress.estimate.steps)
        states = trainer.share(states)
        folder = RunFolder(new_directory(settings.out, "data"))
        with folder.locked():
            plan = source.task.plan.with_settings(out=str(folder.path))
            folder.create(plan, source.identity, source.task.model.blueprint.terms)
            HeadStart(found, states, best.initial if best else None).write(folder.path)
            return _lead(folder, source, trainer, states, began, painter)


@blaming_plugins()
def resume(path: str | Path, data: Any = None, given: Tree | None = None) -> Finished | None:
    """`given` holds the user's `distributed` and `wandb` keys."""
    began, folder = time.monotonic(), RunFolder(path)
    manifest = folder.manifest()
    hosts.join(core_settings(given or {}).distributed)
    with folder.locked() if hosts.is_leader() else contextlib.nullcontext(), numerics():
        states = Checkpoints(folder.path).newest()
        if manifest["finished"] and states and all(state.done for state in states):
            say(f"{folder.path} is already finished.")
            return functools.partial(_loaded, folder.path)
        if manifest["data"]["in_memory"] and data is None:
            raise InputError(f"{path} was trained on data in memory. Pass them: structdyn.resume(path, data=...).")
        if not states and (head := HeadStart.read(folder.path)):
            states = head.states
        tree, account = folder.plan(with_system=True).tree(), {"wandb": (given or {}).get("wandb", {})}
        unsaid = {key: value for key, value in tree["wandb"].items() if key not in account["wandb"]}
        tree = layer(with_own_account(tree | {"wandb": unsaid}, folder.path / "config.yaml"), account)
        source = reopened(folder, tree, data)
        trainer = source.task.plan["recipe"].trainer(source.task)
        if not hosts.is_leader():
            _follow(trainer)
            return None
        folder.cut_links()
        if states and not all(trainer.continues(state) for state in states if state.values):
            say("The checkpoint is of a form of the model that this version no longer trains: starting over.")
            states = None
        else:
            say(f"Resuming at epoch {max(s.epoch for s in states)}." if states else "No checkpoint: starting over.")
        if states and not all(state.values for state in states):
            states = [trainer.start(state.seed, None if state.failure else state.weights) for state in states]
        with Painter() as painter:
            return _lead(folder, source, trainer, states, began, painter)


def _loaded(path: Path) -> "Model":
    from structdyn.running.model import load

    return load(path)


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def _follow(trainer: Trainer) -> None:
    for _ in rounds(trainer, from_bytes(hosts.gather(np.zeros(0, np.uint8))[0])):
        pass


def _lead(
    folder: RunFolder, source: Source, trainer: Trainer, states: list[SeedState] | None, began: float, painter: Painter
) -> Finished:
    plan, model = source.task.plan, source.task.model
    for note in source.notes:
        say(f"note: {note}")
    idle = idle_groups(bool(model.law), bool(model.n))
    named = [f"{group}={part.name}" for group, part in plan.parts.items() if group not in idle]
    parts = " ".join(["your law,"] * bool(model.law) + named)
    say(
        f"{folder.path}: {parts}\nseeds={plan.settings.seeds} weights={model.packing.size} devices={jax.device_count()}"
    )
    print_assumed(source.assumed)
    trainer.prepare()
    predictor = None
    if source.simulator and model.blueprint.network:
        predictor = Predictor(model)
        predictor.prepare(plan.settings.test.starts, scoring_times(plan.settings.test), plan.settings.solver)
    states = states or [trainer.start(seed) for seed in range(plan.settings.seeds)]
    if jax.process_count() > 1:
        hosts.gather(to_bytes(states))
    with Tracker(plan.settings.wandb, folder.tree(), folder.path) as tracker:
        prepared = time.monotonic()
        states, reviewed = _train(folder, trainer, states, tracker, predictor)
        finished = time.monotonic()
        known = functools.partial(print_equations, folder.path, folder.tree())
        trained, evaluation = evaluate(reviewed.result(), source.simulator, known)
        write_description(folder.path, trained.problem.model.blueprint, trained.forecaster.experience, trained.errors)
        spans = np.diff([began, prepared, finished, time.monotonic()])
        evaluation.metrics["seconds"] = dict(zip(("preparation", "training", "evaluation"), spans))
        evaluation.metrics["notes"] = source.notes
        if source.assumed:
            evaluation.metrics["assumed"] = source.assumed
        if head := HeadStart.read(folder.path):
            evaluation.metrics["discovery"] = head.findings | {
                "bodies": hidden_bodies(trained, head.findings["hidden"])
            }
            evaluation.metrics["doubts"] += head.findings["doubts"]
        if derived := Derived.read(folder.path):
            evaluation.metrics["derived"] = derived.findings
            evaluation.metrics["doubts"] += derived.findings["doubts"]
        evaluation.write(folder.path)
        figures = write_report(folder.path, painter)
        folder.mark_finished({term for seed in evaluation.metrics["seeds"] for term in seed["terms"] or ()})
        tracker.finish(evaluation.metrics, figures)
    print_summary(folder.path)

    def in_memory() -> "Model":
        from structdyn.running.model import Model

        return Model(folder.path, plan, trained.forecaster, states, trained.errors, trained)

    return in_memory


def _train(
    folder: RunFolder, trainer: Trainer, states: list[SeedState], tracker: Tracker, predictor: Predictor | None
) -> tuple[list[SeedState], Future[Trained]]:
    """Their review begins while the last checkpoint is written, which leaves a core idle."""
    settings, first, reviewed = trainer.task.plan.settings, states, None
    keeping = Checkpoints(folder.path, trainer.params).keeping(settings.train.checkpoint_seconds)
    try:
        with TrainingProgress(trainer) as progress, keeping as keep:
            for states in rounds(trainer, first):
                if all(state.done for state in states):
                    reviewed = meanwhile(functools.partial(review, trainer, states, predictor))
                keep(states)
                progress.show(states)
                tracker.log(states)
    except KeyboardInterrupt:
        say(f"Stopped. Continue with: structdyn resume {folder.path}")
        raise
    return states, reviewed or meanwhile(functools.partial(review, trainer, states, predictor))

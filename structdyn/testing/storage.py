"""Checks that a component comes back from a run folder as it went in, and that a recipe starts."""

import dataclasses
import tempfile
from pathlib import Path

import numpy as np
import yaml

from structdyn.core.config.tree import from_dotted
from structdyn.core.registry.plan import resolve
from structdyn.data.recordings import Recordings
from structdyn.data.screened import screened
from structdyn.fit.sighted import sight
from structdyn.fit.state import SeedState, from_bytes, to_bytes
from structdyn.fit.task import prepare
from structdyn.model.compose import mechanics
from structdyn.running.model import load
from structdyn.store.checkpoints import Checkpoints
from structdyn.store.description import Experience, write_description
from structdyn.store.folder import RunFolder
from structdyn.testing.bench import Size, columns_of
from structdyn.testing.subject import Subject
from structdyn.testing.verdict import compiled, require, require_close


def options(subject: Subject) -> None:
    require(subject.entry.summary, "It needs a docstring, whose first line `structdyn list` shows.")
    text = yaml.safe_dump(subject.plan.tree())
    again = resolve(from_dotted(yaml.safe_load(text)), measured=subject.group != "system")[subject.group]
    before = subject.component if subject.instance is None else subject.instance
    for option in dataclasses.fields(before):
        old, new = getattr(before, option.name), getattr(again, option.name)
        # An instance made by hand may hold a list where its type says tuple.
        same = np.array_equal(np.asarray(old, dtype=object), np.asarray(new, dtype=object))
        require(same, f"The option {option.name} goes into config.yaml as {old!r}, and comes back as {new!r}.")


def reload(subject: Subject) -> None:
    bench = subject.bench
    point, width = bench.point(), 2 * bench.n
    weights = point[bench.places["weights"]]
    expected, _ = bench.probe(point)
    experience = Experience(1.0, 0.1, 0.0, np.ones(width), np.zeros((1, 1, width)), np.zeros((1, 2, 0)))
    with tempfile.TemporaryDirectory() as directory:
        folder = RunFolder(Path(directory))
        folder.create(bench.plan.with_settings(seeds=1), {"in_memory": True, "sha256": None}, bench.blueprint.terms)
        write_description(folder.path, bench.model.blueprint, experience)
        Checkpoints(folder.path).save([SeedState(0, weights, done=True)], final=True)
        folder.mark_finished()
        loaded = load(folder.path)
    point[bench.places["weights"]] = loaded._weights[0]
    for name, found in compiled(lambda point: bench.outputs(point, mechanics(loaded._model)))(point).items():
        complaint = f"The {name} changed on saving and loading. Keep numbers in kit.parameter or kit.constant"
        require_close(found, expected[name], complaint)


def trainer(subject: Subject) -> None:
    recordings = _oscillations()
    task = prepare(subject.bench.plan, sight(subject.bench.plan, screened(recordings, None), (1.0, 1.0), np.zeros(2)))
    made = subject.component.trainer(task)
    first, second = made.start(0), made.start(0)
    require(first.weights.shape == (task.model.packing.size,), "Its first state must hold all the model's weights.")
    (stored,) = from_bytes(to_bytes([first]))
    require_close(stored.weights, second.weights, "Two starts from one seed differ")


def _oscillations(count: int = 8, samples: int = 41) -> Recordings:
    rng, t = np.random.default_rng(0), np.linspace(0, 2, samples)
    phases = t[:, None] + rng.uniform(0, 2 * np.pi, (count, 1, 2))
    values = np.concatenate([np.sin(phases), np.cos(phases)], axis=-1).reshape(-1, 4)
    mask, inputs = np.ones(values.shape, dtype=bool), np.zeros((len(values), 0))
    return Recordings(
        columns_of(Size(2, 1, 0)), np.tile(t, count), values, mask, inputs, samples * np.arange(count + 1)
    )

"""The objective and the trainers, on small tasks that are built in memory."""

from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
from support import two_mass_exact, two_mass_start

from structdyn import InputError
from structdyn.config.request import single
from structdyn.devices import finish
from structdyn.recordings.survey import survey
from structdyn.running.source import open_source
from structdyn.training import kernels
from structdyn.training.curriculum import Curriculum
from structdyn.training.loop import rounds
from structdyn.training.objective import Point
from structdyn.training.optimisers import schedule_named
from structdyn.training.state import from_bytes, to_bytes
from structdyn.training.task import prepare

KNOWN = ["data.q=[a,b]", "data.p=[pa,pb]", "data.masses=[1,1.2]"]


def table(runs=8, duration=4.0):
    """Two masses, the second only in each first row."""
    rng, t, parts = np.random.default_rng(0), np.linspace(0, duration, 81), []
    for run in range(runs):
        part = pd.DataFrame(two_mass_exact(two_mass_start(rng), t), columns=["a", "b", "pa", "pb"])
        part.loc[1:, ["b", "pb"]] = np.nan
        parts.append(part.assign(t=t, run=run, u=np.sin(t + run)))
    return pd.concat(parts)


def task_of(*words, data=None):
    tree = single(["data.time=t", "data.run=run", "network.width=3", *words])
    return open_source(tree, table() if data is None else data).task


def train(task, seeds=1):
    trainer = task.plan["recipe"].trainer(task)
    *_, states = rounds(trainer, [trainer.start(seed) for seed in range(seeds)])
    return trainer, states


@pytest.mark.parametrize(
    "words",
    [
        KNOWN,
        ["data.q=[a,null]", "data.v=[pa,null]", "data.u=[u]", "structure=port_hamiltonian", "energy=mechanical"],
        ["data.q=[a,null]", "data.p=[pa,null]", "encoder=mlp", "encoder.width=2", "encoder.positive=true"],
    ],
    ids=["known start", "velocities, inputs and fitted starts", "encoder with a penalty"],
)
def test_jacobian_against_finite_differences(words, monkeypatch):
    monkeypatch.setattr(kernels, "_suits_float32", lambda model: False)
    task, rng = task_of(*words), np.random.default_rng(0)
    curriculum, size = Curriculum(task, 10_000), task.model.packing.size
    objective = curriculum.objective(0, "training", curriculum.windows(0, "training")[:7], np.arange(1.0, 5))
    weights = task.model.packing.initial(rng) + rng.normal(size=size) * np.where(
        np.arange(size) < task.model.dynamics_size, 0.05, 1
    )
    point = Point(weights, objective.guessed_starts())
    residuals = finish(objective.residuals(point, 2))
    blocks = finish(objective.jacobian(point, 2, np.ones(size, bool), residuals))
    assert (np.abs(residuals[objective.size :]).sum() > 0) == ("encoder=mlp" in words)

    turn, push = rng.normal(size=size), rng.normal(size=point.starts.shape) * task.fits_starts
    ahead, behind = (
        finish(objective.residuals(Point(weights + h * turn, point.starts + h * push), 2)) for h in (1e-6, -1e-6)
    )
    slopes = np.concatenate([block.by_weights @ turn for block in blocks])
    by_starts = np.concatenate([block.by_starts for block in blocks])[: objective.size]
    slopes[: objective.size] += np.sum(by_starts * push[objective.window], axis=1)
    np.testing.assert_allclose(slopes, (ahead - behind) / 2e-6, rtol=1e-5, atol=1e-7)


def test_what_the_mask_hides_cannot_change_training():
    task = task_of(*KNOWN, "train.epochs=3")
    source = task.course.source
    garbage = np.random.default_rng(0).choice([1e30, -7.0, np.nan], source.values.shape)
    spoiled = replace(source, values=np.where(source.mask, source.values, garbage))
    other = prepare(task.plan, spoiled, survey(spoiled), (1.0, 1.2), np.zeros(2))
    (plain,), (again,) = train(task)[1], train(other)[1]
    np.testing.assert_array_equal(plain.weights, again.weights)
    assert plain.curve[-1][1] < plain.curve[0][1]


def test_each_kernel_is_traced_once_for_all_horizons_and_seeds(monkeypatch):
    traces = []
    for name in ("_rollout", "_jacobian"):
        original = getattr(kernels.Kernels, name)
        monkeypatch.setattr(kernels.Kernels, name, lambda *a, f=original, name=name: traces.append(name) or f(*a))
    trainer, states = train(task_of(*KNOWN, "recipe.tolerance=1e-14"), seeds=3)
    assert len(trainer.curriculum.stages) > 1
    assert all(state.values["substeps"] > 1 and state.curve[-1][2] < 1e-12 for state in states)
    assert sorted(traces) == ["_jacobian", "_rollout"]
    assert [vars(s)["values"] for s in from_bytes(to_bytes(states))] == [s.values for s in states]


def test_one_failed_seed_leaves_the_others(monkeypatch):
    task = task_of(*KNOWN, "train.epochs=2")
    trainer = task.plan["recipe"].trainer(task)
    advance = trainer.advance

    def fragile(state):
        if state.seed == 1:
            raise FloatingPointError("overflow")
        return (yield from advance(state))

    monkeypatch.setattr(trainer, "advance", fragile)
    *_, states = rounds(trainer, [trainer.start(seed) for seed in range(3)])
    assert [(state.epoch, state.failure) for state in states] == [(2, None), (0, "overflow"), (2, None)]


def test_both_optimisers_see_one_objective():
    task = task_of(*KNOWN, "recipe=adam")
    trainer = task.plan["recipe"].trainer(task)
    state = trainer.start(0)
    state.arrays["weights"] = weights = state.weights + 0.02 * np.random.default_rng(0).normal(size=len(state.weights))
    loss, gradient = finish(trainer._evaluate(state, "starts", np.arange(len(trainer.training))))

    objective = trainer.curriculum.objective(-1, "training", trainer.training, np.ones(4))
    point = Point(weights, objective.guessed_starts())
    residuals = finish(objective.residuals(point, 1))
    blocks = finish(objective.jacobian(point, 1, np.ones(len(weights), bool), residuals))
    assert loss == pytest.approx(residuals @ residuals, rel=1e-10)
    np.testing.assert_allclose(
        gradient, sum(2 * residuals[b.rows] @ b.by_weights for b in blocks), rtol=1e-3, atol=1e-5
    )


def test_the_published_recipe_learns_on_its_schedule():
    task = task_of(
        *KNOWN,
        "recipe=paper",
        "network.width=32",
        "network.depth=2",
        "recipe.batch_size=8",
        "train.epochs=25",
        data=table(40, 1.0),
    )
    trainer, (state,) = train(task)
    assert state.curve[-1][1] < 0.7 * state.curve[0][1]

    # Under a constant gradient, Adam's step is its rate.
    moments, steps = trainer.optimiser.init(np.zeros(1)), []
    for _ in range(21 * trainer.epoch_steps):
        update, moments = jax.jit(trainer.optimiser.update)(np.ones(1), moments)
        steps.append(-update[0])
    np.testing.assert_allclose(
        np.array(steps[:: trainer.epoch_steps])[[0, 9, 10, 20]], 1e-3 * 0.95 ** np.array([0, 0, 1, 2]), rtol=1e-5
    )


@pytest.mark.parametrize(
    ("words", "fix"),
    [
        ([*KNOWN, "network.width=128"], "recipe=adam"),
        ([*KNOWN, "recipe=adam", "recipe.optimizer=adamm"], "Did you mean"),
        ([*KNOWN, "recipe=adam", "recipe.optimizer=apply_updates"], "not in Optax"),
        ([*KNOWN, "recipe=adam", "recipe.optimizer_options.beta=1"], "It takes"),
        (["data.q=[a,null]", "encoder=known"], "encoder=fitted"),
        (["data.q=[a,null]", "encoder=mlp", "encoder.samples=200"], "needs 200 samples"),
    ],
)
def test_refusals_before_training(words, fix):
    with pytest.raises(InputError, match=fix):
        train(task_of(*words))


def test_a_step_schedule_by_configuration():
    words = ["recipe.schedule_options.boundaries_and_scales={100:0.1}"]
    schedule = schedule_named("piecewise_constant_schedule", single(words)["recipe"]["schedule_options"], 2.0, 10, 20)
    assert [float(schedule(step)) for step in (99, 101)] == pytest.approx([2.0, 0.2])


def test_a_window_counts_only_until_it_is_lost():
    curriculum = Curriculum(task_of(*KNOWN), 10_000)
    stage = len(curriculum.stages) - 1
    objective = curriculum.objective(stage, "training", curriculum.windows(stage, "training")[:2], np.ones(4))
    residuals = 0.1 * objective.factors
    assert objective.until_off_by(0.3, residuals) is objective

    residuals[2] *= 5  # the first of two channels, in the first window's second row
    kept = objective.until_off_by(0.3, residuals).factors > 0
    assert np.flatnonzero(~kept).tolist() == list(range(4, objective.edges[1]))
    assert objective.edges[1] > 4

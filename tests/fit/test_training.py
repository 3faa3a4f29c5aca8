"""The trainers, on small tasks that are built in memory."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from rigs import WORDS, Spring, task_on, trained, trainer_on
from support import KNOWN, two_masses

from structdyn import InputError
from structdyn.core.config.request import single
from structdyn.data.screened import screened
from structdyn.engines.native import pruning
from structdyn.fit.estimate import Progress
from structdyn.fit.first_order.optimisers import schedule_named
from structdyn.fit.first_order.trainer import Descent
from structdyn.fit.shooting.shots import Point
from structdyn.fit.sighted import sight
from structdyn.fit.state import from_bytes, to_bytes
from structdyn.fit.task import prepare

SMALL = ["data.time=t", "data.run=run", "network.width=3"]


def trainer_of(*words, data=None):
    return trainer_on(two_masses() if data is None else data, *SMALL, *words)


def test_what_the_mask_hides_cannot_change_training():
    task = task_on(two_masses(), *SMALL, *KNOWN, "train.epochs=3")
    source = task.time_grid.source
    garbage = np.random.default_rng(0).choice([1e30, -7.0, np.nan], source.values.shape)
    spoiled = replace(source, values=np.where(source.mask, source.values, garbage))
    other = prepare(task.plan, sight(task.plan, screened(spoiled, None), (1.0, 1.2), np.zeros(2)))
    trainers = [task.plan["recipe"].trainer(each) for each in (task, other)]
    (plain,), (again,) = map(trained, trainers)
    np.testing.assert_array_equal(plain.weights, again.weights)
    assert np.abs(plain.weights - trainers[0].start(0).weights).max() > 0.1


def test_a_stored_state_goes_on_as_the_live_one_does():
    trainer = trainer_of(*KNOWN)
    state = trainer.advance(trainer.start(0))
    (stored,) = from_bytes(to_bytes([state]))
    assert stored.progress(Progress).estimate.steps == state.epoch > 0
    np.testing.assert_array_equal(trainer.advance(stored).weights, trainer.advance(state).weights)


def test_one_failed_seed_leaves_the_others(monkeypatch):
    trainer = trainer_of(*KNOWN, "train.epochs=2")
    advance = trainer.advance

    def fragile(state):
        if state.seed == 1:
            raise FloatingPointError("overflow")
        return advance(state)

    monkeypatch.setattr(trainer, "advance", fragile)
    states = trained(trainer, seeds=3)
    assert [(state.done, state.failure) for state in states] == [(True, None), (True, "overflow"), (True, None)]
    assert states[0].epoch == states[2].epoch == 2


def test_both_optimisers_see_one_objective():
    trainer = trainer_of(*KNOWN, "recipe=adam")
    state = trainer.start(0)
    problem, descent = trainer.problem([state]), state.progress(Descent)
    descent.weights = weights = state.weights + 0.02 * np.random.default_rng(0).normal(size=len(state.weights))
    loss, gradient = trainer._evaluate(descent, 0, np.arange(len(trainer.training)), held_out=False)

    estimate = trainer.fit(state, problem).estimate
    objective = problem.objective(estimate)
    outcome = objective(Point(weights, estimate.point.starts))
    slopes = outcome.residuals @ objective.jacobian(outcome, np.arange(len(weights))).by_values
    assert loss == pytest.approx(objective.loss(outcome), rel=1e-10)
    np.testing.assert_allclose(gradient, 2 * slopes / objective.size, rtol=1e-3, atol=1e-5)


def test_adam_fits_starts_and_keeps_a_forced_friction_positive():
    words = ["recipe=adam", "recipe.learning_rate=0.02", "recipe.batch_size=1", "train.epochs=60", "model.terms=[drag]"]
    trainer = trainer_on(Spring(cubic=0.0).recordings(duration=6.0), *WORDS, "network.width=3", *words)
    first = trainer.start(0)
    before = to_bytes([first])
    trainer.advance(first)
    np.testing.assert_array_equal(to_bytes([first]), before)

    (state,) = trained(trainer)
    assert state.curve[-1][1] < 5e-3  # the noise alone leaves 1e-4, and the first weights about 1
    assert state.weights[trainer.task.model.packing.places["term.drag"]] >= 0
    assert np.abs(state.progress(Descent).training.values - first.progress(Descent).training.values).max() > 1e-3


def test_the_published_recipe_learns_on_its_schedule():
    trainer = trainer_of(
        *KNOWN,
        "recipe=paper",
        "network.width=32",
        "network.depth=2",
        "recipe.batch_size=8",
        "train.epochs=25",
        data=two_masses(40, 1.0),
    )
    (state,) = trained(trainer)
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
        trained(trainer_of(*words))


def test_a_step_schedule_by_configuration():
    words = ["recipe.schedule_options.boundaries_and_scales={100:0.1}"]
    schedule = schedule_named("piecewise_constant_schedule", single(words)["recipe"]["schedule_options"], 2.0, 10, 20)
    assert [float(schedule(step)) for step in (99, 101)] == pytest.approx([2.0, 0.2])


def test_kernels_without_the_parts_left_out_change_no_bit_of_a_fit(monkeypatch):
    def weights(steps):
        monkeypatch.setattr(pruning, "_STEPS_TO_REPAY", steps)
        return trained(trainer_on(Spring().recordings(2, duration=8.0), *WORDS))[0].weights

    np.testing.assert_array_equal(weights(0), weights(np.inf))

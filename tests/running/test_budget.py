"""`train.seconds`, on a clock that the test sets, and what is shown while a run trains."""

import itertools
from unittest import mock

import numpy as np
import pytest
from rigs import WORDS
from scenes import LINEAR, SCENES, ran

import structdyn
from structdyn.fit.task import Task


def ran_out_after(looks, *words):
    """The time is up once the trainer has looked at the clock so often."""
    count = itertools.count()
    with mock.patch.object(Task, "out_of_time", property(lambda _: next(count) >= looks)):
        return ran(LINEAR.recordings(2), *WORDS, "train.seconds=5", *words).model


def test_a_run_ends_whole_whenever_its_time_is_up():
    models = [ran_out_after(looks, "seeds=2") for looks in (0, 6, 15, 25)]
    for model in models:
        assert "train.seconds=5 ran out" in model.metrics["doubts"][0] and model.metrics["failed_seeds"] == 0
        assert np.isfinite(model.metrics["validation_loss"])
        with pytest.warns(structdyn.StructdynWarning) as caught:
            structdyn.load(model.path).forecast(LINEAR.recordings(1, duration=1.0), [1.5])
        assert any("ran out" in str(own.message) for own in caught)
    epochs = [model.metrics["seeds"][0]["epochs"] for model in models]
    assert epochs[0] == 0 and epochs == sorted(epochs) and epochs[-1] > epochs[1]
    assert models[-1].metrics["held_out"]["nrmse"]["model"] < 0.1 * models[0].metrics["held_out"]["nrmse"]["model"]


def test_adam_stops_too():
    metrics = ran_out_after(2, "recipe=adam", "train.epochs=500").metrics
    assert metrics["seeds"][0]["epochs"] <= 3 and "ran out" in metrics["doubts"][0]


def test_the_stage_is_shown():
    assert "fitting windows of length 1 of" in SCENES["plain"]().text

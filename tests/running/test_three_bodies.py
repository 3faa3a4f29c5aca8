"""The paper's task from a file: three bodies in a plane, of which one is seen only in each recording's first row."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from rigs import task_on, trained, trainer_on
from support import reference

from structdyn.engines.devices import numerics
from structdyn.fit.estimate import Progress
from structdyn.fit.stages.lost_starts import with_starts_found

MASSES, PAIRS = np.array([1.0, 1.5, 0.8]), [(0, 1), (0, 2), (1, 2)]
WORDS = ["data.time=t", "data.run=run", "data.dim=2", "coords=pairwise", "data.masses=[1,1.5,0.8]", "network.width=6"]
WORDS += [f"data.{kind}=[{','.join(f'{kind}{i}' for i in range(6))}]" for kind in "qv"]


def gravity(r):
    return r / (r**2 + 0.36) ** 1.5


def recordings(pull, count=30, rows=26, step=0.08, noise=0.0):
    def field(t, y):
        q, a = y[:6].reshape(3, 2), np.zeros((3, 2))
        for i, j in PAIRS:
            r = np.linalg.norm(q[j] - q[i])
            force = pull(r) * (q[j] - q[i]) / r
            a[i], a[j] = a[i] + force / MASSES[i], a[j] - force / MASSES[j]
        return np.append(y[6:], a)

    rng, t, tables = np.random.default_rng(0), step * np.arange(rows), []
    ring = 0.75 * np.array([[1, 0], [-0.5, 0.87], [-0.5, -0.87]]).ravel()
    for run in range(count):
        path = reference(field, np.append(ring + rng.normal(0, 0.15, 6), rng.normal(0, 0.25, 6)), t)
        table = pd.DataFrame(
            path + rng.normal(0, noise, path.shape), columns=[k + str(i) for k in "qv" for i in range(6)]
        )
        table.loc[1:, ["q4", "q5", "v4", "v5"]] = np.nan
        tables.append(table.assign(t=t, run=run))
    return pd.concat(tables)


def fitted(data, *words):
    with numerics():
        trainer = trainer_on(data, *WORDS, *words)
        progress = trained(trainer)[0].progress(Progress)
    return progress, trainer.problem_of(progress).unknowns.groups(progress.estimate.kept)


@pytest.mark.parametrize("noise", [0.0, 1e-3])
def test_under_gravity_the_defaults_end_where_a_run_without_terms_does(noise):
    data = recordings(gravity, noise=noise)
    (chosen, parts), (bare, bare_parts) = fitted(data), fitted(data, "model.terms=[]")
    assert parts == bare_parts and "network" in parts
    assert chosen.validation == pytest.approx(bare.validation, rel=0.3)
    assert chosen.estimate.steps < bare.estimate.steps + 40


def test_between_hard_springs_the_defaults_do_as_well_as_being_told_the_terms():
    data = recordings(lambda r: (r - 1.2) + 2 * (r - 1.2) ** 3, count=16, noise=0.003)
    assert fitted(data)[0].validation < 1.1 * fitted(data, "model.terms=[quadratic,cubic]")[0].validation


def test_thinning_leaves_clean_samples_as_they_are():
    """Their differences of a low order look like noise, and averaging would falsify them by percents."""
    time_grid = task_on(recordings(lambda r: 3 * (r - 1.2), count=100, rows=51, step=0.06), *WORDS).time_grid
    assert len(time_grid.steps) < len(time_grid.source.t) / 2
    known = time_grid.recordings.mask
    np.testing.assert_array_equal(time_grid.recordings.values[known], time_grid.source.values[time_grid.origin][known])


def test_a_hidden_start_that_was_guessed_wrongly_is_found_again():
    data = recordings(gravity, count=20, noise=1e-4).drop(columns=["q4", "q5", "v4", "v5"])
    hidden = [f"data.{kind}=[{kind}0,{kind}1,{kind}2,{kind}3,null,null]" for kind in "qv"]
    with numerics():
        trainer = trainer_on(data, *WORDS[:5], *hidden, "law.pair=-G/sqrt(r^2 + 0.36)", "model.terms=[]")
        problem, good = trainer.lean, trained(trainer)[0].progress(Progress).estimate
        starts = good.point.starts.copy()
        starts[7, 4:6] = -20 * starts[7, 4:6]
        lost = problem.with_starts_fitted(replace(good, point=replace(good.point, starts=starts)))
        assert problem.measured(lost).loss > 1000 * good.loss
        assert with_starts_found(problem, lost).loss < 1.1 * good.loss


def test_held_out_data_have_no_say_in_when_a_network_has_been_trained():
    data = recordings(gravity)
    with numerics():
        trainers = [trainer_on(data, *WORDS, "model.terms=[]", "recipe.tolerance=1e-9") for _ in range(2)]
        time_grid = trainers[1].task.time_grid
        time_grid.recordings.values[time_grid.held_out] *= 1.1
        first, second = (trained(trainer)[0] for trainer in trainers)
    np.testing.assert_array_equal(first.weights, second.weights)
    assert second.progress(Progress).validation > 100 * first.progress(Progress).validation

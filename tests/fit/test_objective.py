"""The objective's derivatives and its linear algebra, against finite differences and dense solves."""

from dataclasses import replace

import numpy as np
import pytest
from rigs import WORDS, Spring, task_on
from support import KNOWN, two_masses

from structdyn.fit.gauss_steps import Freedom, Joint
from structdyn.fit.levenberg import converge
from structdyn.fit.problem import Effort, Problem
from structdyn.fit.shooting.shots import Point
from structdyn.model.compose import Composition
from structdyn.model.unknowns import Status

SMALL = ["data.time=t", "data.run=run", "network.width=3"]
FRICTION = "structure=port_hamiltonian"
# Each case's keys, and weights that it must have.
CASES = {
    "known start and network": ([*KNOWN, "model.terms=[]"], ["potential.readout"]),
    "velocities, delay and offsets": (
        ["data.q=[a,null]", "data.v=[pa,null]", "data.u=[u]", FRICTION, "energy=mechanical", "model.terms=[]"],
        ["delay", "offsets"],
    ),
    "encoder with a penalty": (
        ["data.q=[a,null]", "data.p=[pa,null]", "encoder=mlp", "encoder.width=2", "encoder.positive=true"],
        [],
    ),
    "accelerometer and terms": (
        ["data.q=[null]", "data.a=[a]", FRICTION, "model.terms=[cubic,drag,periodic]"],
        ["accelerometer_bias", "term.periodic.own", "term.periodic.frequency"],
    ),
    "origin": (["data.q=[a,null]", "data.origin=1", "coords=pairwise", "model.terms=[]"], []),
}


def shaken(task, network=False, windows=7):
    """A problem, its objective on a few windows with an uneven mesh, and a point with random weights."""
    model = Composition(task.plan, replace(task.model.blueprint, network=True)) if network else task.model
    problem, rng = Problem(task, model, Effort()), np.random.default_rng(0)
    first, chosen = problem.first_estimate(0), problem.schedule.windows(0, "training")[:windows]
    place = np.arange(problem.unknowns.size)
    sizes = np.where((place >= model.dynamics_size) & (place < model.packing.size), 1, 0.05)
    values = first.point.values + sizes * rng.normal(size=len(place))
    values[problem.unknowns.of_parts(problem.unknowns.having(Status.PROBE_BASIS))] = 0  # as they always are
    values = np.where(problem.unknowns.lower == 0, np.abs(values), values)
    point = Point(values, (task.time_grid.guess[chosen.starts] - model.reading_center) / model.reading_scale)
    mesh, emphasis = rng.integers(1, 3, len(first.mesh)), 1.0 + np.arange(len(first.emphasis))
    estimate = replace(first, point=point, windows=chosen, scope="training", level=0, mesh=mesh, emphasis=emphasis)
    return problem, problem.objective(estimate), point


@pytest.fixture(scope="module", params=["engine=native", "engine=xla"])
def engine(request):
    return request.param


@pytest.mark.parametrize("case", CASES)
def test_jacobian_against_finite_differences(case, engine):
    (words, names), rng = CASES[case], np.random.default_rng(1)
    problem, objective, point = shaken(task_on(two_masses(), *SMALL, *words, engine), network="network" in case)
    unknowns, outcome = problem.unknowns, objective(point)
    jacobian = objective.jacobian(outcome, np.arange(unknowns.size))
    assert (np.abs(outcome.residuals[objective.size :]).sum() > 0) == ("encoder" in case)

    def check(turn, push, name):
        ahead, behind = (objective(Point(point.values + h * turn, point.starts + h * push)) for h in (1e-6, -1e-6))
        slopes = jacobian.by_values @ turn
        slopes[: objective.size] += np.sum(jacobian.by_starts * push[objective.window], axis=1)
        expected = (ahead.residuals - behind.residuals) / 2e-6
        # The inputs' own derivative by the delay is a one-sided difference.
        tolerance = (1e-4 if name == "delay" else 1e-5) * np.abs(expected).max() + 1e-8
        np.testing.assert_allclose(slopes, expected, rtol=0, atol=tolerance, err_msg=name)
        return np.abs(expected).max()

    sizes = {}
    for name, columns in unknowns.columns.items():
        if unknowns.roles[name].status not in (Status.HELD, Status.PROBE_BASIS):
            turn = np.zeros(unknowns.size)
            turn[columns] = rng.normal(size=len(columns))
            sizes[name] = check(turn, 0 * point.starts, name)
    assert all(sizes[name] > 1e-4 for name in names)
    if problem.task.fits_starts:
        assert check(np.zeros(unknowns.size), rng.normal(size=point.starts.shape), "starts") > 0.1


@pytest.fixture(scope="module")
def spring(engine):
    return task_on(Spring().recordings(), *WORDS, engine)


def dense(objective, jacobian):
    """The whole Jacobian, with a column for each entry of each start."""
    starts = np.zeros((objective.size, len(objective.shots.windows), jacobian.by_starts.shape[1]))
    starts[np.arange(objective.size), objective.window] = jacobian.by_starts
    return np.hstack([jacobian.by_values, starts.reshape(objective.size, -1)])


def test_eliminating_the_starts_gives_the_dense_solution(spring):
    (problem, objective, point), rng = shaken(spring), np.random.default_rng(2)
    outcome, count = objective(point), problem.unknowns.size
    jacobian = objective.jacobian(outcome, np.arange(count))
    normal, whole = objective.normal(outcome, np.arange(count), True), dense(objective, jacobian)
    diagonal, moved = rng.uniform(0.5, 2, count), np.arange(count) % 5 > 0
    values, starts = normal.solver(diagonal, 0.3, moved)(*normal.gradient(outcome.misfit))

    used, ridge = np.append(moved, np.ones(starts.size, bool)), np.append(diagonal, np.full(starts.size, 0.3))
    expected = np.zeros(len(used))
    matrix = (whole.T @ whole + np.diag(ridge))[np.ix_(used, used)]
    expected[used] = np.linalg.solve(matrix, outcome.residuals @ whole[:, used])
    np.testing.assert_allclose(np.append(values, starts), expected, atol=1e-8)

    left, response = objective.dense(jacobian, True).without_starts(0.0)
    made_up = np.linalg.lstsq(whole[:, count:], whole[:, :count])[0]
    np.testing.assert_allclose(response.reshape(-1, count), -made_up, atol=1e-8)
    np.testing.assert_allclose(left, whole[:, :count] - whole[:, count:] @ made_up, atol=1e-8)


def test_steps_end_at_the_minimum_that_scipy_finds_within_the_bounds(spring):
    from scipy.optimize import least_squares

    problem, objective, point = shaken(spring, windows=3)
    places = problem.unknowns.columns
    columns = np.concatenate([places["potential.polynomial.quadratic"], places["friction"], places["term.cubic"]])
    lower, values = np.array([-np.inf, 0.2, -np.inf]), 0 * point.values  # more friction than there is
    values[columns] = [0.8, 0.3, 0.0]
    joint = Joint(objective, Freedom(columns, np.zeros(3), lower, True))
    outcome = converge(joint, objective(Point(values, point.starts)), 1e-3, 30)

    def residuals(z):
        trial = values.copy()
        trial[columns] = z[:3]
        return objective(Point(trial, z[3:].reshape(-1, 2))).residuals

    bounds = np.append(lower, np.full(point.starts.size, -np.inf)), np.inf
    found = least_squares(residuals, np.append(values[columns], point.starts), bounds=bounds, ftol=1e-13, xtol=1e-13).x
    assert outcome.point.values[columns[1]] == 0.2
    np.testing.assert_allclose(np.append(outcome.point.values[columns], outcome.point.starts), found, atol=1e-4)


def test_only_what_was_observed_has_a_residual():
    table = Spring().recordings()
    table.loc[np.random.default_rng(0).random(len(table)) < 0.3, "x"] = np.nan
    task = task_on(table, *WORDS)
    _, objective, _ = shaken(task)
    rows, laid = objective.shots.rows, task.time_grid.recordings
    seen = table.dropna().set_index(["run", "t"]).index
    assert objective.channel.tolist() == [0] * objective.size
    assert objective.row.tolist() == [row for row in rows if (laid.owner[row], laid.t[row]) in seen]


def test_a_window_counts_only_until_it_is_lost(spring):
    _, objective, point = shaken(spring, windows=2)
    outcome = objective(point)
    sizes = np.abs(outcome.errors)
    assert objective.until_off_by(sizes.max(), outcome) is objective

    limit, windows = sizes[:3].max(), np.split(sizes, objective.edges[1:-1])
    expected = np.concatenate([np.maximum.accumulate(np.append(0, own[:-1])) <= limit for own in windows])
    shorter = objective.until_off_by(limit, outcome)
    assert (shorter.factors > 0).tolist() == expected.tolist() and not expected.all()
    assert shorter.along(outcome.path).squares == pytest.approx(np.sum(outcome.residuals[expected] ** 2))

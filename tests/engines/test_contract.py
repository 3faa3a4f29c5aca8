"""One contract for both engines, held against exact solutions, finite differences and dense solves."""

import json
from types import SimpleNamespace

import jax.numpy as jnp
import numpy as np
import pytest
from rigs import WORDS, Spring
from support import structdyn_cli

from structdyn.engines.choice import engine_named
from structdyn.engines.native import pruning
from structdyn.engines.shooting import Columns, Stream, gathered
from structdyn.engines.tableau import C
from structdyn.engines.xla.tiles import Tiling

pytestmark = pytest.mark.traced
WEIGHTS = np.array([4.0, 0.3, 0.0])  # the last is a force, to which each recording adds its own
STEP, LENGTHS, OWNER = 0.02, np.array([3, 150, 1, 40, 7, 9, 60, 2, 5]), np.arange(9) % 2
COLUMNS = Columns(np.array([0, 1, 2, 2]), np.array([-1, -1, 0, 1]))


class Plain:
    size = 3

    def unpack(self, vector):
        return vector

    def pack(self, params, xp=jnp):
        return params


def spring(weights, y, drive):
    return y[1:], drive[:1] + drive[1] + weights[2] - weights[0] * y[:1] - weights[1] * y[1:]


def sensors(weights, y, drive):
    return jnp.stack([y[0], weights[0] * y[0] * y[1], drive[1] + weights[2]])


def start(weights, given, history):
    """The state, and one penalty."""
    return jnp.stack([given[0] + history[0] * weights[1], jnp.sin(given[1]), weights[0] ** 2 * history[0]])


def score(readings, targets, xp):
    return readings - targets[0], (readings - targets[0]) * targets[1], targets[1]


@pytest.fixture(scope="module", params=["native", "xla", "xla in small tiles"])
def engine(request):
    with pytest.MonkeyPatch.context() as patch:
        if "small" in request.param:  # so that windows outgrow them, by their steps and by their readings
            patch.setattr(Tiling, "for_model", lambda *_: Tiling(steps=32, readings=64, windows=3, lanes=2, block=4))
        yield request.param.split()[0]


def compiled(engine, function, other=2):
    return engine_named(engine)(function, Plain(), np.zeros(2), np.zeros(other))


def stream(read):
    window = np.repeat(np.arange(len(LENGTHS)), LENGTHS)
    return Stream(np.full(len(window), STEP), window, *np.nonzero(read), OWNER, 0.1 * LENGTHS[:, None])


@pytest.mark.parametrize("count", [0, 1, 700])
def test_values(engine, count):
    y, drive = np.split(np.random.default_rng(0).normal(size=(count, 4)), 2, axis=1)
    found = compiled(engine, spring)(WEIGHTS, y, drive)[1][:, 0]
    np.testing.assert_allclose(found, drive.sum(axis=1) - y @ WEIGHTS[:2], atol=1e-14)


def exact(starts, t):
    """[starts, t, 2] under a force of 2."""
    values, vectors = np.linalg.eig(np.array([[0, 1], -WEIGHTS[:2]]))
    modes = np.linalg.solve(vectors, (starts - [0.5, 0]).T).T[:, None] * np.exp(t[:, None] * values)
    return (modes @ vectors.T).real + np.array([0.5, 0])


def test_windows_follow_the_exact_motion_from_their_own_starts(engine):
    starts, shooter = np.random.default_rng(0).normal(size=(9, 2)), compiled(engine, spring).shooter(None, None, 1)
    course = shooter.on(stream(np.ones((LENGTHS.sum(), 2)))._replace(histories=np.zeros((9, 0))))
    rollout = course.roll(WEIGHTS, starts, np.full((9, 1), 0.5), np.full((LENGTHS.sum(), len(C), 1), 1.5))
    paths = exact(starts, STEP * np.arange(1, LENGTHS.max() + 1))
    expected = np.concatenate([path[:length] for path, length in zip(paths, LENGTHS)])
    np.testing.assert_allclose(rollout.states, expected, atol=1e-8)
    np.testing.assert_allclose(rollout.readings, expected.ravel(), atol=1e-8)
    assert shooter.engine == engine and 0 < rollout.step_errors.max() < 1e-8


@pytest.mark.parametrize("solver", ["tsit5", "dopri8"])
def test_adaptive_rollouts_follow_the_exact_motion(engine, solver):
    starts, t = np.random.default_rng(0).normal(size=(3, 5, 2)), np.linspace(0, 1, 101)
    field = compiled(engine, lambda w, y, s: (jnp.concatenate(spring(w, y, jnp.array([2.0, 0]))),), 1)
    paths = field.adaptive(solver)(np.tile(WEIGHTS, (3, 1)), starts, t, 1e-11, 10_000)
    np.testing.assert_allclose(paths, [exact(own, t) for own in starts], atol=1e-8)


def test_a_rollout_does_not_depend_on_the_others_that_go_with_it(engine):
    """y' = y² blows up at t = 1 / y, so the rollouts end at different times."""
    starts, t = np.array([0.1, 3.0, -40.0, 0.7, 1.3, -0.2]), np.linspace(0, 1, 12)
    field = compiled(engine, lambda w, y, s: (jnp.stack([y[0] ** 2, jnp.tanh(y[0]) * jnp.cos(s[0])]),), 1)
    solve, both = field.adaptive("dopri8"), np.column_stack([starts, starts])[None]
    together = solve(WEIGHTS[None], both, t, 1e-10, 2000)[0]
    alone = [solve(WEIGHTS[None], both[:, [i]], t, 1e-10, 2000)[0, 0] for i in range(len(starts))]
    np.testing.assert_allclose(together, alone, rtol=1e-8)
    left = 1 - np.outer(starts, t)
    np.testing.assert_allclose(together[..., 0], np.where(left > 0, starts[:, None] / left, np.nan), rtol=1e-6)


@pytest.fixture(scope="module")
def fit(engine):
    """A misfit, and its whole Jacobian by finite differences: by `COLUMNS`, and then by every start."""
    rng = np.random.default_rng(1)
    laid = stream(rng.random((LENGTHS.sum(), 3)) < np.where(np.arange(LENGTHS.sum()) < 90, 0.9, 0.3)[:, None])
    course = compiled(engine, spring).shooter(compiled(engine, sensors), compiled(engine, start, 1), 1).on(laid)
    signals, targets = rng.normal(size=(LENGTHS.sum(), len(C), 1)), rng.normal(size=(2, len(laid.step) + 9))

    def misfit(z):
        weights, own = np.append(z[:2], 0.0), z[2:4][OWNER, None]
        return course.roll(weights, z[4:].reshape(9, 2), own, signals).misfit(score, targets)

    z = np.append(WEIGHTS[:2], rng.normal(size=20))
    slopes = [(misfit(z + h).residuals - misfit(z - h).residuals) / 2e-6 for h in 1e-6 * np.eye(len(z))]
    return SimpleNamespace(here=misfit(z), there=misfit(1.1 * z), whole=np.array(slopes).T, stream=laid)


def test_the_summary_of_the_residuals(fit, request):
    residuals, summary = fit.here.residuals, fit.here.summary
    assert summary.squares == pytest.approx(residuals @ residuals) and summary.worst == np.abs(fit.here.errors).max()
    series = [residuals[:-9][fit.stream.channel == channel] for channel in range(3)]
    if "small" not in request.node.name:  # a tile does not see its neighbours' residuals
        assert summary.alike == pytest.approx(sum(own[1:] @ own[:-1] for own in series))


def test_the_jacobian(fit):
    by_values, by_starts = fit.here.jacobian(COLUMNS)
    window = np.append(fit.stream.window[fit.stream.step], np.arange(9))
    np.testing.assert_allclose(by_values, fit.whole[:, :4], atol=1e-6)
    np.testing.assert_allclose(by_starts, fit.whole[:, 4:].reshape(-1, 9, 2)[np.arange(len(window)), window], atol=1e-6)


@pytest.mark.parametrize(("count", "with_starts"), [(4, True), (4, False), (2, True), (0, True)])
def test_the_normal_equations(fit, count, with_starts):
    normal, moved = fit.here.normal(Columns(*(own[:count] for own in COLUMNS)), with_starts), np.arange(count) != 1
    diagonal, damping = 1.0 + np.arange(count), 0.1 + np.arange(9 if with_starts else 1)
    values, starts = normal.solver(diagonal, damping, moved)(*normal.gradient(fit.there))

    whole = np.hstack([fit.whole[:, :count][:, moved], fit.whole[:, 4 : 4 + 18 * with_starts]])
    matrix = whole.T @ whole + np.diag(np.append(diagonal[moved], damping.repeat(2 * with_starts)))
    expected = np.linalg.solve(matrix, fit.there.residuals @ whole)
    np.testing.assert_allclose(np.append(values[moved], starts), expected, atol=1e-6)
    assert not values[~moved].any()
    assert normal.largest == pytest.approx(np.sum(fit.whole[:, :count] ** 2, axis=0).max(initial=0))


def test_equations_without_a_solution_are_refused(fit):
    normal = fit.here.normal(COLUMNS, False)
    with pytest.raises(np.linalg.LinAlgError):
        normal.solver(np.full(4, -1e9), 0.0, np.ones(4, bool))(*normal.gradient(fit.here))


def test_what_the_native_engine_cannot_write_out_goes_to_xla():
    kernel = compiled("native", lambda w, y, drive: (jnp.sort(y) * w[:2],))
    assert kernel.shooter(None, None, 0).engine == "xla"
    np.testing.assert_allclose(kernel(WEIGHTS, np.array([[3.0, 1.0]]), np.zeros((1, 2)))[0], [[4.0, 0.9]])


def test_both_engines_fit_the_same_model_and_xla_never_imports_llvm(tmp_path):
    Spring().recordings(1).to_csv(tmp_path / "swing.csv")
    watch = "import sys, atexit; atexit.register(lambda: print('LLVM', 'llvmlite' in sys.modules))"
    found = {}
    for engine in ("xla", "native"):
        words = [f"data.path={tmp_path}/swing.csv", *WORDS, "seeds=1", f"engine={engine}", f"out={tmp_path / engine}"]
        assert f"LLVM {engine == 'native'}" in structdyn_cli("run", *words, prelude=watch).stdout
        metrics = json.loads((tmp_path / engine / "metrics.json").read_text())
        assert metrics["engine"] == engine and metrics["terms"] == ["cubic"]
        found[engine] = [constant["value"] for constant in metrics["constants"].values()]
    np.testing.assert_allclose(found["xla"], found["native"], rtol=1e-7, atol=1e-9)


def test_a_kernel_without_the_idle_weights_gives_the_same_numbers(monkeypatch):
    weights, columns = np.array([4.0, 0.0, 0.0]), Columns(np.array([0, 2]), np.array([-1, -1]))
    read, rng = np.ones((LENGTHS.sum(), 2), bool), np.random.default_rng(0)
    given = weights, rng.normal(size=(len(LENGTHS), 2)), np.zeros((len(LENGTHS), 1)), rng.normal(size=(len(read), 7, 1))
    shooter = compiled("native", spring).shooter(None, None, 1)

    def worked_out():
        rollout = shooter.on(stream(read)).roll(*given)
        return rollout.readings, *gathered(rollout, columns, np.ones(read.size), 2)

    general = worked_out()
    assert shooter.tangents.kernel(weights, columns.weight, 0) is None
    monkeypatch.setattr(pruning, "_STEPS_TO_REPAY", 0)
    for ours, theirs in zip(worked_out(), general):
        np.testing.assert_array_equal(ours, theirs)
    assert shooter.tangents.kernel(weights, columns.weight, 0).shapes[0][1] == 2
    assert shooter.stepping.kernel(weights, np.zeros(0, int), 0) is not None

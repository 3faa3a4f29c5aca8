"""The rule and each stage of the Gauss-Newton recipe, on a spring whose law and noise are known."""

from dataclasses import replace

import numpy as np
import pytest
from rigs import NOISE, WORDS, Spring, trained, trainer_on, with_values
from scipy.interpolate import CubicSpline

from structdyn.engines.devices import numerics
from structdyn.fit.estimate import Progress
from structdyn.fit.loop import rounds
from structdyn.fit.minimise import minimise, refine
from structdyn.fit.rule import Evidence, evidence_between
from structdyn.fit.shooting.mesh import MOST_STEPS, resolved
from structdyn.fit.stages import network
from structdyn.fit.stages.choose import choose
from structdyn.fit.stages.cures import weigh
from structdyn.fit.stages.guess import guess
from structdyn.fit.stages.lengthen import lengthen
from structdyn.fit.stages.lost_starts import with_starts_found
from structdyn.fit.stages.network import consider_network, try_network
from structdyn.fit.stages.polish import concluded, polish, refit
from structdyn.fit.stages.quantify import diversify, posterior


@pytest.fixture(autouse=True)
def as_in_a_run():
    with numerics():
        yield


def after(problem, progress, *stages):
    for stage in stages:
        finished = False
        while not finished:
            progress, finished = stage(problem, progress)
    return progress


def begun(data):
    trainer = trainer_on(data, *WORDS)
    return trainer, trainer.lean, trainer.start(0).progress(Progress)


@pytest.fixture(scope="module")
def way():
    """The problem, and the progress after each stage."""
    with numerics():
        _, problem, progress = begun(Spring().recordings())
        return problem, {
            stage: (progress := after(problem, progress, stage)) for stage in (guess, lengthen, polish, refit)
        }


def acceleration(problem, values, x, v):
    model, states = problem.model, np.stack(np.broadcast_arrays(x, v), axis=1).astype(float)
    return problem.prober.at(values[: model.packing.size], problem.prober.standardised(states)).field[:, 1]


def terms(problem, estimate):
    return [name for name in problem.unknowns.groups(estimate.kept) if name in problem.model.terms.effects]


def noise_floor(problem):
    return (NOISE / problem.model.scales.q[0]) ** 2


def test_the_guess_gets_near_the_true_force(way):
    (problem, stages), x = way, np.array([-0.7, 0.7])
    found = acceleration(problem, stages[guess].estimate.point.values, x, 0)
    np.testing.assert_allclose(found, Spring().acceleration(0, x, 0), rtol=0.15)


def test_the_climb_follows_whole_recordings_down_to_the_noise(way):
    problem, estimate = way[0], way[1][lengthen].estimate
    assert len(estimate.windows) == 3 and problem.schedule.horizons[estimate.level] == pytest.approx(14.95)
    assert estimate.loss == pytest.approx(noise_floor(problem), rel=0.15)


def test_the_polish_scores_the_held_out_rows_and_the_refit_takes_them_in(way):
    problem, stages = way
    before, final = stages[polish], stages[refit]
    assert before.validation == pytest.approx(noise_floor(problem), rel=0.4)
    assert not problem.time_grid.held_out[problem.objective(final.validated).row].any()
    assert problem.objective(final.estimate).size == 900 and final.validation == before.validation
    x, v = np.linspace(-1, 1, 5), np.linspace(2, -2, 5)
    found = acceleration(problem, final.estimate.point.values, x, v)
    np.testing.assert_allclose(found, Spring().acceleration(0, x, v), atol=0.02)


def test_the_rule_keeps_a_true_term_and_drops_an_absent_one(way):
    problem, estimate = way[0], way[1][polish].estimate
    cubic, drag = (problem.unknowns.in_group(name) for name in ("cubic", "drag"))
    assert terms(problem, estimate) == ["cubic"]
    values = estimate.point.values * ~problem.unknowns.of_parts(cubic)
    without = minimise(problem, replace(with_values(estimate, values), kept=estimate.kept & ~cubic))
    assert "cubic" in terms(problem, choose(problem, without, True).estimate)
    needless = minimise(problem, replace(estimate, kept=estimate.kept | drag))
    assert terms(problem, choose(problem, needless, True).estimate) == ["cubic"]


def test_one_jacobian_foretells_the_evidence_of_a_real_fit():
    _, problem, progress = begun(Spring(cubic=0.025).recordings())
    estimate = after(problem, progress, guess, lengthen).estimate
    cubic, core = problem.unknowns.in_group("cubic"), problem.unknowns.in_group("core")
    plain = estimate.point.values * ~problem.unknowns.of_parts(estimate.kept & ~core)
    without = minimise(problem, replace(with_values(estimate, plain), kept=estimate.kept & core))
    fitted = minimise(problem, replace(without, kept=without.kept | cubic))
    chi_squared = (without.loss - fitted.loss) * problem.objective(fitted).size / noise_floor(problem)
    assert chi_squared > 20
    assert evidence_between(problem, without, fitted) == pytest.approx(chi_squared, rel=0.2)
    assert Evidence(problem, without).of(without.kept, fitted.kept) == pytest.approx(chi_squared, rel=0.2)


class Preloaded(Spring):
    def acceleration(self, t, x, v):
        return super().acceleration(t, x, v) - 2 * np.tanh(8 * x)


def test_a_network_is_only_for_what_the_terms_leave(way):
    assert not after(way[0], way[1][lengthen], consider_network).wants_network
    trainer, problem, progress = begun(Preloaded().recordings())
    progress = after(problem, progress, guess, lengthen, consider_network)
    assert progress.wants_network
    tried = try_network(problem, trainer.full, progress)
    assert tried.network and tried.estimate.loss < progress.estimate.loss / 2


def test_a_network_that_only_follows_a_disturbance_is_refused(monkeypatch):
    rng, times = np.random.default_rng(0), np.linspace(0, 15, 40)
    push = CubicSpline(times, 0.2 * rng.normal(size=len(times)))
    trainer, problem, progress = begun(Spring(push=push).recordings(1, noise=NOISE / 5))
    progress = after(problem, progress, guess, lengthen)
    monkeypatch.setattr(network, "_pays", lambda full, before, fit: fit.loss < before.loss)
    assert not try_network(problem, trainer.full, progress).network
    monkeypatch.setattr(network, "_memorises", lambda *_: False)
    assert try_network(problem, trainer.full, progress).network


@pytest.mark.parametrize(("wobble", "own_networks"), [(0.0, False), (0.01, True)])
def test_further_seeds_train_networks_only_if_the_first_leaves_more_than_noise(wobble, own_networks):
    data = Preloaded().recordings()
    data["x"] += wobble * np.sin(0.5 * data.t**2)  # which no force could explain
    trainer = trainer_on(data, *WORDS, "model.terms=[viscous,cubic]", "recipe.network_steps=30")
    first, second = (trainer.fit(state, trainer.full) for state in trained(trainer, seeds=2))
    assert trainer.full.has_network(first.estimate) and trainer.full.has_network(second.estimate)
    assert second.ensemble_weight == own_networks
    assert (np.abs(first.estimate.point.values - second.estimate.point.values).max() > 0.3) == own_networks


def _parted(trainer):
    """The seeds' states when the first has taken up a network and the second still waits."""
    all_rounds = rounds(trainer, [trainer.start(seed) for seed in range(2)])
    return next(states for states in all_rounds if states[0].progress(Progress).parting is not None)


def test_further_seeds_try_their_own_networks_if_the_first_fails_with_its():
    trainer = trainer_on(Preloaded().recordings(), *WORDS, "model.terms=[viscous,cubic]", "recipe.network_steps=30")
    first, second = _parted(trainer)
    states = trainer.share([replace(first, done=True, failure="its weights diverged"), second])
    *_, (first, second) = rounds(trainer, states)
    assert first.failure and not second.failure and second.progress(Progress).network


def test_a_seed_that_took_up_late_and_ran_out_of_time_has_no_say():
    _, problem, progress = begun(Spring().recordings(1))
    progress = after(problem, progress, guess)
    assert concluded(problem, progress).ensemble_weight == 1
    assert concluded(problem, replace(progress, late=True)).ensemble_weight == 0


def test_the_errors_are_the_scatter_of_fits_to_other_noise(way):
    problem, estimate = way[0], way[1][refit].estimate
    errors, x, v = posterior(Evidence(problem, estimate)), np.array([0.5, 1.0, 0.0]), np.array([0.0, 0.0, 1.0])
    centre, changes = acceleration(problem, estimate.point.values, x, v), []
    for column in errors.errors.T:
        values = estimate.point.values.copy()
        values[errors.columns] += column
        changes.append(acceleration(problem, values, x, v) - centre)

    laid, found = problem.time_grid.recordings, []
    exact = Spring().recordings(noise=0.0).x.to_numpy()
    for seed in range(60):
        values = laid.values.copy()
        values[:, 0] = exact + np.random.default_rng(seed).normal(0, NOISE, len(exact))
        other = problem.on_time_grid(replace(problem.time_grid, recordings=replace(laid, values=values)))
        found.append(acceleration(problem, minimise(other, estimate).point.values, x, v))
    np.testing.assert_allclose(np.linalg.norm(changes, axis=0), np.std(found, axis=0), rtol=0.3)


def test_further_seeds_are_rivals_or_draws_near_the_best(way):
    problem, best = way[0], way[1][refit]
    others = [diversify(Evidence(problem, best.estimate), replace(best, seed=seed)) for seed in (1, 2, 50)]
    assert all(0 <= other.ensemble_weight <= 1 for other in others) and others[-1].ensemble_weight == 0
    found = [acceleration(problem, other.estimate.point.values, [1.0], 0)[0] for other in (best, *others)]
    assert len(set(found)) == 4 and found == pytest.approx([-5.5] * 4, abs=0.05)


def test_a_wild_sample_gets_no_weight(way):
    problem, estimate = way[0], way[1][refit].estimate
    laid = problem.time_grid.recordings
    values = laid.values.copy()
    values[[100, 517], 0] += 10 * NOISE
    other = problem.on_time_grid(replace(problem.time_grid, recordings=replace(laid, values=values)))
    assert not len(weigh(problem, estimate).wild)
    assert (weigh(other, estimate).wild // values.shape[1]).tolist() == [100, 517]


def test_the_mesh_is_cut_until_rollouts_agree_with_a_far_finer_one(way):
    problem, estimate = way[0], way[1][refit].estimate
    coarse = problem.objective(replace(estimate, mesh=np.ones_like(estimate.mesh))).shots
    exact = problem.objective(replace(estimate, mesh=np.full_like(estimate.mesh, 32))).shots.roll(estimate.point)
    assert resolved(coarse, estimate.point, 1e-3).shots is coarse
    path = resolved(coarse, estimate.point, 1e-10)
    mesh = path.shots.mesh
    assert path.errors.max() <= 1e-10 and 1 < mesh.mean() < 10 and len(set(mesh[coarse.rows][1:])) > 2
    missed = [np.abs(each.states - exact.states).max() for each in (path, coarse.roll(estimate.point))]
    assert missed[0] < min(1e-8, missed[1] / 30)


def test_a_start_that_has_gone_astray_is_found_again(way):
    problem, found = way[0], way[1][polish].estimate
    found = problem.moved(found, 0, "training", 0, np.inf)
    starts = found.point.starts.copy()
    starts[3] += 5
    astray = problem.measured(replace(found, point=replace(found.point, starts=starts)))
    assert astray.loss > 100 * found.loss
    assert with_starts_found(problem, astray).loss == pytest.approx(found.loss, rel=0.01)


def test_a_window_that_can_be_cut_no_finer_has_no_say_in_the_mesh(way):
    problem, found = way[0], way[1][polish].estimate
    found = problem.moved(found, 1, "training", 0, np.inf)
    rough = replace(found, loss=1e-24, mesh=np.ones_like(found.mesh), step_tolerance=1.0)
    capped = rough.mesh.copy()
    capped[rough.windows.starts + 1] = MOST_STEPS
    assert refine(problem, rough)[1] and not refine(problem, replace(rough, mesh=capped))[1]

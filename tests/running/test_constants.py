"""Constants and their errors against SciPy's fits of closed forms, and against the truth of faulty recordings."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from rigs import noisy, nrmse
from scenes import FORMATS, LAW, RISE, SCENES, TIMES, decay, law, ran, swing, table_of
from scipy import stats
from scipy.integrate import solve_ivp
from scipy.optimize import curve_fit, least_squares

import structdyn
from structdyn.analysis.evaluation.trained import before_held_out
from structdyn.analysis.evaluation.trials import tried, without_mishaps

pytestmark = pytest.mark.filterwarnings("ignore::structdyn.StructdynWarning", "ignore::structdyn.errors.StructdynNote")


def rise(t, rate, top, first=0.0):
    return top + (first - top) * np.exp(-rate * t)


def assert_true_within(model, errors=3.5, **truth):
    found = model.constants.loc[[*truth]]
    assert (np.abs(found.value - [*truth.values()]) < errors * found.error).all(), found
    assert (found.error < 0.2 * found.value.abs()).all(), found


@pytest.mark.parametrize("rows", [6, 10])
def test_a_short_table_has_the_values_and_the_covariance_of_scipy(rows):
    data = decay(rows, 0.02)
    values, covariance = curve_fit(rise, data.t, data.y, [0.5, 3, 0], xtol=1e-14, ftol=1e-14)
    model = ran(data, *RISE).model
    assert_allclose(model.constants.value, values[:2], rtol=1e-5)
    assert_allclose(model.covariance, covariance[:2, :2], rtol=0.01)
    assert model.metrics["degrees_of_freedom"] == rows - 3
    half = np.ptp(model.metrics["constants"]["top"]["interval"]) / 2
    assert half == pytest.approx(stats.t.ppf(0.975, rows - 3) * covariance[1, 1] ** 0.5, rel=0.02)


def test_stated_noise_weighs_each_reading_and_sets_the_errors():
    data = decay(25, 0.0).assign(error=np.tile([0.01, 0.2, 0.05, 0.01, 0.1], 5))
    data.y += data.error * np.random.default_rng(1).normal(size=25)
    values, covariance = curve_fit(rise, data.t, data.y, [0.5, 3, 0], data.error, absolute_sigma=True)
    model = ran(data, *RISE, "data.sigma.y=error").model
    assert_allclose(model.constants.value, values[:2], rtol=1e-4)
    assert_allclose(model.covariance, covariance[:2, :2], rtol=0.02)
    assert model.metrics["doubts"] == []


def test_a_prior_counts_as_one_more_reading():
    data = decay(20, 0.05)
    fit = least_squares(lambda c: np.append((rise(data.t, *c) - data.y) / 0.05, (c[1] - 3.02) / 0.03), [0.5, 3, 0])
    model = ran(data, *RISE, "data.sigma.y=0.05", "law.prior.top=[3.02,0.03]").model
    assert_allclose(model.constants.value, fit.x[:2], rtol=1e-4)
    assert_allclose(model.covariance, np.linalg.inv(fit.jac.T @ fit.jac)[:2, :2], rtol=0.02)


def test_a_prior_on_a_mass_settles_what_the_motion_leaves_open():
    model = law(table_of(swing(TIMES)), LAW, "law.prior.m0=[2,0.02]").model
    assert_allclose(model.constants.loc[["k", "m0"], ["value", "error"]], [[50, 0.5], [2, 0.02]], rtol=0.02)


def test_a_constant_on_its_bound_is_scipys_and_is_marked():
    data, model = decay(40, 0.02), SCENES["on_a_bound"]().model
    values = curve_fit(rise, data.t, data.y, [0.4, 3, 0], bounds=(-np.inf, [0.45, np.inf, np.inf]))[0]
    assert_allclose(model.constants.value, values[:2], rtol=1e-5)
    assert model.metrics["constants"]["rate"]["bound"] == "upper" and "bound" not in model.metrics["constants"]["top"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["law.bounds.rate=[2,1]"], "is not below the upper"),
        (["law.bounds.rate=[1,2]", "law.guess.rate=3"], "lies outside law.bounds.rate"),
        (["law.bounds.rate=[1,2]", "law.prior.rate=[3,1]"], "lies outside law.bounds.rate"),
        (["law.bounds.rate=1"], "needs two values"),
        (["law.bounds.rat=[0,1]"], "no constant rat to fit"),
        (["law.prior.rate=[1,0]"], "an error above 0"),
        (["law.each=[top]", "law.known.top=3"], "is given, and so is not fitted"),
        (["data.conditions=[load]"], "No formula holds load"),
        (["data.conditions=[ramp]"], "changes within a recording"),
        (["data.sigma.z=1"], "is no measured column"),
        (["data.sigma.y=0"], "above 0"),
        (["data.sigma.y=1", "recipe=adam"], "need recipe=fast"),
    ],
)
def test_what_makes_no_sense_is_refused_before_any_work(words, message, tmp_path):
    data = decay(20, 0.02).assign(load=2.0, ramp=np.arange(20))
    with pytest.raises(structdyn.InputError, match=message):
        structdyn.run([*RISE, *words, f"out={tmp_path / 'run'}"], data=data)
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("engine", ["native", "xla"])
def test_each_recordings_own_constants_are_those_of_a_joint_fit(engine):
    runs = [decay(15, 0.02, rate, seed=i).assign(run=f"r{i}") for i, rate in enumerate([0.4, 0.7, 1.3])]
    t, y = runs[0].t.to_numpy(), np.concatenate([run.y for run in runs])

    def joint(_, top, *own):
        return np.concatenate([rise(t, rate, top, first) for rate, first in zip(own[:3], own[3:])])

    values, covariance = curve_fit(joint, None, y, [3, 0.4, 0.7, 1.3, 0, 0, 0])
    model = ran(pd.concat(runs), *RISE, "data.run=run", "law.each=[rate]", f"engine={engine}").model
    assert list(model.constants.index) == ["top", "rate[r0]", "rate[r1]", "rate[r2]"]
    assert_allclose(model.constants.value, values[:4], rtol=1e-4)
    assert_allclose(structdyn.load(model.path).covariance, covariance[:4, :4], rtol=0.05)


def test_a_forecast_fits_a_new_recordings_own_constant():
    model, new = SCENES["many_decays"]().model, decay(40, 0.02, rate=0.35, end=8.0, seed=99)
    forecast = model.forecast(new[:15], new[15:][["t"]], noise=False)
    assert np.abs(forecast.y.to_numpy() - rise(new.t[15:], 0.35, 3)).max() < 0.03
    assert (forecast.y_high - forecast.y_low).max() < 0.15


def test_conditions_enter_the_rates_the_starts_and_a_forecast():
    t = np.linspace(0.5, 10, 14)

    def blood(dose, weight, volume):
        return dose / volume * np.exp(-0.02 * weight * t)

    rows = [(100, 20, 5.0), (250, 10, 8.0), (40, 15, 4.0), (400, 25, 6.0)]
    runs = [
        pd.DataFrame({"t": t, "c": blood(*own), "dose": own[0], "weight": own[1], "who": i})
        for i, own in enumerate(rows)
    ]
    words = ["law.rate.c=-clearing*weight*c", "law.start.c=dose/volume", "law.start.t=0", "law.each=[volume]"]
    model = ran(noisy(pd.concat(runs), 0, 0.05, "c"), *words, "data.run=who", "data.conditions=[dose,weight]").model
    assert_true_within(model, clearing=0.02, **{f"volume[{i}]": own[2] for i, own in enumerate(rows)})
    assert "dose" not in model.constants.index
    new = pd.DataFrame({"t": t, "c": blood(300, 5, 7.0), "dose": 300, "weight": 5})
    assert_allclose(structdyn.load(model.path).forecast(new[:3], t[3:]).c, new.c[3:], rtol=0.01)
    with pytest.raises(structdyn.InputError, match="no column 'weight'"):
        model.forecast(new[:3].drop(columns="weight"), t[3:])


def test_a_condition_can_be_a_pendulums_length():
    runs = [table_of(0.1 * swing(TIMES, 9.81 / size), 0.001, size=size, run=size) for size in (0.3, 0.5, 1.2)]
    words = ["law.kinetic=(size*x_dot)**2/2", "law.potential=g*size*x**2/2", "data.conditions=[size]", "data.run=run"]
    assert_true_within(law(pd.concat(runs), "-b*size**2*x_dot", *words).model, g=9.81, b=0.1)


def test_a_knock_among_recordings_with_conditions_and_their_own_constants():
    def angle(size, b):
        return swing(TIMES, 9.81 / size, b) + (size == 0.5) * (TIMES > 10) * swing(
            TIMES - 10, 9.81 / size, b, start=(0.0, 0.2)
        )

    dampers = {0.3: 0.1, 0.5: 0.07, 0.8: 0.05}
    data = pd.concat(table_of(angle(*own), 0.003, size=own[0], run=own[0]) for own in dampers.items())
    model = law(data, "-g*x/size - b*x_dot", "data.conditions=[size]", "data.run=run", "law.each=[b]").model
    assert_true_within(model, g=9.81, **{f"b[{size}]": b for size, b in dampers.items()})
    assert list(model.metrics["cures"]) == ["knocks"] and model.metrics["trust"]["ahead"] > TIMES[-1]
    # The modes are those of the mean recording, and their errors cover the others.
    assert model.modes.frequency_error.item() == pytest.approx(np.std(np.sqrt(9.81 / np.array([*dampers]))), rel=0.3)


def test_a_profile_is_that_of_scipy_and_gives_the_interval():
    data, model = decay(30, 0.03, rate=0.3, end=2.0), SCENES["barely_bent"]().model

    def squares(top):
        return 2 * least_squares(lambda c: rise(data.t, c[0], top, c[1]) - data.y, [0.4 / top, 0]).cost

    least, profile = squares(model.constants.value["top"]), structdyn.load(model.path).profile("top", data)
    assert_allclose(
        profile.chi_square, [27 * (squares(top) / least - 1) for top in profile.value], atol=0.02, rtol=0.12
    )
    low = model.metrics["constants"]["top"]["interval"][0]
    assert 27 * (squares(low) / least - 1) == pytest.approx(stats.t.ppf(0.975, 27) ** 2, rel=0.05)
    with pytest.raises(structdyn.InputError, match="trained on data in memory"):
        structdyn.load(model.path).profile("top")


def test_the_profile_of_a_well_told_constant_is_its_parabola():
    profile = SCENES["plain"]().model.profile("stiffness")
    assert profile.chi_square.max() > 6.6
    assert_allclose(profile.chi_square, profile.parabola, rtol=0.1, atol=0.1)


@pytest.mark.parametrize("bounded", [False, True])
def test_the_twin_of_two_carts_is_reported_unless_a_bound_rules_it_out(bounded):
    def rates(t, y):
        return [
            *y[2:],
            (-12 * y[0] - 5 * (y[0] - y[1]) - 0.04 * y[2]) / 0.25,
            (-8 * y[1] - 5 * (y[1] - y[0]) - 0.06 * y[3]) / 0.4,
        ]

    data = table_of(solve_ivp(rates, TIMES[[0, -1]], [1, 0.5, 0, 0], t_eval=TIMES, rtol=1e-9, atol=1e-11).y[0])
    words = ["data.q=[x,null]", "data.masses=[0.25,0.4]", "law.potential=k1*x**2/2 + 5*(x - q1)**2/2 + k2*q1**2/2"]
    model = law(data, "-c1*x_dot", *words, "law.force.q1=-c2*q1_dot", *["law.bounds.k1=[6,null]"] * bounded).model
    twins = [own["constants"]["k1"] for own in model.metrics["rivals"] if own["kind"] == "constants"]
    # The carts' own frequencies are swapped in the twin.
    assert_allclose(sorted([model.constants.value["k1"], *twins]), [0.25 * 13 / 0.4 - 5, 12][bounded:], rtol=0.01)
    assert abs(model.constants.value["k1"] - 12) < 3 * model.constants.error["k1"] < (0.1 if bounded else 30)


def test_a_knock_is_found_at_its_time_and_bends_nothing():
    model = SCENES["knocked"]().model
    assert_true_within(model, k=25, b=0.1)
    assert float(model.metrics["cures"]["knocks"].split("t = ")[1].split(",")[0]) == pytest.approx(10, abs=0.15)
    later = TIMES + 24
    truth = swing(later) + swing(later - 10, start=(0.0, 0.4))
    history = table_of(swing(TIMES) + (TIMES > 10) * swing(TIMES - 10, start=(0.0, 0.4)))
    assert nrmse(model.forecast(history, later).x, truth) < 0.02 and model.metrics["doubts"] == []


def test_a_lost_frame_is_told_from_a_knock():
    model = SCENES["lost_frame"]().model
    assert_true_within(model, stiffness=25, damping=0.1)
    assert "t = 14" in model.metrics["cures"]["slips"] and "1 sample was lost" in model.metrics["cures"]["slips"]
    assert model.metrics["terms"] == []


def test_a_drifting_spring_is_named_with_its_rate():
    model = SCENES["warming_spring"]().model
    assert_true_within(model, stiffness=25, damping=0.1, stiffness_drift=-0.5 / TIMES[-1])
    assert model.metrics["terms"] == []
    assert model.field([1.0, 0.0], t=0.0)[1] / model.field([1.0, 0.0], t=TIMES[-1])[1] == pytest.approx(1.02, abs=0.002)


def test_a_lost_sample_in_a_history_does_not_bend_its_drift():
    def rates(t, y):
        return y[1], -25 * (1 - 0.02 * t / TIMES[-1]) * y[0] - 0.1 * y[1]

    t = 0.04 * np.arange(901)
    x = np.delete(solve_ivp(rates, t[[0, -1]], [1.0, 0.0], t_eval=t, rtol=1e-9, atol=1e-11).y[0], 200)
    forecast = SCENES["warming_spring"]().model.forecast(table_of(x[:600]), t[600:900])
    assert nrmse(forecast.x, x[600:]) < 0.02


def test_a_hardening_spring_is_not_taken_for_a_drift():
    metrics = SCENES["lacking_law"]().model.metrics
    assert metrics["law"]["would_help"] == "cubic" and metrics["cures"] == {}


def test_a_loud_recording_does_not_drown_a_quiet_one():
    both, alone = SCENES["one_loud_trial"]().model, law(table_of(swing(TIMES)), LAW).model
    assert_allclose(both.constants.error, alone.constants.error, rtol=0.1)
    assert list(both.metrics["cures"]) == ["uneven_noise"]


def test_a_damping_that_differs_is_fitted_for_each():
    model = SCENES["three_dampers"]().model
    assert_true_within(model, stiffness=25, **{"damping[a]": 0.08, "damping[b]": 0.1, "damping[c]": 0.13})
    assert model.constants.value["damping"] == pytest.approx(0.31 / 3, rel=0.01) and model.metrics["doubts"] == []


def test_smoothed_noise_fails_the_test_of_whiteness_but_not_the_law():
    smoothed, plain = (SCENES[name]().model.metrics for name in ("smoothed_readings", "true_law"))
    assert smoothed["whiteness"]["x"]["p"] < 1e-6 and smoothed["whiteness"]["x"]["neighbours"] == pytest.approx(
        0.8, abs=0.06
    )
    assert smoothed["law"]["enough"] and plain["whiteness"]["x"]["p"] > 0.01


def test_an_older_run_has_a_covariance():
    model = structdyn.load(next(path for path in sorted(FORMATS.iterdir()) if (path / "errors.npz").exists()))
    covariance, known = model.covariance, np.isfinite(model.constants.error)
    assert_allclose(np.diag(covariance), model.constants.error**2)
    assert np.isfinite(covariance.loc[known, known]).all(axis=None)


def test_noise_can_be_stated_as_a_floor_and_a_share():
    data = decay(25, 0.02)
    values = curve_fit(rise, data.t, data.y, [0.5, 3, 0], 0.005 + 0.02 * data.y.abs())[0]
    assert_allclose(ran(data, *RISE, "data.sigma.y=0.005+2%").model.constants.value, values[:2], rtol=1e-4)


def test_a_noisier_recording_keeps_the_misfit_in_its_variance():
    trained = SCENES["one_loud_trial"]().model._with_data
    sealed = before_held_out(trained)
    sealed = sealed.knowing(misfit=sealed.forecaster.experience.noise / 2)
    misfit = (sealed.forecaster.experience.misfit * trained.task.model.blueprint.channel_scale) ** 2
    trials = without_mishaps(trained, sealed, tried(sealed, sealed.members, trained.task.time_grid))
    assert len(trials) == 2 and all((trial.variance >= misfit).all() for trial in trials)


def test_two_knocks_that_leave_only_noise_are_no_random_force():
    kicks = sum((at < TIMES) * swing(TIMES - at, start=(0.0, size)) for at, size in ((6, 0.12), (15, -0.15)))
    metrics = law(table_of(swing(TIMES) + kicks), LAW).model.metrics
    assert list(metrics["cures"]) == ["knocks"]


@pytest.mark.parametrize(
    ("seed", "faults"),
    [
        (1000142, ("knock", "dropped_frame")),  # the first alone stands out, and leaves what looks like coloured noise
        (1000469, ("dropped_frame", "uneven_noise")),  # it is in the quiet recording, far below the other's noise
        (497, ("dropped_frame", "trials")),  # so late that the rows after it could not tell the history's damping
    ],
)
def test_a_forecast_starts_after_the_last_jump(seed, faults, monkeypatch):
    monkeypatch.syspath_prepend(FORMATS.parents[2])
    from benchmarks.constants import scored

    score = scored(seed)
    assert score.faults == faults and score.nrmse < 0.02


def test_a_lost_frame_in_a_smoothed_recording_is_no_random_force():
    t = 0.04 * np.arange(605)
    x = np.delete(swing(t) + np.random.default_rng(0).normal(0, 0.004, len(t)), 400)
    data = pd.DataFrame({"t": TIMES, "x": np.convolve(x, np.ones(5) / 5, "valid")})
    model = law(data, LAW).model
    assert "disturbance" not in model.metrics
    assert_true_within(model, k=25.0, b=0.1)


def test_a_hidden_body_is_discovered_under_stated_noise():
    data = table_of(swing(TIMES) + 0.5 * swing(TIMES, stiffness=70.0, damping=0.2))
    words = "data.time=t", "data.q=[x]", "structure=port_hamiltonian", "data.sigma.x=0.005"
    assert ran(data, *words, verb=structdyn.discover).model.metrics["discovery"]["hidden"] == 1

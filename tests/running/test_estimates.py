"""A random force, `estimate` and the follower, against the exact filter and smoother of a linear system."""

import functools
import io
import runpy
import shutil
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scenes import FORMATS, SCENES, TIMES, exact_step, ran, shaken_swing, swing, table_of
from scipy.linalg import expm, solve_discrete_lyapunov
from scipy.optimize import minimize
from scipy.signal import lfilter

import structdyn
from structdyn.cli.main import main
from structdyn.engines.devices import numerics
from structdyn.inference import smoother

pytestmark = pytest.mark.filterwarnings("ignore::structdyn.StructdynWarning", "ignore::structdyn.errors.StructdynNote")

DOCS = Path(__file__).parents[2] / "docs"
WORDS = "data.time=t", "data.q=[x]", "law.force.x=-k*x - b*x_dot"


def kalman(x, k, b, strength, noise):
    """The textbook's filter and smoother: the filtered and smoothed means, the latter's variances, and −2 log L."""
    (forward, force), mean, covariance, kept, cost = exact_step(k, b, strength), np.zeros(2), 1e3 * np.eye(2), [], 0.0
    for reading in x:
        if not np.isnan(reading):
            spread = covariance[0, 0] + noise**2
            cost += (np.log(spread) + (reading - mean[0]) ** 2 / spread) * (len(kept) > 1)
            gain = covariance[0] / spread
            mean, covariance = mean + gain * (reading - mean[0]), covariance - np.outer(gain, covariance[0])
        kept.append((mean, covariance))
        mean, covariance = forward @ mean, forward @ covariance @ forward.T + force
    smoothed = [kept[-1]]
    for mean, covariance in kept[-2::-1]:
        grown = forward @ covariance @ forward.T + force
        back = covariance @ forward.T @ np.linalg.inv(grown)
        later, doubt = smoothed[-1]
        smoothed.append((mean + back @ (later - forward @ mean), covariance + back @ (doubt - grown) @ back.T))
    means, covariances = map(np.array, zip(*smoothed[::-1]))
    return np.array([mean for mean, _ in kept]), means, np.einsum("nii->ni", covariances), cost


def sizes_of(model):
    noise = model._forecaster.experience.noise[0] * model._model.blueprint.channel_scale[0]
    return *model.constants.value[["k", "b"]], *model.metrics["disturbance"].values(), noise


def followed(model, table):
    return pd.DataFrame(map(model.follower().update, table.to_dict("records")))


@functools.cache
def page_run():
    """The manual's example, and its recording in service."""
    folder = Path(tempfile.mkdtemp())
    runpy.run_path(shutil.copy(DOCS / "examples/make_shaken.py", folder))
    law = "law.potential=12*x**2/2 + 5*(x - q1)**2/2 + k*q1**2/2", "law.force.x=-c*x_dot", "law.force.q1=-c*q1_dot"
    data, service = (pd.read_csv(folder / name) for name in ("shaken.csv", "service.csv"))
    shutil.rmtree(folder)
    return ran(data, "data.time=t", "data.q=[x,null]", "data.masses=[1,1]", *law).model, service


def test_the_fit_is_the_maximum_of_the_exact_likelihood():
    model, x = SCENES["shaken"]().model, shaken_swing().x.to_numpy()
    best = minimize(lambda logs: kalman(x, *np.exp(logs))[-1], np.log(sizes_of(model)), tol=1.0)
    assert (np.abs(np.exp(best.x[:2]) - model.constants.value) < 0.3 * model.constants.error).all()
    assert_allclose(sizes_of(model)[2:], np.exp(best.x[2:]), rtol=0.02)
    # The errors of an oscillator under white noise, over a time T, are √(2kb/T) and √(2b/T).
    k, b = model.constants.value
    assert_allclose(model.constants.error, np.sqrt(2 * b * np.array([k, 1]) / (0.05 * len(x))), rtol=0.15)
    assert model.metrics["doubts"] == [] and model.metrics["law"]["enough"]


def test_both_engines_agree():
    native, xla = SCENES["shaken"]().model, ran(shaken_swing(), *WORDS, "engine=xla").model
    assert_allclose(xla.constants[["value", "error"]], native.constants[["value", "error"]], rtol=0.02)
    table = shaken_swing(seed=1)[:50]
    assert_allclose(*(followed(model, table).v0 for model in (native, xla)), atol=0.02)


@pytest.mark.parametrize("block", [10_000, 170])
def test_the_estimate_is_the_exact_smoothers_across_gaps_and_blocks(block, monkeypatch):
    monkeypatch.setattr(smoother, "_BLOCK", block)
    model, table = SCENES["shaken"]().model, shaken_swing(seed=1)[:600].copy()
    table.loc[300:320, "x"] = np.nan
    _, means, variances, _ = kalman(table.x, *sizes_of(model))
    found = structdyn.load(model.path).estimate(table)
    assert_allclose(found.t, table.t)
    assert_allclose(found[["x", "v0"]][5:], means[5:], atol=2e-3)
    assert_allclose(((found.v0_high - found.v0) / 1.96)[5:], variances[5:, 1] ** 0.5, rtol=0.05)


@pytest.mark.parametrize("block", [10_000, 70])
def test_an_estimates_interval_holds_what_the_constants_errors_do_to_it(block, monkeypatch):
    monkeypatch.setattr(smoother, "_BLOCK", block)
    model, shaken = SCENES["shaken"]().model, shaken_swing(seed=1)[:400]
    # The filter's gains are taken as fixed. That is exact on the model's own motion, which holds no surprise.
    table = model.forecast(shaken[:100], shaken.t[100:].to_numpy())[["t", "x"]].reset_index(drop=True)
    table.loc[100:160, "x"] = np.nan
    history, forecaster, best = model._read(table, table).history, model._forecaster, model._best
    wide = replace(best.errors, errors=0.1 * best.errors.errors[:, :1], open=best.errors.open[:, :0])
    moved = replace(best, weights=best.weights + wide.few(len(best.weights), 1)[0], errors=None)
    with numerics():
        (middle, alone), (_, variance), (other, _) = (
            forecaster.estimate(own, history, history.t)
            for own in (replace(best, errors=None), replace(best, errors=wide), moved)
        )
    shift = np.abs(other - middle)[20:]
    assert_allclose(np.sqrt(variance - alone)[20:], shift, atol=0.03 * shift.max())


def test_the_follower_is_the_exact_filter_and_rows_may_be_left_out():
    model, table = SCENES["shaken"]().model, shaken_swing(seed=1)[:600].copy()
    table.loc[300:320, "x"] = np.nan
    live = followed(model, table)
    assert_allclose(live[["x", "v0"]][20:], kalman(table.x, *sizes_of(model))[0][20:], atol=5e-3)
    assert_allclose(followed(model, table.dropna()).v0[300:], live.v0[321:], atol=5e-3)
    assert (live.alarm == "").all()


@pytest.mark.parametrize("block", [10_000, 300])
def test_a_forecasts_interval_settles_at_the_motions_own_spread(block, monkeypatch):
    monkeypatch.setattr(smoother, "_BLOCK", block)
    model, history = SCENES["shaken"]().model, shaken_swing(seed=1)
    k, b, strength, _ = sizes_of(model)
    forecast = model.forecast(history, history.t.iloc[-1] + np.array([0.05, 1.0, 80.0]), noise=False)
    widths = ((forecast.x_high - forecast.x) / 1.96).to_numpy()
    assert widths[2] == pytest.approx(solve_discrete_lyapunov(*exact_step(k, b, strength))[0, 0] ** 0.5, rel=0.03)
    assert widths[0] < 0.3 * widths[1] < 0.3 * widths[2] and model.metrics["trust"]["limit"] == "disturbance"


def test_the_force_can_be_refused_or_asked_for():
    assert "disturbance" not in ran(shaken_swing(), *WORDS, "model.disturbance=false").model.metrics
    forced = ran(table_of(swing(TIMES)), *WORDS, "model.disturbance=true").model
    assert max(forced.metrics["disturbance"].values()) < 0.003
    assert abs(forced.constants.value["k"] - 25) < 4 * forced.constants.error["k"] < 0.02
    with pytest.raises(structdyn.InputError, match="needs recipe=fast"):
        ran(shaken_swing(), *WORDS, "model.disturbance=true", "recipe=adam")


def test_a_hidden_spring_that_breaks_is_named():
    model, service = page_run()
    live, sound = followed(model, service), service[:2000]
    alarms = live.alarm[live.alarm != ""]
    assert 2000 < alarms.index[0] < 3500 and alarms.iloc[0] == "x: the readings suggest that k has fallen"
    for found in (live[:2000], model.estimate(sound)):
        assert 0.85 < np.mean((found.q1_low < sound.true_q1) & (sound.true_q1 < found.q1_high)) < 0.995


def test_a_start_far_from_any_of_training_raises_no_alarm():
    slopes = np.array([[0, 0, 1, 0], [0, 0, 0, 1], [-17, 5, -0.2, 0], [5, -13, 0, -0.2]])
    model, service = page_run()
    calm, release = service[service.t < 20], np.array([1, 1, 0, 0]) * 15 * service.x.std()
    free = [(expm(slopes * t) @ release)[0] for t in calm.t]
    assert not followed(model, calm.assign(x=calm.x + free)).alarm.any()


def test_one_wild_sample_is_passed_over_and_a_stuck_sensor_is_told():
    model, table = SCENES["shaken"]().model, shaken_swing(seed=1)[:500]
    wild, stuck, gap = (table.copy() for _ in range(3))
    wild.loc[200, "x"], gap.loc[200, "x"], stuck.loc[400:, "x"] = 50.0, np.nan, table.x[400]
    assert (followed(model, wild).alarm == "").all()
    for method in (functools.partial(followed, model), model.estimate):
        assert_allclose(method(wild).v0, method(gap).v0, atol=1e-9)
    alarms = followed(model, stuck).alarm
    assert (alarms[:400] == "").all() and (alarms[415:] == "x: the reading is stuck").all()


def test_an_undisturbed_run_follows_a_knock_and_raises_the_alarm():
    model, clean = SCENES["true_law"]().model, table_of(swing(TIMES, *SCENES["true_law"]().model.constants.value))
    k, b = model.constants.value
    assert (followed(model, clean).alarm == "").all()
    assert np.abs(model.estimate(clean).x - swing(TIMES, k, b)).max() < 0.005
    truth = swing(TIMES, k, b) + (TIMES > 10) * swing(TIMES - 10, k, b, start=(0.0, 1.0))
    live = followed(model, table_of(truth))
    assert (live.alarm[250:300] != "").any() and np.abs(live.x - truth)[350:].max() < 0.02


def test_a_driven_state_of_first_order():
    rng, kept = np.random.default_rng(0), np.exp(-0.05)
    u = np.repeat(rng.normal(size=60), 20)
    y = lfilter([0, 1], [1, -kept], 2 * (1 - kept) * u + 0.05 * rng.normal(size=len(u)))
    table = pd.DataFrame({"t": 0.1 * np.arange(len(u)), "u": u, "y": y + 0.05 * rng.normal(size=len(u))})
    model = ran(table, "law.rate.y=-k*y + g*u", "data.u_interpolation=hold").model
    assert (np.abs(model.constants.value - [0.5, 1.0]) < 3 * model.constants.error).all()
    assert model.metrics["disturbance"]["y"] == pytest.approx(0.05 / 0.1**0.5, rel=0.15)
    for found in (followed(model, table), model.estimate(table)):
        assert 0.92 < np.mean((found.y_low < y) & (y < found.y_high)) < 0.98 and np.std(found.y - y) < 0.042


def test_a_bad_row_changes_nothing():
    model, rows = SCENES["shaken"]().model, shaken_swing(seed=1)[:4].to_dict("records")
    follower = model.follower()
    follower.update(rows[0]), follower.update(rows[1])
    for row, words in (
        ({"t": 0.0, "x": 1}, "backwards"),
        ({"t": 1, "x": "?"}, "no number"),
        ({"x": 1}, "time"),
        ([1], "mapping"),
    ):
        with pytest.raises(structdyn.InputError, match=words):
            follower.update(row)
    assert follower.update(rows[2])["v0"] == followed(model, pd.DataFrame(rows)).v0[2]


@pytest.mark.parametrize(
    "folder", sorted(own for own in FORMATS.iterdir() if (own / "metrics.json").exists()), ids=lambda own: own.name
)
def test_an_older_run_estimates_and_follows_its_own_motion(folder):
    model = structdyn.load(folder)
    blueprint = model._model.blueprint
    columns, t = blueprint.columns, blueprint.history.step * np.arange(40)
    first = blueprint.reading_center + blueprint.reading_scale * model._forecaster.experience.visited[0][0]
    at = pd.DataFrame({columns.time: t} | dict.fromkeys(columns.inputs, 0.0))
    truth = model.forecast(at[:1].assign(**dict(zip(columns.state, first))), at, level=None)
    seen = [name for name, on in zip(columns.channels, blueprint.measured) if on]
    table = at.join(truth[seen])
    for found in (model.estimate(table), followed(model, table)):
        assert (np.abs(found[seen] - truth[seen])[20:] / blueprint.channel_scale[blueprint.measured]).max().max() < 0.2


def test_the_commands(tmp_path, monkeypatch, capsys):
    model, table = SCENES["shaken"]().model, shaken_swing(seed=1)[:6].round(4)
    table.to_csv(tmp_path / "in.csv", index=False)
    assert main(["estimate", str(model.path), str(tmp_path / "in.csv"), "--out", str(tmp_path / "out.csv")]) == 0
    assert_allclose(pd.read_csv(tmp_path / "out.csv"), model.estimate(table), rtol=1e-6)
    lines = table.to_csv(index=False, sep=";", decimal=",").splitlines()
    stream = "\r\n".join([*lines[:3], "junk", "0;1", "", "\r".join(lines[3:])])
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(stream.encode()), newline="\n"))
    capsys.readouterr()
    assert main(["follow", str(model.path)]) == 0
    printed = capsys.readouterr()
    assert_allclose(pd.read_csv(io.StringIO(printed.out)).v0, followed(model, table).v0, rtol=1e-7)
    assert "line 4 was skipped" in printed.err and "line 5 was skipped: The time runs backwards" in printed.err
    monkeypatch.setattr(sys, "stdin", io.StringIO("t,y\n0,1\n"))
    assert main(["follow", str(model.path)]) == 2 and "no column 'x'" in capsys.readouterr().err


def test_follow_answers_at_once_and_ends_quietly_when_its_reader_leaves():
    command = [sys.executable, "-m", "structdyn", "follow", str(SCENES["shaken"]().model.path)]
    with subprocess.Popen(command, text=True, **dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)) as child:
        print("t,x\n0,0.1", file=child.stdin, flush=True)
        assert child.stdout.readline().startswith("t,x,x_low") and child.stdout.readline().startswith("0,0.1")
        child.stdout.close()
        print("0.05,0.1", file=child.stdin, flush=True)
        assert child.wait(60) == 0 and child.stderr.read() == ""

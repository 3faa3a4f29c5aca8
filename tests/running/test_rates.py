"""Laws of rates, from a table to every member of the model, against exact solutions and SciPy."""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scenes import ran
from scipy.integrate import solve_ivp
from scipy.optimize import curve_fit
from support import with_noise

import structdyn
from structdyn.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::structdyn.errors.StructdynNote")

DOCS = Path(__file__).parents[2] / "docs"
PAGE = (DOCS / "first-order.md").read_text(encoding="utf-8")
HEATER = {"gain": 0.02, "cooling": 140.0, "lag": 22.0, "room": 21.5}


def assert_within_errors(model, truth, share):
    found = model.constants.loc[list(truth)]
    off, sizes = np.abs(found.value - list(truth.values())), np.abs(list(truth.values()))
    assert (off < 4 * found.error).all() and (found.error < share * sizes).all(), found


@pytest.fixture(scope="module")
def heater(tmp_path_factory):
    """The command of the manual's page."""
    words, out = (
        shlex.split(re.search(r"^    structdyn (.*law.rate.*)", PAGE.replace("\\\n", ""), re.M)[1]),
        tmp_path_factory.mktemp("h"),
    )
    assert main([words[0], str(DOCS.parent / words[1]), *words[2:], f"out={out}"]) == 0
    return structdyn.load(out)


def test_a_step_test_gives_the_constants_and_time_constants_that_the_page_quotes(heater):
    assert_within_errors(heater, HEATER, 0.02)
    assert heater.constants.unit[["gain", "cooling", "room"]].tolist() == ["°C/(W*s)", "s", "°C"]
    assert_allclose(heater.modes.time_constant, heater.constants.value[["cooling", "lag"]], rtol=1e-6)
    assert_allclose(heater.modes.time_constant_error, heater.constants.error[["cooling", "lag"]], rtol=1e-2)
    assert (
        heater.metrics["doubts"] == []
        and heater.metrics["law"]["enough"]
        and heater.metrics["hidden"]["block"]["pinned"]
    )
    for name, value in re.findall(r"^(\w+) +([\d.]+) ± [\d.]+ .*of the law", PAGE, re.M):
        assert abs(heater.constants.value[name] - float(value)) < heater.constants.error[name]


def test_the_example_is_what_its_script_writes(tmp_path):
    runpy.run_path(shutil.copy(DOCS / "examples/make_heater.py", tmp_path))
    assert_allclose(*(pd.read_csv(folder / "heater.csv") for folder in (tmp_path, DOCS / "examples")), atol=0.011)


def test_every_form_of_the_equations_is_the_same_law(heater, tmp_path):
    gain, cooling, lag, room = heater.constants.value[list(HEATER)]
    x, power = np.array([40.0, 30.0]), 5.0
    rates = [gain * power - (x[0] - room) / cooling, (x[0] - x[1]) / lag]
    heater.export(tmp_path / "heater.py")
    heater.export(tmp_path / "heater.tex")
    values = {"block": x[0], "Probe (°C)": x[1], "Power (W)": power}
    exact = [rate.subs({s: values[s.name] for s in rate.free_symbols}) for rate in heater.equations().values()]
    for found in (heater.field(x, power), runpy.run_path(tmp_path / "heater.py")["rhs"](0, x, power), exact):
        assert_allclose(np.array(found, float), rates, rtol=1e-6)
    assert r"\mathrm{block}'" in (tmp_path / "heater.tex").read_text()
    linear = heater.linearise()
    assert_allclose(np.hstack([linear.A, linear.B]), [[-1 / cooling, 0, gain], [1 / lag, -1 / lag, 0]], atol=1e-9)
    assert_allclose(linear.C, [[0, 1]], atol=1e-9)
    t = np.linspace(0, 200, 5)
    assert_allclose(heater.rollout(x, t)[heater.best, :, 0], room + (x[0] - room) * np.exp(-t / cooling), rtol=1e-6)
    for action, words in ((lambda: heater.energy(x), "no energy"), (lambda: heater.rollout([1.0], t), "axis of 2")):
        with pytest.raises(structdyn.InputError, match=words):
            action()


def test_a_forecast_holds_the_hidden_state_in_its_interval(heater):
    history = pd.read_csv(DOCS / "examples/heater.csv")[:100]
    at = pd.DataFrame({"Time (s)": np.arange(200.0, 400, 2), "Power (W)": 12.0})
    forecast = heater.forecast(history, at, level=0.999, noise=False)
    block = 21.5 + 0.02 * 12 * 140 * (1 - np.exp(-(at["Time (s)"] - 40) / 140))
    assert ((forecast.block_low < block) & (block < forecast.block_high)).all()
    assert (forecast.block_high - forecast.block_low).max() < 1


def test_a_tank_that_runs_dry_in_odd_units():
    t = np.linspace(0, 3e-3, 150)
    data = pd.DataFrame({"t": t, "level": with_noise((200 - 1e5 * t).clip(0) ** 2, 100)})
    assert_within_errors(ran(data, "law.rate.level=-drain*sqrt(level)").model, {"drain": 2e5}, 0.01)


def test_a_stiff_hidden_state_that_only_a_sensor_shows():
    t = np.linspace(0, 20, 200)

    def rates(t, x):
        return 200 * (np.sin(t) - x[0]), x[0] - 0.5 * x[1]

    slow = solve_ivp(rates, (0, 20), [0, 2.0], t_eval=t, method="LSODA", rtol=1e-9).y[1]
    data = pd.DataFrame({"t": t, "u": np.sin(t), "y": with_noise(3 * slow, 0.02)})
    model = ran(data, "law.rate.fast=200*(u - fast)", "law.rate.slow=fast - k*slow", "law.sensors.y=gain*slow").model
    assert_within_errors(model, {"k": 0.5, "gain": 3.0}, 0.01)
    assert model.metrics["held_out"]["nrmse"]["model"] < 0.03  # the noise alone leaves 0.023


def test_a_known_start_fixes_the_scale_of_a_hidden_state():
    t = np.linspace(0.5, 12, 60)
    data = pd.DataFrame(
        {"t": t, "blood": with_noise(250 * 1.5 / 40 / 1.2 * (np.exp(-0.3 * t) - np.exp(-1.5 * t)), 0.03)}
    )
    words = ["law.rate.gut=-uptake*gut", "law.rate.blood=uptake*gut/volume - loss*blood", "law.bounds.uptake=[1,null]"]
    assert ran(data, *words).model.constants.error["volume"] > 10
    model = ran(data, *words, "law.start.gut=250", "law.start.blood=0", "law.start.t=0").model
    assert_within_errors(model, {"uptake": 1.5, "loss": 0.3, "volume": 40}, 0.02)
    assert "gut(0) = 250" in model.metrics["equations"]


@pytest.mark.parametrize("engine", ["native", "xla"])
def test_a_start_that_recordings_share_gives_scipys_constants_and_errors(engine):
    def curve(t, first, level, rate):
        return level + (first - level) * np.exp(-rate * t)

    t = np.tile(np.linspace(0, 5, 30), 2)
    data = pd.DataFrame({"t": t, "run": np.repeat([0, 1], 30), "y": with_noise(curve(t, 1.0, 4.0, 0.7), 0.05)})
    best, covariance = curve_fit(curve, t, data.y, [1, 4, 1])
    words = ["law.rate.y=rate*(level - y)", "law.start.y=first", "data.offsets=false", f"engine={engine}"]
    found = ran(data, *words).model.constants.loc[["first", "level", "rate"]]
    assert (np.abs(found.value - best) < 0.35 * found.error).all()
    assert_allclose(found.error, np.sqrt(covariance.diagonal()), rtol=0.05)


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        (["law.rate.heet=-heet/tau"], "nothing is measured"),
        (["law.rate.heat=-heatt/tau"], "Did you mean heat"),
        (["law.rate.heat=-heat/tau", "law.start.cold=1"], "cold is no state"),
        (["law.rate.heat=-heat/tau", "law.start.heat=2*heat"], "only numbers and constants"),
        (["law.rate.heat=-heat/tau", "law.start.t=0"], "Give both"),
        (["law.rate.heat=-heat/tau", "law.start.heat=1", "law.start.t=5"], "after a recording's first row"),
        (["law.rate.heat=-heat/tau", "law.start.heat=1", "recipe=adam"], "needs recipe=fast"),
        (["data.x=[hat]", "law.rate.heat=-heat/tau"], "no column 'hat', which data.x names"),
        (["data.x=[heat,null]", "law.rate.heat=-heat/tau"], "one null for each"),
        (["data.x=[heat,power]", "law.rate.heat=-heat/tau"], "gives power 0 rates"),
        (["data.u=[power]", "law.rate.heat=-heat", "law.rate.power=1"], "already takes the column power"),
        (["model.terms=[dry]", "law.rate.heat=-heat/tau"], "forces on bodies"),
    ],
)
def test_bad_keys_are_refused(words, complaint, tmp_path):
    t = np.arange(20.0)
    with pytest.raises(structdyn.InputError, match=complaint):
        structdyn.run([*words, f"out={tmp_path}"], data={"t": t, "heat": np.exp(-t / 9), "power": np.cos(t)})

"""Runs of rigs whose truth is known, each with all that it says. They are made once, when first asked for."""

import contextlib
import functools
import io
import shutil
import tempfile
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pandas as pd
from rigs import NOISE, STARTS, STEP, WORDS, Spring, noisy
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.signal import lsim
from support import KNOWN, reference, two_masses

import structdyn
from structdyn.analysis.discovery import findings
from structdyn.analysis.discovery.contest import OUT_OF_TIME, Entry
from structdyn.analysis.evaluation.evaluate import _failures
from structdyn.core.files import read_json, write_json
from structdyn.fit.gauss_newton import GaussNewton
from structdyn.report.content import Formulas, Note, Table
from structdyn.report.document import describe, opening, summary
from structdyn.report.results import Results
from structdyn.store.checkpoints import Checkpoints

FORMATS = Path(__file__).parent / "running" / "formats"
LINEAR = Spring(cubic=0.0)
ALONE = 2  # which of six recordings is held out
SCENES = {}
_FOLDER = tempfile.TemporaryDirectory()


@dataclass(frozen=True)
class Said:
    text: str
    model: structdyn.Model | None = None


def scene(make):
    SCENES[make.__name__] = functools.cache(make)
    return SCENES[make.__name__]


def heard(action):
    """What the action returns, and all that it prints or warns of."""
    output = io.StringIO()
    with contextlib.redirect_stdout(output), contextlib.redirect_stderr(output):  # noqa: SIM117
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = action()
    return result, "\n".join([output.getvalue(), *(str(each.message) for each in caught)])


def read(run):
    """The report's and the summary's words."""
    document, lines = describe(run), []
    printed = [*opening(run), *summary(run)]
    for block in [*document.warnings, *printed, *(b for section in document.sections for b in section.blocks)]:
        lines += [block.text] if isinstance(block, Note) else block.lines if isinstance(block, Formulas) else []
        lines += [getattr(block, "caption", ""), *(map(" ".join, block.rows) if isinstance(block, Table) else ())]
    return "\n".join(lines)


def ran(data, *words, verb=structdyn.run):
    with mock.patch("structdyn.running.session.write_report", return_value=[]):  # drawing is most of a short run
        out = tempfile.mkdtemp(dir=_FOLDER.name)
        model, text = heard(lambda: verb(["seeds=1", *words, f"out={out}"], data=data))
    return Said(text + read(Results.read(model.path)), model)


def edited(path, arrays=(), **metrics):
    """The report of a run, if these had been its results."""
    run = Results.read(path)
    merged = {
        key: run.metrics.get(key, {}) | new if isinstance(new, dict) and new else new for key, new in metrics.items()
    }
    return Said(read(replace(run, metrics=run.metrics | merged, arrays=run.arrays | dict(arrays))))


def asked(action):
    return Said(heard(action)[1])


def law(data, force, *words, column="x"):
    return ran(data, "data.time=t", f"data.q=[{column}]", f"law.force.{column}={force}", *words)


def trials(count, odd=None, rig=None):
    """Ring-downs of one rig. `odd` is the place of the one that is of another `rig`."""
    starts = np.random.default_rng(1).uniform(0.5, 1, count)
    runs = [
        (rig if i == odd else LINEAR).motion((x, 0.0), 10.0)[["t", "x"]].assign(run=i) for i, x in enumerate(starts)
    ]
    return noisy(pd.concat(runs, ignore_index=True), 0)


def chord(t):
    return 1.5 * np.sin(1.1 * t) + np.sin(2.9 * t + 1) + np.sin(4.7 * t + 2)


def foresee(model, history, until):
    return asked(lambda: model.forecast(history, history.t.iloc[-1] + np.linspace(STEP, until, 100)))


# Whole runs.


@scene
def plain():
    return ran(LINEAR.recordings(), *WORDS, "seeds=3")


@scene
def with_units():
    return ran(LINEAR.recordings(1).rename(columns={"t": "Time (s)", "x": "x (m)"}), "data.masses=[2]")


@scene
def dense():
    return edited(true_law().model.path, data={"rows": 100_000})


@scene
def latex():
    plain().model.export(path := Path(_FOLDER.name) / "plain.tex")
    return Said(path.read_text(encoding="utf-8"))


@scene
def simulated():
    return ran(None, "system=two_mass", "seeds=2", "simulation.trajectories=24", "test.starts=4", "test.duration=2")


@scene
def many():
    return ran(trials(14), *WORDS)


@scene
def stiffer_held_out():
    return ran(trials(14, 13, replace(LINEAR, stiffness=4.6)), *WORDS)


@scene
def stiffer_held_out_alone():
    return ran(trials(6, ALONE, replace(LINEAR, stiffness=4.6)), *WORDS)


@scene
def true_law():
    return law(LINEAR.recordings(1), "-k*x - b*x_dot")


@scene
def lacking_law():
    return law(Spring().recordings(1), "-k*x - b*x_dot")


@scene
def completed_law():
    return law(Spring().recordings(1), "-k*x - b*x_dot", "law.residual=true")


@scene
def cooling_cup():
    t = np.arange(0, 1800, 5.0)
    return law(noisy(pd.DataFrame({"t": t, "T": 22 + 60 * np.exp(-t / 600)}), 0, 0.3, "T"), "-(T-T0)/tau", column="T")


@scene
def cooling_by_its_rate():
    t = np.arange(0, 1800, 5.0)
    return ran(noisy(pd.DataFrame({"t": t, "T": 22 + 60 * np.exp(-t / 600)}), 0, 0.3, "T"), "law.rate.T=-(T-T0)/tau")


@scene
def heater_alone():
    return ran(None, f"data.path={Path(__file__).parents[1] / 'docs/examples/heater.csv'}")


@scene
def saturating_valve():
    t = np.linspace(0, 60, 900)
    level = lsim(([1.0], [1.0, 0.5]), np.tanh(2 * chord(t / 3)), t)[1]
    data = noisy(pd.DataFrame({"t": t, "u": chord(t / 3), "level": level}), 0, 0.01, "level")
    return ran(data, "data.time=t", "data.u=[u]", "data.x=[level]")


@scene
def cup_alone():
    t = np.linspace(0, 30, 400)
    return ran(noisy(pd.DataFrame({"t": t, "heat": 20 + 60 * np.exp(-t / 9)}), 0, 0.1, "heat"))


@scene
def three_lags():
    t = np.linspace(0, 200, 2000)
    u = np.sign(chord(t / 4))
    y = sum(lsim(([1.0], [tau, 1.0]), u, t)[1] for tau in (0.4, 2.5, 15.0))
    data = noisy(pd.DataFrame({"t": t, "u": u, "y": y}), 0, 0.005, "y")
    return ran(data, "data.time=t", "data.u=[u]", "data.x=[y]", "data.u_interpolation=linear", verb=structdyn.discover)


@scene
def weak_hidden_mode():
    t = np.linspace(0, 40, 1200)
    x = np.exp(-0.05 * t) * np.cos(5 * t) + 0.06 * np.exp(-0.01 * t) * np.cos(1.3 * t + 1)
    return ran(
        noisy(pd.DataFrame({"t": t, "x": x}), 0, 0.01), "data.time=t", "data.q=[x]", "structure=port_hamiltonian"
    )


@scene
def out_of_time():
    return ran(LINEAR.recordings(1), *WORDS, "train.seconds=0.001", "seeds=2")


@scene
def two_rates_in_a_row():
    t = np.linspace(0, 8, 100)
    data = noisy(pd.DataFrame({"t": t, "x": np.exp(-0.4 * t) - np.exp(-2 * t)}), 0, 0.002)
    return ran(data, "law.rate.source=-a*source", "law.rate.x=a*source - b*x")


@scene
def bouncing_ball():
    t, speed, heights = np.arange(0, 5, 0.01), 4.4, []
    landed = -speed / 9.81
    for now in t:
        if now > landed + 2 * speed / 9.81:
            landed, speed = landed + 2 * speed / 9.81, 0.9 * speed
        heights.append((now - landed) * (speed - 9.81 / 2 * (now - landed)))
    return law(noisy(pd.DataFrame({"t": t, "x": heights}), 0, 0.002), "-g", "model.terms=[]")


@scene
def growing_swing():
    """Linear, with one coordinate, and its errors grow exponentially."""
    return law(Spring(cubic=0.0, friction=-0.2).recordings(1), "-k*x - b*x_dot")


@scene
def chaotic_beam():
    """Duffing's two wells under a logged drive."""
    rig = Spring(stiffness=-1.0, cubic=1.0, friction=0.25, push=lambda t: 0.4 * np.cos(t))
    data = rig.motion((1.0, 0.0), 40 * np.pi)[["t", "x"]][::2]
    data = noisy(data.assign(u=rig.push(data.t)), 0, 0.002)
    return law(data, "k*x - c*x**3 - b*x_dot + u", "data.u=[u]", "model.terms=[]")


@scene
def cut_short():
    return ran(LINEAR.recordings(1), *WORDS, "train.epochs=2")


@scene
def a_glimpse():
    return ran(LINEAR.recordings(1, duration=0.35), *WORDS, "data.q=[x,null,null]", "model.terms=[]", "train.epochs=5")


@scene
def one_scrap():
    data = LINEAR.recordings(2)
    return ran(pd.concat([data, data[:5].assign(run=7)]), *WORDS, "data.q=[x,null]", "model.terms=[]", "train.epochs=9")


@scene
def forbidden_friction():
    return ran(LINEAR.recordings(duration=10.0), *WORDS, "structure=hamiltonian", "train.epochs=30")


@scene
def faint_forbidden_friction():
    return ran(replace(LINEAR, friction=0.025).recordings(), *WORDS, "structure=hamiltonian", "model.terms=[]")


@scene
def over_the_top():
    t = STEP * np.arange(300)
    angle = reference(lambda t, y: [y[1], -4 * np.sin(y[0]) - 0.1 * y[1]], [0.0, 6.0], t)[:, 0]
    data = noisy(pd.DataFrame({"t": t, "x": angle}), 0)
    return law(data.assign(x=(data.x + np.pi) % (2 * np.pi) - np.pi), "-k*sin(x) - b*x_dot")


@scene
def too_long():
    data = LINEAR.recordings(4)
    with mock.patch("structdyn.fit.task._MOST_ROWS", 300):
        return ran(data, *WORDS)


@scene
def one_start_missing():
    data = two_masses()
    data.loc[data.run == 3, ["b", "pb"]] = np.nan
    return ran(data, "data.time=t", "data.run=run", *KNOWN)


@scene
def forbidden_growth():
    return ran(Spring(friction=-0.08).recordings(duration=10.0), *WORDS)


@scene
def shared_hum():
    return ran(replace(LINEAR, push=lambda t: np.cos(5.3 * t)).recordings(), *WORDS)


@scene
def hums_out_of_step():
    rigs = [replace(LINEAR, push=lambda t, i=i: np.cos(5.3 * t + 2.1 * i)) for i in range(3)]
    return ran(
        noisy(pd.concat([rig.motion(STARTS[i])[["t", "x"]].assign(run=i) for i, rig in enumerate(rigs)]), 0), *WORDS
    )


@scene
def creeping_zero():
    data = LINEAR.recordings(1, duration=30.0)
    return ran(data.assign(x=data.x + 0.004 * data.t), *WORDS)


def swing(t, stiffness=25.0, damping=0.1, start=(1.0, 0.0)):
    """The exact ring-down."""
    rate = np.sqrt(stiffness - damping**2 / 4)
    sine = (start[1] + damping / 2 * start[0]) / rate
    return np.exp(-damping * t / 2) * (start[0] * np.cos(rate * t) + sine * np.sin(rate * t))


TIMES, LAW = 0.04 * np.arange(600), "-k*x - b*x_dot"


def table_of(x, noise=0.005, seed=0, **columns):
    return noisy(pd.DataFrame({"t": TIMES, "x": x, **columns}), seed, noise)


def exact_step(k, b, strength):
    """Of an oscillator under a white force, over 0.05: the transition and the added covariance, after Van Loan."""
    slopes = np.array([[0, 1], [-k, -b]])
    both = expm(0.05 * np.block([[-slopes, np.diag([0, strength**2])], [np.zeros((2, 2)), slopes.T]]))
    return both[2:, 2:].T, both[2:, 2:].T @ both[:2, 2:]


def shaken_swing(seed=0):
    (forward, force), rng, states = exact_step(9.0, 0.3, 1.0), np.random.default_rng(seed), [np.array([0.3, 0.0])]
    for kick in rng.multivariate_normal([0, 0], force, 1499):
        states.append(forward @ states[-1] + kick)
    return pd.DataFrame({"t": 0.05 * np.arange(1500), "x": np.array(states)[:, 0] + rng.normal(0, 0.02, 1500)})


@scene
def shaken():
    return law(shaken_swing(), LAW)


def knocked_swing():
    return table_of(swing(TIMES) + (TIMES > 10) * swing(TIMES - 10, start=(0.0, 0.4)))


@scene
def knocked():
    return law(knocked_swing(), LAW)


@scene
def knock_left_in():
    return law(
        knocked_swing(), LAW, "data.knocks=false", "data.drift=false", "model.disturbance=false", "model.terms=[]"
    )


@scene
def lost_frame():
    return ran(table_of(swing(TIMES + 0.04 * (TIMES > 14))), "data.time=t", "data.q=[x]", "structure=port_hamiltonian")


def warming_swing(change, noise, seed=0):
    rates = lambda t, y: [y[1], -25 * (1 + change * (t / TIMES[-1] - 0.5)) * y[0] - 0.1 * y[1]]  # noqa: E731
    return table_of(solve_ivp(rates, TIMES[[0, -1]], [1, 0], t_eval=TIMES, rtol=1e-9, atol=1e-11).y[0], noise, seed)


@scene
def warming_spring():
    return ran(warming_swing(-0.02, 0.005), "data.time=t", "data.q=[x]", "structure=port_hamiltonian")


@scene
def warming_left_in():
    return law(
        warming_swing(-0.005, 0.005),
        LAW,
        "data.drift=false",
        "data.knocks=false",
        "model.disturbance=false",
        "model.terms=[]",
    )


@scene
def warming_or_hardening():
    return law(warming_swing(-0.004, 0.02, seed=2), LAW)


@scene
def hum_left_in():
    return law(table_of(swing(TIMES) + 0.01 * np.sin(13 * TIMES)), LAW, "model.terms=[]")


@scene
def lag_left_in():
    t = np.linspace(0, 8, 200)
    data = noisy(pd.DataFrame({"t": t, "x": np.exp(-0.5 * t) + 0.01 * np.sin(4 * t)}), 0, 0.003)
    return ran(data, "law.rate.x=-a*x")


@scene
def one_loud_trial():
    runs = [table_of(swing(TIMES), noise, run, run=run) for run, noise in enumerate((0.005, 0.15))]
    return law(pd.concat(runs), LAW, "data.run=run")


@scene
def three_dampers():
    runs = [table_of(swing(TIMES, damping=b), seed=i, run="abc"[i]) for i, b in enumerate((0.08, 0.1, 0.13))]
    return ran(pd.concat(runs), *WORDS)


@scene
def smoothed_readings():
    return law(table_of(swing(TIMES)).rolling(5, center=True).mean().dropna(), LAW)


def decay(rows, noise, rate=0.5, end=4.0, seed=0):
    t = np.linspace(0, end, rows)
    return noisy(pd.DataFrame({"t": t, "y": 3 * (1 - np.exp(-rate * t))}), seed, noise, "y")


RISE = "data.time=t", "law.rate.y=rate*(top - y)"


@scene
def six_rows():
    return ran(decay(6, 0.02), *RISE)


@scene
def barely_bent():
    return ran(decay(30, 0.03, rate=0.3, end=2.0), *RISE)


@scene
def on_a_bound():
    return ran(decay(40, 0.02), *RISE, "law.bounds.rate=[null,0.45]")


@scene
def against_a_prior():
    return ran(decay(40, 0.02), *RISE, "law.prior.rate=[0.6,0.01]")


@scene
def understated_noise():
    return ran(decay(40, 0.02), *RISE, "data.sigma.y=0.005")


@scene
def many_decays():
    rates = np.random.default_rng(0).uniform(0.3, 1.2, 30)
    runs = [decay(20, 0.02, rate, seed=i).assign(run=i, truth=rate) for i, rate in enumerate(rates)]
    return ran(pd.concat(runs), *RISE, "data.run=run", "law.each=[rate]")


@scene
def mishaps():
    """A hand, a zero of each recording's own, and wild samples."""
    t, tables = STEP * np.arange(-80, 0), []
    for index, pulled in enumerate([1.0, -0.8, 1.2, 0.9]):
        held = pd.DataFrame({"t": t, "x": pulled * (1 - np.cos(np.pi * np.clip((t + 3) / 1.5, 0, 1))) / 2})
        table = pd.concat([held, LINEAR.motion((pulled, 0.0))[["t", "x"]]], ignore_index=True)
        tables.append(table.assign(run=index, x=table.x + 0.1 * index + 2.0 * (table.index == 200)))
    return ran(noisy(pd.concat(tables), 0), *WORDS)


@scene
def clipped():
    data = LINEAR.recordings()
    return ran(data.assign(x=data.x.clip(-0.7, 0.7)), *WORDS)


@scene
def late_input():
    data = replace(LINEAR, push=lambda t: chord(np.maximum(t - 2.6 * STEP, 0))).recordings(2)
    return ran(data.assign(u=chord(data.t)), *WORDS, "data.u=[u]")


@scene
def stepped_input():
    u, states = np.random.default_rng(0).normal(0, 4, 600), [np.array(STARTS[0])]
    for level in u[:-1]:
        states.append(reference(lambda t, y, u=level: [y[1], u + LINEAR.acceleration(t, *y)], states[-1], [0, STEP])[1])
    data = pd.DataFrame({"t": STEP * np.arange(600), "x": np.array(states)[:, 0], "u": u, "run": 0})
    return ran(noisy(data, 0, NOISE / 5), *WORDS, "data.u=[u]")


@scene
def velocity_alone():
    data = noisy(LINEAR.motion(STARTS[0], 30.0)[["t", "v"]], 0, 0.01, "v")
    return ran(data, "data.time=t", "data.q=[null]", "data.v=[v]", "structure=port_hamiltonian")


@scene
def accelerometer_alone():
    data = noisy(LINEAR.motion(STARTS[0], 30.0)[["t", "a"]], 0, 0.02, "a")
    return ran(data, "data.time=t", "data.q=[null]", "data.a=[a]", "structure=port_hamiltonian")


@scene
def falling():
    t = np.arange(0, 3, 0.02)
    return law(noisy(pd.DataFrame({"t": t, "x": 50 + 4 * t - 4.9 * t**2}), 0), "-g")


# What a model says when it is used.


@scene
def good_forecast():
    return foresee(plain().model, LINEAR.recordings(1, seed=5), 10.0)


@scene
def forecast_of_another_rig():
    return foresee(plain().model, replace(LINEAR, stiffness=9.0).recordings(1), 10.0)


@scene
def forecast_of_a_wide_swing():
    return foresee(plain().model, noisy(LINEAR.motion((5.0, 0.0))[["t", "x"]], 0), 10.0)


@scene
def forecast_past_chaos():
    t = np.arange(0, 100, 0.1)
    rig = Spring(stiffness=-1.0, cubic=1.0, friction=0.25, push=lambda t: 0.4 * np.cos(t))
    past, future = rig.motion((0.5, 0.0), 10.0)[["t", "x"]], pd.DataFrame({"t": 10 + t, "u": rig.push(10 + t)})
    return asked(lambda: chaotic_beam().model.forecast(noisy(past.assign(u=rig.push(past.t)), 0, 0.002), future))


@scene
def forecast_that_diverges():
    return foresee(growing_swing().model, Spring(cubic=0.0, friction=-0.2).recordings(1), 400.0)


@scene
def plain_use():
    return asked(lambda: (plain().model.constants, plain().model.equations(), plain().model.linearise()))


@functools.cache
def _lagging():
    t = np.linspace(0, 30, 600)
    x = lsim(([1.0], np.polymul([1, 0.5, 4], [0.6, 1])), chord(t), t)[1]
    words = "data.time=t", "data.q=[x]", "data.u=[u]", "structure=port_hamiltonian", "model.terms=[lag]"
    return ran(noisy(pd.DataFrame({"t": t, "u": chord(t), "x": x}), 0, 0.002), *words).model


@scene
def far_wider_intervals():
    return edited(true_law().model.path, trust={"limit": "fit", "capped": False, "widening": 20.0})


@scene
def use_without_a_lag():
    return asked(lambda: _lagging().field([0.1, 0.2], 1.0))


@scene
def use_with_a_lag():
    return asked(lambda: _lagging().field([0.1, 0.2, 0.5], 1.0))


@scene
def use_without_an_equilibrium():
    return asked(falling().model.linearise)


@scene
def use_of_long_equations():
    with mock.patch("structdyn.analysis.equations.exact._MOST_PRINTED", 3):
        return asked(plain().model.equations)


@scene
def use_of_format_1():
    model, history = structdyn.load(FORMATS / "1"), pd.DataFrame({"t": [0], "q0": 0.5, "q1": 1.2, "p0": 0, "p1": 0})
    return asked(lambda: (model.constants, model.forecast(history, [1.0])))


@scene
def use_after_a_failed_seed():
    model = structdyn.load(plain().model.path)
    model._trained = model._trained[:2]
    return foresee(model, LINEAR.recordings(1, seed=5), 10.0)


@scene
def resumed_when_finished():
    return asked(lambda: structdyn.resume(plain().model.path))


def _resumed(change):
    run = shutil.copytree(plain().model.path, tempfile.mkdtemp(dir=_FOLDER.name), dirs_exist_ok=True)
    write_json(Path(run, "run.json"), read_json(Path(run, "run.json")) | {"finished": False})
    with change(Path(run)), mock.patch("structdyn.running.session.write_report", return_value=[]):
        return asked(lambda: structdyn.resume(run, LINEAR.recordings()))


@scene
def resumed():
    return _resumed(lambda run: contextlib.nullcontext())


@scene
def resumed_without_a_checkpoint():
    return _resumed(lambda run: contextlib.nullcontext(shutil.rmtree(run / "checkpoints")))


@scene
def resumed_as_another_model():
    return _resumed(lambda run: mock.patch.object(GaussNewton, "continues", return_value=False))


@scene
def use_of_an_early_checkpoint():
    early = [replace(state, done=False) for state in Checkpoints(plain().model.path).newest()]
    with mock.patch.object(Checkpoints, "newest", return_value=early):
        return asked(lambda: structdyn.load(plain().model.path))


# Results that no quick run gives.


def _mode(damping=0.1):
    return {"frequency": 2.0, "damping": damping, "frequency_error": 0.1, "damping_error": 0.01}


@scene
def no_failure():
    return Said(" ".join(_failures({"seeds": [{"failure": None}], "test": {"diverged": 0, "rollouts": 9}})))


@scene
def failures():
    seeds = [{"seed": 0, "epochs": 3, "failure": "its weights diverged"}, {"failure": None}]
    return Said(" ".join(_failures({"seeds": seeds, "test": {"diverged": 8, "rollouts": 10}})))


@scene
def large_model():
    names, run = [f"c{i}" for i in range(16)], plain().model.path
    case = {key: array for key, array in Results.read(run).arrays.items() if key.startswith(("held_out.0.", "fit."))}
    wide = {key: np.tile(array, 8) for key, array in case.items() if array.ndim > 1 and not key.endswith("energy")}
    return edited(
        run,
        wide | {"potential.q": np.ones((8, 3)), "potential.energy": np.ones((8, 3))},
        data={"channels": names, "seen": [False] * 4 + [True] * 4 + [False] * 4 + [True] * 4},
        equations=[f"{name}'' = remainder_{name}" for name in names],
        remainder={f"remainder_{name}": {"share": 1.0, "coordinate": 0} for name in names},
        modes=[_mode(1.5), *[_mode()] * 7],
        constants={"k": {"value": 1.0, "error": None, "meaning": ""}},
        small_oscillations={"free": 2},
        telling={"without_dry_friction": True},
    )


@scene
def partly_learned():
    arrays = {f"remainder.{key}": np.ones((5, 1)) for key in ("positions", "force", "whole")}
    remainder = {"remainder": {"share": 0.2, "coordinate": 0}}
    return edited(plain().model.path, arrays, remainder=remainder, telling={"errors_from": "nothing"})


@scene
def law_of_an_older_run():
    return edited(true_law().model.path, law_leaves_pattern=None)


@scene
def errors_from_seeds():
    return edited(plain().model.path, telling={"errors_from": "seeds"})


@scene
def without_test_errors():
    return edited(simulated().model.path, test={"mse": None})


@scene
def diverged_test():
    predicted = Results.read(simulated().model.path).arrays["test.predicted"]
    changes = {"test.predicted": np.tile(predicted * np.nan, 4), "test.true": np.tile(predicted[0], 4)}
    data = {"channels": [f"c{i}" for i in range(16)], "seen": [True, False] * 8}
    return edited(simulated().model.path, changes, test={"start": "estimated"}, data=data, equations=[], remainder={})


@scene
def format_1():
    masses = {"median": [1.0, 1.2], "relative": False}
    swings = {"equilibrium": [0, 0], "angular_frequencies": [1.0], "damping_ratios": [0.0], "stable": True}
    return edited(FORMATS / "1", masses=masses, small_oscillations=swings)


@scene
def troubled_format_1():
    masses, still = {"median": [1.0, 1.2], "relative": True}, {"angular_frequencies": [], "stable": False}
    return edited(FORMATS / "1", failed_seeds=1, test={"diverged": 2}, masses=masses, small_oscillations=still)


@scene
def troubled_measured_format_1():
    scores = {"diverged": 1, "outside": 0.5, "nrmse": {"model": 0.9, "linear": 0.1, "mean": 1.0}}
    return edited(plain().model.path, doubts=None, failed_seeds=1, held_out=scores)


def _discovered(hidden, tried, position=None, **verdicts):
    body = {"body": 1, "columns": ["q1"], "position": position, "mass": 0.7, "mass_error": 0.1, "time": 3.0}
    found = {"hidden": hidden, "unclear": False, "leaves_structure": False, "bodies": [body] * hidden} | verdicts
    found["candidates"] = [{"hidden": count, "skipped": None} for count in range(tried + 1)]
    return edited(plain().model.path, discovery=found)


def _searched(structure, evidence, further=None):
    """The doubts of a search in which one hidden body had this `evidence`, at a penalty of 10."""
    problem, estimate = SimpleNamespace(has_network=lambda _: False), SimpleNamespace(lost=False)
    fits = [SimpleNamespace(hidden=n, structure=structure, problem=problem, estimate=estimate) for n in range(2)]
    entries = [Entry(0, fits[0]), Entry(1, fits[1], 0, evidence, 10.0), *([further] if further else [])]
    with mock.patch.object(findings, "_row"):
        return Said(" ".join(findings.findings(entries)["doubts"]))


SCENES |= {
    "none_tried": lambda: _discovered(0, 0),
    "no_larger_order": lambda: _discovered(0, 0, by_linear_order=True),
    "none_found": lambda: _discovered(0, 2, unclear=True, leaves_structure=True),
    "spring_found": lambda: _discovered(1, 1, leaves_structure=True),
    "planet_found": lambda: _discovered(1, 2, [0.5]),
    "clear_search": lambda: _searched(0.0, 500.0),
    "close_search": lambda: _searched(0.9, 12.0),
    "search_without_a_path": lambda: _searched(0.9, 500.0, Entry(2)),
    "search_out_of_time": lambda: _searched(0.9, 500.0, Entry(2, skipped=OUT_OF_TIME)),
}


MOVING = ["data.time=t", "data.q=[x]", "structure=port_hamiltonian"]


def motion(rates, start, duration=40.0, noise=0.003, columns=("x",)):
    t = np.linspace(0, duration, 800)
    path = solve_ivp(rates, (0, duration), start, t_eval=t, rtol=1e-10, atol=1e-12).y
    return noisy(pd.DataFrame({"t": t, **dict(zip(columns, path))}), 0, noise, columns[0])


def saturating(x, v):
    return -0.9 * np.tanh(2 * x) - 0.08 * v


@scene
def derived_spring():
    return ran(motion(lambda t, y: [y[1], saturating(*y)], [1.0, 0.0]), *MOVING, verb=structdyn.derive)


@scene
def derived_populations():
    data = motion(lambda t, y: y * [1 - 0.5 * y[1], 0.3 * y[0] - 0.8], [8.0, 1.0], 20.0, 0.0, ("hare", "lynx"))
    data[["hare", "lynx"]] *= 1 + 0.03 * np.random.default_rng(0).normal(size=(len(data), 2))
    return ran(data, "data.time=t", "data.x=[hare,lynx]", verb=structdyn.derive)


@scene
def derived_alike():
    """Only the end of a logistic growth, which is nearly an exponential approach."""
    data = motion(lambda t, y: 0.4 * y * (1 - y / 90), [60.0], duration=10.0, noise=2.5)
    return ran(data, "data.time=t", "data.x=[x]", verb=structdyn.derive)


@scene
def hasty_search():
    data = motion(lambda t, y: [y[1], saturating(*y)], [1.0, 0.0])
    return ran(data, *MOVING, "train.seconds=0.5", verb=structdyn.derive)


@scene
def derived_without_friction():
    data = motion(lambda t, y: [y[1], -y[0] - 0.004 * y[1]], [1.0, 0.0], duration=25.0)
    return ran(data, *MOVING[:2], "structure=hamiltonian", "data.drift=false", verb=structdyn.derive)


def two_carts():
    def rates(t, y):
        pull = 1.5 * (y[1] - y[0])
        return [y[2], y[3], -y[0] - 0.8 * y[0] ** 3 + pull - 0.05 * y[2], -pull - 0.04 * y[3]]

    return motion(rates, [1.0, -0.3, 0.0, 0.0], duration=60.0, noise=0.002)


@scene
def derived_hidden_cart():
    return ran(two_carts()[:600], "data.time=t", "data.q=[x,null]", "structure=port_hamiltonian", verb=structdyn.derive)


@scene
def parting_forecast():
    true = motion(lambda t, y: 0.4 * y * (1 - y / 90), [10.0], duration=10.0, noise=0.0)
    return foresee(derived_alike().model, true[:20], 10.0)


@scene
def underivable():
    def force(x):
        return -x - sum(
            0.3 * np.tanh(4 * (x - at)) * sign for at, sign in zip(np.linspace(-1.2, 1.2, 6), [1, -0.5] * 3)
        )

    data = motion(lambda t, y: [y[1], force(y[0]) - 0.1 * y[1]], [1.6, 0.0], noise=0.0003)
    return ran(data, *MOVING, verb=structdyn.derive)

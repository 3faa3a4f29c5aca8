"""One whole run for each mishap, on one rig. A forecast is scored against the true motion from a new start."""

import re
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from rigs import NOISE, STARTS, STEP, WORDS, Spring, noisy, nrmse
from support import reference

import structdyn
from structdyn.fit import thresholds

pytestmark = pytest.mark.filterwarnings("ignore::structdyn.StructdynWarning", "ignore::structdyn.errors.StructdynNote")
GOOD = 0.02  # the NRMSE of a good forecast; single readings are off by about as much
SPRING, START = Spring(), (0.7, 1.4)


@pytest.fixture
def run(tmp_path_factory):
    def run(data, *words):
        return structdyn.run([*WORDS, "seeds=1", *words, f"out={tmp_path_factory.mktemp('run')}"], data=data)

    return run


def tried(model, motion=None, damage=lambda history: history, column="x", inputs=()):
    """The NRMSE over the second half of `motion`, and the forecast's doubts."""
    motion = SPRING.motion(START) if motion is None else motion
    history, future = damage(noisy(motion[:150][["t", column, *inputs]], 9, column=column)), motion[150:]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        forecast = model.forecast(history, future[["t", *inputs]])
    doubts = [str(each.message) for each in caught if each.category is structdyn.StructdynWarning]
    return nrmse(forecast[column], future[column]), doubts


def number_in(line, pattern):
    return float(re.search(pattern, line)[1])


def assert_cured(model, cure, switch, *arguments, **options):
    error, doubts = tried(model, *arguments, **options)
    assert list(model.metrics["cures"]) == [cure] and switch in model.metrics["cures"][cure]
    assert error < GOOD and not doubts and not model.metrics["doubts"]


def assert_turned_off(run, data, cure, switch, *words):
    # The cure shows within the first steps, and a spoiled fit is not worth finishing.
    assert cure not in run(data, switch, "train.epochs=25", *words).metrics["cures"]


def driven(push, logged):
    """Recordings, and a new motion, under the force `push` of which `logged` was written down."""
    rig = replace(SPRING, push=push)
    return [table.assign(u=logged(table.t)) for table in (rig.recordings(2), rig.motion(START))]


def chord(t):
    return 1.5 * np.sin(1.1 * t) + np.sin(2.9 * t + 1) + np.sin(4.7 * t + 2)


@pytest.mark.parametrize("rig", [SPRING, Spring(cubic=40.0)], ids=["mild", "sharp turns"])
def test_nothing_fires_on_clean_data(rig, run):
    model = run(rig.recordings())
    error, doubts = tried(model, rig.motion(START))
    assert error < GOOD and "cubic" in model.metrics["terms"]
    assert (model.metrics["cures"], model.metrics["doubts"], doubts) == ({}, [], [])
    assert not model.metrics.get("hidden")  # a rate that follows from its position is not hidden


def test_nothing_fires_on_a_clean_input(run):
    data, motion = driven(chord, chord)
    model = run(data, "data.u=[u]")
    error, doubts = tried(model, motion, inputs=["u"])
    assert error < GOOD and (model.metrics["cures"], model.metrics["doubts"], doubts) == ({}, [], [])


def test_glitches(run):
    def lost(table):
        return table.assign(x=table.x + (np.arange(len(table)) % 50 == 17) * np.resize([0.8, -1.5, 2.0], len(table)))

    model = run(data := lost(SPRING.recordings()))
    assert_cured(model, "glitches", "data.glitches=false", damage=lost)
    assert "18 wild samples" in model.metrics["cures"]["glitches"]
    assert_turned_off(run, data, "glitches", "data.glitches=false")


def test_a_hand(run):
    t, tables = STEP * np.arange(-80, 0), []
    for index, pulled in enumerate([1.0, -0.8, 1.2]):
        held = pd.DataFrame({"t": t, "x": pulled * (1 - np.cos(np.pi * np.clip((t + 3) / 1.5, 0, 1))) / 2})
        tables.append(pd.concat([held, SPRING.motion((pulled, 0.0))[["t", "x"]]]).assign(run=index))
    model = run(data := noisy(pd.concat(tables), 0))
    assert_cured(model, "free_motion", "data.free_motion=false")
    assert -0.06 < number_in(model.metrics["cures"]["free_motion"], r"used from (\S+) to") < 1
    assert_turned_off(run, data, "free_motion", "data.free_motion=false")
    assert tried(run(data, "data.start=0"))[0] < GOOD


def test_offsets(run):
    data, motion = SPRING.recordings(), SPRING.motion(START)
    data["x"] += np.array([0.0, 0.2, -0.1])[data.run]
    model = run(data)
    assert_cured(model, "offsets", "data.offsets=false", motion.assign(x=motion.x + 0.15))
    assert number_in(model.metrics["cures"]["offsets"], r"up to (\S+) in x") == pytest.approx(0.3, abs=0.01)
    assert_turned_off(run, data, "offsets", "data.offsets=false")


def test_clipping(run):
    def clipped(table):
        return table.assign(x=table.x.clip(-0.7, 0.7))

    model = run(data := clipped(SPRING.recordings()))
    assert_cured(model, "clipping", "data.clipping=false", damage=clipped)
    assert f"Took {(data.x.abs() == 0.7).sum()} samples" in model.metrics["cures"]["clipping"]
    assert_turned_off(run, data, "clipping", "data.clipping=false")


def test_a_late_input(run):
    data, motion = driven(lambda t: chord(np.maximum(t - 2.6 * STEP, 0)), chord)
    model = run(data, "data.u=[u]")
    assert_cured(model, "delay", "data.u_delay=0", motion, inputs=["u"])
    assert number_in(model.metrics["cures"]["delay"], r"acts (\S+) later") == pytest.approx(2.6 * STEP, abs=0.1 * STEP)
    assert_turned_off(run, data, "delay", "data.u_delay=0", "data.u=[u]")


def test_a_stepped_input(run):
    def stepped(start, seed):
        u, states = np.random.default_rng(seed).normal(0, 4, 300), [np.array(start)]
        for level in u[:-1]:
            states.append(
                reference(lambda t, y, u=level: [y[1], u + SPRING.acceleration(t, *y)], states[-1], [0, STEP])[1]
            )
        return pd.DataFrame({"t": STEP * np.arange(300), "x": np.array(states)[:, 0], "u": u, "run": seed})

    data = noisy(pd.concat([stepped(start, seed) for seed, start in enumerate(STARTS[:3])]), 0, NOISE / 5)
    assert_cured(run(data, "data.u=[u]"), "hold", "data.u_interpolation=cubic", stepped(START, 7), inputs=["u"])
    assert_turned_off(run, data, "hold", "data.u_interpolation=cubic", "data.u=[u]")


def test_a_hum(run):
    rig = replace(SPRING, push=lambda t: 0.8 * np.cos(3.7 * t + 1))
    model = run(rig.recordings())
    error, doubts = tried(model, rig.motion(START))
    assert sorted(model.metrics["terms"]) == ["cubic", "periodic"] and error < GOOD and not doubts
    assert run(rig.recordings(), "model.terms=[cubic]", "train.epochs=25").metrics["terms"] == ["cubic"]


def test_too_many_phases_of_a_hum_are_tried_only_if_it_is_named(run, monkeypatch):
    rigs = [replace(SPRING, push=lambda t, i=i: np.cos(5.3 * t + 2.1 * i)) for i in range(3)]
    data = noisy(pd.concat([rig.motion(STARTS[i])[["t", "x"]].assign(run=i) for i, rig in enumerate(rigs)]), 0)

    def by_recording(*words):
        return run(data, "train.epochs=60", *words).metrics.get("terms_by_recording")

    assert by_recording() == ["periodic"]
    monkeypatch.setattr(thresholds, "MOST_OWN", 3)  # two further recordings bring four
    assert not by_recording() and by_recording("model.terms=[cubic,periodic]") == ["periodic"]


def test_an_accelerometer_with_a_bias(run):
    motions = [SPRING.motion(start).assign(run=index) for index, start in enumerate([*STARTS[:3], START])]
    *motions, new = (motion.assign(a=motion.a + 9.81) for motion in motions)
    model = run(noisy(pd.concat(motions)[["t", "run", "a"]], 0, 4 * NOISE, "a"), "data.q=[null]", "data.a=[a]")
    error, doubts = tried(model, new, column="a")
    assert error < GOOD and not doubts and not model.metrics["cures"]


def test_a_stray_recording(run):
    data = SPRING.recordings(5, duration=10.0)
    data.loc[data.run == 2, "x"] = Spring(stiffness=5.5, friction=0.3).recordings(5, duration=10.0).x
    assert list(run(data).metrics["cures"]) == ["differences"]
    model = run(data, "data.differences=false")
    error, doubts = tried(model)
    assert error < GOOD and list(model.metrics["cures"]) == ["strays"]
    assert doubts == model.metrics["doubts"] and "does not describe recording 3," in doubts[0]
    assert "recording 3 of 5" in model.metrics["cures"]["strays"]
    assert_turned_off(run, data, "strays", "data.strays=false", "data.differences=false")


def coupled(start, stiffness):
    """The rig with a second body of half its mass hung from it."""

    def field(t, y):
        pull = stiffness * (y[1] - y[0])
        return [y[2], y[3], SPRING.acceleration(t, y[0], y[2]) + pull, -2 * pull]

    t = STEP * np.arange(300)
    x, y = reference(field, [start[0], start[0] + start[1] / stiffness**0.5 / 4, start[1], 0.0], t).T[:2]
    return pd.DataFrame({"t": t, "x": x, "y": y})


def test_mixed_units(run):
    *tables, new = (coupled(start, 3.0).assign(run=index) for index, start in enumerate([*STARTS[:3], START]))
    data = noisy(noisy(pd.concat(tables), 0), 1, column="y")
    model = run(data.assign(y=1e6 * data.y), "data.q=[x,y]")
    error, doubts = tried(model, new, lambda history: history.assign(y=1e6 * noisy(new, 2, column="y").y))
    assert error < GOOD and not doubts and not model.metrics["cures"]


def test_a_stiff_hidden_body(run):
    *tables, new = (coupled(start, 400.0).assign(run=index) for index, start in enumerate([*STARTS[:3], START]))
    model = run(noisy(pd.concat(tables)[["t", "run", "x"]], 0), "data.q=[x,null]")
    assert tried(model, new)[0] < GOOD and not model.metrics["cures"]


def test_too_short_a_recording_is_doubted(run):
    model = run(SPRING.recordings(1, duration=1.2))
    for doubts in (model.metrics["doubts"], tried(model)[1]):
        assert any("too short" in doubt and "Record" in doubt for doubt in doubts)


def test_a_motion_that_excites_itself_is_doubted(run):
    rig = Spring(friction=-0.08)
    model = run(rig.recordings(duration=10.0))
    for doubts in (model.metrics["doubts"], tried(model, rig.motion(START))[1]):
        assert any("gains energy" in doubt and "structure=node" in doubt for doubt in doubts)


def test_friction_under_a_structure_without_it_is_doubted(run):
    model = run(SPRING.recordings(duration=10.0), "structure=hamiltonian", "train.epochs=60")
    assert any("friction" in doubt and "structure=port_hamiltonian" in doubt for doubt in model.metrics["doubts"])


def test_an_unlogged_force_gives_doubts_about_the_fit_and_the_held_out_forecast(run):
    knots = np.random.default_rng(0).normal(0, 1.5, 40)
    rig = replace(SPRING, push=lambda t: np.interp(t, np.linspace(0, 30, 40), knots))
    model = run(rig.recordings(1, duration=30.0), "train.epochs=60", "model.disturbance=false")
    assert model.metrics["held_out"]["nrmse"]["model"] > 0.3
    for doubts in (" ".join(model.metrics["doubts"]), " ".join(tried(model)[1])):
        assert "far more than the noise" in doubts and "held-out data is poor" in doubts


def test_a_history_with_a_mode_that_training_never_showed_is_doubted(run):
    t = STEP * np.arange(300)
    slow = pd.DataFrame({"t": t, "x": np.exp(-0.05 * t) * np.cos(2 * t), "run": 0})
    error, doubts = tried(run(noisy(slow, 0)), slow.assign(x=0.5 * slow.x + 0.2 * np.cos(5.3 * t)))
    assert error > 0.1 and any("a motion that training did not" in doubt for doubt in doubts)


def test_a_zero_that_creeps(run):
    def creeping(table):
        return table.assign(x=table.x + 0.004 * table.t)

    model = run(data := creeping(SPRING.recordings(1, duration=30.0)))
    assert_cured(model, "drift", "data.drift=false", creeping(SPRING.motion(START)))
    assert model.metrics["terms"] == ["cubic"]
    for name, true in {"drift": 0.004, "stiffness": 4.0, "damping": 0.15, "cubic": 1.5}.items():
        assert abs(model.constants.value[name] - true) < 4 * model.constants.error[name] < 0.1 * true
    assert number_in(model.metrics["cures"]["drift"], r"by (\S+) in x") == pytest.approx(0.12, abs=0.01)
    assert tried(model)[0] < 2 * GOOD  # a history shows that its own zero stays put
    later = creeping(SPRING.motion(START))
    for clock in (200.0, 1e9):
        assert tried(model, later.assign(t=later.t + clock))[0] < 2 * GOOD
    assert_turned_off(run, data, "drift", "data.drift=false")


def test_a_zero_that_wanders_is_carried_on_from_the_historys_end(run):
    motion = Spring(friction=0.05).motion(STARTS[0], duration=48.0)[["t", "x"]]
    motion["x"] += 0.3 * np.sin(motion.t / 8 - 4.5)
    history, future = noisy(motion[:800], 0), motion[800:]
    model = run(history.assign(run=0))
    assert model.metrics["terms"] == ["cubic"] and list(model.metrics["cures"]) == ["drift"]
    assert model.constants.value["stiffness"] == pytest.approx(4.0, rel=0.002)
    level = np.abs(0.3 * np.sin(future.t / 8 - 4.5) - 0.3 * np.sin(40 / 8 - 4.5)).max()
    assert np.abs(model.forecast(history, future[["t"]]).x - future.x.to_numpy()).max() < 0.7 * level

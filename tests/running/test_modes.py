"""Structures with several modes, against the modal sums that their recordings were made from."""

import re
import runpy
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scenes import ran
from scipy.signal import butter, lfilter, lsim
from support import KNOWN, MASSES, STIFFNESS, two_mass_exact

import structdyn
from structdyn.report.results import Results

pytestmark = pytest.mark.filterwarnings("ignore::structdyn.errors.StructdynNote")

DOCS = Path(__file__).parents[2] / "docs"
WORDS = "data.time=t", "structure=port_hamiltonian"


def assert_modes(model, frequencies, dampings):
    for name, truth, share in (("frequency", frequencies, 0.002), ("damping", dampings, 0.1)):
        errors = model.modes[f"{name}_error"]
        assert (np.abs(model.modes[name] - truth) < 4 * errors).all() and (errors < share * np.array(truth)).all()


def noisy(values, share=0.02):
    return values + share * values.std(axis=0) * np.random.default_rng(0).normal(size=values.shape)


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    return runpy.run_path(shutil.copy(DOCS / "examples/make_beam.py", tmp_path_factory.mktemp("beam")))


@pytest.fixture(scope="module")
def beam():
    return ran(None, f"data.path={DOCS / 'examples/beam.csv'}", verb=structdyn.discover).model


def test_a_hammer_test_gives_the_modes_and_shapes_that_the_page_quotes(beam, made):
    assert_allclose(pd.DataFrame(made["table"]), pd.read_csv(DOCS / "examples/beam.csv"), atol=0.002)
    assert_modes(beam, made["omega"], made["DAMPING"])
    assert beam.metrics["doubts"] == []
    shapes = structdyn.load(beam.path).mode_shapes
    assert list(shapes) == ["Tip (m/s^2)", "Middle (m/s^2)"]
    assert_allclose(shapes.T, [made["TIP"], made["MIDDLE"]], atol=0.01)
    quoted = re.findall(r"^\d +([\d.]+) ± ([\d.]+) ", (DOCS / "hammer-test.md").read_text(encoding="utf-8"), re.M)
    hertz, errors = np.array(quoted, float).T
    assert (np.abs(beam.modes.frequency / (2 * np.pi) - hertz) < errors).all()


def test_both_frequency_responses_are_the_true_one(beam, made):
    arrays, omega = Results.read(beam.path).arrays, made["omega"]
    for name, tolerance in (("measured", 0.05), ("fitted", 0.005)):
        s = 2j * np.pi * arrays[f"response.{name}_at"][:, None]
        modes = s**2 / (s**2 + 2 * made["DAMPING"] * omega * s + omega**2) * made["STRUCK"] / made["MODAL_MASS"]
        true = np.abs(modes @ np.array([made["TIP"], made["MIDDLE"]]).T)
        assert np.median(np.abs(arrays[f"response.{name}"][..., 0] / true - 1)) < tolerance


def test_one_accelerometer_with_modes_far_apart_and_near_the_nyquist_frequency():
    t, frequencies, dampings = np.arange(900.0), np.array([0.15, 0.9, 2.8]), np.array([0.01, 0.002, 0.001])
    a = np.exp(np.outer(t, frequencies * (1j * np.sqrt(1 - dampings**2) - dampings)) + 1j).real.sum(axis=1)
    data = pd.DataFrame({"t": t, "a": noisy(a)})
    model = ran(data[:700], *WORDS, "data.a=[a,null,null]").model
    assert_modes(model, frequencies, dampings)
    assert np.abs(model.forecast(data[:700], t[700:]).a - a[700:]).max() < 0.02


def test_a_shaken_base_with_sensors_that_are_no_point_masses():
    t, frequencies = np.arange(6000) / 6, [0.2, 0.7]
    u = lfilter(*butter(8, 0.05), np.random.default_rng(1).normal(size=len(t)))
    modes = np.column_stack([lsim(([0.04 * w, w**2], [1, 0.04 * w, w**2]), u, t)[1] for w in frequencies])
    shapes = np.array([[1.0, 1.0], [0.8, 0.3]])  # no masses make these orthogonal
    data = pd.DataFrame(noisy(modes @ shapes)[::6], columns=["a", "b"]).assign(t=t[::6], u=u[::6])
    model = ran(data, *WORDS, "data.a=[a,b]", "data.u=[u]").model
    assert_modes(model, frequencies, [0.02, 0.02])
    assert_allclose(model.mode_shapes, shapes / shapes.max(axis=1, keepdims=True), atol=0.01)
    assert {"crosstalk_q1_q0", "direct_q0"} <= set(model.constants.index) and model.metrics["doubts"] == []


def test_a_machine_that_ends_at_rest_is_scored_where_it_moves():
    t = np.linspace(0, 60, 900)
    u = (np.sin(1.1 * t) + np.sin(2.9 * t)) / (1 + np.exp(3 * (t - 35)))
    data = pd.DataFrame({"t": t, "u": u, "x": noisy(lsim(([1.0], [1, 1.2, 4]), u, t)[1])})
    scores = ran(data, *WORDS, "data.q=[x]", "data.u=[u]").model.metrics["held_out"]
    assert scores["nrmse"]["model"] < 0.04 and scores["recordings"] == [1]


def test_a_column_of_momenta_has_the_shape_of_its_position():
    t = np.linspace(0, 20, 400)
    data = pd.DataFrame(noisy(two_mass_exact(np.array([0.7, 0.9, 0.3, -0.5]), t)), columns=["a", "b", "pa", "pb"])
    shapes = ran(data.assign(t=t), "data.time=t", *KNOWN, "model.terms=[]").model.mode_shapes
    squares, modes = (part.real for part in np.linalg.eig(STIFFNESS / MASSES[:, None]))
    slow, fast = modes.T[np.argsort(squares)]
    assert_allclose(shapes, np.tile([slow / slow[1], fast / fast[0]], 2), atol=0.01)


def test_discover_counts_modes_under_coloured_noise():
    t, noise = np.linspace(0, 40, 1200), lfilter([1], [1, -0.4], np.random.default_rng(0).normal(size=1200))
    x = np.exp(-0.05 * t) * np.cos(5 * t) + 0.3 * np.exp(-0.03 * t) * np.cos(1.3 * t + 1) + 0.01 * noise
    model = ran(pd.DataFrame({"t": t, "x": x}), *WORDS, "data.q=[x]", "model.terms=[]", verb=structdyn.discover).model
    assert model.metrics["discovery"]["hidden"] == 1 and model.metrics["discovery"]["by_linear_order"]

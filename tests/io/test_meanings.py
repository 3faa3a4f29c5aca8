"""What columns are taken for where no key says."""

import numpy as np
import pandas as pd
import pytest

from structdyn.core.config.data import Data
from structdyn.core.config.law import LawKeys
from structdyn.core.config.request import single
from structdyn.errors import InputError
from structdyn.io.measured import read_recordings

T = 0.02 * np.arange(400)
NOISE = np.random.default_rng(0).normal(0, 0.005, (4, 400))
X, V = np.cos(3 * T) + NOISE[0], -3 * np.sin(3 * T) + NOISE[1]
Y, U = np.sin(4.3 * T + 1) + NOISE[2], np.sin(1.7 * T) + np.sin(7.1 * T)


def meaning(columns, law=None):
    data = read_recordings(Data(), pd.DataFrame(columns), LawKeys(**law or {})).data
    return {key: value for key in ("time", "run", "q", "v", "a", "u") if (value := getattr(data, key))}


@pytest.mark.parametrize(
    ("columns", "keys"),
    [
        ({"Time (s)": T, "Position (cm)": X}, {"q": ["Position (cm)"]}),
        ({"t": T, "Sensor (V)": X}, {"q": ["Sensor (V)"]}),
        ({"t": T, "A": X}, {"q": ["A"]}),
        ({"t": T, "x": X, "Velocity": V}, {"q": ["x"], "v": ["Velocity"]}),
        ({"t": T, "x": X, "Velocity": np.gradient(X, T)}, {"q": ["x"]}),
        ({"t": T, "x (m)": X, "x (cm)": 100 * X}, {"q": ["x (cm)"]}),
        ({"t": T, "Vin (V)": U, "Vout (V)": X}, {"q": ["Vout (V)"], "u": ["Vin (V)"]}),
        ({"t": T, "Force (N)": U, "Tip (m/s^2)": X}, {"q": [None], "a": ["Tip (m/s^2)"], "u": ["Force (N)"]}),
        ({"t": T, "x": X, "Force (N)": -4 * X + NOISE[3]}, {"q": ["x"]}),
        ({"t": T, "x": X, "Temperature (°C)": 20 + Y, "Sample": np.arange(400)}, {"q": ["x"]}),
        ({"t": T, "q1 (m)": X, "q2 (m)": Y, "Temperature (°C)": 20 + U}, {"q": ["q1 (m)", "q2 (m)"]}),
        ({"t": T, "ax": X, "ay": 0.05 * X + NOISE[2], "az": 9.8 + NOISE[3]}, {"q": [None], "a": ["ax"]}),
        ({"t": T % 4, "x": X, "push": T // 4}, {"q": ["x"], "run": "push"}),
    ],
    ids=lambda value: ",".join(value),
)
def test_by_names_units_and_relations(columns, keys):
    assert meaning(columns) == {"time": next(iter(columns))} | keys


@pytest.mark.parametrize(
    ("x", "y", "radius"),
    [(2 * np.sin(X), 2 * np.cos(X), 2), (X, 0.5 * X + NOISE[3], None), (X, Y, None), (T, -0.01 * T**2, None)],
    ids=["a swing", "a slanting line", "two motions", "a throw"],
)
def test_only_a_swing_along_a_circle_is_an_arc(x, y, radius):
    arc = read_recordings(Data(), pd.DataFrame({"t": T, "y": y, "x": x})).arc
    assert (arc and arc.radius) == pytest.approx(radius)


def test_two_meanings_stop_and_show_both():
    columns = {"t": T, "CH1 (V)": U, "CH2 (V)": X}
    with pytest.raises(InputError, match="could mean more than one thing") as refusal:
        meaning(columns)
    assert all(f'data.u=["CH{i} (V)"]' in str(refusal.value) for i in (1, 2))
    assert meaning(columns, {"force": {"CH2": "-k*CH2 + g*CH1"}})["u"] == ["CH1 (V)"]


def test_times_are_never_made_up():
    with pytest.raises(InputError, match=r"give data\.time"):
        meaning({"Sample": np.arange(400), "x": X})


def test_a_word_is_a_file_unless_it_looks_like_a_key(file):
    odd = file("t,x\n", "k=2.csv")
    assert single([odd, "seeds=1"])["data"] == {"path": odd, "infer": True}
    assert single(["a.csv", "runs/*.txt"])["data"]["path"] == ["a.csv", "runs/*.txt"]
    for words in (["seeds"], ["data.time"], ["a.csv", "data.path=b.csv"]):
        with pytest.raises(InputError, match="Cannot read"):
            single(words)

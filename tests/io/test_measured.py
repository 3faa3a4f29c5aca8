"""From the `data.*` keys to recordings."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from structdyn.core.config.data import Data
from structdyn.errors import InputError
from structdyn.io.measured import read_recordings

NAN = np.nan
FRAME = pd.DataFrame({"t": np.arange(6.0), "x": [1.0, 4, 2, 8, 5, 7], "v1": [3.0, 1, 4, 1, 5, 9]})


def read(source, **keys):
    return read_recordings(Data(**{"time": "t", "q": ["x"], **keys}), source)


def test_the_manual_has_a_row_for_every_key():
    docs = Path(__file__).parents[2] / "docs"
    keys, cures = (
        (docs / name).read_text(encoding="utf-8").splitlines() for name in ("files.md", "troubleshooting.md")
    )
    cells = [line.split("|")[1] for line in keys if line.startswith("|")]
    cells += [line.split("|")[-2] for line in cures if line.startswith("|")]  # a cure's row ends with its key
    assert [key for key in vars(Data()) if not any(f"`data.{key}{end}" in " ".join(cells) for end in "`=")] == []


def test_hidden_channels_are_masked_and_named_apart_from_the_files_own():
    got = read(FRAME, q=[" X ", None]).recordings
    assert got.columns.state == ("x", "q1", "v0", "v1_hidden")
    assert got.columns.rates == "v"
    assert got.mask.sum(axis=0).tolist() == [6, 0, 0, 0]


def test_a_simulated_table_needs_no_keys():
    frame = pd.DataFrame({"run": [0, 0, 0, 1, 1, 1], "t": [0, 1, 2] * 2, "q0": FRAME.x, "p0": FRAME.v1})
    measured = read_recordings(Data(), frame)
    assert measured.data == Data(time="t", run="run", q=["q0"], p=["p0"])
    assert measured.recordings.columns.rates == "p"
    assert measured.recordings.bounds.tolist() == [0, 3, 6]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"q": None, "infer": False}, r"give data.q.*data.q=\[x\]"),
        ({"time": None, "infer": False}, "data.dt.*data.time=t"),
        ({"dt": 0.1}, "not both"),
        ({"v": ["v1"], "p": ["v1"]}, "not both"),
        ({"v": ["v1", None]}, "data.v has 2 entries"),
        ({"dim": 2}, "data.dim=2"),
        ({"masses": [1, 2]}, "data.masses has 2"),
        ({"q": [None]}, "nothing is measured"),
        ({"u": [1]}, "'x' is used twice, in data.q and data.u"),
        ({"q": ["v11"]}, "Did you mean v1"),
        ({"q": [3]}, "from 0 to 2"),
    ],
)
def test_bad_keys(keys, message):
    with pytest.raises(InputError, match=message):
        read(FRAME, **keys)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("0,1 1,2 2,3 1.5,4 4,5", "line 5, column 't': time runs backwards.*data.backwards"),
        ("0,1 1,2 1,3 3,4 4,5", "line 4, column 't'.*repeats.*data.repeats"),
        ("0,1 1,1 2,1 3,1 4,1", "line 2, column 'x'.*constant.*data.allow_constant"),
        ("0,1 1,inf 2,3 3,4 4,5", "line 3, column 'x'.*infinite"),
        ("0,1 1,2 2,3", "only 3 usable rows"),
    ],
)
def test_bad_recordings(file, rows, message):
    with pytest.raises(InputError, match=message):
        read(file("\n".join(["t,x", *rows.split()])))


def test_keys_that_settle_them():
    frame = FRAME.assign(t=[0, 2, 4, 1, 3, 5])
    assert read(frame, backwards="sort").recordings.values[:, 0].tolist() == [1, 8, 4, 5, 2, 7]
    assert read(frame, backwards="split").recordings.bounds.tolist() == [0, 3, 6]
    merged = read(FRAME.assign(t=[0, 1, 1, 2, 3, 4]), repeats="mean").recordings
    assert merged.values[:, 0].tolist() == [1, 3, 8, 5, 7]
    assert read(FRAME.assign(x=2), allow_constant=True).recordings.mask[:, 0].all()


def test_sensors_that_share_a_time_share_a_row():
    frame = pd.DataFrame({"t": np.repeat(range(5), 2), "x": np.arange(10.0), "y": -np.arange(10.0)})
    frame.loc[1::2, "x"] = frame.loc[::2, "y"] = NAN
    assert_array_equal(read(frame, q=["x", "y"]).recordings.values[1, :2], [2, -3])


def test_a_known_initial_state_is_no_constant_signal():
    frame = FRAME.assign(run=list("aaabbb"), h=[0, NAN, NAN, 0, NAN, NAN])
    assert read(frame, q=["x", "h"], run="run").recordings.mask[:, 1].tolist() == [True, False, False] * 2


def test_interleaved_runs_and_labels_given_once():
    got = read(FRAME.assign(run=list("bababa")), run="run").recordings
    assert (got.t.tolist(), got.bounds.tolist()) == ([0, 2, 4, 1, 3, 5], [0, 3, 6])
    assert read(FRAME.assign(run=["a", None, "b", None, None, None]), run="run").recordings.bounds[1] == 2


@pytest.mark.parametrize(
    "header",
    [
        "Time (s),x,Time (s),x",
        "Time (s),x,Time (s).1,x.1",
        "Run 1: Time (s),Run 1: x,Latest: Time (s),Latest: x",
        "Time (s) Run #1,x Run #1,Time (s) Run #2,x Run #2",
        "Run #1,Run #1,Run #2,Run #2\nTime (s),x,Time (s),x",
    ],
)
def test_runs_side_by_side(file, header):
    path = file(header + "\n0,1,0,9\n1,2,2,8\n2,3,4,7\n,,6,6\n,,8,5\n")
    both = read(path, time="time").recordings
    assert (both.t.tolist(), both.bounds.tolist()) == ([0, 1, 2, 0, 2, 4, 6, 8], [0, 3, 8])
    assert (both.columns.time, both.columns.state[0]) == ("Time (s)", "x")
    last = header.split(",")[-1]
    for selector in {3, last} - {"x"}:
        second = read(path, time="Time (s)", q=[selector]).recordings
        assert (second.t.tolist(), second.values[:, 0].tolist()) == ([0, 2, 4, 6, 8], [9, 8, 7, 6, 5])


def test_a_missing_sample_keeps_its_step(file):
    got = read(file("x,y\n1,0\n2,0\n,\nNaN,0\n\n3,0\n4,0\n5,0\n,\n"), time=None, dt=0.5).recordings
    assert got.t.tolist() == [0, 0.5, 2, 2.5, 3]


@pytest.mark.parametrize(("method", "value"), [("hold", 1), ("linear", 14), ("cubic", 8)])
def test_empty_inputs_are_interpolated(method, value):
    measured = read(FRAME.assign(u=[0, 1, NAN, 27, 64, 125]), u=["u"], u_interpolation=method)
    assert_allclose(measured.recordings.inputs[:, 0], [0, 1, value, 27, 64, 125])
    assert "filled the input 'u' on row 2" in measured.notes[0]


@pytest.mark.parametrize(
    ("first", "second", "seconds"),
    [
        ("2024-02-28T23:59:59.999999999", "2024-02-29T00:00:00.000000001", 2e-9),
        ("2024-03-31 01:59:00+01:00", "2024-03-31 03:01:00+02:00", 120),
        ("23:59:59.5", "00:00:00.25", 0.75),
        ("11:59:59 AM", "12:00:01 PM", 2),
        ("07:12.5", "08:00.0", 47.5),
        ("31.01.2024 10:00:00,5", "01.02.2024 10:00:00,5", 86400),
        ("1/31/2024", "2/1/2024", 86400),
        ("28-Feb-2024 10:00:00", "01-Mar-2024 10:00:00", 2 * 86400),
    ],
)
@pytest.mark.parametrize("delimiter", [";", " "])
def test_stamps(file, first, second, seconds, delimiter):
    rows = [delimiter.join([str(run), stamp, str(x)]) for run in range(3) for x, stamp in enumerate([first, second])]
    got = read(file("\n".join([delimiter.join("rtx"), *rows])), run="r").recordings
    assert got.t.tolist() == [0, seconds] * 3


def test_day_and_month_are_not_guessed(file):
    path = file("t,x\n" + "".join(f"0{i}/01/2024,{i}\n" for i in range(1, 6)))
    with pytest.raises(InputError, match=r"line 2, column 't'.*data.dayfirst"):
        read(path)
    assert read(path, dayfirst=True).recordings.t[1] == 86400
    assert read(path, dayfirst=False).recordings.t[1] == 31 * 86400

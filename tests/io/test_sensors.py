"""Accelerations and a law's sensors, spans of time, and sensors on their own clocks."""

import numpy as np
import pandas as pd
import pytest
from hydra.core.override_parser.overrides_parser import OverridesParser
from numpy.testing import assert_allclose, assert_array_equal

from structdyn.cli.inspect import summarise
from structdyn.core.config.data import Data
from structdyn.core.config.law import LawKeys
from structdyn.core.config.words import words
from structdyn.errors import InputError
from structdyn.io.measured import read_forecast_inputs, read_recordings

NAN = np.nan
FRAME = pd.DataFrame({"t": np.arange(6.0), "x": [1.0, 4, 2, 8, 5, 7], "ax": [3, 1, 4, 1, NAN, 9], "pixel": range(6)})
ROWS = "\n0,1,0.5,10\n1,2,1.0000000001,20\n2,3,2.5,30\n3,4,,\n"
TIMES = [0, 0.5, 1, 2, 2.5, 3]
MERGED = [[1, NAN], [NAN, 10], [2, 20], [3, NAN], [NAN, 30], [4, NAN]]


def test_sensors_follow_the_state():
    law = LawKeys(sensors={"pixel": "2*x"})
    got = read_recordings(Data(time="t", q=["x", None], a=[None, "ax"]), FRAME, law).recordings
    assert got.columns.channels == ("x", "q1", "v0", "v1", "ax", "pixel")
    assert got.columns.accelerations == (1,)
    assert_array_equal(got.observed[:, 4:], FRAME[["ax", "pixel"]])


@pytest.mark.parametrize(("keys", "sensors"), [({"a": ["ax"]}, []), ({"q": [None]}, ["ax"])])
def test_a_sensor_alone_is_enough_to_train_and_to_forecast(keys, sensors):
    measured = read_recordings(Data(time="t", **keys), FRAME, LawKeys(sensors=dict.fromkeys(sensors, "q0")))
    history = read_forecast_inputs(measured.data, measured.recordings.columns, FRAME[["ax", "t"]], [9]).history
    assert history.fingerprint() == measured.recordings.fingerprint()
    assert history.mask.sum(axis=0).tolist() == [0, 0, 5]


def test_spans_cut_training_but_not_a_history():
    frame = pd.concat([FRAME.assign(run=0), FRAME.assign(run=1)])
    data = Data(dt=0.1, q=["x"], run="run", start=[0.1, None], end=0.3)
    got = read_recordings(data, frame).recordings
    assert_allclose(got.t, [0.1, 0.2, 0.3, 0, 0.1, 0.2, 0.3])
    assert len(read_forecast_inputs(data, got.columns, FRAME).history.t) == 6


def test_the_origin_is_kept():
    assert read_recordings(Data(time="t", q=[None, "x"], origin=0), FRAME).recordings.columns.origin == 0


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"a": ["ax", None]}, "data.a has 2 entries"),
        ({"a": ["x"]}, "used twice, in data.q and data.a"),
        ({"start": [1, 2]}, "data.start has 2 entries.*1 recording"),
        ({"start": 3, "end": 2}, "not before"),
        ({"start": 30}, "runs from 0 to 5"),
        ({"origin": 1}, "at least two bodies"),
        ({"q": ["x", None], "origin": 0}, "'x' is listed for it"),
        ({"time": ["t", "t"]}, "lists 2 columns, but 1"),
        ({"time": []}, "lists 0 columns"),
        ({"time": {"y": "t"}}, "measured columns are 'x'"),
    ],
)
def test_bad_keys(keys, message):
    with pytest.raises(InputError, match=message):
        read_recordings(Data(**{"time": "t", "q": ["x"], **keys}), FRAME)


@pytest.mark.parametrize(
    ("header", "time"),
    [
        ("t,x,s,y", ["t", "s"]),
        ("t,x,s,y", ["t", None, "s"]),
        ("t,x,s,y", {"y": "s", "x": "t"}),
        ("t,x,t,y", "t"),
        ("t,x,t,y", [0, 2]),
        ("t,x,t.1,y", "t"),
    ],
)
def test_own_clocks_are_merged_in_training_and_in_a_history(file, header, time):
    path = file(header + ROWS)
    measured = read_recordings(Data(time=time, q=["x", None, "y"]), path)
    got = measured.recordings
    assert (got.columns.time, got.t.tolist()) == ("t", TIMES)
    assert_array_equal(got.observed[:, [0, 2]], MERGED)
    again = read_forecast_inputs(measured.data, got.columns, path, path)
    assert again.history.fingerprint() == got.fingerprint()
    assert again.times.tolist() == again.labels.tolist() == TIMES
    merged = pd.DataFrame(MERGED, columns=["x", "y"]).assign(t=TIMES)
    assert read_forecast_inputs(measured.data, got.columns, merged, [4]).history.fingerprint() == got.fingerprint()


@pytest.mark.parametrize(
    ("header", "keys"),
    [
        ("t1,x,t2,y", "'data.time=[t1,t2]' 'data.q=[x,y]' data.dim=2"),
        ("t,ax,t,ay", "data.time=t 'data.q=[null,null]' 'data.a=[ax,ay]'"),
    ],
)
def test_inspect_suggests_own_clocks_and_accelerations(file, header, keys):
    summary = summarise(file(header + "\n0,1,0.5,3\n1,4,1,1\n2,2,2.5,2\n3,3,,\n"), Data())
    assert summary["command"].endswith(f"{keys} data.infer=true")
    assert summary["recordings"] == 1


def test_an_input_on_its_own_clock(file):
    path = file("t,x,s,u" + ROWS)
    measured = read_recordings(Data(time=["t", "s"], q=["x"], u=["u"], u_interpolation="hold"), path)
    future = read_forecast_inputs(measured.data, measured.recordings.columns, path, path)
    assert measured.recordings.inputs[:, 0].tolist() == future.inputs[:, 0].tolist() == [10, 10, 20, 20, 30, 30]


def test_clocks_of_stamps_share_an_origin_across_midnight():
    frame = {"t": ["00:00:00", "00:00:02", "00:00:04"], "x": [1, 2, 3]}
    frame |= {"s": ["23:59:59", "00:00:01", "00:00:03"], "y": [4, 5, 6]}
    got = read_recordings(Data(time=["t", "s"], q=["x", "y"]), pd.DataFrame(frame)).recordings
    assert (got.t.tolist(), got.values.sum(axis=1).tolist()) == ([0, 1, 2, 3, 4, 5], [4, 1, 5, 2, 6, 3])


def test_a_mapping_of_clocks_is_spelled_for_the_command_line():
    time = {"x (m)": "Time (s)", "y": 2}
    (word,) = words({"data": {"time": time}})
    assert OverridesParser.create().parse_override(word).value() == time

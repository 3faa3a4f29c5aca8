"""Totals below the data, and Excel's dates as counts of days."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from structdyn.core.config.data import Data
from structdyn.errors import InputError
from structdyn.io.measured import read_forecast_inputs, read_recordings

X = [1, 4, 2, 8, 5, 7]
RUN = "".join(f"{{0}},{t},{x}\n" for t, x in enumerate(X))


@pytest.mark.parametrize("keys", [{"time": "t", "run": "run"}, {"time": "t"}, {"dt": 1}])
@pytest.mark.parametrize(
    "closing", ["Total,15,27", "TOTAL:,,27", ",Total,27", "\nSum,15,27\nMean (m),2.5,4.5\nStd. dev.,1.9,2.7"]
)
def test_closing_summaries_are_no_samples(file, closing, keys):
    path = file("run,t,x\n" + RUN.format(1) + closing)
    measured = read_recordings(Data(q=["x"], **keys), path)
    history = read_forecast_inputs(measured.data, measured.recordings.columns, path).history
    assert measured.recordings.values[:, 0].tolist() == history.values[:, 0].tolist() == X
    assert any("a total" in note for note in measured.notes)


@pytest.mark.parametrize("labels", [("a Total", "b Total,15,27\nGrand Total"), ("Mean", "Mean")])
def test_subtotals_in_text_sheets_and_frames(file, tmp_path, labels):
    path = file(f"run,t,x\n{RUN.format('a')}{labels[0]},15,27\n{RUN.format('b')}{labels[1]},30,54\n")
    (frame := pd.read_csv(path)).to_excel(tmp_path / "a.xlsx", index=False)
    for source in (path, frame, tmp_path / "a.xlsx"):
        assert read_recordings(Data(time="t", run="run", q=["x"]), source).recordings.values[:, 0].tolist() == X * 2


def test_a_total_in_the_last_column():
    frame = pd.DataFrame({"t": [*range(6), 15], "x": [*X, 27], "run": [*"aaaaaa", "Total"]})
    assert read_recordings(Data(time="t", q=["x"]), frame).recordings.values[:, 0].tolist() == X


def test_runs_and_events_may_have_such_names(file):
    path = file("run,t,x\n" + RUN.format("min") + RUN.format("total"))
    assert len(read_recordings(Data(time="t", run="run", q=["x"]), path).recordings.t) == 12
    frame = pd.DataFrame({"t": range(6), "x": X, "event": [None] * 5 + ["max"]})
    assert len(read_recordings(Data(time="t", q=["x"]), frame).recordings.t) == 6


def times(t, name="t", **keys):
    return read_recordings(Data(time=name, q=["x"], **keys), pd.DataFrame({name: t, "x": X}))


@pytest.mark.parametrize(("name", "step"), [("t", 0.01), ("t", 1), ("t", 60), ("Date", 3600)])
def test_excel_dates_become_seconds(name, step):
    days = [float(f"{45413.99999 + i * step / 86400:.15g}") for i in range(6)]
    assert_allclose(times(days, name).recordings.t, step * np.arange(6), rtol=0, atol=1e-9)
    assert times(days, name, excel_dates=False).recordings.t.tolist() == days


@pytest.mark.parametrize("rate", [1, 30, 100, 1000, 1024, 2000])
def test_seconds_since_midnight_stay_numbers(rate):
    measured = times(seconds := 45413 + np.arange(6) / rate)
    assert measured.recordings.t.tolist() == seconds.tolist()
    assert "data.excel_dates=true" in measured.notes[0]


def test_the_key_settles_it():
    assert_allclose(times(0.5 + np.arange(6) / 24, excel_dates=True).recordings.t, 3600 * np.arange(6))
    with pytest.raises(InputError, match="not one of Excel's dates"):
        times(1.7e9 + np.arange(6), excel_dates=True)


@pytest.mark.parametrize("rows", [1, 3])
def test_a_forecast_follows_the_historys_dates(rows):
    days = 45413.5 + np.arange(6) / 86400
    measured = times(days)
    trained, history = (measured.data, measured.recordings.columns), {"t": days[:rows], "x": X[:rows]}
    got = read_forecast_inputs(*trained, history, days[5:])
    assert (got.times.tolist(), got.labels.tolist()) == ([5], [days[5]])
    if rows > 1:
        assert read_forecast_inputs(*trained, history, [7.5]).times.tolist() == [7.5]
        assert read_forecast_inputs(*trained, history, ["2024-05-01 12:00:09"]).times.tolist() == [9]


def test_digits_of_full_width(file):
    path = file("t,x\n" + "".join(f"{t},－１．{chr(ord('０') + t)}\n" for t in range(6)))
    got = read_recordings(Data(time="t", q=["x"]), path).recordings
    assert got.values[:, 0].tolist() == [-1, -1.1, -1.2, -1.3, -1.4, -1.5]

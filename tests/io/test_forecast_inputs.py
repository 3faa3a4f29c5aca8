"""A forecast's history and times, matched to the columns of a trained run."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from structdyn.core.config.data import Data
from structdyn.data.recordings import Columns
from structdyn.errors import InputError
from structdyn.io.measured import read_forecast_inputs

NAN = np.nan
FREE = Data(time="t", q=["x", None]), Columns("t", ("x", "q1", "v0", "v1"), rates="v")
DRIVEN = Data(time="t", q=["x"], u=["f"]), Columns("t", ("x", "v0"), ("f",), "v")
STEPPED = Data(dt=0.5, q=["x"], u=["f"]), DRIVEN[1]
SIMULATED = Data(), Columns("t", ("q0", "q1", "p0", "p1"))
HISTORY = pd.DataFrame({"f": [0.0, 1.0], "x": [2.0, 2.0], "t": [0.0, 1.0]})


def test_one_row_with_some_columns_and_times_in_any_order():
    got = read_forecast_inputs(*SIMULATED, {"run": [7], "t": [1], "P0": [3], "q0": [2]}, [5, 2, 2])
    assert_array_equal(got.history.observed, [[2, NAN, 3, NAN]])
    assert got.times.tolist() == got.labels.tolist() == [5, 2, 2]
    assert got.inputs.shape == (3, 0)


def test_without_times():
    assert read_forecast_inputs(*DRIVEN, HISTORY, None).inputs.shape == (0, 1)


def test_an_array_is_taken_in_the_order_of_training():
    got = read_forecast_inputs(*SIMULATED, np.array([[0, 1, 2, 3, 4]]), np.array([1.5]))
    assert got.history.values.tolist() == [[1, 2, 3, 4]]


def test_a_made_up_name_alone_is_not_read():
    assert read_forecast_inputs(*FREE, HISTORY.assign(v1=9), None).history.mask.sum() == 2
    assert read_forecast_inputs(*FREE, HISTORY.assign(q1=7, v0=8, v1=9), None).history.mask.all()


def test_names_come_before_indices(file):
    trained = Data(time=1, q=[2], run=0), Columns("time", ("x", "v0"), rates="v")
    assert read_forecast_inputs(*trained, file("x,time\n5,0\n6,1\n"), None).history.values[1, 0] == 6
    assert read_forecast_inputs(*trained, file("0,0,5\n0,1,6\n"), None).history.values[1, 0] == 6


def test_a_file_of_times_is_not_mistaken_for_the_training_layout(file):
    trained = Data(time=1, q=[0]), Columns("col1", ("col0", "v0"), rates="v")
    got = read_forecast_inputs(*trained, file("5,0\n6,1\n"), file("2.5\n3\n", "at.csv"))
    assert got.times.tolist() == [2.5, 3]


def test_format_keys_of_training_do_not_break_a_clean_history(file):
    data = Data(time="t", q=["x", None], skip=2, delimiter=";", decimal=",", encoding="utf-16", sheet="raw")
    got = read_forecast_inputs(data, FREE[1], file("t,x\n0,1.234\n1,2.345\n"), file("when\n2\n", "at.csv"))
    assert got.history.values[:, 0].tolist() == [1.234, 2.345]
    assert got.times.tolist() == [2]


def test_format_keys_of_training_settle_a_history_like_it(file):
    data = Data(time="t", q=["x", None], decimal="comma")
    assert read_forecast_inputs(data, FREE[1], file("t\tx\n0\t1,234\n"), None).history.values[0, 0] == 1.234


def test_a_fixed_step_follows_on_from_the_last_row_even_if_empty():
    got = read_forecast_inputs(*STEPPED, {"x": [1, 2, NAN], "f": [0, 0, NAN]}, {"f": [3, NAN, 5]})
    assert got.times.tolist() == [1.5, 2, 2.5]
    assert got.inputs[:, 0].tolist() == [3, 4, 5]


@pytest.mark.parametrize(
    ("history", "at", "times"),
    [
        (["2024-05-01 10:00:00", "2024-05-01 10:00:01"], ["2024-05-02T10:00:00.5"], [86400.5]),
        (["23:59:58", "23:59:59"], ["00:00:01", "23:59:59.5", "00:00:02"], [3, 1.5, 4]),
        (["01/02/2024", "02/02/2024"], ["13/02/2024"], [12 * 86400]),
    ],
)
def test_stamps_share_the_historys_origin(history, at, times):
    got = read_forecast_inputs(*FREE, HISTORY.assign(t=history), at)
    assert got.times.tolist() == times
    assert got.labels.tolist() == at


@pytest.mark.parametrize(
    ("trained", "history", "at", "message"),
    [
        (SIMULATED, {"run": [0, 1], "t": [0, 0], "q0": [1, 2]}, [1], "takes one"),
        (FREE, [HISTORY, HISTORY], [1], "takes one"),
        (FREE, HISTORY[["t", "f"]], [1], "no column 'x'"),
        (FREE, HISTORY[["x"]], [1], "no column 't'"),
        (FREE, HISTORY, [], "empty"),
        (FREE, HISTORY, [1, NAN], "row 1.*the time is empty"),
        (FREE, HISTORY, ["10:00:00"], "history's are numbers"),
        (DRIVEN, HISTORY[["t", "x"]], None, "no column 'f'"),
        (DRIVEN, HISTORY, [2, 3], "no column.*'f'"),
        (DRIVEN, HISTORY, {"t": [3, 2], "f": [0, 0]}, "must rise"),
    ],
)
def test_refusals(trained, history, at, message):
    with pytest.raises(InputError, match=message):
        read_forecast_inputs(*trained, history, at)


def test_times_that_had_no_name_in_training():
    trained = Data(time=1, q=["x"]), Columns("col1", ("x", "v0"), rates="v")
    got = read_forecast_inputs(*trained, HISTORY, HISTORY.assign(t=[2, 3]))
    assert (got.history.t.tolist(), got.times.tolist()) == ([0, 1], [2, 3])

import io

import numpy as np
import pytest
from matplotlib.image import imread

from structdyn.report.axes import decade_axis, linear_axis, thinned, view
from structdyn.report.charts import Chart, Mark, Panel
from structdyn.report.drawing import draw

pytestmark = pytest.mark.filterwarnings("error")
RED = "#ff0000"


def red_pixels(*marks, **options):
    image = imread(io.BytesIO(draw(Chart("name", "", [Panel("title", list(marks), **options)]))))
    return np.nonzero((image == (1, 0, 0, 1)).all(axis=-1))


@pytest.mark.parametrize(("y", "log"), [([1, 2, 3], False), ([1e-8, 1e-5, 1e-2], True)])
def test_a_rising_line_is_drawn_straight_and_rising(y, log):
    rows, columns = red_pixels(Mark(np.arange(3.0), np.array(y, float), RED), log=log)
    assert np.corrcoef(rows, columns)[0, 1] < -0.999


@pytest.mark.parametrize("y", [[5.0], [0.0, 0.0], [1e-300, 2e-300], [1, np.nan, np.inf], [1, 2, -1e308, 1e308]])
def test_awkward_series_still_show(y):
    assert len(red_pixels(Mark(np.arange(len(y), dtype=float), np.array(y), RED))[0])


def test_ticks():
    assert list(linear_axis((-0.3, 0.3), 4, 0.05).ticks.values()) == ["-0.2", "0", "0.2"]
    assert list(linear_axis((0, 1.5e5), 4, 0.05).ticks.values()) == ["0", "5e4", "1e5", "1.5e5"]
    assert decade_axis((-7.5, -0.5), 4).ticks == {-8: "1e-8", -6: "1e-6", -4: "1e-4", -2: "1e-2", 0: "1"}
    clock = linear_axis((1.7e9, 1.7e9 + 4), 3, 0.02)
    assert (clock.offset, list(clock.ticks.values())) == ("+1700000000", ["0", "2", "4"])


def test_a_runaway_curve_does_not_flatten_the_truth():
    x = np.arange(2.0)
    assert view([Mark(x, x, RED, anchor=True), Mark(x, 1e9 * x, RED)]) == (0, 1.6)


def test_thinning_keeps_the_peaks_and_the_ends():
    y = np.sin(np.arange(100_003) / 50)
    y[[777, 54_321, 60_000]] = 9, -9, np.nan
    x, kept = thinned(np.arange(len(y)), y)
    assert len(x) < 2000
    assert (x[0], x[-1], np.nanmax(kept), np.nanmin(kept)) == (0, 100_002, 9, -9)

import io
import subprocess
import sys

import matplotlib
import numpy as np
import pytest
from matplotlib.image import imread

from structdyn.report import Painter, painter
from structdyn.report.axes import thinned, view
from structdyn.report.charts import Chart, Mark, Panel, span_mark
from structdyn.report.drawing import NARROW, draw

pytestmark = pytest.mark.filterwarnings("error")
RED, X = "#ff0000", np.arange(3.0)
CHARTS = [Chart("name", "", [Panel(f"panel {i}", [Mark(X, X**i, RED, label="a")])]) for i in range(3)]


def pixels(*marks, **options):
    return imread(io.BytesIO(draw(Chart("name", "", [Panel("title", list(marks), **options)]))))


def red_pixels(*marks, **options):
    return np.nonzero((pixels(*marks, **options) == (1, 0, 0, 1)).all(axis=-1))


@pytest.mark.parametrize(("y", "log"), [([1, 2, 3], False), ([1e-8, 1e-5, 1e-2], True)])
def test_a_rising_line_is_drawn_straight_and_rising(y, log):
    rows, columns = red_pixels(Mark(X, np.array(y, float), RED), log=log)
    assert np.corrcoef(rows, columns)[0, 1] < -0.999


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize("y", [[5.0], [2.0, 2.0], [1e-300, 2e-300], [1, np.nan, np.inf], [1, 2, -1e308, 1e308]])
def test_awkward_series_still_show(y, log):
    assert len(red_pixels(Mark(np.arange(len(y), dtype=float), np.array(y), RED), log=log)[0])


@pytest.mark.parametrize("log", [False, True])
def test_a_span_shades_its_share_of_the_axis(log):
    def shaded(*stretches):
        image = pixels(Mark(X, X + 1, "#000000"), span_mark(stretches, colour=RED), log=log)
        return (image[..., 0] > image[..., 1] + 0.1).sum()

    assert shaded() == 0
    assert shaded((0.2, 0.4), (1.0, 1.3)) / shaded((0, 2)) == pytest.approx(0.25, abs=0.01)


def test_names_stay_text_and_the_users_settings_change_nothing():
    text = r"$\nonsense{$ _x"
    chart = Chart("name", "", [Panel(text, [Mark(X, X, RED, label=text)], text)], row_titles=["$^$"])
    plain = draw(chart)
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30, "figure.facecolor": "black"}):
        assert draw(chart) == plain
        assert matplotlib.rcParams["font.size"] == 30


def test_a_runaway_curve_does_not_flatten_the_truth():
    x = np.arange(2.0)
    assert view([Mark(x, x, RED, anchor=True), Mark(x, 1e9 * x, RED)]) == (0, 1.6)


def test_thinning_keeps_the_peaks_and_the_ends():
    y = np.sin(np.arange(100_003) / 50)
    y[[777, 54_321, 60_000]] = 9, -9, np.nan
    x, kept = thinned(np.arange(len(y)), y)
    assert len(x) < 2000
    assert (x[0], x[-1], np.nanmax(kept), np.nanmin(kept)) == (0, 100_002, 9, -9)


def test_the_helper_is_reused_draws_the_same_and_may_die(monkeypatch):
    monkeypatch.setattr(painter, "cores", lambda: 2)
    expected = [[draw(chart), draw(chart, NARROW)] for chart in CHARTS]
    with Painter():
        helper = Painter._helper
    assert helper.call(draw, CHARTS[1]) == expected[1][0]
    with Painter() as again:
        assert Painter._helper is helper and again.draw(CHARTS) == expected
    helper.process.kill()
    assert again.draw(CHARTS) == expected


def test_a_script_without_a_main_guard_runs_once_and_never_imports_matplotlib(tmp_path):
    (tmp_path / "script.py").write_text(
        "import sys, numpy as np\n"
        "from structdyn.report import charts, painter\n"
        "painter.cores = lambda: 2\n"
        "with open(sys.argv[1], 'a') as file: file.write('once')\n"
        "chart = charts.Chart('', '', [charts.Panel('', [charts.Mark(np.ones(1), np.ones(1), 'red')])])\n"
        "with painter.Painter() as mine:\n"
        "    assert mine.draw([chart])[0][0][1:4] == b'PNG' and 'matplotlib' not in sys.modules\n"
    )
    command = [sys.executable, "-W", "error", tmp_path / "script.py", tmp_path / "count"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stderr, (tmp_path / "count").read_text()) == (0, "", "once")

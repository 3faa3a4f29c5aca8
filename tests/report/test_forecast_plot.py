import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.dates import date2num
from matplotlib.figure import Figure
from support import two_mass_exact

import structdyn
from structdyn.cli.main import main
from structdyn.report.forecast_plot import plot_forecast

RUN = Path(__file__).parents[1] / "running/formats/1"
T = np.linspace(0, 5, 11)
HISTORY = pd.DataFrame({"t": T, "q0": two_mass_exact(np.array([0.5, 1.2, 0.1, -0.3]), T)[:, 0]})
pytestmark = pytest.mark.filterwarnings("ignore::structdyn.StructdynWarning")


@pytest.fixture(scope="module")
def model():
    return structdyn.load(RUN)


def test_the_figure_holds_the_history_the_forecast_and_its_band():
    name = r"$\x$"
    history = pd.DataFrame({"t": [0, 1], name: [1.0, 2.0]})
    forecast = pd.DataFrame({"t": [3, 2], name: [4.0, 3.0], name + "_low": [3.5, 2.5], name + "_high": [4.5, 3.5]})
    figure = plot_forecast(history, forecast, "t", [name])
    (axes,) = figure.axes
    assert [line.get_xydata().tolist() for line in axes.lines] == [[[0, 1], [1, 2]], [[2, 3], [3, 4]]]
    assert {*map(tuple, axes.collections[0].get_paths()[0].vertices)} == {(2, 2.5), (2, 3.5), (3, 3.5), (3, 4.5)}
    assert isinstance(figure, Figure) and figure._repr_png_().startswith(b"\x89PNG")


def test_a_free_coordinate_shows_its_shape_and_says_so():
    forecast = pd.DataFrame({"t": [1, 2], "x": [1.0, 2.0], "x_low": [-90.0, -80.0], "x_high": [92.0, 84.0]})
    (axes,) = plot_forecast(forecast[["t"]], forecast, "t", ["x"]).axes
    assert not axes.collections and "only the shape" in axes.get_title("right") and np.ptp(axes.get_ylim()) < 1.5


def test_an_infinite_interval_fills_the_view():
    forecast = pd.DataFrame({"t": [1, 2], "x": [1.0, 2.0], "x_low": [0.9, -np.inf], "x_high": [1.1, np.inf]})
    (axes,) = plot_forecast(forecast[["t"]], forecast, "t", ["x"]).axes
    assert axes.get_ylim() == (0, 3)
    assert np.ptp(axes.collections[0].get_paths()[0].vertices[:, 1]) > 3


@pytest.mark.parametrize("form", [None, "%Y-%m-%d %H:%M:%S.%f", "%d.%m.%Y %H:%M:%S.%f", "%H:%M:%S.%f"])
def test_stamps_keep_their_distance(model, form):
    def stamps(seconds):
        dates = pd.Timestamp("2024-03-14 12:00") + pd.to_timedelta(seconds, "s")
        return dates.strftime(form) if form else dates

    history = HISTORY.assign(t=stamps(T))
    figure = model.plot(history, model.forecast(history, pd.DataFrame({"t": stamps([6.0, 8.0])})))
    past, future = (line.get_xydata()[:, 0] for line in figure.axes[0].lines)
    dated = form is None or form.startswith("%Y")
    np.testing.assert_allclose((future - past[0]) * (86400 if dated else 1), [6, 8], atol=1e-3)
    assert past[0] == pytest.approx(
        date2num(stamps([0.0])[0] if form is None else pd.Timestamp("2024-03-14 12:00")) * dated, abs=1e-8
    )
    assert figure._repr_png_()


@pytest.mark.parametrize("forecast", [None, pd.DataFrame({"time": [1.0]})])
def test_something_else_than_a_forecast_is_refused(model, forecast):
    with pytest.raises(structdyn.InputError, match="forecast"):
        model.plot(HISTORY, forecast)


@pytest.mark.parametrize(("name", "start"), [("a.png", b"\x89PNG"), ("new/a.PDF", b"%PDF"), ("a.svg", b"<?xml")])
def test_the_command_draws(name, start, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("structdyn.cli.commands.claim_machine", lambda: None)
    HISTORY.to_csv("seen.csv", index=False)
    words = f"--history seen.csv --until 7 --step 0.5 --out a.csv --plot {name}"
    assert main(["predict", str(RUN), *words.split()]) == 0
    assert Path(name).read_bytes().startswith(start) and len(pd.read_csv("a.csv")) == 4


def test_pyplot_is_not_imported():
    script = "import sys, structdyn.report.forecast_plot; sys.exit('matplotlib.pyplot' in sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)

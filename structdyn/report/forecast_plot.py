"""A forecast and its history as an ordinary matplotlib Figure, in the user's own style."""

import io
import math
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from structdyn.core.files import writing_output
from structdyn.errors import InputError, nearest
from structdyn.report.axes import extent, thinned
from structdyn.report.wording import printable

if TYPE_CHECKING:
    from structdyn.io.measured import ForecastInputs

_MOST_ROWS, _MOST_PANELS = 6, 24  # more could not be read
_DOTS_AS_VECTORS = 5000  # more would make a PDF or SVG slow to open
_BAND_ROOM = 1.0  # how far the view follows a band, in heights of the history and the forecast


class ForecastFigure(Figure):
    """A notebook shows a plain Figure only once pyplot has been used. It shows this one always."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


def plot_forecast(history: pd.DataFrame, forecast: pd.DataFrame, time: str, channels: Sequence[str]) -> Figure:
    """One Axes for each channel: the history's dots, the forecast's line, and its band from NAME_low to NAME_high.

    Both tables' `time` columns hold numbers, or both hold dates. The history may lack any channel.
    """
    for name in (time, *channels):
        if name not in forecast:
            raise InputError(f"The forecast has no column {name!r}. {nearest(name, map(str, forecast.columns))}")
    columns = math.ceil(len(channels) / _MOST_ROWS)
    rows = math.ceil(len(channels) / columns)
    figure = ForecastFigure((3.5 + 4.5 * columns, 1.4 + 1.6 * rows), layout="constrained")
    history, forecast = history.sort_values(time), forecast.sort_values(time)
    for index, name in enumerate(channels):
        column, row = divmod(index, rows)
        axes = figure.add_subplot(rows, columns, row * columns + column + 1, sharex=figure.axes[0] if index else None)
        _channel(axes, history, forecast, time, name)
        axes.set_ylabel(printable(name), parse_math=False, usetex=False)
        if row == rows - 1 or index == len(channels) - 1:
            axes.set_xlabel(printable(time), parse_math=False, usetex=False)
        else:
            axes.tick_params(labelbottom=False)
            axes.xaxis.get_offset_text().set_visible(False)
    if forecast[time].dtype.kind == "M":
        dates = AutoDateLocator(maxticks=8)
        figure.axes[0].xaxis.set(major_locator=dates, major_formatter=ConciseDateFormatter(dates))
    entries = {label: handle for axes in figure.axes for handle, label in zip(*axes.get_legend_handles_labels())}
    figure.legend(entries.values(), entries.keys(), loc="outside upper center", ncols=3, frameon=False)
    return figure


def plot_read_forecast(read: Callable[[Any], "ForecastInputs"], forecast: pd.DataFrame) -> Figure:
    """`read(at)` reads the history as a forecast does. The channels that it holds come first."""
    if not isinstance(forecast, pd.DataFrame) or forecast.empty:
        raise InputError("forecast must be the DataFrame that model.forecast returned, with at least one row.")
    past = read(None).history
    time, names = past.columns.time, past.columns.channels
    history = pd.DataFrame(np.where(past.mask, past.values, np.nan), columns=list(names)).assign(**{time: past.t})
    channels = sorted((name for name in names if name in forecast), key=lambda name: history[name].isna().all())
    if time not in forecast or not channels:
        raise InputError(f"The forecast needs the column {time!r} and one of {', '.join(names)}, as it was returned.")
    if forecast[time].dtype.kind not in "fiu":
        # Only the reader knows how these stamps lie on the history's clock. The inputs have no part in that.
        stamps = forecast[[time]].assign(**dict.fromkeys(past.columns.inputs, 0.0))
        seconds, zero = read(stamps).times, _as_date(forecast[time].iloc[0])
        if zero is None:
            forecast = forecast.assign(**{time: seconds})
        else:
            history[time] = zero + pd.to_timedelta(past.t - seconds[0], "s")
            forecast = forecast.assign(**{time: zero + pd.to_timedelta(seconds - seconds[0], "s")})
    return plot_forecast(history, forecast, time, channels[:_MOST_PANELS])


def save_figure(figure: Figure, name: str | Path) -> None:
    """Whole or not at all, in the format that the name's ending gives. Missing folders are made."""
    with writing_output(name) as temporary, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in another script
        figure.savefig(temporary, dpi=150)


def _as_date(stamp: Any) -> pd.Timestamp | None:
    """On the user's own clock. None for text such as 03/04/2024, whose day and month could be either way round."""
    try:
        date = pd.to_datetime(stamp, format="ISO8601") if isinstance(stamp, str) else pd.Timestamp(stamp)
    except (ValueError, TypeError):
        return None
    return date.tz_localize(None)


def _channel(axes: Axes, history: pd.DataFrame, forecast: pd.DataFrame, time: str, name: str) -> None:
    middle, seen = forecast[name].to_numpy(float), np.zeros(0)
    if name in history and history[name].notna().any():
        seen = history[name].to_numpy(float)
        many = len(seen) > _DOTS_AS_VECTORS
        axes.plot(history[time].to_numpy(), seen, ".", color="0.45", markersize=3, label="history", rasterized=many)
    t = forecast[time].to_numpy()
    (line,) = axes.plot(t, middle, marker="o" if len(t) == 1 else "", label="forecast")
    edges = [_edge(forecast, name, suffix) for suffix in ("_low", "_high")]
    if None in edges:
        return
    band = forecast[edges].to_numpy(float).T
    low, high = extent([seen, middle]) or (0.0, 0.0)
    room = _BAND_ROOM * ((high - low) or abs(high) or 1.0)
    floor, ceiling = low - room, high + room
    if not len(seen) and high > low and ((band[0] < floor) & (band[1] > ceiling)).all():  # it would hide the shape
        axes.set_title("only the shape: the interval is far wider than this view", loc="right", fontsize="small")
        return
    # An interval may be infinite. It then fills the view, and does not flatten the forecast.
    t, shown = thinned(t, np.where(np.isinf(band), np.clip(band, floor - 10 * room, ceiling + 10 * room), band))
    axes.fill_between(t, shown[0], shown[1], color=line.get_color(), alpha=0.25, linewidth=0, label="interval")
    bottom, top = axes.get_ylim()
    if high > low and (bottom < floor or top > ceiling):
        axes.set_ylim(max(bottom, floor), min(top, ceiling))


def _edge(forecast: pd.DataFrame, name: str, suffix: str) -> str | None:
    """Where a channel is itself called x_low, the edge of x has a longer name."""
    while f"{name}{suffix}_low" in forecast or name + suffix == forecast.columns[0]:
        suffix += "_"
    return name + suffix if name + suffix in forecast else None

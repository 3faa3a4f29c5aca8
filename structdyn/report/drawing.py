"""Draws a chart with matplotlib's Axes, and without pyplot.

Margins, titles and labels have fixed places: measuring them for a layout would double the time.
"""

import io
import math
import warnings
from dataclasses import replace
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogFormatter, LogLocator, MaxNLocator, NullLocator

from structdyn.report.axes import extent, thinned, view
from structdyn.report.charts import FAINT, GREY, INK, Chart, Mark, Panel
from structdyn.report.wording import printable

SCALE = 1.5  # image pixels to a point, which is a pixel of the page; every length below is in points
WIDE, NARROW = 1000, 370
_ROW, _LEGEND_ROW, _ROW_TITLE, _SCENE = 205, 20, 62, 220
_LEFT, _RIGHT, _TOP, _BOTTOM = 62, 16, 28, 42
_TEXT, _SMALL, _MUTED = 12.5, 11, "#52606d"
_LETTER = 0.6 * _TEXT  # a generous mean width
_LEGEND_HANDLE = 55  # with the gaps around it
_FAR = 20  # Agg cannot draw to points much further out of view than this many panels
_LEAST_DECADE = -300  # of a float64
_LOOK: dict[Any, Any] = {
    **{"text.parse_math": False, "text.color": INK, "font.size": _TEXT, "axes.titlesize": _TEXT},
    **{"axes.labelsize": _SMALL, "axes.labelcolor": _MUTED, "axes.edgecolor": GREY, "axes.titley": 1.0},
    **{"axes.spines.top": False, "axes.spines.right": False, "axes.spines.left": False, "ytick.left": False},
    **{"axes.grid": True, "axes.grid.axis": "y", "axes.axisbelow": True, "grid.color": FAINT},
    **{"xtick.labelsize": _SMALL, "ytick.labelsize": _SMALL, "xtick.labelcolor": _MUTED, "ytick.labelcolor": _MUTED},
    **{"xtick.color": GREY, "ytick.major.pad": 1, "axes.formatter.limits": (-3, 5), "axes.facecolor": "none"},
}
_STYLES: dict[str, dict[str, Any]] = {
    "line": {"linewidth": 1.5},
    "thin": {"linewidth": 0.9},
    "dashed": {"linewidth": 1.4, "linestyle": (0, (4, 2))},
    "dotted": {"linewidth": 1.3, "linestyle": (0, (1.2, 1.6))},
    "wide": {"linewidth": 4, "alpha": 0.3},
    "joined": {"linewidth": 1.5, "marker": "o", "markersize": 5},
    "dots": {"linestyle": "none", "marker": "o", "markersize": 3, "markeredgewidth": 0},
    "disc": {"linestyle": "none", "marker": "o", "markersize": 9, "markeredgewidth": 0},
    "ring": {"linestyle": "none", "marker": "o", "markersize": 13, "markerfacecolor": "none", "markeredgewidth": 1},
    "cross": {"linestyle": "none", "marker": "x", "markersize": 8, "markeredgewidth": 2, "clip_on": False},
    "band": {"linewidth": 9, "alpha": 0.22, "solid_capstyle": "butt"},
    "span": {"linewidth": 12, "alpha": 0.25, "solid_capstyle": "butt"},
}


def draw(chart: Chart, page: int = WIDE) -> bytes:
    """The chart as a PNG, `page` points wide. It looks the same whatever the user's matplotlib settings are."""
    with warnings.catch_warnings(), np.errstate(all="ignore"), matplotlib.rc_context():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")  # a name in another script
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_LOOK)
        buffer = io.BytesIO()
        FigureCanvasAgg(_figure(chart, page)).print_png(buffer, pil_kwargs={"compress_level": 1})
        return buffer.getvalue()


def warm_up() -> None:
    """Loads the fonts, and the modules that matplotlib imports only when it first draws."""
    x = np.arange(1.0, 3.0)
    marks = [Mark(x, x, INK, label="line"), Mark(x, np.stack([x, 2 * x]), INK, "band")]
    draw(Chart("", "", [Panel("title", marks, "x", log=True)]))


def _figure(chart: Chart, page: int) -> Figure:
    entries = _legend_entries(chart, page)
    widest = max(map(len, entries), default=0) * _LETTER + _LEGEND_HANDLE
    in_one_row = sum(len(label) * _LETTER + _LEGEND_HANDLE for label in entries) < page - _LEFT
    legend_columns = max(1, len(entries) if in_one_row else int((page - _LEFT) / widest))
    scenes, columns = chart.panels[0].scene is not None, min(chart.columns, len(chart.panels))
    columns = columns if scenes or page == WIDE else 1
    rows, left = math.ceil(len(chart.panels) / columns), _ROW_TITLE * bool(chart.row_titles)
    width = min((page - left) / columns, _SCENE if scenes else page)
    height = width if scenes else _ROW if rows > 1 or page < WIDE else 1.2 * _ROW
    whole = rows * height + _TOP * scenes + _LEGEND_ROW * math.ceil(len(entries) / legend_columns) + 4

    figure = Figure((page / 72, whole / 72), dpi=72 * SCALE)
    before, after, above, below = (4, 4, 4, 4) if scenes else (_LEFT, _RIGHT, _TOP, _BOTTOM)
    across, up = width - before - after, height - above - below
    for index, panel in enumerate(chart.panels):
        x, y = left + index % columns * width + before, (rows - 1 - index // columns) * height + below
        axes = figure.add_axes((x / page, y / whole, across / page, up / whole))
        axes.set_title(_fitted(panel.title, across))
        if scenes:
            _scene(axes, panel)
        else:
            _plot(axes, panel, across, up)
    for row, title in enumerate(chart.row_titles):
        figure.text(4 / page, (rows - row - 0.5) * height / whole, _fitted(title, _ROW_TITLE))
    if entries:
        handles = [Line2D([], [], color=mark.colour, **_STYLES[mark.style]) for mark in entries.values()]
        place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (_LEFT / page, 1), "borderaxespad": 0}
        figure.legend(handles, list(entries), ncols=legend_columns, frameon=False, columnspacing=1.5, **place)
    return figure


def _legend_entries(chart: Chart, page: int) -> dict[str, Mark]:
    entries: dict[str, Mark] = {}
    for mark in (mark for panel in chart.panels for mark in panel.marks if mark.label):
        first = entries.setdefault(mark.label, mark)
        if first.colour != mark.colour:  # it is the style that this label explains
            entries[mark.label] = replace(first, colour=INK)
    ordered = sorted(entries.values(), key=lambda mark: mark.style == "cross")
    return {_fitted(mark.label, page - 2 * _LEFT): mark for mark in ordered}


def _fitted(text: str, room: float) -> str:
    """The text, less as much of its middle as there is no room for."""
    text, most = printable(text), int(room / _LETTER)
    half = max(1, (most - 1) // 2)
    return text if len(text) <= most else f"{text[:half]}…{text[-half:]}"


def _plot(axes: Axes, panel: Panel, across: float, up: float) -> None:
    marks = panel.marks
    if panel.log:
        marks = [replace(mark, y=np.where(mark.y > 0, mark.y, np.nan)) for mark in marks]
        limits = view([replace(mark, y=np.log10(mark.y)) for mark in marks])
        low, high = np.clip(limits or (-1.0, 0.0), _LEAST_DECADE, -_LEAST_DECADE / 2)
        axes.set_yscale("log")
        axes.set_ylim(10.0 ** math.floor(low - 0.02), 10.0 ** math.ceil(high + 0.02))
        axes.yaxis.set(major_locator=LogLocator(numticks=5), minor_locator=NullLocator())
        axes.yaxis.set_major_formatter(LogFormatter())  # the default is set as mathtext, which is slow
    else:
        limits = view(marks)
        axes.set_ylim(_padded(limits, 0.06))
        axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10], min_n_ticks=3))
    axes.set_xlim(_padded(extent([mark.x for mark in marks]), 0.02))
    axes.xaxis.set_major_locator(MaxNLocator(min(8, int(across / 50)), steps=[1, 2, 5, 10], integer=panel.whole_x))
    axes.set_xlabel(_fitted(panel.xlabel, across))
    axes.xaxis.set_label_coords(0.5, -22 / up)
    axes.yaxis.set_label_coords(0, 0.5)
    if panel.divider is not None:
        axes.axvline(panel.divider, color=GREY, linewidth=0.9)
    if limits is None:
        reason = "exactly zero" if any((mark.y == 0).any() for mark in panel.marks) else "no finite values"
        axes.text(0.5, 0.5, reason, transform=axes.transAxes, ha="center", size=_SMALL, color=_MUTED)
    for mark in marks:
        _mark(axes, mark)


def _padded(limits: tuple[float, float] | None, margin: float) -> tuple[float, float]:
    low, high = limits or (0.0, 1.0)
    low, high = MaxNLocator().nonsingular(low, high)
    return low - margin * (high - low), high + margin * (high - low)


def _scene(axes: Axes, panel: Panel) -> None:
    assert panel.scene is not None
    x, y, half = panel.scene
    axes.set(xlim=_padded((x - half, x + half), 0), ylim=_padded((y - half, y + half), 0))
    axes.xaxis.set_visible(False)
    axes.yaxis.set_visible(False)
    axes.spines[:].set(visible=True, color=FAINT)
    for mark in panel.marks:
        _mark(axes, mark)


def _mark(axes: Axes, mark: Mark) -> None:
    style = _STYLES[mark.style]
    fill: dict[str, Any] = {"facecolor": mark.colour, "alpha": style.get("alpha"), "linewidth": 0, "zorder": 2}
    if mark.style == "span":
        stretches = [(start, end - start) for start, end in np.clip(mark.x, *axes.get_xlim())]
        outlined: dict[str, Any] = fill | {"edgecolor": mark.colour, "linewidth": 0.8}  # so a short one shows
        axes.broken_barh(stretches, (0, 1), transform=axes.get_xaxis_transform(), **outlined)
        return
    x, y = (mark.x, mark.y) if mark.style == "dots" else thinned(mark.x, mark.y)  # thinning would hollow a scatter
    if mark.style not in ("band", "cross"):  # a band is infinite where a seed could be anywhere
        y = np.where(np.isfinite(y), y, np.nan)
    reach = 0 if mark.style == "cross" else _FAR  # a cross that is out of view is held at the edge
    x, y = _near(x, axes.get_xlim(), reach), _near(y, axes.get_ylim(), reach)
    if mark.style == "band":
        axes.fill_between(x, y[0], y[1], **fill)
        return
    if np.isfinite(y).sum() == 1 and "marker" not in style:  # a line through one point is invisible
        style = _STYLES["joined"]
    axes.add_line(Line2D(x, y, color=mark.colour, **style))


def _near(values: np.ndarray, limits: tuple[float, float], reach: float) -> np.ndarray:
    low, high = limits
    return np.clip(values, low - reach * (high - low), high + reach * (high - low))

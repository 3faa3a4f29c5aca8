"""Lays a chart out on a canvas. Margins, titles and labels have fixed places, and every length is in points."""

import math
import warnings
from dataclasses import dataclass, replace
from typing import Any

import matplotlib
import numpy as np
from matplotlib.ticker import MaxNLocator, ScalarFormatter

from structdyn.report.axes import extent, thinned, view
from structdyn.report.canvas import Box, Canvas, Pen
from structdyn.report.charts import FAINT, GREY, INK, Chart, Mark, Panel
from structdyn.report.wording import printable

WIDE, NARROW = 1000, 370
_ROW, _LEGEND_ROW, _ROW_TITLE, _SCENE = 205, 20, 62, 220
_LEFT, _RIGHT, _TOP, _BOTTOM = 62, 16, 28, 42
_TEXT, _SMALL, _MUTED = 12.5, 11, "#52606d"
_LETTER = 0.6 * _TEXT  # a generous mean width
_LEGEND_HANDLE = 55  # with the gaps around it
_FAR = 20  # Agg cannot draw to points much further out of view than this many panels
_LEAST_DECADE = -300  # of a float64
_RULE = Pen(0.8)
_PENS = {
    "line": Pen(1.5),
    "thin": Pen(0.9),
    "dashed": Pen(1.4, (5.6, 2.8)),
    "dotted": Pen(1.3, (1.6, 2.1)),
    "wide": Pen(4, alpha=0.3),
    "joined": Pen(1.5, marker=6),
    "dots": Pen(marker=3),
    "disc": Pen(marker=9),
    "ring": Pen(marker=13, outline=1),
    "cross": Pen(marker=8, outline=2, cross=True),
    "band": Pen(9, alpha=0.22),
    "span": Pen(12, alpha=0.25),
}
# All that the rasteriser and the tickers read. `rcdefaults` would import the styles, and check every other key.
_SETTINGS: dict[Any, Any] = {
    key: value
    for key, value in matplotlib.rcParamsDefault.items()
    if key.startswith(("text.", "path.", "agg.", "axes.formatter.", "axes.unicode", "axes.autolimit"))
} | {"axes.formatter.limits": (-3, 5)}
Limits = tuple[float, float]


@dataclass(frozen=True)
class _Frame:
    """A panel's place on the canvas, and the values at its edges."""

    box: Box
    x: Limits
    y: Limits

    def across(self, values: Any, reach: float = _FAR) -> np.ndarray:
        return self.box[0] + self.box[2] * _share(values, self.x, reach)

    def up(self, values: Any, reach: float = _FAR) -> np.ndarray:
        return self.box[1] + self.box[3] * _share(values, self.y, reach)


def _share(values: Any, limits: Limits, reach: float) -> np.ndarray:
    return np.clip((np.asarray(values, float) - limits[0]) / (limits[1] - limits[0]), -reach, 1 + reach)


def draw(chart: Chart, page: int = WIDE) -> bytes:
    """The chart as a PNG, `page` points wide. It looks the same whatever the user's matplotlib settings are."""
    with warnings.catch_warnings(), np.errstate(all="ignore"), matplotlib.rc_context(_SETTINGS):
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")  # a name in another script
        return _laid_out(chart, page).png()


def warm_up() -> None:
    """Loads the font, and the modules that are imported only for the first picture."""
    draw(Chart("", "", [Panel("title", [])]), NARROW)


def _laid_out(chart: Chart, page: int) -> Canvas:
    legend = _legend(chart, page)
    scenes, columns = chart.panels[0].scene is not None, min(chart.columns, len(chart.panels))
    columns = columns if scenes or page == WIDE else 1
    rows, left = math.ceil(len(chart.panels) / columns), _ROW_TITLE * bool(chart.row_titles)
    width = min((page - left) / columns, _SCENE if scenes else page)
    height = width if scenes else _ROW if rows > 1 or page < WIDE else 1.2 * _ROW
    whole = rows * height + _TOP * scenes + _LEGEND_ROW * max((row + 1 for _, row, _ in legend), default=0) + 4

    canvas = Canvas(page, whole)
    before, after, above, below = (4, 4, 4, 4) if scenes else (_LEFT, _RIGHT, _TOP, _BOTTOM)
    across, up = width - before - after, height - above - below
    for index, panel in enumerate(chart.panels):
        x, y = left + index % columns * width + before, (rows - 1 - index // columns) * height + below
        canvas.write(x + across / 2, y + up + 6, _fitted(panel.title, across), _TEXT, INK, 0.5)
        (_scene if scenes else _plot)(canvas, panel, (x, y, across, up))
    for row, title in enumerate(chart.row_titles):
        canvas.write(4, (rows - row - 0.5) * height, _fitted(title, _ROW_TITLE), _TEXT, INK)
    for x, row, mark in legend:
        y, pen = whole - (row + 0.6) * _LEGEND_ROW, _PENS[mark.style]
        canvas.trace([x, x + 25], [y, y], mark.colour, replace(pen, marker=0))
        canvas.trace([x + 12], [y], mark.colour, replace(pen, width=0))
        canvas.write(x + 35, y - 4, mark.label, _TEXT, INK)
    return canvas


def _legend(chart: Chart, page: int) -> list[tuple[float, int, Mark]]:
    """Each entry with its distance from the left, and its row."""
    entries: dict[str, Mark] = {}
    for mark in (mark for panel in chart.panels for mark in panel.marks if mark.label):
        first = entries.setdefault(mark.label, mark)
        if first.colour != mark.colour:  # it is the style that this label explains
            entries[mark.label] = replace(first, colour=INK)
    placed, x, row = [], float(_LEFT), 0
    for mark in sorted(entries.values(), key=lambda mark: mark.style == "cross"):
        label = _fitted(mark.label, page - 2 * _LEFT)
        room = len(label) * _LETTER + _LEGEND_HANDLE
        x, row = (x, row) if x + room <= page else (_LEFT, row + 1)
        placed.append((x, row, replace(mark, label=label)))
        x += room
    return placed


def _fitted(text: str, room: float) -> str:
    """The text, less as much of its middle as there is no room for."""
    text, most = printable(text), int(room / _LETTER)
    half = max(1, (most - 1) // 2)
    return text if len(text) <= most else f"{text[:half]}…{text[-half:]}"


def _plot(canvas: Canvas, panel: Panel, box: Box) -> None:
    left, bottom, across, up = box
    marks = [replace(own, y=np.log10(np.where(own.y > 0, own.y, np.nan))) if panel.log else own for own in panel.marks]
    limits = view(marks)
    low, high = np.clip(limits or (-1.0, 0.0), _LEAST_DECADE, -_LEAST_DECADE / 2)
    decades = (math.floor(low - 0.02), math.ceil(high + 0.02))
    frame = _Frame(box, _padded(extent([own.x for own in marks]), 0.02), decades if panel.log else _padded(limits))

    locator = MaxNLocator(4, steps=[1, 2, 5, 10], min_n_ticks=2 if panel.log else 3, integer=panel.log)
    ticks, labels, offset = _ticks(frame.y, locator)
    for y, label in zip(frame.up(ticks), [f"{10.0**tick:g}" for tick in ticks] if panel.log else labels):
        canvas.trace([left, left + across], [y, y], FAINT, _RULE)
        canvas.write(left - 5, y - 4, label, _SMALL, _MUTED, 1)
    canvas.write(left - _LEFT / 2, bottom + up + 6, offset, _SMALL, _MUTED)
    locator = MaxNLocator(min(8, int(across / 50)), steps=[1, 2, 5, 10], integer=panel.whole_x)
    ticks, labels, offset = _ticks(frame.x, locator)
    for x, label in zip(frame.across(ticks), labels):
        canvas.trace([x, x], [bottom, bottom - 3.5], GREY, _RULE)
        canvas.write(x, bottom - 16, label, _SMALL, _MUTED, 0.5)
    canvas.write(left + across, bottom - 31, offset, _SMALL, _MUTED, 1)
    canvas.write(left + across / 2, bottom - 31, _fitted(panel.xlabel, across), _SMALL, _MUTED, 0.5)
    canvas.trace([left, left + across], [bottom, bottom], GREY, _RULE)

    if panel.divider is not None:
        canvas.trace(frame.across([panel.divider] * 2), [bottom, bottom + up], GREY, _RULE, box)
    if limits is None:
        reason = "exactly zero" if any((mark.y == 0).any() for mark in panel.marks) else "no finite values"
        canvas.write(left + across / 2, bottom + up / 2, reason, _SMALL, _MUTED, 0.5)
    for mark in marks:
        _mark(canvas, frame, mark)


def _ticks(limits: Limits, locator: MaxNLocator) -> tuple[list[float], list[str], str]:
    """Their values and labels, and the factor or offset that the labels leave out."""
    ticks = [tick for tick in locator.tick_values(*limits) if limits[0] <= tick <= limits[1]]
    formatter: Any = ScalarFormatter()
    formatter.create_dummy_axis()
    formatter.axis.set_view_interval(*limits)
    return ticks, formatter.format_ticks(ticks), formatter.get_offset()


def _padded(limits: Limits | None, margin: float = 0.06) -> Limits:
    low, high = limits or (0.0, 1.0)
    low, high = MaxNLocator().nonsingular(low, high)
    return low - margin * (high - low), high + margin * (high - low)


def _scene(canvas: Canvas, panel: Panel, box: Box) -> None:
    assert panel.scene is not None
    x, y, half = panel.scene
    frame = _Frame(box, _padded((x - half, x + half), 0), _padded((y - half, y + half), 0))
    canvas.trace(frame.across(frame.x)[[0, 1, 1, 0, 0]], frame.up(frame.y)[[0, 0, 1, 1, 0]], FAINT, _RULE)
    for mark in panel.marks:
        _mark(canvas, frame, mark)


def _mark(canvas: Canvas, frame: _Frame, mark: Mark) -> None:
    pen = _PENS[mark.style]
    if mark.style == "span":
        for edges in frame.across(mark.x) + np.array([-0.4, 0.4]):  # so that a short one shows
            canvas.fill(edges[[0, 1, 1, 0]], frame.up(frame.y)[[0, 0, 1, 1]], mark.colour, pen.alpha, frame.box)
        return
    x, y = (mark.x, mark.y) if mark.style == "dots" else thinned(mark.x, mark.y)  # thinning would hollow a scatter
    if mark.style == "cross":  # one that is out of view is held at the edge
        canvas.trace(frame.across(x, 0), frame.up(y, 0), mark.colour, pen)
    elif mark.style == "band":  # it is infinite where a seed could be anywhere
        x, (lower, upper) = frame.across(x), frame.up(y)
        known = np.flatnonzero(np.isfinite(x + lower + upper))
        for own in np.split(known, np.flatnonzero(np.diff(known) > 1) + 1):
            back = own[::-1]
            canvas.fill(np.r_[x[own], x[back]], np.r_[lower[own], upper[back]], mark.colour, pen.alpha, frame.box)
    else:
        y = np.where(np.isfinite(y), y, np.nan)
        lone = np.isfinite(y).sum() == 1 and not pen.marker  # a line through one point is invisible
        canvas.trace(frame.across(x), frame.up(y), mark.colour, _PENS["joined"] if lone else pen, frame.box)

"""Draws a chart as a PNG.

Lines and labels go straight onto a Figure, at places worked out here in pixels. Matplotlib's Axes would spend
most of a report's time on making ticks and measuring labels.
"""

import io
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.patches import Polygon
from matplotlib.transforms import Affine2D, Bbox

from structdyn.report.axes import Axis, decade_axis, extent, linear_axis, thinned, view
from structdyn.report.charts import FAINT, GREY, INK, Chart, Mark, Panel
from structdyn.report.wording import printable

SCALE = 1.5  # image pixels to a page pixel; every length below is in page pixels
_WIDTH, _ROW, _LEGEND_ROW, _ROW_TITLE = 1000, 205, 22, 62
_LEFT, _RIGHT, _TOP, _BOTTOM = 58, 16, 28, 40
_TEXT, _SMALL = 12.5, 11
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
    "cross": {"linestyle": "none", "marker": "x", "markersize": 8, "markeredgewidth": 2},
    "band": {"linewidth": 9, "alpha": 0.22, "solid_capstyle": "butt"},
}


def draw(chart: Chart) -> bytes:
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")  # a name in another script
        sheet = _Sheet()
        columns, top = min(chart.columns, len(chart.panels)), _legend(sheet, chart)
        rows, left = -(-len(chart.panels) // columns), _ROW_TITLE * bool(chart.row_titles)
        scenes = chart.panels[0].scene is not None
        width = min((_WIDTH - left) / columns, 220 if scenes else _WIDTH)
        height = width if scenes else _ROW if rows > 1 else 1.2 * _ROW
        top += _TOP * scenes
        for index, panel in enumerate(chart.panels):
            cell = Bbox.from_bounds(left + index % columns * width, top + index // columns * height, width, height)
            (_scene if scenes else _plot)(sheet, panel, cell)
        for row, title in enumerate(chart.row_titles):
            sheet.text(4, top + (row + 0.5) * height, title, room=_ROW_TITLE)
        return sheet.png(top + rows * height)


class _Sheet:
    """A figure whose origin is at its top left. Its height is settled last."""

    def __init__(self) -> None:
        self._figure = Figure(dpi=72 * SCALE, facecolor="white", frameon=True)
        self._figure.set_layout_engine("none")
        self._canvas, self._pixels = FigureCanvasAgg(self._figure), Affine2D()
        self._ruler = self._canvas.get_renderer()
        self._clipped: list[tuple[Any, Bbox]] = []

    def measure(self, text: str, size: float = _TEXT) -> float:
        return self._ruler.get_text_width_height_descent(text, _font(size), ismath=False)[0] / SCALE

    def fitted(self, text: str, room: float, size: float = _TEXT) -> str:
        """The text, less as much of its middle as there is no room for."""
        text = printable(text)
        if len(text) * size < room or (width := self.measure(text, size)) <= room:
            return text
        half = max(1, int(len(text) * room / width) // 2 - 1)
        return f"{text[:half]}…{text[-half:]}"

    def text(self, x: float, y: float, text: str, align: str = "left", size: float = _TEXT, room: float = 0) -> None:
        """Text whose baseline is at y."""
        self._figure.text(
            *(x, y, self.fitted(text, room, size) if room else text),
            transform=self._pixels,
            fontproperties=_font(size),
            color=INK if size == _TEXT else "#52606d",
            horizontalalignment=align,
            parse_math=False,
            usetex=False,
        )

    def line(self, x: Any, y: Any, colour: str, style: str = "thin", clip: Bbox | None = None) -> None:
        self._add(Line2D(x, y, color=colour, **_STYLES[style]), clip)

    def rules(self, ends: list[Any], colour: str) -> None:
        """Straight lines, each (x0, y0, x1, y1), for the price of one."""
        points = np.pad(np.reshape(ends, (-1, 2, 2)), ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)
        self.line(points[..., 0].ravel(), points[..., 1].ravel(), colour)

    def area(self, x: np.ndarray, y: np.ndarray, colour: str, clip: Bbox) -> None:
        outline = np.column_stack([np.append(x, x[::-1]), np.append(y[0], y[1, ::-1])])
        outline = outline[np.isfinite(outline).all(axis=1)]
        if len(outline):
            self._add(Polygon(outline, facecolor=colour, alpha=_STYLES["band"]["alpha"], linewidth=0), clip)

    def png(self, height: float) -> bytes:
        self._figure.set_size_inches(_WIDTH / 72, height / 72)
        self._pixels.translate(0, -height).scale(SCALE, -SCALE)
        for artist, clip in self._clipped:
            artist.set_clip_box(Bbox(np.sort(self._pixels.transform(clip.get_points()), axis=0)))
        buffer = io.BytesIO()
        self._canvas.print_png(buffer, pil_kwargs={"compress_level": 1})
        return buffer.getvalue()

    def _add(self, artist: Any, clip: Bbox | None) -> None:
        artist.set_transform(self._pixels)
        artist.set_zorder(1)  # so that marks are drawn in the order given
        self._figure.add_artist(artist)
        if clip is not None:
            self._clipped.append((artist, clip))


def _font(size: float) -> FontProperties:
    return FontProperties(family=["DejaVu Sans"], size=size)


def _legend(sheet: _Sheet, chart: Chart) -> float:
    """Lays the labels out in rows, and returns the height that they take."""
    entries: dict[str, Mark] = {}
    for mark in (mark for panel in chart.panels for mark in panel.marks):
        first = entries.setdefault(mark.label, mark)
        if first.colour != mark.colour:  # it is the style that this label explains
            entries[mark.label] = replace(first, colour=INK)
    entries.pop("", None)
    x, y = float(_LEFT), _LEGEND_ROW / 2
    for label, mark in sorted(entries.items(), key=lambda entry: entry[1].style == "cross"):
        label = sheet.fitted(label, _WIDTH - 2 * _LEFT)
        width = 30 + sheet.measure(label)
        if x + width > _WIDTH:
            x, y = _LEFT, y + _LEGEND_ROW
        sample = [x + 12] if _STYLES[mark.style].get("linestyle") == "none" else [x, x + 24]
        sheet.line(sample, [y] * len(sample), mark.colour, mark.style)
        sheet.text(x + 30, y + 4.5, label)
        x += width + 22
    return y + 0.7 * _LEGEND_ROW if entries else 0


def _plot(sheet: _Sheet, panel: Panel, cell: Bbox) -> None:
    box = Bbox([[cell.x0 + _LEFT, cell.y0 + _TOP], [cell.x1 - _RIGHT, cell.y1 - _BOTTOM]])
    marks = panel.marks
    if panel.log:
        marks = [replace(mark, y=np.log10(np.where(mark.y > 0, mark.y, np.nan))) for mark in marks]
    limits = view(marks)
    across = linear_axis(extent([mark.x for mark in marks]), min(8, int(box.width / 45)), 0.02, panel.whole_x)
    up = decade_axis(limits, 5) if panel.log else linear_axis(limits, 6, 0.06)
    ys, xs = (
        _place(np.array([*up.ticks]), up, box.y1, box.y0),
        _place(np.array([*across.ticks]), across, box.x0, box.x1),
    )
    sheet.rules([(box.x0, y, box.x1, y) for y in ys], FAINT)
    rules = [(box.x0, box.y1, box.x1, box.y1), *((x, box.y1, x, box.y1 + 4) for x in xs)]
    if panel.divider is not None:
        x = _place(panel.divider, across, box.x0, box.x1)
        rules.append((x, box.y0, x, box.y1))
    sheet.rules(rules, GREY)
    for y, label in zip(ys, up.ticks.values()):
        sheet.text(box.x0 - 5, y + 4, label, "right", _SMALL)
    for x, label in zip(xs, across.ticks.values()):
        sheet.text(x, box.y1 + 16, label, "center", _SMALL)
    title, xlabel = (f"{s} ({a.offset})" if a.offset else s for s, a in ((panel.title, up), (panel.xlabel, across)))
    sheet.text(box.x0, box.y0 - 9, title, room=box.width + _RIGHT)
    sheet.text(box.x0 + box.width / 2, box.y1 + 31, xlabel, "center", _SMALL, box.width)
    if limits is None:
        reason = "exactly zero" if any((mark.y == 0).any() for mark in panel.marks) else "no finite values"
        sheet.text(box.x0 + box.width / 2, box.y0 + box.height / 2, reason, "center", _SMALL)
    for mark in marks:
        _mark(sheet, mark, across, up, box)


def _scene(sheet: _Sheet, panel: Panel, cell: Bbox) -> None:
    assert panel.scene is not None
    (x, y, half), box = panel.scene, cell.padded(-4)
    sheet.line([box.x0, box.x1, box.x1, box.x0, box.x0], [box.y0, box.y0, box.y1, box.y1, box.y0], FAINT)
    sheet.text(box.x0 + box.width / 2, box.y0 - 7, panel.title, "center", room=box.width)
    for mark in panel.marks:
        _mark(sheet, mark, Axis(x - half, x + half, {}), Axis(y - half, y + half, {}), box)


def _mark(sheet: _Sheet, mark: Mark, across: Axis, up: Axis, box: Bbox) -> None:
    x, y = (mark.x, mark.y) if mark.style == "dots" else thinned(mark.x, mark.y)  # thinning would hollow a scatter
    if mark.style == "cross":  # out of view, so it is held at the edge
        x, y = np.clip(x, across.low, across.high), np.clip(y, up.low, up.high)
    elif mark.style != "band":  # a band is infinite where a seed could be anywhere
        y = np.where(np.isfinite(y), y, np.nan)
    x, y = _place(x, across, box.x0, box.x1), _place(y, up, box.y1, box.y0)
    if mark.style == "band":
        sheet.area(x, y, mark.colour, box)
        return
    sheet.line(x, y, mark.colour, mark.style, None if mark.style == "cross" else box)
    if np.isfinite(y).sum() == 1 and "marker" not in _STYLES[mark.style]:  # a line through one point is invisible
        sheet.line(x, y, mark.colour, "joined", box)


def _place(values: Any, axis: Axis, start: float, end: float) -> np.ndarray:
    """Values as pixels. Those far out of view are brought nearer, since Agg cannot draw to them."""
    return start + (end - start) * np.clip((values - axis.low) / (axis.high - axis.low), -20, 20)

"""Figures as plain data: a chart is a grid of panels, and a panel holds marks. `drawing` turns them into pixels."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

# Okabe and Ito's colours, which colour-blind readers can tell apart. As in the paper, seen is blue and hidden orange.
SEEN, HIDDEN, GREEN, PINK = "#0072b2", "#d55e00", "#009e73", "#cc79a7"
INK, GREY, FAINT = "#1f2933", "#8a949e", "#e4e8ec"
_PALETTE = (SEEN, HIDDEN, GREEN, PINK, "#e69f00", "#56b4e9", "#6f4e9c", "#8c6d31", "#a50f3c", "#5b6770")

Style = Literal["line", "thin", "dashed", "dotted", "wide", "joined", "dots", "disc", "ring", "cross", "band", "span"]
_LINE_STYLES: tuple[Style, ...] = ("line", "dashed", "dotted")


@dataclass(frozen=True)
class Mark:
    x: np.ndarray  # for a span, [stretches, 2]: where each starts and ends
    y: np.ndarray  # for a band, [2, len(x)]: its lower and upper edges; for a span, empty
    colour: str
    style: Style = "line"
    label: str = ""  # in the chart's legend
    anchor: bool = False  # the view stays near the anchors, however far another mark strays


@dataclass(frozen=True)
class Panel:
    title: str
    marks: list[Mark]
    xlabel: str = ""
    log: bool = False
    whole_x: bool = False  # ticks at whole numbers only
    divider: float | None = None  # an x to mark with a vertical rule
    scene: tuple[float, float, float] | None = None  # a square view without axes: its centre and half its width


@dataclass(frozen=True)
class Chart:
    name: str  # of its file
    caption: str
    panels: list[Panel]
    columns: int = 3  # at most
    row_titles: list[str] = field(default_factory=list)


def span_mark(stretches: Sequence[Sequence[float]] | np.ndarray, label: str = "", colour: str = GREY) -> Mark:
    """Shades each (start, end) of x over the panel's whole height."""
    return Mark(np.array(stretches, dtype=float).reshape(-1, 2), np.zeros(0), colour, "span", label)


def series_look(index: int) -> tuple[str, Style]:
    """The colour and style of one among several series."""
    return _PALETTE[index % len(_PALETTE)], _LINE_STYLES[index // len(_PALETTE) % len(_LINE_STYLES)]


def spread(items: Sequence[int] | np.ndarray, most: int) -> list[int]:
    """At most `most` of the items, evenly spaced from the first to the last."""
    return [int(items[i]) for i in np.linspace(0, len(items) - 1, min(most, len(items))).round().astype(int)]


def some_channels(among: np.ndarray, most: int, coordinates: int | None = None) -> list[int]:
    """At most `most` of the channels that a mask selects: positions and sensors first, and a rate if there are any."""
    chosen, n = np.flatnonzero(among), len(among) // 2 if coordinates is None else coordinates
    is_rate = (n <= chosen) & (chosen < 2 * n)
    positions, rates = chosen[~is_rate], chosen[is_rate]
    shown = spread(positions, most - min(len(rates), most // 3))
    return shown + spread(rates, most - len(shown))


def error_marks(t: np.ndarray, values: np.ndarray, colour: str, style: Style = "line", label: str = "") -> list[Mark]:
    """An error for a logarithmic panel, with a cross where it becomes infinite."""
    # At the start an error is often nothing but rounding, which would stretch the axis over thirty decades.
    marks = [Mark(t[1:], values[1:], colour, style, label)]
    if (lost := np.flatnonzero(np.isposinf(values))).size:
        marks.append(Mark(t[lost[:1]], np.array([np.inf]), colour, "cross", "diverged"))
    return marks


def median_and_worst(title: str, t: np.ndarray, summary: np.ndarray, colour: str, xlabel: str) -> Panel:
    """A panel of a [2, T] array of the evaluation."""
    marks = error_marks(t, summary[0], colour, "line", "median") + error_marks(t, summary[1], colour, "dotted", "worst")
    return Panel(title, marks, xlabel, log=True)

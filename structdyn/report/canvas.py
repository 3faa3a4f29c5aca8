"""Lines, areas and text on matplotlib's rasteriser. Making its Axes would be the slowest part of a short run.

Lengths are in points, from the lower left corner.
"""

import functools
import struct
import zlib
from dataclasses import dataclass
from pathlib import Path as File
from typing import Any

import matplotlib
import numpy as np
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.colors import to_rgba
from matplotlib.font_manager import FontProperties
from matplotlib.path import Path
from matplotlib.transforms import Affine2D, Bbox

SCALE = 1.5  # image pixels to a point, which is a pixel of the page
Box = tuple[float, float, float, float]  # left, bottom, width, height

_TO_PIXELS = Affine2D().scale(SCALE)
_CROSS = Path([(-1, -1), (1, 1), (-1, 1), (1, -1)], [Path.MOVETO, Path.LINETO] * 2)


@dataclass(frozen=True)
class Pen:
    width: float = 0.0  # of the line through the points
    dashes: tuple[float, ...] | None = None
    alpha: float = 1.0
    marker: float = 0.0  # the diameter of a disc at each point
    outline: float = 0.0  # if given, the disc is a ring of this width
    cross: bool = False  # in place of the ring


class Canvas:
    def __init__(self, width: float, height: float) -> None:
        self._renderer: Any = RendererAgg(round(width * SCALE), round(height * SCALE), 72 * SCALE)
        np.asarray(self._renderer.buffer_rgba()).fill(255)

    def trace(self, x: Any, y: Any, colour: str, pen: Pen, within: Box | None = None) -> None:
        """A point that is NaN breaks the line."""
        path = Path(np.column_stack([x, y]))
        if pen.width:
            context = self._context(colour, pen.width, pen.alpha, within)
            context.set_dashes(0, pen.dashes)
            self._renderer.draw_path(context, path, _TO_PIXELS)
        if pen.marker:
            shape, size = _CROSS if pen.cross else Path.unit_circle(), Affine2D().scale(pen.marker * SCALE / 2)
            context, face = self._context(colour, pen.outline, pen.alpha, within), to_rgba(colour)
            context.set_snap(False)
            self._renderer.draw_markers(context, shape, size, path, _TO_PIXELS, None if pen.outline else face)

    def fill(self, x: Any, y: Any, colour: str, alpha: float = 1.0, within: Box | None = None) -> None:
        context = self._context(colour, 0.0, alpha, within)
        self._renderer.draw_path(context, Path(np.column_stack([x, y])), _TO_PIXELS, to_rgba(colour, alpha))

    def write(self, x: float, y: float, text: str, size: float, colour: str, before: float = 0.0) -> None:
        """`y` is the baseline, and the share `before` of the text lies to the left of `x`."""
        if text.strip():
            place = x * SCALE - (before and before * _width(text, size)), self._renderer.height - y * SCALE
            self._renderer.draw_text(self._context(colour), *place, text, _font(size), 0)

    def png(self) -> bytes:
        """Without row filters, which Pillow cannot be told to skip, and which would take most of the time."""
        pixels = np.asarray(self._renderer.buffer_rgba())
        height, width, _ = pixels.shape
        rows = np.pad(pixels.reshape(height, -1), ((0, 0), (1, 0)))
        chunks = [b"IHDR" + struct.pack(">2I5B", width, height, 8, 6, 0, 0, 0), b"IDAT" + zlib.compress(rows.data, 1)]
        framed = (len(own[4:]).to_bytes(4) + own + zlib.crc32(own).to_bytes(4) for own in [*chunks, b"IEND"])
        return b"\x89PNG\r\n\x1a\n" + b"".join(framed)

    def _context(self, colour: str, width: float = 0.0, alpha: float = 1.0, within: Box | None = None) -> Any:
        context = self._renderer.new_gc()
        context.set_alpha(alpha)
        context.set_foreground(colour)
        context.set_linewidth(width)
        context.set_clip_rectangle(within and Bbox.from_bounds(*np.multiply(within, SCALE)))
        return context


@functools.cache
def _font(size: float) -> FontProperties:
    return FontProperties(fname=File(matplotlib.get_data_path(), "fonts", "ttf", "DejaVuSans.ttf"), size=size)


@functools.lru_cache(1000)
def _width(text: str, size: float) -> float:
    return RendererAgg(1, 1, 72 * SCALE).get_text_width_height_descent(text, _font(size), False)[0]

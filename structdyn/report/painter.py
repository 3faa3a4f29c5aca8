"""Draws charts in a helper process, which imports matplotlib while the run is busy with other things."""

import contextlib
import gc
import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar, TypeVar

from structdyn.core.helpers import Helper, serve
from structdyn.core.machine import cores

if TYPE_CHECKING:
    from structdyn.report.charts import Chart

T = TypeVar("T")
_NICENESS = 10  # the run's own imports come first
_PATIENCE = 120  # seconds; a pool would wait for good on a fork that was killed
_MOST_FORKS = 4  # a report has only a handful of charts


class Painter:
    """Enter it as early as possible. Until one has been entered, charts are drawn in this process."""

    _helper: ClassVar[Helper | None] = None

    def __enter__(self) -> "Painter":
        self.start()
        return self

    def __exit__(self, *error: object) -> None:
        """The helper stays, for the next run."""

    def start(self) -> None:
        if cores() > 1 and sys.executable and not (self._helper and self._helper.alive):
            with contextlib.suppress(OSError):
                Painter._helper = Helper(_paint, MPLBACKEND="agg")

    def call(self, function: Callable[..., T], *arguments: object, otherwise: Callable[..., T] | None = None) -> T:
        """In the helper, which has the imports already. If that fails, this process does it or shows why not."""
        if self._helper and self._helper.alive:
            with contextlib.suppress(Exception):
                return self._helper.call(function, *arguments)
        return (otherwise or function)(*arguments)

    def draw(self, charts: Sequence["Chart"]) -> list[list[bytes]]:
        """Each one's PNGs."""
        return self.call(_draw_in_forks if sys.platform == "linux" else _draw_all, charts, otherwise=_draw_all)


def _draw_all(charts: Sequence["Chart"]) -> list[list[bytes]]:
    return [_draw(chart) for chart in charts]


def _draw_in_forks(charts: Sequence["Chart"]) -> list[list[bytes]]:
    """A fork has matplotlib already. Only the helper may fork, since it has no threads."""
    import multiprocessing

    with multiprocessing.get_context("fork").Pool(min(cores(), _MOST_FORKS)) as pool:
        return pool.map_async(_draw, charts, chunksize=1).get(_PATIENCE)


def _draw(chart: "Chart") -> list[bytes]:
    """For a wide screen, and for a phone's."""
    from structdyn.report.drawing import NARROW, draw

    return [draw(chart), draw(chart, NARROW)]


def _paint() -> None:
    with contextlib.suppress(OSError, AttributeError):
        os.nice(_NICENESS)
        Path("/proc/self/autogroup").write_text(str(_NICENESS))  # Linux shares the cores out by session first
    serve(_warm_up)


def _warm_up() -> None:
    gc.disable()
    import multiprocessing.pool
    import multiprocessing.popen_fork
    import multiprocessing.queues  # noqa: F401

    from structdyn.report.drawing import warm_up
    from structdyn.report.page import template

    warm_up()
    template("page.html")
    template("blocks.html")
    gc.freeze()  # the imports' objects live on, and need never be looked at again
    gc.enable()

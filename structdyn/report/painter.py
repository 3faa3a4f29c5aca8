"""Draws charts in helper processes, which import matplotlib while the run is busy with other things."""

import contextlib
import gc
import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar, TypeVar

from structdyn.core.helpers import Helper, serve
from structdyn.core.machine import cores

if TYPE_CHECKING:
    from structdyn.report.charts import Chart

T = TypeVar("T")
_NICENESS = 10  # the run's own imports come first
_HELPERS = 2  # each costs an import of matplotlib, and a report has only a handful of charts


class Painter:
    """Enter it as early as possible. Until one has been entered, charts are drawn in this process."""

    _helpers: ClassVar[list[Helper]] = []

    def __enter__(self) -> "Painter":
        self.start()
        return self

    def __exit__(self, *error: object) -> None:
        """The helpers stay, for the next run."""

    def start(self) -> None:
        self._helpers[:] = [helper for helper in self._helpers if helper.alive]
        with contextlib.suppress(OSError):
            while cores() > 1 and sys.executable and len(self._helpers) < _HELPERS:
                self._helpers.append(Helper(_paint, MPLBACKEND="agg"))

    def call(self, function: Callable[..., T], *arguments: object) -> T:
        """In a helper if there is one, since it has the imports already."""
        if self._helpers and self._helpers[0].alive:
            with contextlib.suppress(Exception):
                return self._helpers[0].call(function, *arguments)
        return function(*arguments)

    @contextlib.contextmanager
    def drawing(self, charts: Sequence["Chart"]) -> Iterator[Callable[[], list[list[bytes]]]]:
        """Starts on the charts, and gives a function that returns each one's PNGs. Other work can come between."""
        # Taken from the end, so that the largest come first and the helpers finish together.
        waiting = sorted(range(len(charts)), key=lambda index: len(charts[index].panels))
        images: list[list[bytes] | None] = [None] * len(charts)

        def supply(helper: Helper) -> None:
            # It ends when none is left. A chart that fails is drawn in this process, which works or shows why not.
            with contextlib.suppress(Exception):
                while helper.alive:
                    index = waiting.pop()
                    images[index] = helper.call(_draw, charts[index])

        def collect() -> list[list[bytes]]:
            for courier in couriers:
                courier.join()
            return [image or _draw(chart) for image, chart in zip(images, charts)]

        couriers = [threading.Thread(target=supply, args=(helper,), daemon=True) for helper in self._helpers]
        for courier in couriers:
            courier.start()
        try:
            yield collect
        finally:
            waiting.clear()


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
    from structdyn.report.drawing import warm_up
    from structdyn.report.page import template

    warm_up()
    template("page.html")
    template("blocks.html")
    gc.freeze()  # the imports' objects live on, and need never be looked at again
    gc.enable()

"""What was done about mishaps in the recordings."""

import numpy as np

from structdyn.report.charts import GREY, HIDDEN, PINK, SEEN, Chart, Mark, Panel, span_mark
from structdyn.report.content import Note, Section
from structdyn.report.results import Results

_MOST_PANELS = 3


def lines(run: Results) -> list[Note]:
    return [Note(line) for line in run.metric("cures", default={}).values()]


def section(run: Results) -> Section:
    count = sum(key.startswith("cures.") and key.endswith(".t") for key in run.arrays)
    panels = [_panel(run, index) for index in range(min(count, _MOST_PANELS))]
    caption = "The recordings as they were read, with what was done to them."
    if count > len(panels):
        caption += f" Only the first {len(panels)} that were touched are shown."
    return Section(
        "Mishaps in the data",
        [*lines(run), *([Chart("cures", caption, panels, 2 if len(panels) < 3 else 1)] if panels else [])],
    )


def _panel(run: Results, index: int) -> Panel:
    """Of the channel that was touched most."""
    t, observed, wild, clipped, cut, recording = (
        run.arrays[f"cures.{index}.{name}"] for name in ("t", "observed", "wild", "clipped", "cut", "recording")
    )
    channel = int(np.argmax((wild | clipped).sum(axis=0) + np.isfinite(observed).any(axis=0)))
    y, marks = observed[:, channel], []
    if cut.any():
        edges = np.flatnonzero(np.diff(cut, prepend=False, append=False))
        marks.append(span_mark(t[edges.clip(max=len(t) - 1)], "left out", GREY))
    marks.append(Mark(t, y, SEEN, "dots", "data"))
    if (rows := clipped[:, channel]).any():
        marks.append(Mark(t[rows], y[rows], PINK, "dots", "clipped"))
    if (rows := wild[:, channel]).any():
        marks.append(Mark(t[rows], y[rows], HIDDEN, "cross", "wild"))
    if len(jumps := run.arrays.get(f"cures.{index}.jumps", ())):
        marks.append(span_mark(np.add.outer(jumps, np.ptp(t) * np.array([-0.004, 0.004])), "new start", HIDDEN))
    if (zero := run.arrays.get(f"cures.{index}.zero")) is not None and zero[:, channel].any():
        marks.append(Mark(t, np.nanmean(y - zero[:, channel]) + zero[:, channel], HIDDEN, "line", "drifting zero"))
    note = str(run.arrays.get(f"cures.{index}.note", ""))
    return Panel(f"{run.channels[channel]}, recording {recording}{f': {note}' * bool(note)}", marks, run.time)

"""Pictures of the bodies in the plane or in space: a row for each time, a column for the truth and each run."""

import itertools

import numpy as np

from structdyn.inference.table import median_and_range
from structdyn.report.charts import FAINT, GREY, HIDDEN, SEEN, Chart, Mark, Panel, Style, spread
from structdyn.report.comparison.grouping import Entry

_TIMES = 4
_RUNS_A_CHART = 4
_TRAIL = 12  # samples
_AZIMUTH, _ELEVATION = np.radians(30), np.radians(25)
# From space to the page, seen from far away with z upwards.
_CAMERA = np.array(
    [
        [np.cos(_AZIMUTH), np.sin(_AZIMUTH) * np.sin(_ELEVATION)],
        [-np.sin(_AZIMUTH), np.cos(_AZIMUTH) * np.sin(_ELEVATION)],
        [0.0, np.cos(_ELEVATION)],
    ]
)


def snapshots(name: str, entries: list[Entry]) -> list[Chart]:
    """None unless the bodies move in two or three dimensions. The runs share their first test start."""
    dim = entries[0].run.metric("data", "dim")
    if dim not in (2, 3):
        return []
    t, true = entries[0].run.arrays["test.t"], _positions(entries[0].run.arrays["test.true"], dim)
    if not np.isfinite(true).any():
        return []
    stage, rows = _Stage(true), spread(range(len(t)), _TIMES)
    caption = (
        "The bodies from the first test start, with short trails, at the median of each run's seeds. All views are the "
        f"same; the {'box' if dim == 3 else 'frame'} is {2 * stage.half:.3g} wide. A cross marks a body out of view."
    )
    charts: list[Chart] = []
    for start in range(0, len(entries), _RUNS_A_CHART):
        some = entries[start : start + _RUNS_A_CHART]
        columns = [("true", true, np.all([entry.run.seen for entry in some], axis=0))]
        for entry in some:
            median = median_and_range(entry.run.arrays["test.predicted"])[0]
            columns.append((entry.label, _positions(median, dim), entry.run.seen))
        panels = [
            stage.panel(title if row == 0 else "", path, row, _positions(seen, dim).min(axis=-1))
            for row in rows
            for title, path, seen in columns
        ]
        suffix = f"_{len(charts) + 1}" if charts else ""
        charts.append(Chart(name + suffix, caption, panels, len(columns), [f"t = {t[row]:.3g}" for row in rows]))
    return charts


def _positions(states: np.ndarray, dim: int) -> np.ndarray:
    """[..., 2n] -> [..., bodies, dim]"""
    return states[..., : states.shape[-1] // 2].reshape(*states.shape[:-1], -1, dim)


class _Stage:
    """A square or cube that holds the whole true motion."""

    def __init__(self, true: np.ndarray) -> None:
        self._true, self._solid = true, true.shape[-1] == 3
        known = true[np.isfinite(true).all(axis=-1)]
        low, high = known.min(axis=0), known.max(axis=0)
        self._centre, self.half = (low + high) / 2, float((high - low).max() or 1) * (0.5 if self._solid else 0.65)
        self._reach = self.half * (1.55 if self._solid else 1)

    def panel(self, title: str, path: np.ndarray, row: int, seen: np.ndarray) -> Panel:
        marks = self._depth_cues(path[row]) if self._solid else []
        if path is not self._true:
            marks.append(self._mark(self._true[row], GREY, "ring", "true position"))
        inside = (np.abs(self._on_page(path[row])) <= self._reach).all(axis=-1)
        for bodies, colour, label in ((seen, SEEN, "seen body"), (~seen, HIDDEN, "hidden body")):
            if bodies.any():
                trails = path[max(0, row - _TRAIL) : row + 1, bodies].swapaxes(0, 1)
                marks += [self._strokes(trails, colour), self._mark(path[row, bodies], colour, "disc", label)]
            if (bodies & ~inside).any():  # one that is NaN has no direction, so it goes to a corner
                x, y = np.nan_to_num(self._on_page(path[row, bodies & ~inside]), nan=self._reach).T
                marks.append(Mark(x, y, colour, "cross", "out of view"))
        return Panel(title, marks, scene=(0.0, 0.0, self._reach))

    def _depth_cues(self, bodies: np.ndarray) -> list[Mark]:
        """The cube's edges, and a plumb line from each body to its floor."""
        corners = np.array(list(itertools.product((-1, 1), repeat=3)))
        edges = np.array([(a, b) for a, b in itertools.combinations(corners, 2) if (a != b).sum() == 1])
        feet = bodies.copy()
        feet[:, 2] = self._centre[2] - self.half
        box = self._strokes(self._centre + self.half * edges, FAINT)
        return [box, self._strokes(np.stack([bodies, feet], axis=1), GREY, "dotted")]

    def _strokes(self, paths: np.ndarray, colour: str, style: Style = "thin") -> Mark:
        """[strokes, points, dim] as one mark, with NaN to lift the pen."""
        lifted = np.pad(paths, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)
        return self._mark(lifted.reshape(-1, paths.shape[-1]), colour, style)

    def _mark(self, points: np.ndarray, colour: str, style: Style, label: str = "") -> Mark:
        x, y = self._on_page(points).T
        return Mark(x, y, colour, style, label)

    def _on_page(self, points: np.ndarray) -> np.ndarray:
        return (points - self._centre) @ _CAMERA if self._solid else points - self._centre

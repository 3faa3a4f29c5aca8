"""Chooses what range a panel shows, where its ticks go, and which points are worth drawing."""

import math
from dataclasses import dataclass

import numpy as np

from structdyn.report.charts import Mark

_LARGEST = 1e150  # beyond this, a range could overflow
_BUCKETS = 600


@dataclass(frozen=True)
class Axis:
    low: float
    high: float
    ticks: dict[float, str]
    offset: str = ""  # what to add to the ticks' labels, if they would otherwise be too long


def extent(arrays: list[np.ndarray]) -> tuple[float, float] | None:
    values = np.concatenate([np.zeros(0), *map(np.ravel, arrays)])
    values = values[np.abs(values) < _LARGEST]
    return (float(values.min()), float(values.max())) if len(values) else None


def view(marks: list[Mark]) -> tuple[float, float] | None:
    """The range of y to show: all of it, unless that would flatten the anchors."""
    whole, anchors = extent([mark.y for mark in marks]), extent([mark.y for mark in marks if mark.anchor])
    if whole is None or anchors is None or anchors[0] == anchors[1]:
        return whole
    room = 0.6 * (anchors[1] - anchors[0])
    return max(whole[0], anchors[0] - room), min(whole[1], anchors[1] + room)


def linear_axis(limits: tuple[float, float] | None, most: int, margin: float, whole: bool = False) -> Axis:
    low, high = limits or (0.0, 1.0)
    size = max(abs(low), abs(high))
    pad = margin * (high - low) if high - low > max(1e-14 * size, 1 / _LARGEST) else 0.5 * size + (size < 1 / _LARGEST)
    low, high = low - pad, high + pad
    step = max(_round_step((high - low) / most), float(whole))
    places = step * np.arange(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
    offset = places[0] if len(places) and size > 1e4 * step else 0.0
    values = step * np.round((places - offset) / step)
    exponential = not 1e-3 <= np.abs(values).max(initial=0) < 1e5
    labels = {place: _label(value, exponential) for place, value in zip(places, values)}
    return Axis(low, high, labels, f"{offset:+.15g}" if offset else "")


def decade_axis(limits: tuple[float, float] | None, most: int) -> Axis:
    """For values that are already logarithms to base ten."""
    low, high = limits or (-1.0, 0.0)
    low, high = math.floor(low - 0.02), math.ceil(high + 0.02)
    step = math.ceil((high - low) / most)
    return Axis(low, high, {float(k): f"1e{k}" if k else "1" for k in range(low, high + 1) if k % step == 0})


def thinned(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A long series cut down to the lowest and highest point of each short stretch, so that no peak is lost."""
    size = len(x) // _BUCKETS
    if size < 3:
        return x, y
    kept = [np.array([0, len(x) - 1])]
    for edge in np.atleast_2d(y):
        buckets = np.pad(edge, (0, -len(x) % size), mode="edge").reshape(-1, size)
        for sign in (1, -1):
            lowest = np.where(np.isnan(buckets), np.inf, sign * buckets).argmin(axis=1)
            kept.append(size * np.arange(len(buckets)) + lowest)
    rows = np.unique(np.concatenate(kept))
    return x[rows], y[..., rows]


def _round_step(least: float) -> float:
    decade = 10.0 ** math.floor(math.log10(least))
    return next(factor * decade for factor in (1, 2, 5, 10) if factor * decade >= least * (1 - 1e-9))


def _label(value: float, exponential: bool) -> str:
    if not exponential or value == 0:
        return f"{value + 0.0:.6g}"
    mantissa, _, exponent = f"{value:.5e}".partition("e")
    return f"{float(mantissa):g}e{int(exponent)}"

"""Noise that grows with the reading, as an instrument's data sheet states it: a floor plus a share."""

import re

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from structdyn.data.recordings import Recordings

_NUMBER = r"\s*((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*"
_STATED = re.compile(rf"(?:{_NUMBER}\+)?{_NUMBER}%\s*")
_ORDER, _GAIN = 4, 70.0  # of the differences that leave only the noise; and its variance in them
_WHITE = -0.7  # their correlation with the next is -0.8 for white noise, and positive for what is left of a motion
_FLOORS = np.geomspace(0.03, 3, 9)  # the reading at which both parts are equal, over its root mean square
_CLEAR = 60.0  # evidence; neighbouring differences share their noise, which makes chance three times as large
_FEWEST = 100


def floor_and_share(text: object) -> tuple[float, float] | None:
    """Of a text such as `0.01+2%`."""
    found = _STATED.fullmatch(text) if isinstance(text, str) else None
    return (float(found[1] or 0), float(found[2]) / 100) if found else None


def names_a_column(sigma: float | str) -> bool:
    return isinstance(sigma, str) and floor_and_share(sigma) is None


def proportional_noise(recordings: Recordings) -> dict[str, str]:
    """As such texts, for the channels whose noise clearly grows with their readings."""
    found = {}
    for channel, name in enumerate(recordings.columns.channels):
        values, t = (own[recordings.mask[:, channel]] for own in (recordings.values[:, channel], recordings.t))
        if len(values) < _FEWEST:
            continue
        steps = sliding_window_view(np.diff(t), _ORDER)
        if (evenly := np.ptp(steps, axis=1) < 0.1 * steps[:, 0]).sum() < _FEWEST:
            continue
        around = sliding_window_view(values, _ORDER + 1)[evenly]
        # Their mean shares no noise with their difference.
        jitter, sizes = np.diff(around, _ORDER)[:, 0] / _GAIN**0.5, np.abs(around.mean(axis=1))
        if not (jitter.any() and sizes.any()):
            continue
        floors = _FLOORS * np.sqrt(np.mean(sizes**2))
        shapes = np.vstack([np.ones(len(sizes)), floors[:, None] + sizes])
        variances = np.mean((jitter / shapes) ** 2, axis=1)
        costs = len(sizes) * np.log(variances) + 2 * np.log(shapes).sum(axis=1)
        best = int(np.argmin(costs))
        even = jitter / shapes[best]
        if costs[0] - costs[best] > _CLEAR and even[1:] @ even[:-1] < _WHITE * (even @ even):
            share = np.sqrt(variances[best]) * (1 + 2 / np.sqrt(len(sizes)))  # rather too large, by its own error
            found[name] = f"{share * floors[best - 1]:.2g}+{100 * share:.3g}%"
    return found

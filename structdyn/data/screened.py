"""Recordings with the cures applied that need no model."""

from dataclasses import dataclass, replace

import numpy as np

from structdyn.core.config.data import Data
from structdyn.data.mishaps import Screening, screen
from structdyn.data.recordings import Recordings


@dataclass(frozen=True)
class Screened:
    raw: Recordings
    found: Screening
    recordings: Recordings  # only the free motion, and without the glitches
    sides: np.ndarray  # [rows, channels] of those: +1 where a value means "at least this", and -1 for "at most"

    @property
    def numbers(self) -> np.ndarray:
        """Which of the raw recordings each of the others is."""
        return np.flatnonzero(np.diff(self.found.spans)[:, 0] > 0)


def screened(raw: Recordings, data: Data | None, limits: np.ndarray | None = None, by_hand: bool = False) -> Screened:
    """No cure is tried if `data` is None. With `by_hand`, the user has said where the free motion is."""
    switches = (False,) * 3 if data is None else (data.glitches, data.clipping, data.free_motion and not by_hand)
    found = screen(raw, *switches, limits)
    if not (found.glitches.any() or found.sides.any() or np.diff(found.spans).sum() < len(raw.t)):
        return Screened(raw, found, raw, found.sides)
    starts, stops = found.spans[np.diff(found.spans)[:, 0] > 0].T
    values = np.where(found.sides != 0, np.clip(raw.values, *found.limits), raw.values)
    recordings = replace(raw, values=values, mask=raw.mask & ~found.glitches).spans(starts, stops)
    return Screened(raw, found, recordings, rows_of(found.sides, starts, stops))


def rows_of(array: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """The rows that `Recordings.spans` would take."""
    return np.concatenate([array[start:stop] for start, stop in zip(starts, stops)])

"""All the searches for mishaps, in the order in which each clears the way for the next."""

from dataclasses import dataclass, replace

import numpy as np

from structdyn.data.mishaps.clipping import at_limits, at_own_limits, find_limits
from structdyn.data.mishaps.free_motion import free_spans
from structdyn.data.mishaps.glitches import find_glitches
from structdyn.data.recordings import Recordings


@dataclass(frozen=True)
class Screening:
    """Rows count in the recordings as they were given.

    Where `sides` is +1, the truth is at least the smaller of the reading and the upper limit; likewise for -1.
    """

    glitches: np.ndarray  # bool [rows, channels]
    limits: np.ndarray  # [2, channels]: lower and upper, infinite where there is none
    sides: np.ndarray  # int8 [rows, channels]; zero at glitches and outside the spans
    spans: np.ndarray  # [recordings, 2]: the first row and the stop row of free motion


def screen(
    recordings: Recordings,
    glitches: bool = True,
    clipping: bool = True,
    free_motion: bool = True,
    limits: np.ndarray | None = None,
) -> Screening:
    """Look for the mishaps that are switched on. For a history, `limits` are those found in training."""
    wild = find_glitches(recordings) if glitches else np.zeros(recordings.values.shape, dtype=bool)
    if wild.any():
        recordings = replace(recordings, mask=recordings.mask & ~wild)
    whole = np.column_stack([recordings.bounds[:-1], recordings.bounds[1:]])
    spans = free_spans(recordings) if free_motion else whole
    if not clipping:
        none = np.full((2, wild.shape[1]), np.inf) * [[-1], [1]]
        return Screening(wild, none, np.zeros(wild.shape, dtype=np.int8), spans)

    if not np.array_equal(spans, whole):
        rows, (first, stop) = np.arange(len(wild)), spans[recordings.owner].T
        recordings = replace(recordings, mask=recordings.mask & ((first <= rows) & (rows < stop))[:, None])
    found = find_limits(recordings)
    if limits is not None:  # a history's own limits come first, since its sensor may have been zeroed anew
        found = np.where(np.isfinite(found), found, limits)
    sides = at_limits(recordings, found)
    if len(recordings) > 1:
        sides = at_own_limits(recordings, sides, np.isfinite(found).any(axis=0))
    return Screening(wild, found, sides, spans)

"""Which of the data are trained on, and which are held out."""

import itertools
from dataclasses import replace

import numpy as np

from structdyn.data.recordings import Recordings
from structdyn.data.smoothing import spread_out

_FEWEST_TO_HOLD_WHOLE = 5  # with fewer recordings, each one's tail is held out
_PIECES = 12
_QUIET = 0.15  # of the spread of all the motion
_FEWEST_TO_MOVE = 12  # rows of a tail


def split_at_breaks(recordings: Recordings, gap: float) -> Recordings:
    breaks = np.flatnonzero(np.diff(recordings.t) > gap) + 1
    bounds = np.union1d(recordings.bounds, breaks)
    return recordings if len(bounds) == len(recordings.bounds) else replace(recordings, bounds=bounds)


def limited(recordings: Recordings, rows: int) -> tuple[np.ndarray, np.ndarray]:
    """The starts and stops of pieces from all over the data, with no more than about `rows` rows in all."""
    if len(recordings.t) <= rows:
        return recordings.first, recordings.bounds[1:]
    cuts = np.union1d(recordings.bounds, np.arange(0, len(recordings.t), rows // _PIECES))
    chosen = spread_out(np.arange(len(cuts) - 1), int((len(cuts) - 1) * rows / len(recordings.t)))
    return cuts[chosen], cuts[chosen + 1]


def held_out(recordings: Recordings, share: float, rng: np.random.Generator, lively: bool = True) -> np.ndarray:
    """[rows]: whole recordings if there are many, and else the tail of each, or a stretch that is more `lively`."""
    owner, sizes = recordings.owner, np.diff(recordings.bounds)
    if len(recordings) >= _FEWEST_TO_HOLD_WHOLE:
        order = rng.permutation(len(recordings))
        # Very long recordings stay in training, and the rest must still make up a fair share.
        order = order[sizes[order] <= 2 * share * sizes.sum()]
        held = order[np.cumsum(sizes[order]) - sizes[order] / 2 <= share * sizes.sum()]
        if sizes[held].sum() >= share * sizes.sum() / 2:
            return np.isin(owner, held)
    held = tails(recordings, share)
    for first, stop in itertools.pairwise(recordings.bounds) if lively and recordings.inputs.size else ():
        held[first:stop] = _lively(recordings, first, held[first:stop])
    return held


def _lively(recordings: Recordings, first: int, tail: np.ndarray) -> np.ndarray:
    """A machine that has come to rest shows little in its tail. An earlier stretch then takes its place."""
    values, rows = np.ma.masked_array(recordings.values, ~recordings.mask), int(tail.sum())
    whole = values.std(axis=0)

    def motion(stop: int) -> float:
        return float(np.ma.filled(np.ma.mean(values[first + stop - rows : first + stop].std(axis=0) / whole), 0))

    if rows < _FEWEST_TO_MOVE or motion(len(tail)) >= _QUIET:
        return tail
    stop = max(np.linspace(rows, len(tail), 21).astype(int)[6:18], key=motion)
    return np.roll(tail, stop - len(tail)) if motion(stop) >= _QUIET else tail


def tails(recordings: Recordings, share: float) -> np.ndarray:
    owner, sizes = recordings.owner, np.diff(recordings.bounds)
    return recordings.bounds[1:][owner] - np.arange(len(owner)) <= np.maximum(share * sizes, 2 * (sizes > 4))[owner]

"""Which of the data are trained on, and which are held out."""

import itertools
from dataclasses import replace

import numpy as np

from structdyn.data.recordings import Recordings
from structdyn.data.smoothing import spread_out

_FEWEST_TO_HOLD_WHOLE = 5  # with fewer recordings, each one's tail is held out
_PIECES = 12
_QUIET = 0.15  # of the spread of all the motion
_FEWEST_TO_CUT = 30  # rows of a tail


def split_at_breaks(recordings: Recordings, gap: float) -> Recordings:
    breaks = np.flatnonzero(np.diff(recordings.t) > gap) + 1
    bounds = np.union1d(recordings.bounds, breaks)
    return recordings if len(bounds) == len(recordings.bounds) else replace(recordings, bounds=bounds)


def split_for_typical_tail(recordings: Recordings, share: float) -> Recordings:
    """A machine that has come to rest shows little in its tail. Its recording is cut where a tail would show more."""
    if not recordings.inputs.size or 2 * len(recordings) >= _FEWEST_TO_HOLD_WHOLE:
        return recordings
    values, cuts = np.ma.masked_array(recordings.values, ~recordings.mask), []
    whole = values.std(axis=0)

    def motion(first: int, stop: int) -> float:
        return float(np.ma.filled(np.ma.mean(values[stop - int(share * (stop - first)) : stop].std(axis=0) / whole), 0))

    for first, stop in itertools.pairwise(recordings.bounds):
        if share * (stop - first) >= _FEWEST_TO_CUT and motion(first, stop) < _QUIET:
            places = np.linspace(first, stop, 21).astype(int)[8:18]
            cuts += [cut for cut in [max(places, key=lambda cut: motion(first, cut))] if motion(first, cut) >= _QUIET]
    return replace(recordings, bounds=np.union1d(recordings.bounds, cuts)) if cuts else recordings


def limited(recordings: Recordings, rows: int) -> tuple[np.ndarray, np.ndarray]:
    """The starts and stops of pieces from all over the data, with no more than about `rows` rows in all."""
    if len(recordings.t) <= rows:
        return recordings.first, recordings.bounds[1:]
    cuts = np.union1d(recordings.bounds, np.arange(0, len(recordings.t), rows // _PIECES))
    chosen = spread_out(np.arange(len(cuts) - 1), int((len(cuts) - 1) * rows / len(recordings.t)))
    return cuts[chosen], cuts[chosen + 1]


def held_out(recordings: Recordings, share: float, rng: np.random.Generator) -> np.ndarray:
    """[rows]: whole recordings if there are many, and else the tail of each."""
    owner, sizes = recordings.owner, np.diff(recordings.bounds)
    if len(recordings) >= _FEWEST_TO_HOLD_WHOLE:
        order = rng.permutation(len(recordings))
        # Very long recordings stay in training, and the rest must still make up a fair share.
        order = order[sizes[order] <= 2 * share * sizes.sum()]
        held = order[np.cumsum(sizes[order]) - sizes[order] / 2 <= share * sizes.sum()]
        if sizes[held].sum() >= share * sizes.sum() / 2:
            return np.isin(owner, held)
    return tails(recordings, share)


def tails(recordings: Recordings, share: float) -> np.ndarray:
    owner, sizes = recordings.owner, np.diff(recordings.bounds)
    return recordings.bounds[1:][owner] - np.arange(len(owner)) <= np.maximum(share * sizes, 2 * (sizes > 4))[owner]

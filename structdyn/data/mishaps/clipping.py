"""A sensor's saturation: peaks that are cut off flat at one level, which the motion meets and leaves at speed.

A turning point is not flat. A hold, a rest and a dwell are flat, but the body slows down to reach or leave them.
"""

import numpy as np

from structdyn.data.mishaps.trace import Trace, runs, traces
from structdyn.data.recordings import Recordings
from structdyn.data.smoothing import spread_out

_FEWEST = 12
_VISITS = 200  # peaks that are looked at
_FLANK = 12  # samples taken from each flank of a peak
_BAND = 2.5  # standard deviations by which noise added after the clipping scatters the flat top
_BEYOND = 9.0  # and by which a recording must pass a limit to show that it is not its own
_LEAST_CUT = 0.004  # share of the range: cutting off less does no harm, and the fits cannot resolve it
_WIDE = 0.35  # share of the range down to which a flank is close to a parabola
_OVERDUE = 1.05  # the flat top's length over the time in which the braking on its flanks would bring the body back
_LANDING = 0.1  # the least squared speed at the limit, over that at the flank's far end; zero for a soft landing
_STRAIGHT = 0.85  # the most of it on the wide flank: a ramp into a plateau is a commanded move


def find_limits(recordings: Recordings) -> np.ndarray:
    """[2, channels]: the lower and upper limits, infinite where there is none.

    Where noise was added after the clipping, the limit is the inner edge of that noise. Where recordings were zeroed
    differently, it is the outermost recording's.
    """
    limits = np.full((2, recordings.values.shape[1]), np.inf) * [[-1], [1]]
    for channel, trace in traces(recordings, _FEWEST):
        limits[:, channel] = _limits(trace, _is_rate(recordings, channel))
    return limits


def at_limits(recordings: Recordings, limits: np.ndarray) -> np.ndarray:
    """[rows, channels]: -1 at the lower limit, +1 at the upper, else 0. A recording that goes far past one has none."""
    side = np.zeros(recordings.values.shape, dtype=np.int8)
    for channel, trace in traces(recordings, 1) if np.isfinite(limits).any() else ():
        for sign, limit in zip((-1, 1), limits[:, channel]):
            if np.isfinite(limit):
                past = sign * (trace.y - limit)
                free = trace[past < 0]
                allowed = max(_BEYOND * free.noise() if len(free) else 0.0, _LEAST_CUT * np.ptp(trace.y))
                usual = np.bincount(trace.owner, past > allowed) <= 0.1 * np.bincount(trace.owner, past >= 0)
                side[trace.rows[(past >= 0) & usual[trace.owner]], channel] = sign
    return side


def at_own_limits(recordings: Recordings, side: np.ndarray, channels: np.ndarray) -> np.ndarray:
    """`side`, and in the `channels` known to saturate also the limits of recordings that were zeroed differently."""
    side = side.copy()
    for channel, trace in traces(recordings, _FEWEST) if channels.any() else ():
        for part in trace.recordings() if channels[channel] else ():
            one = trace[part]
            missing = [sign for sign in (-1, 1) if not (side[one.rows, channel] == sign).any()]
            if missing and len(one) >= _FEWEST:
                limits = _limits(one, _is_rate(recordings, channel))
                for sign in missing:
                    side[one.rows[sign * (one.y - limits[max(sign, 0)]) >= 0], channel] = sign
    return side


def bridge(recordings: Recordings, side: np.ndarray) -> np.ndarray:
    """The values, with each clipped stretch replaced by a smooth peak through its flanks. Only a first guess."""
    values = recordings.values.copy()
    for channel, trace in traces(recordings, 1) if side.any() else ():
        clipped = side[trace.rows, channel]
        for sign in (-1, 1):
            starts, stops = runs(clipped == sign, trace.owner)
            if len(starts):
                upright = trace if sign > 0 else -trace
                samples = np.flatnonzero(clipped == sign)
                rise = _peaks(upright, starts, stops, clipped == 0, samples, trace.noise()) - upright.y[samples]
                values[trace.rows[samples], channel] += sign * np.clip(rise, 0, np.ptp(trace.y))
    return values


def _is_rate(recordings: Recordings, channel: int) -> bool:
    return recordings.columns.n <= channel < 2 * recordings.columns.n


def _limits(trace: Trace, rate: bool) -> tuple[float, float]:
    windows = trace.probes(9, 500)
    y = trace.y[windows]
    windows = windows[(y.min(axis=1) > trace.y.min()) & (y.max(axis=1) < trace.y.max())]
    noise = min(trace.noise(), trace.noise(10) or np.inf)
    # Noise looks alike to differences of any order; what a polynomial misses of real motion does not.
    low, high = (np.median(trace.roughness(windows[:, :k])) if len(windows) >= 10 else 0.0 for k in (6, 9))
    noisy = bool(high > 0.7 * low and high > max(trace.quantum, 1e-7 * np.ptp(trace.y)))
    return -_upper(-trace, noise, trace.quantum, noisy, rate), _upper(trace, noise, trace.quantum, noisy, rate)


def _upper(trace: Trace, noise: float, quantum: float, noisy: bool, rate: bool) -> float:
    top = float(trace.y.max())
    ties = np.flatnonzero(trace.y == top)
    if len(ties) >= 3:
        visits = len(runs(trace.y == top, trace.owner)[0])
        # Away from a limit, readings repeat only if they are rounded, and then the next one down does so too.
        piled = visits >= 3 and len(ties) >= 5 and len(ties) > 4 * (_rivals(trace, top) + (quantum > 0))
        if piled and noisy:
            return top  # only a limit takes the noise away
        if piled and quantum < _LEAST_CUT * np.ptp(trace.y) and _coarse(trace):
            return top
        if _cut_off(trace, top, top, noise, quantum, rate):
            return top
    if rate:  # a noisy plateau in a speed is as likely to be a cruise
        return np.inf
    level = top - 3 * noise
    for _ in range(4):
        level = float(np.median(trace.y[trace.y >= level - _BAND * noise]))
    limit = level - _BAND * noise
    return limit if _cut_off(trace, level, limit, noise, quantum, rate) else np.inf


def _coarse(trace: Trace) -> bool:
    """Whether the motion turns too often for a flank to be fitted, or for a body to dwell."""
    rises = np.diff(trace.y[trace.probes(3)])
    return bool(np.mean((rises[:, 0] != 0) & (rises[:, 0] * rises[:, 1] <= 0)) > 1 / 7)


def _rivals(trace: Trace, top: float) -> int:
    """How often the commonest of the next few lower values occurs, less the once that it must."""
    counts = np.unique(trace.y[trace.y < top], return_counts=True)[1]
    return int(counts[-3:].max()) - 1 if len(counts) else len(trace)


def _cut_off(trace: Trace, level: float, limit: float, noise: float, quantum: float, commanded: bool) -> bool:
    """Whether the visits to `limit` and above are peaks cut off at `level`."""
    depth, size = level - trace.y, float(np.ptp(trace.y))
    there = np.flatnonzero(trace.y >= limit)
    starts, stops = runs(trace.y >= limit - min(3 * noise, 0.1 * size), trace.owner)  # noise does not end a visit
    a, b = np.searchsorted(there, starts), np.searchsorted(there, stops)
    starts, stops = there[a[b > a]], there[b[b > a] - 1] + 1
    first, stop = trace.extent(trace.owner[starts])
    whole = np.flatnonzero((starts - first >= 3) & (stop - stops >= 3))
    if len(whole) < 2 or len(there) < 4:
        return False
    flat = whole[(stops - starts)[whole] >= np.median((stops - starts)[whole])]
    visits = spread_out(flat if len(flat) > 1 else whole, _VISITS)
    # A hand holds a body once in a recording.
    if np.bincount(trace.owner[starts]).max() < 2 and len(visits) < 4:
        return False
    starts, stops = starts[visits], stops[visits]

    middles = (starts + stops) // 2
    cuts = _peaks(trace, starts, stops, trace.y < limit, middles, noise) - trace.y[middles]
    needed = max((1.5 + 6 / np.sqrt(len(cuts))) * noise, 2 * quantum, _LEAST_CUT * size)
    if not needed < np.median(cuts) < 2 * size:
        return False
    durations = trace.t[stops] - trace.t[starts - 1] - trace.gap
    # A machine's dwells are all alike, while the cut peaks of free motion differ with the swing.
    alike = commanded or np.ptp(durations) < 0.2 * np.median(durations) + 1.5 * trace.gap
    wide = _WIDE * size
    for reach in (min(max(40 * noise, 10 * quantum), wide), wide):
        flanks = [_landings(trace, depth, edges, way, reach) for edges, way in ((starts - 1, -1), (stops, 1))]
        landing, braking = np.array(flanks).swapaxes(0, 1)
        if reach < wide and np.median(landing, axis=1).min() < _LANDING:
            return False
        if np.median(braking * durations) > _OVERDUE * (1 if alike else 2):
            return False
    return bool(np.median(landing) < (_STRAIGHT if alike else np.inf))


def _landings(
    trace: Trace, depth: np.ndarray, edges: np.ndarray, direction: int, reach: float
) -> tuple[np.ndarray, np.ndarray]:
    """From a parabola through each flank, down to the depth `reach`: the squared speed at the top over that down there,
    and one over the time after which the parabola would be back at the top."""
    first, stop = trace.extent(trace.owner[edges])
    room = edges - first if direction < 0 else stop - 1 - edges
    tried = np.minimum(np.unique(np.round(2 * 1.2 ** np.arange(50))).astype(int), room[:, None])
    depths = depth[edges[:, None] + direction * tried]
    lengths = tried[np.arange(len(edges)), np.argmax(depths >= np.minimum(reach, depths.max(axis=1))[:, None], axis=1)]
    index = edges[:, None] + direction * np.round(np.linspace(0, lengths, 4 * _FLANK).T).astype(int)
    times = trace.t[index] - trace.t[edges, None]
    a, b, c = _polynomials(times / times[:, -1:], depth[index], np.ones(index.shape), np.zeros(3)).T
    squared = np.maximum(b**2 - 4 * a * c, 1e-12 * reach**2)
    return squared / np.maximum((b + 2 * c) ** 2, 1e-12 * reach**2), c / np.sqrt(squared) / np.abs(times[:, -1])


def _peaks(
    trace: Trace, starts: np.ndarray, stops: np.ndarray, usable: np.ndarray, samples: np.ndarray, noise: float
) -> np.ndarray:
    """At `samples` within the stretches, the quartic through the `usable` samples on their flanks."""
    first, stop = trace.extent(trace.owner[starts])
    offsets = np.round(np.linspace(0, np.maximum(0.7 * (stops - starts), 2), _FLANK).T).astype(int)
    index = np.hstack([starts[:, None] - 1 - offsets, stops[:, None] + offsets])
    used = (index >= first[:, None]) & (index < stop[:, None])
    index = np.clip(index, first[:, None], stop[:, None] - 1)
    used &= usable[index]
    centre, half = (trace.t[starts] + trace.t[stops - 1]) / 2, (trace.t[stops - 1] - trace.t[starts]) / 2 + trace.gap
    two_sided = used[:, :_FLANK].any(axis=1) & used[:, _FLANK:].any(axis=1)
    damping = np.where(two_sided, 1e-9 + 100 * (noise / np.ptp(trace.y)) ** 2, 1e9)[:, None] * [0, 0, 0, 1, 1]
    x = (trace.t[index] - centre[:, None]) / half[:, None]
    fits = _polynomials(x, trace.y[index] - trace.y[starts, None], used, damping)
    which = np.searchsorted(starts, samples, side="right") - 1
    powers = np.vander((trace.t[samples] - centre[which]) / half[which], 5, increasing=True)
    return trace.y[starts[which]] + np.sum(fits[which] * powers, axis=1)


def _polynomials(x: np.ndarray, y: np.ndarray, weights: np.ndarray, damping: np.ndarray) -> np.ndarray:
    """[fits, terms], lowest power first. `damping` is each term's ridge."""
    terms = damping.shape[-1]
    basis = np.vander(x.reshape(-1), terms, increasing=True).reshape(*x.shape, terms) * weights[..., None]
    gram = basis.mT @ basis
    gram = gram * (1 + 1e-12 * np.eye(terms)) + (damping + 1e-12)[..., None] * np.eye(terms)
    return np.linalg.solve(gram, basis.mT @ y[..., None])[..., 0]

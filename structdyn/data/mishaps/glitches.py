"""Wild samples: those far from where their neighbours put them, while the neighbours agree with each other.

Suspects are set aside freely at first, so that they cannot shield each other. Each must then be proved wild against
the samples that are left. Sharp but real motion fails that proof, because it is rough around the suspect as well.
"""

import numpy as np

from structdyn.data.mishaps.neighbours import WIDTH, Process
from structdyn.data.mishaps.trace import Trace, runs, traces
from structdyn.data.recordings import Recordings
from structdyn.data.smoothing import deviation

_SUSPECT = 4.0  # standard deviations that set a sample aside
_WILD = 7.0  # and that convict it: beyond the tails of real sensors' noise
_ISOLATED = 11.0  # the same where the neighbours are rough too; twice for rates, which can truly spike
_FLOOR = 0.004  # the least noise, as a share of the spread: a miss of a few percent is not wild
_WILD_AT_AN_END = 0.3  # share of the spread, for a sample with neighbours on one side only
_CORNER = 0.4  # share of its miss within which a sample follows on from one side
_BURST = 6  # the longest run of samples that is tried as one displaced block
_DROPOUT = 12  # the longest run of one repeated value
_ROUNDS = 5
_LOUDER, _MOST_APART = 2.5, 50  # times the noise, at which recordings are judged apart; and of how many
_FEWEST = 10  # samples in a recording, below which there is no telling
_BLOCK = 8192


def find_glitches(recordings: Recordings) -> np.ndarray:
    """[rows, channels]: True at wild samples, single or in short bursts."""
    found = np.zeros(recordings.values.shape, dtype=bool)
    n, positions = recordings.columns.n, {}
    for channel, trace in traces(recordings, _FEWEST):
        counts = np.bincount(trace.owner)
        if counts[counts > 0].min() < _FEWEST:
            trace = trace[counts[trace.owner] >= _FEWEST]
        if len(trace):
            wild = np.sort(np.concatenate([own[_wild(trace[own], channel >= n)] for own in _of_like_noise(trace)]))
            rows = trace.rows[wild]
            if channel < n:
                positions[channel] = trace[~np.isin(trace.rows, rows)] if len(rows) else trace
            elif channel >= 2 * n:
                rows = rows[~_input_jumps(recordings, rows)]
            elif len(rows) and channel - n in positions:
                rows = rows[~_jolts(positions[channel - n], trace[wild])]
            found[rows, channel] = True
    return found


def _of_like_noise(trace: Trace) -> list[np.ndarray]:
    """The samples of recordings that can be judged together. By a quiet one's noise, a loud one is full of glitches."""
    recordings = [own for own in trace.recordings() if own.stop > own.start]
    if not 1 < len(recordings) <= _MOST_APART:
        return [np.arange(len(trace))]
    noise = np.array([max(trace[own].noise(), _FLOOR * np.std(trace.y)) for own in recordings])
    classes = np.repeat(np.log(noise / noise.min()) // np.log(_LOUDER), [own.stop - own.start for own in recordings])
    return [np.flatnonzero(classes == own) for own in np.unique(classes)]


def _wild(trace: Trace, may_jump: bool) -> np.ndarray:
    sample = trace.y[trace.probes(1)]
    spread = float(np.ptp(np.quantile(sample, [0.1, 0.9]))) / 2
    floor = max(_FLOOR * spread, trace.quantum / 2, 1e-6 * float(np.ptp(trace.y)))
    calm = max(deviation(trace.roughness(trace.probes(5)), 0.3), floor)
    rough = _roughness(trace, np.arange(len(trace)))
    if rough.max() <= _SUSPECT * calm:
        return np.zeros(0, dtype=int)

    kept = _spare(trace, ~_dropouts(trace, rough > _SUSPECT * calm), np.ones(len(trace), dtype=bool))
    smooth = _spare(trace, kept & ~_peaks(rough * (rough > _SUSPECT * calm), 1), kept)
    width = min(WIDTH, int(np.bincount(trace.owner[smooth]).max()))
    process = Process.fitted(trace[smooth], width, trace.gap, floor)
    suspects = rough > 0.5 * _SUSPECT * calm
    suspects &= np.convolve(rough > _SUSPECT * calm, np.ones(5), "same") > 0
    for _ in range(_ROUNDS):
        left = _spare(trace, kept & ~_worst_blocks(trace, kept, suspects, process), kept)
        if np.array_equal(left, kept):
            break
        suspects, kept = np.convolve(left != kept, np.ones(9), "same") > 0, left
        suspects[kept] &= _still_rough(trace[kept], np.flatnonzero(suspects[kept]), calm)
    if kept.all():
        return np.zeros(0, dtype=int)

    process = Process.fitted(trace[kept], min(WIDTH, int(np.bincount(trace.owner[kept]).max())), trace.gap, floor)
    score, miss, unrest = np.zeros((3, len(trace)))
    retry = np.flatnonzero(~kept)
    while len(retry):  # a sample that is cleared bears witness on the others
        score[retry], miss[retry], unrest[retry] = _verdicts(trace, kept, retry, process)
        cleared = ~kept & (score < _SUSPECT)
        kept |= cleared
        retry = np.flatnonzero(~kept & (np.convolve(cleared, np.ones(WIDTH), "full")[WIDTH // 2 :][: len(kept)] > 0))

    wild = ~kept & (score > _WILD) & (np.abs(miss) > _ISOLATED * (2 if may_jump else 1) * unrest)
    wild = np.flatnonzero(wild & _abrupt(trace, ~kept, miss, rough, may_jump))
    others, y, miss = trace[kept], trace.y[wild], miss[wild]
    place, (first, stop) = np.searchsorted(others.rows, trace.rows[wild]), others.extent(trace.owner[wild])
    at_an_end = (place - first < 2) | (stop - place < 2)
    doubtful = at_an_end & (np.abs(miss) < (2.0 if may_jump else _WILD_AT_AN_END) * spread)
    # At a corner, such as a bounce, a sample misses the smooth curve but continues the motion on one side of it.
    for way, nearest in ((-1, place - 1), (1, place)):
        index = nearest[:, None] + way * np.arange(3)
        room = np.flatnonzero((index.min(axis=1) >= first) & (index.max(axis=1) < stop))
        ahead = _continued(others, index[room], trace.t[wild[room]])
        doubtful[room] |= np.abs(y[room] - ahead) < _CORNER * np.abs(miss[room])
    if may_jump:  # differencing a rounded position leaves small spikes in a measured rate
        doubtful |= np.abs(miss) < 0.1 * np.ptp(others.y)
    # A peak that falls short, at the very edge of all readings, is the sensor's limit.
    doubtful |= (miss < 0) & (y > others.y.max() - 4 * calm) | (miss > 0) & (y < others.y.min() + 4 * calm)
    return wild[~doubtful]


def _continued(trace: Trace, index: np.ndarray, t: np.ndarray) -> np.ndarray:
    """At each time, the parabola through three samples."""
    (t0, t1, t2), (y0, y1, y2) = trace.t[index].T, trace.y[index].T
    near, far = (y1 - y0) / (t1 - t0), (y2 - y1) / (t2 - t1)
    return y0 + (t - t0) * (near + (t - t1) * (far - near) / (t2 - t0))


def _abrupt(trace: Trace, aside: np.ndarray, miss: np.ndarray, rough: np.ndarray, may_jump: bool) -> np.ndarray:
    """The runs of `aside` that begin or end with a jump. A brief slip or a close encounter swells and fades."""
    starts, stops = runs(aside, trace.owner)
    if not len(starts):
        return aside
    offsets = np.cumsum(stops - starts) - (stops - starts)
    height = np.maximum.reduceat(np.abs(miss[aside]), offsets)
    real = np.maximum.reduceat(rough[aside], offsets) < 0.15 * height  # a step's roughness is 0.36 of its height
    first, stop = trace.extent(trace.owner[starts])
    real &= (starts > first) & (stops < stop)  # at an end, roughness sees too little of it
    if may_jump:
        varies = np.maximum.reduceat(trace.y[aside], offsets) > np.minimum.reduceat(trace.y[aside], offsets)
        real |= varies & (np.minimum(np.abs(miss[starts]), np.abs(miss[stops - 1])) < 0.6 * height)
        if real.mean() > 0.2:  # where such pulses are common, some fall on a single sample
            real |= height < 2 * height[real].max()
    abrupt = aside.copy()
    abrupt[aside] = np.repeat(~real, stops - starts)
    return abrupt


def _spare(trace: Trace, kept: np.ndarray, before: np.ndarray) -> np.ndarray:
    """`kept`, or `before` in the recordings that would have too few samples left to judge the rest."""
    return np.where(np.bincount(trace.owner, kept)[trace.owner] >= _FEWEST - 2, kept, before)


def _windows(trace: Trace, centres: np.ndarray, owner: np.ndarray, width: int) -> np.ndarray:
    first, stop = trace.extent(owner)
    return np.clip(centres - width // 2, first, stop - width)[:, None] + np.arange(width)


def _roughness(trace: Trace, samples: np.ndarray) -> np.ndarray:
    blocks = np.array_split(samples, len(samples) // _BLOCK + 1)
    return np.concatenate([trace.roughness(_windows(trace, block, trace.owner[block], 5)) for block in blocks])


def _still_rough(trace: Trace, samples: np.ndarray, calm: float) -> np.ndarray:
    rough = np.zeros(len(trace), dtype=bool)
    rough[samples] = _roughness(trace, samples) > 0.5 * _SUSPECT * calm
    return rough


def _peaks(score: np.ndarray, reach: int) -> np.ndarray:
    peaks = score > 0
    for shift in range(1, reach + 1):
        peaks[shift:] &= score[shift:] > score[:-shift]
        peaks[:-shift] &= score[:-shift] >= score[shift:]
    return peaks


def _dropouts(trace: Trace, rough: np.ndarray) -> np.ndarray:
    """Short runs of the one value that keeps turning up in rough places, as when a tracker writes zero."""
    values, counts = np.unique(trace.y[rough], return_counts=True)
    same = (trace.y == values[counts.argmax()]) & (counts.max() > 1)
    starts, stops = runs(same, trace.owner)
    same[same] = np.repeat((stops - starts <= _DROPOUT) & (rough[starts] | rough[stops - 1]), stops - starts)
    return same


def _by_width(counts: np.ndarray) -> list[tuple[int, np.ndarray]]:
    """Blocks of the items, each with the window width that its recordings have room for."""
    widths = np.minimum(counts, WIDTH)
    groups = [(int(width), np.flatnonzero(widths == width)) for width in np.unique(widths)]
    return [(width, block) for width, items in groups for block in np.array_split(items, len(items) // _BLOCK + 1)]


def _worst_blocks(trace: Trace, kept: np.ndarray, suspects: np.ndarray, process: Process) -> np.ndarray:
    """The runs of kept samples whose displacement explains more than that of any run near them."""
    others, centres = trace[kept], np.flatnonzero(suspects[kept])
    score, start, length = np.zeros(len(others)), *np.zeros((2, len(others)), dtype=int)
    first, stop = others.extent(others.owner[centres])
    for width, block in _by_width(stop - first):
        centre = centres[block]
        windows = _windows(others, centre, others.owner[centre], width)
        lengths = np.arange(1, min(_BURST, width // 2) + 1)
        starts = centre[:, None] - lengths // 2
        offsets = windows[:, None, :] - starts[..., None]
        boxes = ((offsets >= 0) & (offsets < lengths[:, None])).astype(float)
        filters = boxes @ process.precision(others.t[windows])
        y = others.y[windows] - others.y[centre, None]
        scores = np.abs(filters @ y[..., None])[..., 0] / np.sqrt(np.einsum("nbw,nbw->nb", filters, boxes))
        scores[(starts < windows[:, :1]) | (starts + lengths > windows[:, -1:] + 1)] = 0
        scores /= process.scale * lengths**0.1  # of two equal explanations, the shorter
        score[centre], length[centre] = scores.max(axis=1), lengths[scores.argmax(axis=1)]
        start[centre] = centre - length[centre] // 2
    chosen = np.flatnonzero(_peaks(score * (score > _SUSPECT), 4))
    worst = np.zeros(len(others), dtype=bool)
    for offset in range(_BURST):
        worst[(start[chosen] + offset)[offset < length[chosen]]] = True
    result = np.zeros(len(trace), dtype=bool)
    result[kept] = worst
    return result


def _verdicts(trace: Trace, kept: np.ndarray, samples: np.ndarray, process: Process) -> np.ndarray:
    """[3, samples]: how far each lies from the kept samples' prediction, in standard deviations and in its own units;
    and the part of a standard deviation that is due to its neighbours' being rougher than is usual."""
    others, verdicts = trace[kept], np.zeros((3, len(samples)))
    first, stop = others.extent(trace.owner[samples])
    for width, block in _by_width(stop - first + 1):
        tried = samples[block]
        windows = _windows(others, np.searchsorted(others.rows, trace.rows[tried]), trace.owner[tried], width - 1)
        precision = process.precision(np.column_stack([trace.t[tried], others.t[windows]]))
        y = np.column_stack([trace.y[tried], others.y[windows]]) - others.y[windows[:, :1]]
        pull, own = (precision @ y[..., None])[..., 0], precision[:, 0, 0]
        local = (np.sum(pull * y, axis=1) - pull[:, 0] ** 2 / own) / (width - 2)
        variance = np.maximum(local, process.scale**2) / own
        verdicts[1, block] = miss = pull[:, 0] / own
        verdicts[0, block] = np.abs(miss) / np.sqrt(np.maximum(variance, process.floor**2))
        verdicts[2, block] = np.sqrt(np.maximum(local - 2 * process.scale**2, 0) / own)
    return verdicts


def _jolts(position: Trace, spikes: Trace) -> np.ndarray:
    """Whether the position is rough at each of the spikes in its rate, as it is if they are real."""
    jolts = np.isin(spikes.owner, position.owner)
    calm = max(deviation(position.roughness(position.probes(5)), 0.5), position.quantum / 2)
    centres = np.searchsorted(position.rows, spikes.rows[jolts])
    jolts[jolts] = position.roughness(_windows(position, centres, spikes.owner[jolts], 5)) > _WILD * calm
    return jolts


def _input_jumps(recordings: Recordings, rows: np.ndarray) -> np.ndarray:
    """Whether an input jumps near each of `rows`: an accelerometer jumps with it."""
    if not len(rows) or not recordings.inputs.shape[1]:
        return np.zeros(len(rows), dtype=bool)
    steps = np.abs(np.diff(recordings.inputs, axis=0))
    jumps = np.flatnonzero(
        (steps > _WILD * np.median(steps, axis=0) + 0.05 * recordings.inputs.std(axis=0)).any(axis=1)
    )
    return np.searchsorted(jumps, rows + _BURST // 2) > np.searchsorted(jumps, rows - _BURST // 2 - 1)

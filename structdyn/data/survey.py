"""What the recordings say before any model is fitted: what is seen, how fast it moves, how noisy it is."""

from dataclasses import dataclass

import numpy as np

from structdyn.data.layout import StateLayout
from structdyn.data.recordings import Recordings
from structdyn.data.scales import Scales
from structdyn.data.smoothing import Signal, spread_out
from structdyn.errors import InputError

_COVERAGE = 0.9
_CLEAN = 3e-5  # noise below this share of the signal counts as none


@dataclass(frozen=True)
class Survey:
    seen: np.ndarray  # [state], True for channels sampled often enough to follow their motion
    step: float  # the typical time between rows
    time: float
    clean: bool
    moments: np.ndarray  # [state, 3] spread, root mean square, and root-mean-square slope of each seen channel
    values: int  # how many were observed
    rows: int
    layout: StateLayout

    @property
    def followed(self) -> np.ndarray:
        """[n], True for coordinates whose position or rate is seen."""
        return self.layout.followed(self.seen)[self.layout.positions]

    def linear_step(self, recordings: Recordings) -> float:
        """An even step for a linear model: whole rows, a few to the time scale, and several to a recording."""
        return self.step * max(1, round(min(self.time / 3, recordings.durations.max() / 8) / self.step))


def survey(recordings: Recordings, periods: np.ndarray | None = None) -> Survey:
    """`periods` has the turn of each position that is an angle."""
    channels = recordings.mask.shape[1]
    moments, noise = np.zeros((channels, 3)), np.zeros(channels)
    gaps, frequencies = np.full(channels, np.inf), np.zeros(channels)
    everywhere = spread_out(np.arange(len(recordings.t)), 1000)
    distances = np.full((channels, len(everywhere)), np.inf)
    for channel in np.flatnonzero(recordings.mask.any(axis=0)).tolist():
        signal = Signal(recordings, channel)
        if not len(signal.probes):
            continue
        slope, curvature = np.sqrt(np.mean(signal.at(signal.probes)[:, 1:] ** 2, axis=0))
        # An angle that goes round and round has no larger a swing for that.
        turn = periods[channel] if periods is not None and channel < len(periods) else 0.0
        moments[channel] = min(signal.y.std(), turn / (2 * np.pi) or np.inf), np.sqrt(np.mean(signal.y**2)), slope
        gaps[channel], noise[channel], distances[channel] = signal.gap, signal.noise, signal.distance(everywhere)
        if slope > 0 and moments[channel, 0] > 0:
            # The second ratio sees fast ripples on a slow swing. Rates already stress those.
            ripple = curvature / slope if channel < recordings.columns.n else 0.0
            frequencies[channel] = max(slope / moments[channel, 0], ripple)
    best = (gaps <= 3 * gaps.min()) & (frequencies > 0)
    if not best.any():
        raise InputError(
            "No measured column changes over three or more samples of one recording, so there is no motion "
            "to learn from. Check data.q and data.run, or give longer recordings."
        )
    time = float(np.mean(frequencies[best] ** 2) ** -0.5)
    reach = max(time, 3 * gaps.min())
    # A column that ends early, comes in bursts or is missing from some recordings counts as glimpses.
    coverage = np.mean(distances <= reach, axis=1) * (gaps <= reach)
    seen = coverage >= _COVERAGE * coverage.max()
    steps = np.delete(np.diff(recordings.t), recordings.first[1:] - 1)
    clean = bool(np.all(noise[seen] <= _CLEAN * moments[seen, 0].clip(1e-300)))
    return Survey(
        seen,
        float(np.median(steps)),
        time,
        clean,
        moments * seen[:, None],
        int(recordings.mask.sum()),
        len(recordings.t),
        recordings.columns.layout,
    )


def scales_of(
    recordings: Recordings, found: Survey, masses: tuple[float | None, ...] | None, force: np.ndarray | None = None
) -> Scales:
    """`force` is the size of a known input force on each coordinate, which fixes the unit of mass."""
    sizes = _of_coordinates(recordings, found, masses, force) if recordings.columns.n else [np.zeros(0)] * 4
    own = slice(2 * recordings.columns.n, recordings.columns.layout.size)
    center = recordings.values[:, own].sum(axis=0) / recordings.mask[:, own].sum(axis=0).clip(1)
    first_order = np.stack([center, _filled(found.moments[own, 0], 1.0)])
    return Scales(sizes[0], sizes[1], sizes[2], sizes[3], input_sizes(recordings), found.time, first_order)


def _of_coordinates(
    recordings: Recordings, found: Survey, masses: tuple[float | None, ...] | None, force: np.ndarray | None
) -> list[np.ndarray]:
    """Their centres, spreads, speeds and masses."""
    columns = recordings.columns
    n, dim = columns.n, columns.dim
    (q, _, speed), (_, rate, _) = found.moments[:n].T, found.moments[n : 2 * n].T
    q, speed, rate = (_by_body(values, dim) for values in (q, speed, rate))
    given = None
    if masses is not None and any(masses):  # one that is to be learned is taken to be like the others
        given = np.repeat(_filled(np.array([mass or 0.0 for mass in masses]), 1.0), dim)
    if columns.rates == "v":
        speed = np.where(rate > 0, rate, speed)
    mass = np.divide(rate, speed, out=np.zeros(n), where=speed > 0) * (columns.rates == "p")
    if columns.rates == "p":
        assumed = given if given is not None else _filled(mass, 1.0)
        speed = np.where(speed > 0, speed, rate / assumed)
    q = _filled(np.where(q > 0, q, speed * found.time), 1.0)
    speed = np.where(speed > 0, speed, _filled(speed, q.mean() / found.time))
    if given is not None:
        mass = np.where(mass > 0, mass, given)
    elif mass.any():
        mass = _filled(mass, 1.0)
    else:
        mass = (speed[0] / speed) ** 2  # equal shares of the energy, which suits mixed units
        if force is not None and force.any():
            mass *= np.max(force * found.time / (mass * speed))
    counts = recordings.mask[:, :n].sum(axis=0)
    center = recordings.values[:, :n].sum(axis=0) / counts.clip(1)
    center = np.where(counts > 0, center, center[counts > 0].mean() if counts.any() else 0.0)
    return [center, q, speed, mass]


def input_sizes(recordings: Recordings) -> np.ndarray:
    sizes = np.sqrt(np.mean(recordings.inputs**2, axis=0))
    return np.where(sizes > 0, sizes, 1.0)


def _by_body(values: np.ndarray, dim: int) -> np.ndarray:
    """One size for all of a body's dimensions, so that no direction is favoured."""
    squares = (values**2).reshape(-1, dim)
    return np.repeat(np.sqrt(squares.sum(axis=1) / (squares > 0).sum(axis=1).clip(1)), dim)


def _filled(values: np.ndarray, fallback: float) -> np.ndarray:
    known = values > 0
    return np.where(known, values, np.exp(np.log(values[known]).mean()) if known.any() else fallback)

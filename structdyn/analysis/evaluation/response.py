"""The frequency response from the inputs to the measured channels, as the data give it and as the model does.

Arrays, for measured data with inputs:
    response.measured, .fitted [frequencies, measured channels, inputs]     the gains, in the user's units
    response.measured_at, .fitted_at [frequencies]                          in cycles a unit of time
"""

import itertools

import numpy as np

from structdyn.analysis.equations.shapes import Linear
from structdyn.data.linear import resample
from structdyn.data.recordings import Recordings
from structdyn.data.smoothing import spread_out

_AVERAGES, _SHORTEST, _LONGEST, _MOST_SEGMENTS = 4, 32, 4096, 60  # segments for each input, and their rows
_BLOW = 30.0  # an input's kurtosis, from which it counts as a blow; noise has 3
_EXCITED = 1e-3  # of the strongest power of the inputs: with less, a ratio would be noise over noise
_POINTS = 600


def frequency_response(
    recordings: Recordings, channels: np.ndarray, step: float, linear: Linear
) -> dict[str, np.ndarray]:
    """Empty if the inputs excite too few frequencies."""
    u, y = _spectra(recordings, channels, step)
    if len(u) < u.shape[2] or u.shape[1] < _SHORTEST // 2:
        return {}
    sizes = recordings.inputs.std(axis=0).clip(1e-300)
    powers, crossed = (np.einsum("sfi,sfj->fij", u.conj() / sizes, own) for own in (u / sizes, y))
    weakest = np.linalg.eigvalsh(powers)[2:, 0]
    used = 2 + np.flatnonzero(weakest > _EXCITED * weakest.max())
    if len(used) < 3 or not weakest.max() > 1e-9 * np.abs(powers).max():
        return {}
    at = used / (2 * (u.shape[1] - 1) * step)
    peaks = np.linalg.eigvals(linear.a).imag / (2 * np.pi)
    line = np.union1d(np.linspace(at[0], at[-1], _POINTS), peaks[(peaks > at[0]) & (peaks < at[-1])] * (1 + 1e-4))
    resolvent = np.linalg.solve(2j * np.pi * line[:, None, None] * np.eye(len(linear.a)) - linear.a, linear.b)
    arrays = {"measured": np.abs(np.linalg.solve(powers[used], crossed[used]).mT) / sizes, "measured_at": at}
    arrays |= {"fitted": np.abs(linear.c @ resolvent + linear.d), "fitted_at": line}
    return {f"response.{name}": array for name, array in arrays.items()}


def _spectra(recordings: Recordings, channels: np.ndarray, step: float) -> tuple[np.ndarray, np.ndarray]:
    """[segments, frequencies, any] of the inputs and of the readings. A blow and its ring-down are taken whole."""
    count, values = recordings.inputs.shape[1], np.hstack([recordings.inputs, recordings.observed[:, channels]])
    spans = itertools.starmap(slice, itertools.pairwise(recordings.bounds))
    t = recordings.t
    evens = [resample(t[s], values[s], np.arange(t[s][0], t[s][-1], step)) for s in spans]
    moved = recordings.inputs - np.median(recordings.inputs, axis=0)
    blows = (np.mean(moved**4, axis=0) > _BLOW * np.mean(moved**2, axis=0) ** 2).all()
    before, after = moved[recordings.bounds[:-1]], moved[recordings.bounds[1:] - 1]
    blows &= (np.median(np.abs(after - before), axis=0) < 0.2 * np.abs(moved).max(axis=0)).all()  # else it is a step
    longest = max(map(len, evens))
    length = (
        longest if blows else int(np.clip(sum(map(len, evens)) / _AVERAGES / count, _SHORTEST, min(_LONGEST, longest)))
    )
    length = max(2, length // 2 * 2)
    if blows:
        segments = [own[:length] - np.median(own, axis=0) for own in evens if len(own)]
    else:
        starts = [(own, first) for own in evens for first in range(0, len(own) - length + 1, length // 2)]
        pieces = (starts[i][0][starts[i][1] :][:length] for i in spread_out(np.arange(len(starts)), _MOST_SEGMENTS))
        segments = [(own - own.mean(axis=0)) * np.hanning(length)[:, None] for own in pieces]
    spectra = np.array([np.fft.rfft(own, length, axis=0) for own in segments[:_MOST_SEGMENTS]])
    spectra = spectra.reshape(-1, length // 2 + 1, values.shape[1])
    return spectra[..., :count], spectra[..., count:]

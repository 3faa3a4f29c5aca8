"""The path and mass of a body that is never seen, from the conservation laws of an isolated system.

The centre of mass moves as A + B t, which fixes the hidden body once A, B and the masses are known. They are chosen so
that the angular momentum about that centre is constant, whatever the forces between the bodies.
"""

from collections.abc import Sequence

import numpy as np

from structdyn.data.adjustment import Adjustment, HiddenBody
from structdyn.data.mishaps.trace import traces
from structdyn.data.recordings import Recordings
from structdyn.data.series import Samples, Series, fit_series
from structdyn.errors import InputError

__all__ = ["HiddenBody", "hidden_body"]

_FEWEST = 10  # rows in a typical recording
# The hidden mass over the known ones', and its distance along the pull on the seen bodies, in their system's sizes.
_STARTS = ((1.0, 3.0), (1.0, 0.0), (1.0, -3.0), (1.0, 10.0), (0.1, 3.0), (8.0, 3.0))
_FEW = 32  # pieces of path, up to which all starts are tried
_EXACT = 1e-5  # a violation that no other guess would better
_GOOD_FIT = 1.15  # a misfit that no other guess would better


def hidden_body(recordings: Recordings, body: int, masses: Sequence[float | None]) -> HiddenBody | None:
    """None if the system is plainly not isolated, or if the recordings do not determine the path."""
    dim, n = recordings.columns.dim, recordings.columns.n
    if len(masses) != n // dim or not 0 <= body < len(masses) or any(m is not None and m <= 0 for m in masses):
        raise InputError(f"Give a positive mass or null for each of the {n // dim} bodies, and hide one of them.")
    seen = np.delete(np.arange(len(masses)), body)
    channels = (seen[:, None] * dim + np.arange(dim)).reshape(-1)
    if dim not in (2, 3) or not len(seen) or np.median(np.diff(recordings.bounds)) < _FEWEST:
        return None
    if recordings.mask[:, channels].sum(axis=0).min() < _FEWEST:
        return None
    known = np.array([np.nan if mass is None else mass for mass in masses], dtype=float)
    series, known[seen] = _seen_paths(recordings, channels, known[seen])
    if series is None:
        return None
    order = np.append(seen, body)
    if np.isnan(known).all():
        known[seen[0]] = 1.0
    if len(seen) == 1 and np.isnan(known).any():  # any ratio of two masses conserves as well as any other
        return None
    tried: list[Adjustment] = []
    for guess, side in _STARTS:
        if guess != 1 and not np.isnan(known[body]):
            continue
        adjustment = Adjustment(recordings, series, known[order], guess, side)
        try:
            adjustment.run()
        except np.linalg.LinAlgError:
            continue
        tried.append(adjustment)
        if adjustment.settled and adjustment.violation < _EXACT:
            break
        if len(series.centre) > _FEW and adjustment.misfit < _GOOD_FIT:
            break
    tried.sort(key=lambda adjustment: float(np.log1p(adjustment.excess).sum()))
    return tried[0].result(np.argsort(order), tried[1:]) if tried else None


def _seen_paths(recordings: Recordings, channels: np.ndarray, masses: np.ndarray) -> tuple[Series | None, np.ndarray]:
    """The smoothed paths, and the masses with those filled in that measured momenta give."""
    n, dim, observed = recordings.columns.n, recordings.columns.dim, recordings.observed
    q, rates, noise = observed[:, channels], observed[:, n + channels], np.zeros(observed.shape[1])
    if not np.nanstd(q, axis=0).any():
        return None, masses
    for channel, trace in traces(recordings, _FEWEST):
        noise[channel] = max(trace.noise(8), trace.quantum / np.sqrt(12))
    divisor = np.ones(len(channels))
    if recordings.columns.rates == "p":
        if np.isnan(masses).any() and np.isfinite(rates).any():
            alone = fit_series(Samples(recordings.t, q, q * np.nan, recordings.bounds), noise[channels], divisor)
            v = alone.at(recordings.t, alone.mean)[1]
            pp, pv = (np.nansum(rates * other, axis=0).reshape(-1, dim).sum(axis=1) for other in (rates, v))
            pp -= (np.isfinite(rates).sum(axis=0) * noise[n + channels] ** 2).reshape(-1, dim).sum(axis=1)
            masses = np.where(np.isnan(masses) & (pp > 0), pp / np.where(pv > 0, pv, np.nan), masses)
        divisor = np.repeat(masses, dim)
    samples = Samples(recordings.t, q, rates / divisor, recordings.bounds)
    return fit_series(samples, noise[channels], np.nan_to_num(noise[n + channels] / divisor)), masses

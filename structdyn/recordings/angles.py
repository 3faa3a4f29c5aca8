"""Angles that wrap: a jump of one full turn between two samples is no motion."""

import math
from dataclasses import replace

import numpy as np

from structdyn.errors import InputError
from structdyn.recordings.recordings import Recordings


def wrapping_periods(recordings: Recordings) -> np.ndarray:
    """For each position, the turn (2π, 360) by which its samples plainly jump; zero if they do not."""
    periods = np.zeros(recordings.columns.n)
    for i in range(len(periods)):
        values, jumps = _jumps(recordings, i)
        for period in (2 * math.pi, 360.0) if len(jumps) else ():
            wraps = jumps > 0.75 * period
            # A wrapped angle stays within one turn, and takes no steps between small ones and whole turns.
            plain = np.all(wraps | (jumps < 0.25 * period)) and np.median(jumps) < 0.1 * period
            if wraps.any() and plain and np.ptp(values) <= 1.05 * period:
                periods[i] = period
    return periods


def check_periods(recordings: Recordings, periods: np.ndarray) -> None:
    for i in np.flatnonzero(periods).tolist():
        jumps = _jumps(recordings, i)[1]
        if len(jumps) > len(recordings) * 20 and np.mean(jumps > periods[i] / 8) > 0.3:
            raise InputError(
                f"Column {recordings.columns.state[i]!r} often moves by more than an eighth of a turn of "
                f"{periods[i]:g} between samples. If it is in degrees, set coords=angle coords.period=360; if it is no "
                "angle, list the angles in coords.only."
            )


def unwrapped(recordings: Recordings, periods: np.ndarray) -> Recordings:
    if not periods.any():
        return recordings
    values, owner = recordings.values.copy(), recordings.owner
    for i in np.flatnonzero(periods):
        rows = np.flatnonzero(recordings.mask[:, i])
        turns = np.cumsum(np.round(np.diff(values[rows, i], prepend=values[rows[:1], i]) / periods[i]))
        turns -= turns[np.searchsorted(owner[rows], owner[rows])]  # each recording counts from its start
        values[rows, i] -= periods[i] * turns
    return replace(recordings, values=values)


def shortest(differences: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """Differences [..., channels] without whole turns, in the channels that have a period."""
    if not periods.any():
        return differences
    turns = (differences / np.where(periods > 0, periods, np.inf)).round()
    return differences - periods * turns


def _jumps(recordings: Recordings, channel: int) -> tuple[np.ndarray, np.ndarray]:
    rows = np.flatnonzero(recordings.mask[:, channel])
    values = recordings.values[rows, channel]
    gaps = np.diff(recordings.t[rows])
    within = np.diff(recordings.owner[rows]) == 0
    if within.any():
        within &= gaps <= 5 * np.median(gaps[within])  # anything can happen in a long gap
    return values, np.abs(np.diff(values))[within]

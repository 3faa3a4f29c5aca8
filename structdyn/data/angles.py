"""Angles that wrap: a jump of one full turn between two samples is no motion."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from structdyn.data.recordings import Recordings
from structdyn.errors import InputError

_ODD = 1 / 8  # turns by which a step must differ from those around it to be a glitch's
_NOISE_TURNS_BACK = 0.5  # after two steps of three; a motion does so after far fewer
_NEARLY_A_TURN, _ONE_TURN = 0.75, 1.05
_BURSTS = 0.05  # the share of samples that may lie inside bursts of glitches
_REACH = 7  # samples on either side that outvote a burst of glitches


def wrapping_periods(recordings: Recordings) -> np.ndarray:
    """For each position, the turn (2π, 360) by which its samples plainly jump; zero if they do not."""
    periods = np.zeros(recordings.columns.n)
    for i in range(len(periods)):
        rows, jumps, within = _jumps(recordings, i)
        for period in (2 * math.pi, 360.0) if within.any() else ():
            if _wraps(recordings, i, rows, jumps, within, period):
                periods[i] = period
    return periods


def check_periods(recordings: Recordings, periods: np.ndarray) -> None:
    for i in np.flatnonzero(periods).tolist():
        rows, jumps, within = _jumps(recordings, i)
        if within.sum() <= len(recordings) * 20 or np.mean(jumps[within] > periods[i] / 8) <= 0.3:
            continue
        steps = np.diff(recordings.values[rows, i])[within]
        if np.mean(steps[1:] * steps[:-1] < 0) < _NOISE_TURNS_BACK or np.median(np.abs(steps)) > periods[i] / 4:
            raise InputError(
                f"Column {recordings.columns.state[i]!r} often moves by more than an eighth of a turn of "
                f"{periods[i]:g} between samples. If it is in degrees, set coords=angle coords.period=360; if it is no "
                "angle, list the angles in coords.only."
            )


def unwrapped(recordings: Recordings, periods: np.ndarray) -> Recordings:
    if not periods.any():
        return recordings
    values, owner = recordings.values.copy(), recordings.owner
    for i in np.flatnonzero(periods).tolist():
        rows = np.flatnonzero(recordings.mask[:, i])
        if len(rows) < 2 or _counts_turns(recordings, i, periods[i]):
            continue
        turns = _turns(recordings.t[rows], values[rows, i] / periods[i], owner[rows])
        values[rows, i] -= periods[i] * turns
    return replace(recordings, values=values)


def _counts_turns(recordings: Recordings, channel: int, period: float) -> bool:
    """Whether it runs on beyond the one turn that a wrapped angle keeps to. Noise could then only pass for a wrap."""
    rows, jumps, within = _jumps(recordings, channel)
    angle = recordings.values[rows, channel] / period
    if np.ptp(np.quantile(angle, [_BURSTS, 1 - _BURSTS])) > 2:
        return True
    return bool(np.ptp(angle) > _ONE_TURN and not (jumps[within] > _NEARLY_A_TURN * period).any())


def centred(recordings: Recordings, center: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """`center`, but for an angle that goes over the top, the direction in which it mostly points."""
    center = center.copy()
    for i in np.flatnonzero(periods):
        angles = recordings.values[recordings.mask[:, i], i]
        if len(angles) and np.ptp(angles) > periods[i]:
            phases = 2 * np.pi / periods[i] * angles
            # A pendulum lingers at the top and races through the bottom, so speed weighs in.
            speeds = np.minimum(np.abs(np.gradient(phases)), np.quantile(np.abs(np.gradient(phases)), 0.95))
            center[i] = periods[i] / (2 * np.pi) * np.angle(speeds**3 @ np.exp(1j * phases))
    return center


def shortest(differences: np.ndarray, periods: np.ndarray, xp: Any = np) -> np.ndarray:
    """Differences [..., channels] without whole turns, in the channels that have a period."""
    if xp is np and not periods.any():
        return differences
    turns = (differences / xp.where(periods > 0, periods, np.inf)).round()
    return differences - periods * turns


def _jumps(recordings: Recordings, channel: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The observed rows, the sizes of the steps between them, and which steps follow on without a break."""
    rows = np.flatnonzero(recordings.mask[:, channel])
    values = recordings.values[rows, channel]
    gaps = np.diff(recordings.t[rows])
    within = np.diff(recordings.owner[rows]) == 0
    if within.any():
        within &= gaps <= 5 * np.median(gaps[within])  # anything can happen in a long gap
    return rows, np.abs(np.diff(values)), within


def _wraps(
    recordings: Recordings, channel: int, rows: np.ndarray, jumps: np.ndarray, within: np.ndarray, period: float
) -> bool:
    """A wrapped angle stays within one turn and, glitches apart, takes only small steps and whole turns."""
    whole = within & (jumps > _NEARLY_A_TURN * period) & (jumps < _ONE_TURN * period)
    if not whole.any() or np.median(jumps[within]) >= 0.1 * period:
        return False
    angle = recordings.values[rows, channel] / period
    odd = within & ~whole & (jumps >= 0.25 * period)
    if odd.any():
        odd |= within & (np.abs(_surprises(recordings.t[rows], angle, recordings.owner[rows])[1]) > _ODD)
    sound = ~(np.append(odd, False) | np.append(False, odd))
    wraps = np.flatnonzero(whole & sound[1:] & sound[:-1])
    if not len(wraps) or odd.mean() > 0.3:
        return False
    # A wild sample that is off by about a turn is back at once, and has wild company.
    lasting = (np.diff(wraps, prepend=-_REACH - 1) > _REACH) & (np.diff(wraps, append=len(rows) + _REACH) > _REACH)
    stray = _BURSTS * odd.any()
    inside = np.ptp(np.quantile(angle[sound], [stray, 1 - stray])) <= _ONE_TURN
    return bool(inside and (lasting.any() or len(wraps) > odd.sum() / 2))


def _around(values: np.ndarray) -> np.ndarray:
    return sliding_window_view(np.pad(values, _REACH, mode="reflect"), 2 * _REACH + 1)


def _surprises(t: np.ndarray, angle: np.ndarray, owner: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """In turns: the shortest steps, and by how much each differs from what the steps around it suggest."""
    steps, follows = _within_a_turn(np.diff(angle)), np.diff(owner) == 0
    surprises, gaps = np.zeros(len(steps)), np.diff(t)
    large = np.flatnonzero(follows & (np.abs(steps) > _ODD))
    if len(large):
        gaps = np.where(follows, np.minimum(gaps, 3 * np.median(gaps[follows])), 1.0)
        expected = np.median(_around(steps * follows / gaps)[large], axis=1) * gaps[large]
        surprises[large] = _within_a_turn(steps[large] - expected)
    return steps, surprises


def _turns(t: np.ndarray, angle: np.ndarray, owner: np.ndarray) -> np.ndarray:
    """The whole turns to take off each sample, counted from its recording's start."""
    steps, surprises = _surprises(t, angle, owner)
    turns = np.append(0, np.cumsum(np.round(np.diff(angle))))
    odd = np.abs(surprises) > _ODD
    first = np.searchsorted(owner, owner)
    for recording in np.unique(owner[1:][odd]).tolist():
        start, stop = np.searchsorted(owner, [recording, recording + 1]).tolist()
        own = slice(start, stop - 1)
        if odd[own].mean() > 0.3:  # not glitches but coarse samples, where the shortest step is the best guess
            continue
        # Follow the path without its odd steps, drawn back to where most samples are, and take the nearest turn.
        path = np.append(0, np.cumsum(_within_a_turn(steps[own] - surprises[own] * odd[own])))
        drift = _around(np.exp(2j * np.pi * (angle[start:stop] - path))).sum(axis=1)
        turns[start:stop] = np.round(angle[start:stop] - path - np.unwrap(np.angle(drift)) / (2 * np.pi))
        first[start:stop] = start + np.argmin(odd[own])
    return turns - turns[first]


def _within_a_turn(turns: np.ndarray) -> np.ndarray:
    return turns - np.round(turns)

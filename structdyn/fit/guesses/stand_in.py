"""Recordings of positions and rates that stand in for other sensors, for the survey and the first guess only."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from structdyn.data.mishaps.clipping import bridge
from structdyn.data.recordings import Recordings
from structdyn.data.smoothing import Signal
from structdyn.fit.guesses.laws.motion import Motion
from structdyn.model.laws.law import Law

if TYPE_CHECKING:
    from structdyn.fit.guesses.laws.sensors import SensorGuess


def stand_in(recordings: Recordings, sides: np.ndarray | None = None) -> Recordings:
    """The channels of the state, with what clipping, an accelerometer or the choice of origin suggests for them."""
    columns, n = recordings.columns, recordings.columns.n
    values = recordings.values if sides is None or not sides.any() else bridge(recordings, sides)
    state, mask = (array[:, : columns.layout.size].copy() for array in (values, recordings.mask))
    for channel, coordinate in enumerate(columns.accelerations, columns.layout.size):
        if not mask[:, [coordinate, n + coordinate]].any() and recordings.mask[:, channel].any():
            # A free motion's acceleration obeys the same linear equations as the motion does.
            signal = Signal(replace(recordings, values=values), channel)
            frequency = np.sqrt(np.mean(signal.at(signal.probes)[:, 1] ** 2)) / signal.y.std()
            state[:, coordinate] = (signal.y.mean() - values[:, channel]) / frequency**2
            mask[:, coordinate] = recordings.mask[:, channel]
    if columns.origin is not None:  # any body is at rest in some inertial frame, for a moment
        own = columns.origin * columns.dim + np.arange(columns.dim)
        mask[:, own] = mask.any(axis=1, keepdims=True)
    return replace(recordings, values=state, mask=mask, columns=replace(columns, sensors=(), accelerations=()))


def as_if_measured(recordings: Recordings, state: Recordings) -> Recordings:
    """If no state of first order is measured, a sensor takes the first one's place. It shows the time scale too."""
    if state.mask.sum() > 2 * len(state) or not recordings.columns.sensors:
        return state
    values, mask = state.values.copy(), state.mask.copy()
    values[:, 0], mask[:, 0] = recordings.values[:, -1], recordings.mask[:, -1]
    return replace(state, values=values, mask=mask)


def smoothed_motion(recordings: Recordings, rows: np.ndarray) -> Motion:
    """The positions and their two derivatives at `rows`; NaN for a coordinate whose position is not measured."""
    found = np.full((3, len(rows), recordings.columns.n), np.nan)
    for coordinate in np.flatnonzero(recordings.mask[:, : recordings.columns.n].sum(axis=0) > 2 * len(recordings)):
        found[..., coordinate] = Signal(recordings, int(coordinate)).at(rows).T
    return Motion(found[0], found[1], found[2], recordings.inputs[rows], recordings.t[rows])


def through_sensors(
    law: Law, recordings: Recordings, state: Recordings, masses: tuple[float | None, ...]
) -> tuple[Recordings, "SensorGuess | None"]:
    """`state` with the coordinates that are only seen through the law's sensors, and the guess that gave them."""
    from structdyn.fit.guesses.laws.guess import guess_constants
    from structdyn.fit.guesses.laws.motion import some_rows
    from structdyn.fit.guesses.laws.sensors import guess_from_sensors

    n, every = recordings.columns.n, np.arange(len(recordings.t))
    readings, some = recordings.observed[:, -len(law.sensors) :], some_rows(len(every), 1000)
    best: tuple[float, Recordings, SensorGuess | None] = (np.inf, state, None)
    for sensed in guess_from_sensors(law, readings, smoothed_motion(state, every)):
        filled = np.pad(np.isfinite(sensed.q) & ~state.mask[:, :n].any(axis=0), ((0, 0), (0, n)))
        other = replace(
            state, values=np.where(filled, np.pad(sensed.q, ((0, 0), (0, n))), state.values), mask=state.mask | filled
        )
        misfit = guess_constants(law, smoothed_motion(other, some), masses, np.zeros(n, bool), sensed)[0].misfit
        if best[2] is None or misfit + sensed.misfit < best[0]:
            best = (misfit + sensed.misfit, other, sensed)
    return best[1:]

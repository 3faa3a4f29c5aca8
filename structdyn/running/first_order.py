"""Recognises a file whose readings have no inertia, and finds how many states they need."""

from dataclasses import replace

import numpy as np

from structdyn.core.config.tree import layer
from structdyn.core.config.words import changed
from structdyn.data.units import Unit
from structdyn.fit import thresholds
from structdyn.fit.guesses.linear.poles import Poles, by_order, supported
from structdyn.fit.guesses.linear.signals import Even
from structdyn.fit.task import Task
from structdyn.running.source import Reading, read_measured

_CREEPS = 0.6  # a damping ratio; with more, a mode overshoots by under a tenth
_MOST_STATES = 4  # that are assumed; `discover` looks for more


def as_first_order(reading: Reading, task: Task, data: object) -> Reading | None:
    """The same file with its readings as states of first order, if the keys left that open and the data say so."""
    keys, columns = reading.measured.data, task.time_grid.source.columns
    if not reading.order_is_open or (best := _without_swings(task)) is None:
        return None
    measured = [own for own in keys.x or keys.q or () if own is not None]
    hidden = max(0, best.order - len(measured))
    # With a state to spare, a body that creeps would fit as well. Only a unit can tell.
    units = [Unit.read(columns.units.get(name, "")) for name in columns.state[: columns.n]]
    if columns.n and best.errors.max() * best.structure**0.5 > thresholds.LINEAR_FOLLOWS:
        return None
    if hidden and not all(unit and unit.order is None for unit in units):
        return None
    states = replace(keys, q=None, dim=1, x=[*measured, *[None] * hidden])
    other = read_measured(layer(reading.given, {"data": changed(states)}), data)
    notes = ["The readings show no inertia, so they are taken for states of first order instead."] * bool(columns.n)
    notes += [f"Added {hidden} hidden state{'s' * (hidden > 1)}, which the data ask for."] * bool(hidden)
    assumed = (*reading.measured.assumed, *notes)
    return replace(other, measured=replace(other.measured, assumed=assumed), began=reading.began)


def _without_swings(task: Task) -> Poles | None:
    """The best linear model of the training data, unless it swings."""
    source = task.time_grid.source
    signals = Even(source, np.flatnonzero(task.seen), task.survey).pieces(task.time_grid.training_ends)
    best = None
    for best in supported(by_order(signals), _MOST_STATES):
        rates = np.log(best.values)
        turns = rates.imag * signals.y.shape[1] > np.pi
        if source.columns.n and (turns & (-rates.real < _CREEPS * np.abs(rates))).any():
            return None
    return best if best and best.order else None

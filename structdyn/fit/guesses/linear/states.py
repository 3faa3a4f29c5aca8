"""The first guess for states of first order that have no law: the best linear model, in states that suit a fit."""

from dataclasses import replace

import numpy as np

from structdyn.data.survey import Survey
from structdyn.fit.guesses.initial import InitialGuess
from structdyn.fit.guesses.linear.modes import Modal, best_modes
from structdyn.fit.guesses.linear.poles import up_to
from structdyn.fit.guesses.linear.signals import Even, as_real
from structdyn.fit.shooting.time_grid import TimeGrid
from structdyn.model.first_order import INPUT_SPREADS, LINEAR, MEAN_INPUTS, PACES

_FAINT = 1e-6  # of a mode's spread: with less of its own, a state only repeats the others


def with_linear_rates(initial: InitialGuess, time_grid: TimeGrid, found: Survey) -> InitialGuess:
    source, size = time_grid.source, time_grid.source.columns.layout.size
    measured = source.mask.any(axis=0) & np.append(found.seen, np.ones(len(source.columns.sensors), bool))
    even = Even(source, np.flatnonzero(measured), found)
    constants = {MEAN_INPUTS: even.input_center, INPUT_SPREADS: even.input_spread}
    if measured[:size].all():  # the warm-up then finds the linear model from the slopes
        return replace(initial, constants=constants)
    modal = best_modes(even, up_to(even.pieces(time_grid.training_ends), size))
    modes, u = modal.along(time_grid.recordings)
    count, changes = int(measured[:size].sum()), (modal.rates * modes + u @ modal.drives) * found.time
    mixing = _mixing(modal, modes - modes.mean(axis=0), measured[:size])
    x, rates = ((own @ mixing).real for own in (modes, changes))
    readings = (modes @ modal.shapes.T).real + u @ modal.feedthrough.T + modal.offset

    center, spread = np.zeros(size), np.ones(size)
    center[measured[:size]], spread[measured[:size]] = even.center[:count], even.spread[:count]
    x -= x.mean(axis=0)
    x[:, measured[:size]] += readings[:, :count].mean(axis=0)
    signals = np.column_stack([x, u[:, :-1], np.ones(len(x))])
    linear = np.linalg.lstsq(signals, np.hstack([rates, readings[:, count:]]), rcond=_FAINT)[0]
    paces = np.abs(linear[:, :size]).max(axis=0).clip(found.time / source.durations.max())
    linear[:, :size] /= paces
    scales = replace(initial.scales, first_order=np.stack([center, spread]))
    constants |= {LINEAR: linear, PACES: paces}
    guess = InitialGuess(center + spread * x, True, scales, constants, fitted=True)
    # A driven model forgets its start, so long windows are no harder than short ones.
    return replace(guess, horizons=(np.inf, modal.memory)) if u.size else guess


def _mixing(modal: Modal, modes: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """[poles, state]: the states are the real part of the modes times this.

    The hidden ones are uncorrelated with the measured ones and with each other, since like modes would nearly cancel.
    They are in order of speed, so that a slow one holds nothing of a fast one.
    """
    each = np.eye(len(modal.poles))
    candidates = np.hstack([each, -1j * each[:, modal.poles.imag > 0]])
    candidates = candidates / as_real(modal.poles, modes).std(axis=0).clip(1e-300)
    known, chosen = modal.shapes.T[:, : measured.sum()], list[int]()

    def new(vectors: np.ndarray, old: np.ndarray) -> np.ndarray:
        return vectors - old @ np.linalg.lstsq((modes @ old).real, (modes @ vectors).real, rcond=_FAINT)[0]

    for _ in range(np.sum(~measured)):
        left = (modes @ new(candidates, np.hstack([known, candidates[:, chosen]]))).real.std(axis=0)
        chosen.append(int(np.argmax(np.where(np.isin(np.arange(len(left)), chosen), -1, left))))
    speeds = np.abs(np.append(modal.rates, modal.rates[modal.poles.imag > 0]))
    for index in sorted(chosen, key=lambda index: speeds[index]):
        vector = new(candidates[:, [index]], known)
        known = np.hstack([known, vector / max((modes @ vector).real.std(), _FAINT)])
    return known[:, np.argsort(np.argsort(~measured, kind="stable"))]

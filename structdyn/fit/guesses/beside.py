"""First guesses for states of first order that stand beside bodies."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from structdyn.data.linear import relaxed
from structdyn.data.survey import Survey
from structdyn.fit.guesses.initial import InitialGuess, Masses
from structdyn.fit.shooting.time_grid import TimeGrid
from structdyn.model.first_order import MEAN_INPUTS, RIVALS
from structdyn.model.interfaces.element import Element
from structdyn.model.laws.as_rates import as_rates
from structdyn.model.laws.law import SIZE, START, Law


def with_states(initial: InitialGuess, time_grid: TimeGrid, found: Survey, elements: Sequence[Element]) -> InitialGuess:
    """An element's states follow its first weights. Any other hidden one lags behind an input or a velocity."""
    recordings, scales, n = time_grid.recordings, initial.scales, time_grid.recordings.columns.n
    guess, hidden = initial.guess.copy(), 2 * n + np.flatnonzero(~found.seen[2 * n :])
    for index, rows in enumerate(itertools.starmap(slice, itertools.pairwise(recordings.bounds))):
        own, v = recordings.take([index]), np.nan_to_num(guess[rows, n : 2 * n])
        paths = [element.guess(own, v, scales) for element in elements if element.state]
        drives = np.hstack([own.inputs / scales.u, v / scales.v])
        listed = np.arange(len(hidden) - sum(path.shape[1] for path in paths))
        lagging = relaxed(own.t, drives[:, listed % drives.shape[1]], 1 / ((1 + listed) * scales.time))
        guess[rows, hidden] = np.hstack([lagging, *paths])
    sizes = scales.first_order.copy()
    sizes[:, hidden - 2 * n] = (
        guess[:, hidden].mean(axis=0),
        np.where((own := guess[:, hidden].std(axis=0)) > 0, own, 1.0),
    )
    return replace(initial, guess=guess, scales=replace(scales, first_order=sizes))


def with_law_of_both(
    initial: InitialGuess, law: Law, time_grid: TimeGrid, found: Survey, masses: Masses
) -> InitialGuess:
    """By the search for a law of rates, which can follow hidden states."""
    from structdyn.fit.guesses.laws.rates import with_rates

    scales, columns, n = initial.scales, time_grid.recordings.columns, time_grid.recordings.columns.n
    masses = (1.0, *masses[1:]) if law.first_mass_is_unit and not any(masses) else masses
    lowered = as_rates(law, masses, columns.accelerations)
    sizes = np.hstack([[scales.center, scales.q], [0 * scales.v, scales.v], scales.first_order])
    both = with_rates(
        replace(initial, guided=True, scales=replace(scales, first_order=sizes)), lowered, time_grid, found
    )

    constants, sizes = dict(both.constants), both.scales.first_order
    values = dict(zip(lowered.constants, constants[START]))
    weights = np.array([mass or abs(values.get(f"m{body}", 1.0)) for body, mass in enumerate(masses)])
    own = [lowered.constants.index(name) for name in law.constants]
    constants |= {key: constants[key][..., own] for key in (START, SIZE, RIVALS) if key in constants}
    del constants[MEAN_INPUTS]  # bodies are told about their rest without input
    q, v, z = np.split(sizes, [n, 2 * n], axis=1)
    scales = replace(scales, center=q[0], q=q[1], v=np.hypot(*v), mass=np.repeat(weights, law.dim), first_order=z)
    return replace(both, scales=scales, constants=constants)

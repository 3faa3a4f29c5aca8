"""Where a fit starts from: a guess of the whole state along the data, and of any masses and constants."""

import itertools
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from structdyn.data.guess import guess_followed, guess_hidden
from structdyn.data.recordings import Recordings
from structdyn.data.scales import Scales
from structdyn.data.survey import Survey
from structdyn.fit.guesses.laws.motion import Motion, some_rows
from structdyn.fit.guesses.stand_in import smoothed_motion, stand_in
from structdyn.fit.shooting.time_grid import TimeGrid
from structdyn.model.compose import Composition
from structdyn.model.general import StateSpaceModel
from structdyn.model.laws.law import SIZE, START, Law
from structdyn.model.laws.tree import Kind, evaluate

if TYPE_CHECKING:
    from structdyn.fit.guesses.laws.sensors import SensorGuess

Masses = tuple[float | None, ...]
_LAW_ROWS = 1500
_RIVAL_MISFIT = 1.5  # a law's other guesses are tried too if they are within this factor of the best


@dataclass(frozen=True)
class InitialGuess:
    guess: np.ndarray  # [the time grid's rows, state] readings; NaN where there is none
    guided: bool  # whether it is whole all along the recordings
    scales: Scales
    constants: dict[str, np.ndarray] = field(default_factory=dict)
    others: list[dict[str, np.ndarray]] = field(default_factory=list)  # other first weights that are worth a try
    fitted: bool = False  # whether the constants come from simulations, and so need no warm-up on the guess
    horizons: tuple[float, float] = (0.0, np.inf)  # the shortest and the longest windows that are of any use
    slopes: np.ndarray | None = None  # of the guess by the time, if the first weights are to be fitted to them
    suffices: bool = False  # whether its model leaves only noise, so that no term is worth an offer


def first_guess(
    time_grid: TimeGrid, state: Recordings, found: Survey, scales: Scales, masses: Masses, isolated: bool
) -> InitialGuess:
    """`state` stands in for the time grid's source. `isolated` says that only the bodies' distances matter."""
    recordings, n = time_grid.recordings, time_grid.recordings.columns.n
    rows, inverse = np.unique(time_grid.origin, return_inverse=True)
    guess = guess_followed(state, found.seen, found.clean, scales, rows)[inverse]
    guess[~recordings.mask.any(axis=1)] = np.nan
    if found.followed.all():
        return InitialGuess(guess, True, scales)
    hidden, firsts = (
        ~found.layout.followed(found.seen) & (np.arange(found.layout.size) < 2 * n),
        state.mask[state.first],
    )
    # A known start says more about a hidden body than a linear model can.
    if firsts[:, hidden].all(axis=1).mean() > 0.5 or (
        recordings.columns.dim > 1 and firsts[:, :n][:, ~found.followed].all(axis=1).mean() > 0.5
    ):
        guess[recordings.first, n:] = np.nan_to_num(guess[recordings.first, n:])
        return InitialGuess(guess, False, scales)
    if isolated and (conserved := by_conservation(state, found.followed, masses)):
        readings, weights = conserved
        guess = np.where(hidden, readings[time_grid.origin], guess)
        return InitialGuess(guess, True, replace(scales, mass=np.repeat(weights, recordings.columns.dim)))
    return InitialGuess(guess_hidden(recordings, guess, found, scales, isolated), True, scales)


def first_readings(model: StateSpaceModel, histories: Recordings, sides: np.ndarray | None) -> np.ndarray:
    """[histories, state] a guess of each one's first row, from what it shows; NaN for the rest."""
    state = stand_in(replace(histories, columns=replace(histories.columns, accelerations=())), sides)
    shown, layout = state.mask.sum(axis=0) >= 3 * len(state), model.layout
    shown[layout.rates] &= shown[layout.positions]  # a position is not guessed from its rate alone
    first = guess_followed(state, shown, True, model.scales, state.first)
    if isinstance(model, Composition) and "translation_invariant" in model.setup.traits and np.isnan(first).any():
        masses = tuple(model.scales.mass[:: model.setup.dim].tolist())
        if conserved := by_conservation(state, shown[layout.positions], masses):
            return np.where(np.isnan(first), conserved[0][state.first], first)
    return first


def by_conservation(state: Recordings, followed: np.ndarray, masses: Masses) -> tuple[np.ndarray, np.ndarray] | None:
    """If one body of an isolated system is hidden: its readings [rows, 2n], in every body's place, and all masses."""
    from structdyn.data.conservation import hidden_body

    dim = state.columns.dim
    (bodies,) = np.nonzero(~followed.reshape(-1, dim).any(axis=1))
    if (
        len(bodies) != 1
        or state.columns.origin is not None
        or not (found := hidden_body(state, int(bodies[0]), masses))
    ):
        return None
    rates = found.v * (found.masses[bodies[0]] if state.columns.rates == "p" else 1.0)
    readings = np.hstack([np.tile(half, len(masses)) for half in (found.q, rates)])
    readings[found.lost[state.owner]] = np.nan  # such a path would also distort the scale of all distances
    return readings, np.asarray(found.masses)


def with_law(
    initial: InitialGuess,
    law: Law,
    time_grid: TimeGrid,
    state: Recordings,
    found: Survey,
    masses: Masses,
    sensed: "SensorGuess | None",
) -> InitialGuess:
    """Guesses the law's constants, and moves the guess of what is hidden into the law's own coordinates."""
    from structdyn.fit.guesses.laws.guess import guess_constants

    recordings, scales, n, dim = time_grid.recordings, initial.scales, time_grid.recordings.columns.n, law.dim
    per_velocity = scales.mass if recordings.columns.rates == "p" else np.ones(n)
    q, v = initial.guess[:, :n], initial.guess[:, n : 2 * n] / per_velocity
    a = np.full(v.shape, np.nan)
    for own in itertools.starmap(slice, itertools.pairwise(recordings.bounds)):
        if own.stop - own.start > 2:
            a[own][1:-1] = np.gradient(v[own], recordings.t[own], axis=0)[1:-1]
    rows = some_rows(len(q), _LAW_ROWS)
    seen = smoothed_motion(state, time_grid.origin[rows]).a
    motion = Motion(
        q[rows], v[rows], np.where(np.isfinite(seen), seen, a[rows]), recordings.inputs[rows], recordings.t[rows]
    )
    free = ~found.followed & (dim == 1) & initial.guided
    best, *others = guess_constants(law, motion, masses, free, sensed)

    if free.any():
        q, v = q @ best.matrix.T + best.shift, v @ best.matrix.T
        center, spread, speed = (
            np.where(free, own, old)
            for own, old in (
                (np.nanmean(q, 0), scales.center),
                (np.nanstd(q, 0), scales.q),
                (np.nanstd(v, 0), scales.v),
            )
        )
        scales = replace(
            scales, center=center, q=np.where(spread > 0, spread, scales.q), v=np.where(speed > 0, speed, scales.v)
        )
    mass = np.repeat(best.masses, dim)
    if law.has_kinetic:
        at: dict[Kind, Any] = {"constant": best.values, "mass": best.masses, "position": np.nanmedian(q, axis=0)}
        at |= {"velocity": np.diag(scales.v), "input": recordings.inputs.mean(axis=0)}  # a condition is an input here
        inertia = 2 * evaluate(law.formulas.kinetic or 0.0, at, np) / scales.v**2
        constants = {"law.masses": np.array(best.masses)}
        mass = np.where(np.isfinite(inertia) & (inertia > 0), inertia, 1.0)
    else:
        constants = {}
    start, size = (np.array([table[name] for name in law.constants]) for table in (best.values, best.sizes))
    rivals = [other for other in others if other.misfit < _RIVAL_MISFIT * best.misfit and not free.any()]
    weights = [{"law": (np.array([other.values[name] for name in law.constants]) - start) / size} for other in rivals]
    rates, measured = initial.guess[:, n : 2 * n], recordings.mask[:, n : 2 * n].any(axis=0) & ~free
    rates = np.where(measured, rates, v * (mass if recordings.columns.rates == "p" else 1.0))
    guess = np.hstack([q, rates, initial.guess[:, 2 * n :]])
    return InitialGuess(
        guess, initial.guided, replace(scales, mass=mass), constants | {START: start, SIZE: size}, weights
    )

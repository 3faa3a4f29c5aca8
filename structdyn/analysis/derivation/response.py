"""How the residuals of a fit would change with any small change of its equations along its path.

The *equations* are the accelerations, and then the rates of the states of first order. An error in them is carried
along by the model's own slopes, so hidden bodies and inputs need nothing special. Each stretch gets a free start.
"""

import functools
import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from structdyn.data.smoothing import spread_out
from structdyn.fit.estimate import Estimate
from structdyn.fit.likelihood import Likelihood
from structdyn.fit.problem import Problem
from structdyn.fit.simulation_error import LOST
from structdyn.model.general import StateSpaceModel
from structdyn.model.probe import NUDGE

_MOST_ROWS, _LONGEST_STRETCH = 1200, 600
_SMOOTHED_STRETCH = 8.0  # time scales; with nothing to restore it, the smoothing's own error adds up
_MOST_GROWTH = 10.0  # the exponent, if errors grew all along as fast as they can
_HIDDEN_MOVES = 0.05  # of their spread, for one unit of evidence
_STUCK = 1e-3  # of the typical speed


@dataclass(frozen=True)
class Track:
    """Some rows of a fit, in the user's units."""

    q: np.ndarray
    v: np.ndarray
    z: np.ndarray  # the states of first order
    u: np.ndarray
    t: np.ndarray
    masses: np.ndarray  # [bodies]


class Response:
    """`residuals` would vanish under a change of the equations whose `forward` is their negative."""

    def __init__(self, problem: Problem, estimate: Estimate, smoothed: bool = False) -> None:
        """With `smoothed` the path is that of the smoothed readings, and the equations are zero along it."""
        self.model, self._prober, self.smoothed = problem.model, problem.prober, smoothed
        model, time_grid, objective = problem.model, problem.time_grid, problem.objective(estimate)
        outcome, self.weights = objective(estimate.point), problem.typical_weights(estimate)
        longest = _SMOOTHED_STRETCH * model.scales.time / np.median(time_grid.steps) if smoothed else _LONGEST_STRETCH
        sound = objective.shots.rows < objective.last_on_track(LOST / 2, outcome)[objective.shots.window]
        sound = np.isfinite(time_grid.guess[objective.shots.rows]).all(axis=1) if smoothed else sound | ~sound.any()
        places, self._stretch = _stretches(objective.shots.window, sound, max(int(longest), 4 * model.size))
        rows, self.readings = objective.shots.rows[places], np.flatnonzero(np.isin(objective.place, places))
        self._place, channel = np.searchsorted(places, objective.place[self.readings]), objective.channel[self.readings]
        self._at = outcome.path.states[places], time_grid.recordings.inputs[rows], time_grid.recordings.t[rows]
        self.residuals, factors = outcome.residuals[self.readings], objective.factors[self.readings]
        self.variance = max(_jitter(objective, outcome.residuals), problem.tolerance(estimate), 1e-28)

        self.track, slopes, reads, pushes = self._linearised()
        if smoothed:
            self.track, slopes, reads, pushes = self._blank(time_grid.guess[rows])
            values = time_grid.recordings.values[rows[self._place], channel] - model.reading_center[channel]
            self.residuals = -factors * values / model.reading_scale[channel]
        slopes, seconds = np.nan_to_num(slopes, posinf=0, neginf=0), np.diff(self._at[2], prepend=0.0)
        self._stretch = _cut_by_growth(self._stretch, slopes, seconds)
        self._carry(slopes, pushes, seconds)
        reads = reads[self._place, channel] * factors[:, None]
        # What is hidden could often be rescaled or mixed at will. That is linear only nearby, so it is held there.
        held, hidden = np.nonzero(np.tile(~model.layout.followed(problem.task.seen), (len(rows), 1)))
        pull = np.sqrt(self.variance / len(rows)) / _HIDDEN_MOVES
        self._place, self.residuals = np.append(self._place, held), np.pad(self.residuals, (0, len(held)))
        self._read(np.vstack([reads, pull * np.eye(model.size)[hidden]]), channel, factors)

    def equations(self, weights: np.ndarray) -> np.ndarray:
        """[rows, equations] of the model under these weights."""
        model, (y, u, t) = self.model, self._at
        field = self._prober.at(weights, y, u, t).field
        step = NUDGE * model.scales.time * field / model.state_scale
        ahead, behind = (self._prober.at(weights, y + sign * step, u, t).velocity for sign in (1, -1))
        return np.hstack([(ahead - behind) / (2 * NUDGE * model.scales.time), field[:, 2 * model.n :]])

    @functools.cached_property
    def fitted(self) -> np.ndarray:
        """The `equations` under the fit's own weights."""
        return self.equations(self.weights)

    def forward(self, changes: np.ndarray) -> np.ndarray:
        """[readings, any] from changes [rows × equations, any]."""
        return self.without_starts(self._reads @ self._steps.solve(self._pushes @ changes) + self._direct @ changes)

    def backward(self, directions: np.ndarray) -> np.ndarray:
        """The transpose of `forward`."""
        directions = self.without_starts(directions)
        return self._pushes.T @ self._steps.solve(self._reads.T @ directions, "T") + self._direct.T @ directions

    def without_starts(self, columns: np.ndarray) -> np.ndarray:
        return columns - self._starts @ (self._starts.T @ columns)

    def _linearised(self) -> tuple[Track, np.ndarray, np.ndarray, np.ndarray]:
        """The slopes of the standardised rates and channels by the state, and of those rates by the equations."""
        model, n, (y, u, t) = self.model, self.model.n, self._at
        smooth = self._prober.smooth(self.weights)
        here, *nudged = (self._prober.at(smooth, y + nudge, u, t) for nudge in (0, *NUDGE * np.eye(model.size)))

        def slope(name: str) -> np.ndarray:
            return np.stack([getattr(own, name) - getattr(here, name) for own in nudged], axis=2) / NUDGE

        per_speed = np.linalg.pinv(slope("velocity")[:, :, n : 2 * n])
        masses = np.median(np.einsum("rij,rji->ri", slope("momentum")[:, :, n : 2 * n], per_speed), axis=0)
        pushes = np.zeros((len(y), model.size, model.size - n))
        pushes[:, n : 2 * n, :n], pushes[:, 2 * n :, n:] = per_speed, np.diag(1 / model.state_scale[2 * n :])
        if (smooth != self.weights).any():  # a body that is held by dry friction tells nothing of the forces
            pushes[:, :, :n] *= (np.abs(here.velocity) > _STUCK * model.scales.v)[:, None]
        q, z, dim = here.reading[:, :n], here.reading[:, 2 * n :], model.blueprint.columns.dim
        masses = masses.reshape(-1, dim).mean(axis=1)
        track = Track(q, here.velocity, z, u, t, masses if masses_are_fixed(model) else masses / masses[:1])
        channels = slope("channels") / model.blueprint.channel_scale[:, None]
        return track, slope("field") / model.state_scale[:, None], channels, pushes

    def _blank(self, guess: np.ndarray) -> tuple[Track, np.ndarray, np.ndarray, np.ndarray]:
        """The same for bodies that no force acts on, and states that do not change."""
        model, n, scale, masses = self.model, self.model.n, self.model.reading_scale, self.track.masses
        per_speed = np.repeat(masses, model.blueprint.columns.dim) if model.rates == "p" else np.ones(n)
        slopes = np.zeros((model.size, model.size))
        slopes[:n, n : 2 * n] = np.diag(scale[n : 2 * n] / per_speed / scale[:n])
        pushes = np.eye(model.size)[:, n:] * np.append(per_speed, np.ones(model.size - 2 * n)) / scale[n:]
        track = Track(guess[:, :n], guess[:, n : 2 * n] / per_speed, guess[:, 2 * n :], *self._at[1:], masses)
        slopes, reads, pushes = (np.tile(own, (len(guess), 1, 1)) for own in (slopes, np.eye(model.size), pushes))
        return track, slopes, reads, pushes

    def _carry(self, slopes: np.ndarray, pushes: np.ndarray, seconds: np.ndarray) -> None:
        """From each row to the next by Padé's approximant of the exponential, which no stiffness upsets."""
        moves = (np.diff(self._stretch, prepend=-1) == 0)[:, None, None]
        seconds = seconds[:, None, None] * moves
        step = seconds * (slopes + np.roll(slopes, 1, axis=0)) / 2
        even = np.eye(slopes.shape[1]) + step @ step / 12
        inverse = np.linalg.inv(even - step / 2)
        carried = _diagonal(moves * inverse @ (even + step / 2), behind=1)
        self._steps = splu((sparse.eye_array(carried.shape[0]) - carried).tocsc(), "NATURAL", diag_pivot_thresh=0.0)
        halves = (seconds / 2 * inverse @ own for own in (pushes, np.roll(pushes, 1, axis=0)))
        self._pushes = _diagonal(next(halves), behind=0) + _diagonal(next(halves), behind=1)

    def _read(self, reads: np.ndarray, channel: np.ndarray, factors: np.ndarray) -> None:
        model, size, count, rows = self.model, self.model.size, len(reads), len(self._stretch)
        self._reads = sparse.bsr_array(
            (reads[:, None], self._place, np.arange(count + 1)), (count, rows * size)
        ).tocsr()
        self._direct: Any = sparse.lil_array((count, rows * (size - model.n)))
        for sensor, coordinate in enumerate(model.blueprint.columns.accelerations, size):
            own = np.flatnonzero(channel == sensor)
            places = self._place[own] * (size - model.n) + coordinate
            self._direct[own, places] = factors[own] / model.blueprint.channel_scale[sensor]
        self._direct = self._direct.tocsr()
        firsts = np.kron((np.diff(self._stretch, prepend=-1) != 0)[:, None], np.eye(size))
        by_starts = self._reads @ self._steps.solve(firsts)
        order = np.argsort(stretch := self._stretch[self._place], kind="stable")
        blocks = np.split(by_starts[order], np.flatnonzero(np.diff(stretch[order])) + 1)
        self._starts = sparse.block_diag([basis_of(block) for block in blocks], "csr")[np.argsort(order)]


def masses_are_fixed(model: StateSpaceModel) -> bool:
    """Whether more than their ratios matter. If not, a derived law takes the first for the unit."""
    return bool(any(model.blueprint.masses or ()) or model.blueprint.momenta_seen or model.law)


def basis_of(columns: np.ndarray) -> np.ndarray:
    """Orthonormal, for what they span."""
    vectors, sizes, _ = np.linalg.svd(columns / np.linalg.norm(columns, axis=0).clip(1e-300), full_matrices=False)
    return vectors[:, sizes > 1e-11]


def _diagonal(blocks: np.ndarray, behind: int) -> Any:
    """With these blocks on the diagonal, or so many places to the left of it."""
    count, height, width = blocks.shape
    places = (np.arange(count) - behind).clip(0)
    return sparse.bsr_array((blocks, places, np.arange(count + 1)), (count * height, count * width)).tocsr()


def _stretches(window: np.ndarray, sound: np.ndarray, longest: int) -> tuple[np.ndarray, np.ndarray]:
    """Places among the windows' rows, from all over, and the stretch that each belongs to."""
    edges = [0, *np.flatnonzero((np.diff(window) != 0) | np.diff(sound)) + 1, len(window)]
    runs = [np.arange(first, stop) for first, stop in itertools.pairwise(edges) if sound[first]]
    pieces = [piece for run in runs for piece in np.array_split(run, -(-len(run) // longest))]
    chosen = spread_out(np.arange(len(pieces)), max(2, _MOST_ROWS * len(pieces) // int(sound.sum())))
    return np.concatenate([pieces[i] for i in chosen]), np.repeat(chosen, [len(pieces[i]) for i in chosen])


def _cut_by_growth(stretch: np.ndarray, slopes: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    """A new stretch begins before errors have grown so far that only the earliest would count."""
    firsts = np.diff(stretch, prepend=-1) != 0
    growth = np.cumsum((np.linalg.eigvals(slopes).real.max(axis=1) * seconds * ~firsts).clip(0, _MOST_GROWTH))
    growth -= np.maximum.accumulate(growth * firsts)
    return np.cumsum(firsts | (np.diff(growth // _MOST_GROWTH, prepend=0) > 0))


def _jitter(objective: Likelihood, residuals: np.ndarray) -> float:
    """The variance of the noise alone, from how each residual differs from the next of its channel."""
    return float(np.mean(np.diff(residuals[np.argsort(objective.channel, kind="stable")]) ** 2) / 2)

"""Finds the state that a history starts from, by fitting the model's rollout to it with the weights held.

What the history does not show is guessed from the states that training visited. The most promising guesses are
fitted to a short stretch, and the best is carried on to longer ones.
"""

from dataclasses import dataclass, replace

import numpy as np

from structdyn.data.recordings import Recordings
from structdyn.fit import thresholds
from structdyn.fit.gauss_steps import Freedom, Joint, fit_starts
from structdyn.fit.guesses.initial import first_readings
from structdyn.fit.jumps import least_share, likeliest_jumps, price_of_jump
from structdyn.fit.levenberg import converge
from structdyn.fit.likelihood import Likelihood, Outcome, Targets
from structdyn.fit.noise import Noise
from structdyn.fit.rule import penalty
from structdyn.fit.shooting.kernels import Kernels
from structdyn.fit.shooting.mesh import coarsest, resolved
from structdyn.fit.shooting.shots import Point, Shots
from structdyn.fit.shooting.time_grid import TimeGrid, Windows, lay_out
from structdyn.fit.simulation_error import SimulationError
from structdyn.inference.experience import Experience
from structdyn.inference.faint import with_faint_bodies
from structdyn.model.drift import CLOCK
from structdyn.model.unknowns import OWN

_GUESSES = 6
_ROUNDS = 12
_FIRST_DAMPING = 1e-6
_FEWEST_FOR_NOISE = 30  # residuals
_FEWEST_TO_THIN = 600  # rows of a history
# In time scales of the motion.
_FIRST_HORIZON = 3.0
_DECIDING_HORIZON = 8.0
_LONGEST_ROW = 0.3
_LEAST_NOISE = 1e-4  # of the variance of the training residuals
_QUIETEST = 1e-9  # no reading is trusted further than this share of its spread


@dataclass(frozen=True)
class StateFit:
    """A rollout through the end of each history."""

    objective: Likelihood
    outcome: Outcome
    own: np.ndarray  # which of the histories' own weights were fitted, as places in the point's values

    @property
    def mesh(self) -> np.ndarray:
        return self.objective.shots.mesh

    @property
    def misfit(self) -> float:
        """The standardised mean square."""
        return self.objective.loss(self.outcome)


class StateEstimator:
    def __init__(self, kernels: Kernels, experience: Experience, step_tolerance: float) -> None:
        self.kernels, self.model, self.experience = kernels, kernels.model, experience
        self.step_tolerance, noise, misfit = step_tolerance, experience.noise, experience.misfit
        if noise is None or misfit is None:
            noise, misfit = experience.loss**0.5 / experience.emphasis, 0.0 * experience.emphasis
        # Residuals are counted in units of the sensors' noise. What the model misses builds up only over time, and
        # does not blur a short history.
        self.noise = np.sqrt(np.maximum(noise**2 - misfit**2, _LEAST_NOISE * noise**2)).clip(_QUIETEST)
        self._usual = (noise.clip(_QUIETEST) / self.noise) ** 2

    def surprise(self, found: StateFit) -> float:
        """The history's mean square over what training left."""
        return found.outcome.squares / max(float(self._usual[found.objective.channel].sum()), 1.0)

    def time_grid(
        self, histories: Recordings, sides: np.ndarray | None = None, drive: Recordings | None = None
    ) -> TimeGrid:
        """The histories as steps, with a guess of what they show in each one's first row."""
        time = self.model.scales.time
        longest = int(np.diff(histories.bounds).max())
        step = float(np.median(np.diff(histories.t))) if longest > 1 else time
        stride = int(min(longest / _FEWEST_TO_THIN, _LONGEST_ROW * time / step))
        time_grid = lay_out(
            histories, stride * step * (stride > 1), max(_LONGEST_ROW * time, min(1.5 * step, time)), sides, drive
        )
        guess = time_grid.guess.copy()
        guess[time_grid.recordings.first] = first_readings(self.model, histories, sides)
        return replace(time_grid, guess=guess)

    def objective(self, time_grid: TimeGrid, windows: Windows, mesh: np.ndarray) -> Likelihood:
        shots = Shots(self.kernels, time_grid, windows, mesh, time_grid.counts > 0, free_starts=True)
        return self._compared(shots)

    def fit_state(self, time_grid: TimeGrid, weights: np.ndarray, seed: int) -> StateFit:
        recordings, time = time_grid.recordings, self.model.scales.time
        values = np.pad(weights, (0, len(recordings) * self.kernels.owns))
        if drift := self.model.sensors.drift:
            clocks = self.model.packing.unknowns(len(recordings)).columns[CLOCK]
            values[clocks] = drift.clocks(recordings.t[recordings.last])
        if faint := with_faint_bodies(self, time_grid, values, seed):
            return faint
        starts: np.ndarray = self._guesses(time_grid, weights, seed)
        mesh = coarsest(time_grid.steps, self.model.stable_step(weights))
        elapsed = recordings.t - recordings.t[recordings.first][recordings.owner]
        horizon = (_FIRST_HORIZON if starts.shape[1] > 1 else _DECIDING_HORIZON / 2) * time
        if self.model.nearly_linear:  # a short stretch would leave its slow modes free to go far astray
            starts, horizon = 0 * starts[:, :1], np.inf
        while True:
            stops = recordings.first + np.add.reduceat(elapsed <= horizon, recordings.first)
            if starts.shape[1] > _GUESSES:
                objective = self._side_by_side(time_grid, stops, starts.shape[1], mesh)
                losses = objective.by_window(
                    objective(Point(values, starts.reshape(-1, starts.shape[2]))).residuals ** 2
                )
                starts = np.take_along_axis(starts, np.argsort(losses.reshape(starts.shape[:2]))[:, :_GUESSES, None], 1)
            point = Point(values, starts.reshape(-1, starts.shape[2]))
            found = self.fitted(self._side_by_side(time_grid, stops, starts.shape[1], mesh), point)
            whole, mesh = horizon >= elapsed.max(), found.mesh
            if starts.shape[1] == 1 and len(recordings) == 1 and (whole or horizon >= _DECIDING_HORIZON * time):
                found = self._with_own(found, whole)
            values = found.outcome.point.values
            starts = found.outcome.point.starts.reshape(len(recordings), -1, self.model.size)
            if whole and starts.shape[1] == 1:
                return self._in_the_turn_read(found)
            if starts.shape[1] > 1 and (whole or horizon >= _DECIDING_HORIZON * time):
                # Guesses come in order of promise, and a later one must be clearly better.
                losses = found.objective.by_window(found.outcome.residuals**2).reshape(starts.shape[:2])
                best = np.argmax(losses <= 1.05 * losses.min(axis=1, keepdims=True) + 1, axis=1)
                starts = starts[np.arange(len(best)), best, None]
            else:
                horizon *= thresholds.GROWTH

    def fitted(self, objective: Likelihood, point: Point, own: np.ndarray | None = None) -> StateFit:
        """With the starts fitted, on a mesh that is fine enough."""
        for again in (False, True):
            path = resolved(objective.shots, point, self.step_tolerance)
            if path.shots is not objective.shots:
                objective = self._compared(path.shots)
            elif again:
                break
            outcome = fit_starts(objective, objective.along(path), _ROUNDS)
            point = outcome.point
        return StateFit(objective, outcome, np.zeros(0, int) if own is None else own)

    def refined(self, found: StateFit, columns: np.ndarray, steps: int) -> Outcome:
        """By the trainer's steps on the start and these of the history's own weights, which follow a curved valley."""
        precision = self.own_precision()[columns - self.model.packing.size]
        freedom = Freedom(columns, precision, np.full(len(columns), -np.inf), True)
        problem = Joint(found.objective, freedom, thresholds.SETTLED / max(found.objective.size, 1))
        return converge(problem, found.outcome, _FIRST_DAMPING, steps)

    def evidence(self, objective: Likelihood, before: np.ndarray, after: np.ndarray) -> float:
        """For the residuals `after`."""
        return Noise(after, objective.channel, self.variance_of(after)).evidence(before, after)

    def variance_of(self, residuals: np.ndarray) -> float:
        """A history cannot show that it is quieter than any recording of training was, and a short one shows little."""
        least = self.experience.quietest**2 if len(residuals) >= _FEWEST_FOR_NOISE else 1.0
        return max(least, float(np.mean(residuals**2)))

    def jumps(self, found: StateFit) -> list[int]:
        """The rows after which the state follows the model again, if it jumped in a way that stands out."""
        objective, residuals, least = found.objective, found.outcome.residuals, self.experience.quietest**2
        # What the model missed in training, it will miss in a history too. Chaos magnifies that until it looks sudden.
        pattern = float(self._usual[objective.channel].sum()) - objective.size
        expected = least * (objective.size + price_of_jump(objective) + (1 + least_share(1)) * pattern)
        if self.experience.chaotic or found.outcome.squares < expected:
            return []
        jacobian = objective.jacobian(found.outcome, found.own)
        left = objective.dense(jacobian, True).without_starts(1e-9)[0]
        options = likeliest_jumps(objective, residuals, left, jacobian.by_starts, least)
        return next((sorted(own.rows) for own in options if own.stand_out(objective)), [])

    def own_precision(self) -> np.ndarray:
        """Of the prior on a history's own weights: as they scattered in training, or else as the model declares."""
        unknowns, spread = self.model.packing.unknowns(1), self.experience.own_spread
        declared = unknowns.precision[unknowns.own[0]]
        return declared if spread is None else np.where(spread > 0, spread.clip(1e-12) ** -2, declared)

    def _with_own(self, found: StateFit, whole: bool) -> StateFit:
        """Fits the history's own zeros and phases, where training needed them or the rule now asks for them."""
        unknowns, spread, objective = self.model.packing.unknowns(1), self.experience.own_spread, found.objective
        if spread is None:
            return found
        parts = [part for part in unknowns.parts if part.role.block == "recording"]
        # Until what training needed has been fitted, any other part would seem to help.
        for part in sorted(parts, key=lambda part: not spread[part.columns - unknowns.weights].any()):
            places = part.columns - unknowns.weights
            needed = spread[places].any()
            # A phase means nothing without its force.
            shared = [p for p in unknowns.parts if p.role.group == part.role.group and p is not part]
            acts = not shared or any(found.outcome.point.values[own.columns].any() for own in shared)
            suspect = self.surprise(found) > 1 + penalty(len(places)) / max(objective.size, 1)
            if not (needed or (suspect and acts and part.role.group != OWN)):
                continue
            columns = np.union1d(found.own, part.columns)
            outcome = self.refined(found, columns, _ROUNDS)
            values = found.outcome.point.values.copy()
            values[part.columns] = 0
            without = found.outcome
            if not needed and found.outcome.point.values[part.columns].any():
                without = fit_starts(objective, objective(Point(values, outcome.point.starts)), _ROUNDS)
            # A zero that was never seen to move needs strong evidence, since a real rig fits no model exactly.
            strong = thresholds.OWN_ZERO * penalty(len(places))
            if needed or self.evidence(objective, without.residuals, outcome.residuals) > strong:
                found = replace(found, outcome=outcome, own=columns)
            else:
                found = replace(found, outcome=without)
        return found

    def _in_the_turn_read(self, found: StateFit) -> StateFit:
        """An angle fits as well a whole turn away, but a forecast is to go on from where the readings end."""
        objective, model, point = found.objective, self.model, found.outcome.point
        starts, readings = point.starts.copy(), objective.shots.time_grid.recordings.values
        for angle in np.flatnonzero(periods := model.blueprint.periods):
            own = np.flatnonzero(objective.channel == angle)
            last = own[np.diff(objective.window[own], append=-1) != 0]
            center, scale = model.reading_center[angle], model.reading_scale[angle]
            ahead = center + scale * found.outcome.path.states[objective.place[last], angle]
            turns = np.nan_to_num(np.round((ahead - readings[objective.row[last], angle]) / periods[angle]))
            starts[objective.window[last], angle] -= turns * periods[angle] / scale
        return (
            replace(found, outcome=objective(Point(point.values, starts))) if (starts != point.starts).any() else found
        )

    def _compared(self, shots: Shots) -> Likelihood:
        time_grid = shots.time_grid
        targets = Targets(time_grid.recordings.values, np.sqrt(time_grid.counts) / self.noise, time_grid.sides)
        return SimulationError(shots, targets)

    def _side_by_side(self, time_grid: TimeGrid, stops: np.ndarray, guesses: int, mesh: np.ndarray) -> Likelihood:
        return self.objective(
            time_grid, Windows(time_grid.recordings.first, stops)[np.repeat(np.arange(len(stops)), guesses)], mesh
        )

    def _guesses(self, time_grid: TimeGrid, weights: np.ndarray, seed: int) -> np.ndarray:
        """[recordings, guesses, state], standardised."""
        model, firsts = self.model, time_grid.recordings.first
        known = (time_grid.guess[firsts] - model.reading_center) / model.reading_scale
        if model.encodes:
            inferred = self.kernels.encoded(weights, time_grid.histories(firsts, model.blueprint))
            known = np.where(time_grid.recordings.mask[firsts, : model.size], known, inferred)
        if np.isfinite(known).all():
            return known[:, None]
        return np.where(np.isfinite(known[:, None]), known[:, None], self.experience.visited[seed])

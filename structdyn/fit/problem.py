"""One model on one task: what an estimate is compared with, and how it moves to other windows."""

import functools
import threading
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from structdyn.core.recent import Recent
from structdyn.engines.choice import engine_named
from structdyn.fit import thresholds
from structdyn.fit.estimate import Estimate, Scope
from structdyn.fit.filtering.innovations import Innovations
from structdyn.fit.gauss_steps import Freedom, fit_starts
from structdyn.fit.horizons import HorizonSchedule
from structdyn.fit.likelihood import Likelihood, Outcome, Targets
from structdyn.fit.noise import chi_square_score
from structdyn.fit.regimes import Regime
from structdyn.fit.shooting.kernels import Kernels
from structdyn.fit.shooting.mesh import HOLDS, coarsest, finer
from structdyn.fit.shooting.shots import Point, Shots
from structdyn.fit.shooting.time_grid import TimeGrid, Windows
from structdyn.fit.task import Task
from structdyn.model.general import StateSpaceModel
from structdyn.model.probe import Prober
from structdyn.model.unknowns import Status

_WEIGHTS = 106
_ALL = 10**12  # residuals; a recording with constants of its own must never be left out


@dataclass(frozen=True)
class Effort:
    """The recipe's options."""

    jacobian_entries: int = 8_000_000
    tolerance: float = 2e-7
    patience: int = 5
    progress: float = 0.6
    decay: float = 1.0
    network_steps: int = 60


class Problem:
    def __init__(self, task: Task, model: StateSpaceModel, effort: Effort) -> None:
        self.task, self.model, self.effort, self.time_grid = task, model, effort, task.time_grid
        self.unknowns = model.packing.unknowns(len(task.time_grid.recordings))
        self.local = self.unknowns.local if self.unknowns.local.size else None
        most = effort.jacobian_entries // max(1, self.unknowns.size - self.unknowns.own.size + self._dense_own)
        self.schedule = HorizonSchedule(task, max(most, 4 * model.packing.size, _ALL * (self.local is not None)))
        self.pinned: np.ndarray | None = None  # [values] a combination of them that no fit may change
        self._objectives: Recent[Likelihood] = Recent(3)
        self.lock = threading.Lock()
        self.remembered: dict[bytes, Any] = {}  # see `rule.evidence_about`
        self.flexible = self.unknowns.having(Status.FLEXIBLE)
        self.pliable = self.unknowns.where(lambda role: role.pliable)
        self._precision = self.unknowns.precision * np.where(self.unknowns.of_parts(self.flexible), effort.decay, 1)

    @property
    def _dense_own(self) -> int:
        """How many of the recordings' own unknowns can be columns of a Jacobian."""
        return self.unknowns.own.size - sum(
            len(self.unknowns.columns[own.own])
            for own in self.model.variation.entries
            if self.unknowns.roles[own.own].status is not Status.OPTIONAL
        )

    @functools.cached_property
    def stated(self) -> tuple[np.ndarray, float] | None:
        """From `data.sigma`: each reading's factor, NaN where there is none, and the variance of a residual."""
        if (sigmas := self.time_grid.sigmas) is None:
            return None
        shares = sigmas / self.model.blueprint.channel_scale
        typical = float(np.exp(np.nanmean(np.log(np.where(self.time_grid.counts > 0, shares, np.nan)))))
        return typical / shares, typical**2

    @functools.cached_property
    def kernels(self) -> Kernels:
        settings = self.task.plan.settings
        engine = engine_named(settings.engine, ensemble=self.task.foresees_network and settings.seeds > 1)
        return Kernels(self.model, settings.precision == "float64", engine)

    @functools.cached_property
    def forecast_kernels(self) -> Kernels:
        """On the engine that a loaded model uses, since a forecast is no ensemble's step."""
        return self.kernels if self.kernels.engine is self.model.engine else Kernels(self.model)

    @functools.cached_property
    def prober(self) -> Prober:
        return Prober(self.model)

    def on_time_grid(self, time_grid: TimeGrid) -> "Problem":
        """The same on a time grid that holds other rows out. The horizons stay as they are."""
        other = Problem(replace(self.task, time_grid=time_grid), self.model, self.effort)
        other.kernels, other.prober = self.kernels, self.prober
        return other

    def first_estimate(self, seed: int) -> Estimate:
        weights = self.model.packing.initial(np.random.default_rng([self.task.plan.settings.seed, _WEIGHTS, seed]))
        kept = self.unknowns.having(Status.REQUIRED, Status.ASSUMED) | (
            self.flexible & (not self.model.parameters.has_polynomial)
        )
        point = Point(np.pad(weights, (0, self.unknowns.own.size)), np.zeros((0, self.model.size)))
        for name, values in zip(self.model.blueprint.columns.conditions, self.time_grid.conditions.T):
            point.values[self.unknowns.columns[self.model.variation.named(name).own]] = self.model.own_weight(
                name, values
            )
        nowhere, channels = Windows(np.zeros(0, int), np.zeros(0, int)), self.time_grid.counts.shape[1]
        mesh = np.ones(len(self.time_grid.steps), np.int16)
        return Estimate(point, kept, nowhere, "guess", -1, mesh, np.ones(channels), thresholds.FIRST_DAMPING)

    def has_network(self, estimate: Estimate) -> bool:
        return bool((estimate.kept & self.flexible).any())

    def regime(self, estimate: Estimate) -> Regime:
        small = bool(self.model.law) and self.task.survey.values <= thresholds.SHORT_TABLE
        return Regime.of(
            self.task.survey.clean, self.has_network(estimate), (estimate.kept & self.pliable).any(), small
        )

    def aim(self, estimate: Estimate) -> float:
        """A network's tolerance. Errors grow with time, so a short window must be followed more closely."""
        horizon = self.schedule.horizons[estimate.level] / self.model.scales.time
        return (
            self.effort.tolerance
            * self.model.parameters.tolerance
            * min(1.0, horizon / thresholds.FORECAST_HORIZON) ** 2
        )

    def tolerance(self, estimate: Estimate) -> float:
        """A loss that is good enough."""
        return self.aim(estimate) * self.regime(estimate).tolerance

    def precision(self, estimate: Estimate) -> np.ndarray:
        """Of each unknown's prior."""
        return self._precision * np.where(self.unknowns.free(self.pliable), estimate.restraint, 1)

    def freedom(self, estimate: Estimate) -> Freedom:
        columns = np.flatnonzero(self.unknowns.free(estimate.kept))
        lower, upper, fits_starts = self.unknowns.lower[columns], self.unknowns.upper[columns], self.task.fits_starts
        freedom = Freedom(columns, self.precision(estimate)[columns], lower, fits_starts, upper, self.local)
        if self.model.law and self.model.law.knowledge.priors:
            fitted = len(columns) + self.free_starts(estimate)
            freedom = replace(freedom, variance=lambda squares, size: self.variance(estimate, squares, size, fitted))
        return freedom if self.pinned is None else replace(freedom, pinned=self.pinned[columns])

    def with_levels(self, estimate: Estimate) -> tuple[Point, Freedom]:
        """The point and its freedom, with the levels of any random force appended."""
        freedom, levels, values = self.freedom(estimate), estimate.disturbance, estimate.point.values
        if not (count := len(levels)):
            return estimate.point, freedom
        more: dict[str, Any] = {"columns": len(values) + np.arange(count), "precision": 0.0, "pinned": 0.0}
        more |= {"lower": -thresholds.LEVEL_RANGE, "upper": thresholds.LEVEL_RANGE}
        arrays: dict[str, Any] = {
            name: np.append(own, np.broadcast_to(added, count))
            for name, added in more.items()
            if (own := getattr(freedom, name)) is not None
        }
        return Point(np.append(values, levels), estimate.point.starts), replace(freedom, **arrays)

    def free_starts(self, estimate: Estimate) -> int:
        """How many numbers the windows' starts are fitted by."""
        given = len(self.model.law.formulas.starts) if self.model.law else 0
        opening = int(np.isin(estimate.windows.starts, self.time_grid.openings).sum())
        return self.task.fits_starts * (estimate.point.starts.size - given * opening)

    def variance(self, estimate: Estimate, squares: float, size: int, fitted: int) -> float:
        """Of one residual. It is what `data.sigma` says, unless the residuals are clearly larger."""
        spare = max(size - fitted, size / 4, 1)
        found = max(squares / spare, self.tolerance(estimate), 1e-28)
        if self.stated and chi_square_score(squares / self.stated[1], spare) < thresholds.OVER_SIGMA:
            return self.stated[1]
        return found

    def typical_weights(self, estimate: Estimate) -> np.ndarray:
        """The model's weights. A constant that each recording has for itself is at their mean."""
        values, unknowns = estimate.point.values, self.unknowns
        weights, used = values[: unknowns.weights].copy(), self.used_recordings(estimate)
        for own in self.model.variation.entries:
            weights[unknowns.columns[own.weights][own.entry]] += values[unknowns.columns[own.own]][used].mean()
        return weights

    def used_recordings(self, estimate: Estimate) -> np.ndarray:
        met = np.unique(self.time_grid.recordings.owner[estimate.windows.starts])
        return met if len(met) else np.arange(self.unknowns.recordings)

    def objective(self, estimate: Estimate, held_out: bool = False) -> Likelihood:
        """With `held_out`, only held-out rows count."""
        arrays = estimate.windows.starts, estimate.windows.stops, estimate.mesh, estimate.emphasis, estimate.wild
        key = *arrays, estimate.strays, estimate.trust, estimate.disturbance, estimate.scope == "guess", held_out
        return self._objectives.get(key, lambda: self._objective(estimate, held_out))

    def _objective(self, estimate: Estimate, held_out: bool) -> Likelihood:
        time_grid = self.time_grid
        values, factors, sides = (
            time_grid.recordings.values,
            np.sqrt(time_grid.counts) * estimate.emphasis,
            time_grid.sides,
        )
        if estimate.trust.size:
            factors *= estimate.trust[time_grid.recordings.owner]
        if self.stated:
            factors *= np.nan_to_num(self.stated[0], nan=1.0)
        if estimate.scope == "guess":
            values = np.where(time_grid.recordings.mask & (sides == 0), values, time_grid.channel_guess)
            factors, sides = np.isfinite(values) * 1.0, np.zeros_like(sides)
        factors.flat[estimate.wild] = 0
        if len(estimate.strays):
            factors[np.isin(time_grid.recordings.owner, estimate.strays)] = 0
        if held_out:
            factors[~time_grid.held_out] = 0
        shots = Shots(self.kernels, time_grid, estimate.windows, estimate.mesh, factors != 0)
        if estimate.disturbance.size:
            return Innovations(shots, Targets(values, factors, sides), estimate.disturbance)
        return self.task.likelihood(shots, Targets(values, factors, sides))

    def wanted_residuals(self, estimate: Estimate) -> int:
        each = self.regime(estimate).residuals_per_unknown if self.local is None else _ALL
        return max(thresholds.FEWEST_RESIDUALS, each * int(self.unknowns.free(estimate.kept).sum()))

    def moved(self, estimate: Estimate, level: int, scope: Scope, seed: int, residuals: float) -> Estimate:
        """The same model on other windows."""
        windows = self.schedule.some(level, "all" if scope == "all" else "training", seed, residuals)
        return self.on_windows(estimate, windows, level, scope)

    def on_windows(
        self, estimate: Estimate, windows: Windows, level: int, scope: Scope, held_out: bool = False
    ) -> Estimate:
        windows = windows[~np.isin(self.time_grid.recordings.owner[windows.starts], estimate.strays)]
        windows = windows.cut_at(estimate.cuts)
        starts = self._starts(estimate, windows)
        estimate = replace(
            estimate, point=Point(estimate.point.values, starts), windows=windows, level=level, scope=scope
        )
        if not len(windows):
            return estimate
        estimate = self.meshed(estimate)
        if self.task.fits_starts and scope != "guess":
            estimate = self.with_starts_fitted(estimate, held_out)
        return self.measured(estimate, held_out)

    def with_starts_fitted(self, estimate: Estimate, held_out: bool = False) -> Estimate:
        objective = self.objective(estimate, held_out)
        return replace(estimate, point=fit_starts(objective, objective(estimate.point), 3).point)

    def measured(self, estimate: Estimate, held_out: bool = False) -> Estimate:
        objective = self.objective(estimate, held_out)
        return replace(estimate, loss=objective.loss(objective(estimate.point)))

    def meshed(self, estimate: Estimate) -> Estimate:
        """With a mesh that meets its step tolerance along its rollouts."""
        stable = coarsest(self.time_grid.steps, self.model.stable_step(estimate.point.values))
        weights = estimate.point.values[: self.model.packing.size]
        if estimate.disturbance.size and (self.prober.smooth(weights) != weights).any():
            # A filter's state is never quite at rest, so it does not show where dry friction holds it.
            stable = np.maximum(stable, coarsest(self.time_grid.steps, HOLDS * self.model.scales.time))
        if (stable > estimate.mesh).any():
            estimate = replace(estimate, mesh=np.maximum(estimate.mesh, stable))
        for _ in range(3 * (estimate.scope != "guess")):
            objective = self.objective(estimate)
            outcome = objective(estimate.point)
            mesh = finer(outcome.path, estimate.step_tolerance, on_track(objective, outcome))
            if np.array_equal(mesh, estimate.mesh):
                break
            estimate = replace(estimate, mesh=mesh)
        return estimate

    def track(self, estimate: Estimate) -> tuple[np.ndarray, np.ndarray]:
        """The time grid's rows that the windows cover, and the standardised readings there, without any offsets."""
        path = self.objective(estimate)(estimate.point).path
        return path.shots.rows, self.prober.readings(estimate.point.values[: self.model.packing.size], path.states)

    def guessed_starts(self, windows: Windows) -> np.ndarray:
        return (self.time_grid.guess[windows.starts] - self.model.reading_center) / self.model.reading_scale

    def _starts(self, estimate: Estimate, windows: Windows) -> np.ndarray:
        """Each window's start: where the estimate passes, or else from the first guess."""
        guess = (self.time_grid.guess - self.model.reading_center) / self.model.reading_scale
        if self.task.fits_starts and len(estimate.windows):
            rows, readings = self.track(estimate)
            sound = (np.abs(readings) < 1e3).all(axis=1)
            guess[rows[sound]] = readings[sound]
        return guess[windows.starts]


def on_track(objective: Likelihood, outcome: Outcome) -> np.ndarray:
    """For each of the objective's rows: whether its window is still near the data when it gets there."""
    return objective.shots.rows <= objective.last_on_track(1.0, outcome)[objective.shots.window]

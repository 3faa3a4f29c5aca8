"""A model straight from training, while its data are still at hand."""

from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from structdyn.data.smoothing import spread_out
from structdyn.engines.devices import in_step, workers
from structdyn.errors import StructdynError
from structdyn.fit import thresholds
from structdyn.fit.estimate import Estimate
from structdyn.fit.filtering.innovations import Innovations
from structdyn.fit.noise import Noise
from structdyn.fit.posterior import Posterior
from structdyn.fit.problem import Problem
from structdyn.fit.rule import Evidence, evidence_about, pattern_in
from structdyn.fit.stages.quantify import posterior
from structdyn.fit.state import Fit, SeedState, Trainer
from structdyn.fit.task import Task
from structdyn.inference.doubts import whereabouts
from structdyn.inference.experience import Experience
from structdyn.inference.forecaster import Forecaster, Member
from structdyn.inference.predictor import Predictor
from structdyn.inference.small_motion import amplitudes, friction_columns
from structdyn.model.drift import OWN_DRIFT
from structdyn.model.unknowns import CHANGING, Status

Track = tuple[np.ndarray, np.ndarray]  # rows of the time grid, and the standardised readings there

_VISITED = 64
_MOST_POINTS = 2048
MOST_WEIGHTS_WITH_ERRORS = 4000  # their covariance takes the square of this in memory


@dataclass(frozen=True)
class Trained:
    problem: Problem
    states: list[SeedState]
    seeds: np.ndarray  # those that did not fail; the rest is for these alone
    fits: list[Fit]
    members: list[Member]
    best: int  # the place in `seeds` of the one that stands for all
    tracks: list[Track]
    forecaster: Forecaster

    @property
    def task(self) -> Task:
        return self.problem.task

    @property
    def evidence(self) -> Evidence | None:
        """About the best seed."""
        return evidence_about(self.problem, self.fits[self.best].estimate) if self.members[self.best].errors else None

    @property
    def weights(self) -> np.ndarray:
        return np.stack([member.weights for member in self.members])

    @property
    def errors(self) -> dict[int, Posterior]:
        return {member.seed: member.errors for member in self.members if member.errors}

    def knowing(self, **changes: Any) -> "Trained":
        """With `changes` to the experience that forecasts draw on."""
        return replace(
            self,
            forecaster=_forecaster(
                self.problem, self.forecaster.predictor, replace(self.forecaster.experience, **changes)
            ),
        )


def member_of(problem: Problem, seed: int, estimate: Estimate, ensemble_weight: float = 1.0) -> Member:
    size = problem.model.packing.size
    errors = (
        posterior(evidence_about(problem, estimate)) if ensemble_weight and size <= MOST_WEIGHTS_WITH_ERRORS else None
    )
    return Member(seed, problem.typical_weights(estimate), errors, ensemble_weight)


def review(trainer: Trainer, states: list[SeedState], predictor: Predictor | None) -> Trained:
    """Follows each seed along its training data once more, to record what it has met and how sure it is."""
    sound = [state for state in states if state.failure is None]
    if not sound:
        raise StructdynError(
            f"Every seed failed in training; the first because {states[0].failure}. Try other settings in a new run."
        )
    problem = trainer.problem(states)
    if predictor is None or predictor.model is not problem.model:
        predictor = Predictor(problem.model, problem.prober)
    return _reviewed(problem, predictor, states, {state.seed: trainer.fit(state, problem) for state in sound}, [])


def reviewed_alone(problem: Problem, estimate: Estimate) -> Trained:
    """One fit that is no seed of a run."""
    state, fit = SeedState(0, problem.typical_weights(estimate)), Fit(estimate, estimate, estimate.loss)
    return _reviewed(problem, Predictor(problem.model, problem.prober), [state], {0: fit}, [])


def before_held_out(trained: Trained) -> Trained:
    """The fits as they were before they met the held-out data, with nothing that was learned from those.

    Their training losses stand in for the validation losses, so they also choose the best seed.
    """
    fits: dict[int, Fit] = {}
    for seed, fit in zip(trained.seeds.tolist(), trained.fits):
        if not any(np.array_equal(fit.validated.point.values, own.estimate.point.values) for own in fits.values()):
            fits[seed] = Fit(fit.validated, fit.validated, fit.validated.loss)
    unchanged = [
        member
        for member, fit in zip(trained.members, trained.fits)
        if fit.ensemble_weight == 1 and np.array_equal(fit.estimate.point.values, fit.validated.point.values)
        if fit.estimate.scope == fit.validated.scope
    ]
    return _reviewed(trained.problem, trained.forecaster.predictor, trained.states, fits, unchanged)


def _reviewed(
    problem: Problem, predictor: Predictor, states: list[SeedState], by_seed: dict[int, Fit], known: list[Member]
) -> Trained:
    model, time_grid, fits, seeds = (
        problem.model,
        problem.time_grid,
        list(by_seed.values()),
        np.array(list(by_seed)),
    )
    best = int(
        np.argmin(
            [np.nan_to_num(fit.validation_loss, nan=np.inf) if fit.ensemble_weight == 1 else np.inf for fit in fits]
        )
    )
    ready = {member.seed: member for member in known}

    def retraced(place: int) -> tuple[Member, Track | None]:
        seed, fit = int(seeds[place]), fits[place]
        member = ready.get(seed) or member_of(problem, seed, fit.estimate, fit.ensemble_weight)
        return member, problem.track(fit.estimate) if fit.ensemble_weight or place == best else None

    places, estimate = range(len(fits)), fits[best].estimate
    found = [own for first in places[:: workers()] for own in in_step(retraced, places[first : first + workers()])]
    members, followed = [member for member, _ in found], {i: track for i, (_, track) in enumerate(found) if track}
    tracks = [followed.get(i, followed[best]) for i in range(len(fits))]

    picks = [np.resize(spread_out(np.arange(len(rows)), _MOST_POINTS), _MOST_POINTS) for rows, _ in tracks]
    visited = np.nan_to_num(np.stack([track[pick] for (_, track), pick in zip(tracks, picks)]))
    rows = tracks[best][0][time_grid.steps[tracks[best][0]] > 0]
    step = float(np.quantile(time_grid.steps[rows] / estimate.mesh[rows], 0.25))
    experience = Experience(
        float(problem.schedule.horizons[estimate.level]),
        min(1.05 * max(step, 0.05 * model.scales.time), model.stable_step(members[best].weights)),
        fits[best].validation_loss,
        estimate.emphasis,
        _by_seed(visited[:, spread_out(np.arange(_MOST_POINTS), _VISITED)], seeds, len(states)),
        np.zeros(0),
        *_noise(problem, estimate),
        limits=problem.task.sighted.screened.found.limits if problem.task.measured else None,
        own_spread=_own_spread(problem, estimate),
        ensemble_weights=_by_seed(np.array([fit.ensemble_weight for fit in fits]), seeds, len(states)),
        chaotic=estimate.level < problem.schedule.top,
        best=int(seeds[best]),
        kept=[part.name for part, on in zip(problem.unknowns.parts, estimate.kept) if on],
    )
    if members[best].errors:
        experience = replace(experience, spare=evidence_about(problem, estimate).spare)
    if estimate.disturbance.size:
        experience = _with_disturbance(problem, estimate, experience)
    elif problem.task.measured:
        experience = _with_shortcomings(problem, estimate, experience)
    if estimate.trust.size:
        quietest = noise_by_recording(problem, estimate, experience).min(axis=0) / experience.noise
        experience = replace(experience, quietest=float(quietest[problem.task.seen].min()))
    forecaster, weights = _forecaster(problem, predictor, experience), np.stack([member.weights for member in members])
    met = predictor.lift(weights, model.reading_center + model.reading_scale * visited, model.rates)
    inputs = time_grid.source.inputs
    met = whereabouts(
        forecaster, weights, met, np.resize([inputs.min(axis=0), inputs.max(axis=0)], (_MOST_POINTS, inputs.shape[1]))
    )
    region = _by_seed(np.stack([met.min(axis=1), met.max(axis=1)], axis=1), seeds, len(states))
    return Trained(problem, states, seeds, fits, members, best, tracks, forecaster).knowing(region=region)


def _with_disturbance(problem: Problem, estimate: Estimate, experience: Experience) -> Experience:
    """What the fit leaves is then the force's doing, and the sensors' noise is one of its levels."""
    objective = cast(Innovations, problem.objective(estimate))
    fitted = len(problem.with_levels(estimate)[1].columns) * (not problem.has_network(estimate))
    strengths, sizes = objective.sizes(objective(estimate.point), fitted + problem.free_starts(estimate))
    channels = objective.filter.channels
    counts = problem.time_grid.counts[objective.row, objective.channel]
    factors = np.bincount(objective.channel, objective.factors / np.sqrt(counts), channels[-1] + 1)[channels]
    sizes = (
        sizes
        * np.bincount(objective.channel, minlength=channels[-1] + 1)[channels].clip(1)
        / np.where(factors > 0, factors, 1)
    )
    noise = np.full(len(estimate.emphasis), np.exp(np.log(sizes).mean()))
    noise[channels] = sizes
    return replace(experience, noise=noise, misfit=0 * noise, disturbance=strengths)


def _with_shortcomings(problem: Problem, estimate: Estimate, experience: Experience) -> Experience:
    assert experience.noise is not None and experience.misfit is not None
    model, objective, recordings = problem.model, problem.objective(estimate), problem.time_grid.recordings
    outcome, shares = objective(estimate.point), (experience.misfit / experience.noise.clip(1e-300)) ** 2
    if shares[model.blueprint.measured].mean() > thresholds.MOSTLY_STRUCTURE:  # which may only be the noise's colour
        noise = Noise(outcome.residuals[: objective.size], objective.channel, 1.0)
        experience = replace(experience, patterned=bool(pattern_in(objective, noise) > thresholds.MOSTLY_STRUCTURE))
    if not len(friction_columns(model, estimate.point.values)):
        return experience
    t, owner, states = recordings.t[objective.shots.rows], recordings.owner[objective.shots.rows], outcome.path.states
    faintest = min(amplitudes(model, t[owner == own], states[owner == own]).min() for own in set(owner))
    return replace(experience, faintest=float(faintest))


def _own_spread(problem: Problem, estimate: Estimate) -> np.ndarray:
    """What a new history's own weights can be expected to be, in size."""
    unknowns, model, values = problem.unknowns, problem.model, estimate.point.values
    spread = np.sqrt(np.mean(values[unknowns.own] ** 2, axis=0) * 2)
    if drift := model.sensors.drift:
        places = np.isin(unknowns.own[0], unknowns.columns[OWN_DRIFT])
        spread[places] = drift.own_spread(model.packing.unpack(values[: model.packing.size]))
    used, variation = problem.used_recordings(estimate), model.variation
    for own in variation.entries:
        columns, role = unknowns.columns[own.own], unknowns.roles[own.own]
        scatter = 2 * values[columns][used].std() * (role.status is not Status.HELD)
        if role.status is Status.REQUIRED:  # a few recordings say little of the next one
            size = abs(values[columns][used].mean() - model.own_weight(own.label, 0.0))
            scatter = np.hypot(scatter, (size or 1.0) / len(used))
        drifted = values[unknowns.columns[CHANGING]][variation.drifting.index(own)] if own in variation.drifting else 0
        spread[np.isin(unknowns.own[0], columns)] = np.hypot(scatter, 2 * drifted)
    return spread


def noise_by_recording(problem: Problem, estimate: Estimate, experience: Experience) -> np.ndarray:
    """[recordings, channels], if it differs between them."""
    assert experience.noise is not None
    rows = np.bincount(
        problem.time_grid.recordings.owner[problem.objective(estimate).row], minlength=len(estimate.trust)
    )
    return experience.noise / estimate.trust / np.sqrt(np.average(estimate.trust**-2.0, axis=0, weights=rows))


def _forecaster(problem: Problem, predictor: Predictor, experience: Experience) -> Forecaster:
    settings = problem.task.plan.settings
    cures = settings.data if problem.task.measured else None
    return Forecaster(predictor, problem.forecast_kernels, experience, settings.solver, cures)


def _noise(problem: Problem, estimate: Estimate) -> tuple[np.ndarray, np.ndarray]:
    """[channels] each: how far single readings scatter about the fit, and how much of that is not noise."""
    objective, channels = problem.objective(estimate), len(estimate.emphasis)
    errors, counts = objective(estimate.point).errors, problem.time_grid.counts[objective.row, objective.channel]
    fitted = len(problem.freedom(estimate).columns) * (not problem.has_network(estimate))
    fitted += problem.free_starts(estimate)
    noise, misfit = np.full(channels, np.nan), np.full(channels, np.nan)
    for channel in np.unique(objective.channel):
        own = (objective.channel == channel) & (objective.sides == 0)
        if own.any():
            weighted = errors[own] * np.sqrt(counts[own])
            square = np.mean(weighted**2) / max(1 - fitted / objective.size, 0.25)
            structure = Noise(weighted, np.zeros(own.sum(), int), square).structure
            # Averaging has shrunk the noise of each row, but not what the model misses.
            misfit[channel] = np.sqrt(structure * square / counts[own].mean())
            noise[channel] = np.sqrt((1 - structure) * square + misfit[channel] ** 2)
    typical = float(np.exp(np.nanmean(np.log(noise.clip(1e-300)))))
    return np.where(np.isnan(noise), typical, noise), np.where(np.isnan(misfit), np.nanmean(misfit), misfit)


def _by_seed(values: np.ndarray, seeds: np.ndarray, count: int) -> np.ndarray:
    whole = np.zeros((count, *values.shape[1:]))
    whole[seeds] = values
    return whole

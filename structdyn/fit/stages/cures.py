"""Decides how far to trust each channel, each sample and each recording, by what the fit leaves of them."""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from structdyn.fit import thresholds
from structdyn.fit.estimate import Estimate
from structdyn.fit.minimise import minimise
from structdyn.fit.noise import Noise
from structdyn.fit.problem import Problem
from structdyn.fit.rule import Evidence, pattern_in, penalty
from structdyn.fit.stages.choose import choose

_NEIGHBOURS = 3  # on each side of a sample
_FEWEST_OF_A_RECORDING = 12  # residuals, to judge its noise by


def weigh(problem: Problem, estimate: Estimate) -> Estimate:
    """Trusts each channel by how well it can be fitted, as maximum likelihood would, and wild samples not at all."""
    regime = problem.regime(estimate)
    if estimate.disturbance.size:
        return _without_wild_innovations(problem, estimate)
    if regime.stops_by_validation or not (regime.ends_at_noise or problem.task.fits_starts):
        return estimate
    plain = replace(estimate, emphasis=np.ones_like(estimate.emphasis), trust=np.zeros(0), wild=np.zeros(0, int))
    objective, recordings = problem.objective(plain), problem.time_grid.recordings
    residuals, owner = objective(estimate.point).residuals[: objective.size].copy(), recordings.owner[objective.row]
    errors, wild = np.full(len(estimate.emphasis), np.nan), np.zeros(objective.size, bool)
    stated = np.isfinite(problem.stated[0]).any(axis=0) if problem.stated else np.zeros(len(errors), bool)
    trust, uneven = np.ones((len(recordings), len(errors))), problem.task.cures_uneven_noise
    if uneven := uneven and len(recordings) > 1:  # a misfit is no noise to weigh by
        uneven = pattern_in(objective, Noise(residuals, objective.channel, 1.0)) < thresholds.MOSTLY_STRUCTURE
    for channel in range(len(errors)):
        own = np.flatnonzero(objective.channel == channel)
        if len(own) >= max(thresholds.SAMPLES_TO_JUDGE_NOISE * len(estimate.windows), 4 * _NEIGHBOURS):
            if uneven and not stated[channel]:
                sound = own[~_wild(residuals[own])]
                trust[:, channel] = _trust(residuals[sound], owner[sound], len(recordings))
                residuals[own] *= trust[owner[own], channel]
            wild[own] = _wild(residuals[own]) & problem.task.cures_glitches
            errors[channel] = np.sqrt(np.mean(residuals[own][~wild[own]] ** 2)) or np.nan
    emphasis = np.ones(len(errors))
    if (judged := np.isfinite(errors) & ~stated).any():
        typical = problem.stated[1] ** 0.5 if problem.stated else np.exp(np.log(errors[judged]).mean())
        limit = np.inf if problem.stated else thresholds.EMPHASIS_RANGE
        emphasis[judged] = np.clip(typical / errors[judged], 1 / limit, limit)
    places = np.ravel_multi_index((objective.row[wild], objective.channel[wild]), problem.time_grid.counts.shape)
    elsewhere = estimate.wild[~np.isin(estimate.wild // len(errors), objective.shots.rows)]
    estimate = replace(estimate, emphasis=emphasis, wild=np.union1d(places, elsewhere))
    return replace(estimate, trust=trust if (trust != 1).any() else plain.trust)


def _without_wild_innovations(problem: Problem, estimate: Estimate) -> Estimate:
    """The channels' noise is among the levels that are fitted."""
    objective = problem.objective(estimate)
    residuals, wild = objective(estimate.point).residuals, np.zeros(objective.size, bool)
    for own in (objective.channel == channel for channel in np.unique(objective.channel)):
        wild[own] = problem.task.cures_glitches and own.sum() >= 4 * _NEIGHBOURS and _wild(residuals[own])
    places = np.ravel_multi_index((objective.row[wild], objective.channel[wild]), problem.time_grid.counts.shape)
    return replace(estimate, wild=np.union1d(places, estimate.wild)) if wild.any() else estimate


def _trust(residuals: np.ndarray, owner: np.ndarray, recordings: int) -> np.ndarray:
    """[recordings]. One that the model follows less well is no noisier for that, so its jitter must be larger too."""
    counts, trust = np.bincount(owner, minlength=recordings), np.ones(recordings)
    if len(met := np.flatnonzero(counts >= _FEWEST_OF_A_RECORDING)) < 2:
        return trust
    whole, jitter = (
        np.bincount(owner, own**2, recordings)[met] / counts[met] + 1e-300
        for own in (residuals, np.pad(np.diff(residuals, 4), 2) * _inside(owner))
    )
    quietest, counts = np.argmin(jitter), counts[met]
    ratios = np.minimum(whole / whole[quietest], jitter / jitter[quietest]).clip(1, thresholds.EMPHASIS_RANGE**4)
    typical = np.exp(np.average(np.log(ratios), weights=counts))
    evidence = counts.sum() * np.log(np.average(ratios, weights=counts) / typical)  # Bartlett's
    if evidence > thresholds.OWN_ZERO * penalty(len(met) - 1) and ratios.max() > thresholds.UNEVEN**2:
        trust[met] = np.sqrt(typical / ratios)
    return trust


def _inside(owner: np.ndarray) -> np.ndarray:
    return np.pad(owner[4:] == owner[:-4], 2)


def _wild(residuals: np.ndarray) -> np.ndarray:
    """Samples far from the fit while their neighbours are not. Motion that the model misses is missed by them all."""
    around = np.sort(
        np.abs(sliding_window_view(np.pad(residuals, _NEIGHBOURS, "reflect"), 2 * _NEIGHBOURS + 1)), axis=1
    )
    typical = np.quantile(np.abs(residuals), 0.9) / 1.645  # as for normal errors
    return np.abs(residuals) > thresholds.WILD * np.maximum(typical, around[:, _NEIGHBOURS])


def leave_out_stray(problem: Problem, evidence: Evidence, finally_: bool) -> Evidence:
    """Drops the recording that fits worst, if the others then agree far better with each other than it does."""
    estimate = evidence.estimate
    if not problem.task.cures_strays or evidence.noise.structure < thresholds.MOSTLY_STRUCTURE / 2:
        return evidence
    motion, noise = _unexplained(problem, estimate)
    met = np.flatnonzero(np.isfinite(motion))
    if len(met) < max(3, 2 * len(estimate.strays) + 2):
        return evidence
    worst = int(np.nanargmax(motion))
    others = met[met != worst]
    if motion[worst] < 2 * np.median(motion[others]):
        return evidence
    stays = problem.time_grid.recordings.owner[estimate.windows.starts] != worst
    point = replace(estimate.point, starts=estimate.point.starts[stays])
    trial = replace(estimate, strays=np.append(estimate.strays, worst), windows=estimate.windows[stays], point=point)
    other = choose(problem, minimise(problem, trial, roughly=not finally_), finally_)
    # The suspect gets its own starts and zeros before it is judged.
    own = problem.unknowns.in_block("recording") & estimate.kept
    alone = replace(estimate.point, values=other.estimate.point.values, starts=estimate.point.starts[~stays])
    suspect = replace(other.estimate, strays=estimate.strays, windows=estimate.windows[~stays], point=alone)
    suspect = minimise(problem, replace(suspect, kept=own), roughly=True, most=5)
    after = np.nanmedian(_unexplained(problem, other.estimate)[0])
    disagrees = _unexplained(problem, suspect)[0][worst] > thresholds.STRAY * max(after, np.nanmedian(noise) / 3)
    return other if disagrees and after < np.median(motion[others]) / 2 + np.nanmedian(noise) / 10 else evidence


def _unexplained(problem: Problem, estimate: Estimate) -> tuple[np.ndarray, np.ndarray]:
    """For each recording, the mean square of its residuals that neighbours share, and the rest; NaN if unused."""
    objective, recordings = problem.objective(estimate), problem.time_grid.recordings
    order = np.argsort(objective.channel, kind="stable")
    residuals, owner = objective(estimate.point).residuals[order], recordings.owner[objective.row[order]]
    counts = np.bincount(owner, minlength=len(recordings)).astype(float)
    counts[counts == 0] = np.nan
    shared = np.bincount(owner, residuals * np.roll(residuals, 1), len(recordings)).clip(0) / counts
    return shared, np.bincount(owner, residuals**2, len(recordings)) / counts - shared

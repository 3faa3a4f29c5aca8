"""Tries values that no gradient leads to: a periodic force's frequency, a long delay, a limit, a hold or a grip."""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from structdyn.fit import thresholds
from structdyn.fit.estimate import Estimate
from structdyn.fit.minimise import minimise
from structdyn.fit.problem import Problem
from structdyn.fit.rule import Evidence, evidence_between, penalty
from structdyn.fit.shooting.shots import Point
from structdyn.fit.stages.choose import choose, with_parts
from structdyn.fit.stages.curves import with_curves
from structdyn.model.unknowns import CORE, Status

_MOST_RECORDINGS = 20  # whose spectra are added up
_PADDING = 8
_LINE_SURROUND = 30  # steps of the spectrum on each side


def search(problem: Problem, evidence: Evidence, finally_: bool) -> Evidence:
    if problem.task.out_of_time:
        return evidence
    first = evidence.estimate.level == 0
    if first and evidence.noise.structure * evidence.estimate.loss > thresholds.LONG_DELAY_LOSS:
        evidence = _limit(problem, _delay(problem, evidence))
    if evidence.noise.structure:
        evidence = _grip(problem, evidence)
    coarse = problem.task.survey.step > thresholds.HOLD_MATTERS * problem.model.scales.time
    if coarse and (first or (finally_ and evidence.estimate.scope == "training")):
        evidence = _switch(problem, evidence, finally_)
    if evidence.noise.structure > 0 or finally_:
        found = tune(problem, evidence, Status.OPTIONAL)
        evidence = choose(problem, found, finally_) if found else evidence
    return evidence if finally_ and evidence.estimate.scope == "training" else with_curves(problem, evidence, finally_)


def tune(problem: Problem, evidence: Evidence, status: Status) -> Estimate | None:
    """A fit with a periodic force of this `status` in it, if the rule would keep one."""
    unknowns, estimate = problem.unknowns, evidence.estimate
    for role, place in unknowns.searched("frequency"):
        group = unknowns.in_group(role.group)
        shared = group & ~unknowns.in_block("recording")
        forced = (shared & unknowns.having(Status.REQUIRED)).any() and estimate.level <= 1
        if not forced and ((estimate.kept & group).any() or not (shared & unknowns.having(status)).any()):
            continue
        # Any of so many frequencies could have stood out by chance.
        searching = 2 * np.log(evidence.size)
        options: list[tuple[float, int, Evidence, np.ndarray]] = []
        without = replace(_with(estimate, np.flatnonzero(unknowns.of_parts(group)), 0.0), kept=estimate.kept & ~group)
        for frequency in _peaks(problem, without):
            tuned = Evidence(problem, _with(without, place, frequency), tuned=True)
            for kept in (estimate.kept | shared, estimate.kept | (group & tuned.present)):
                options.append((tuned.worth(tuned.estimate.kept, kept) - searching, len(options), tuned, kept))
        if options and (forced or max(options)[0] > 0):
            *_, tuned, kept = max(options)
            if not (forced or tuned.stands_out(kept, group, above_colour=True)):
                continue
            trial = with_parts(problem, tuned, kept, roughly=True)
            price = 0 if forced else searching + tuned.penalty_of(estimate.kept, kept)
            if evidence_between(problem, estimate, trial) > price:
                return trial
    return None


def with_shafts_angles(problem: Problem, estimate: Estimate) -> Estimate:
    """A link that goes over the top spins as a motor's shaft does, but could not be followed without its harmonics."""
    unknowns = problem.unknowns
    harmonics = unknowns.in_group(CORE) & unknowns.where(lambda role: role.mimics)
    if not (harmonics & ~estimate.kept).any():
        return estimate
    richer = minimise(problem, replace(estimate, kept=estimate.kept | harmonics), roughly=True)
    return richer if estimate.loss > thresholds.HOPELESS * richer.loss else estimate


def _delay(problem: Problem, evidence: Evidence) -> Evidence:
    best = estimate = evidence.estimate
    for role, places in problem.unknowns.searched("delay"):
        kept = estimate.kept | problem.unknowns.in_group(role.group)
        for delay in thresholds.DELAYS:
            trial = replace(_with(estimate, places, delay), kept=kept)
            trial = minimise(problem, trial, roughly=True, most=6, rival=best.loss)
            if (
                trial.loss < best.loss
                and evidence_between(problem, best, trial)
                > evidence.penalty_of(estimate.kept, kept) + thresholds.ADMISSION
            ):
                best = trial
            if not problem.model.n and trial.loss >= estimate.loss:  # only a swing could come back into phase
                break
    return evidence if best is estimate else choose(problem, best, finally_=False)


def _limit(problem: Problem, evidence: Evidence) -> Evidence:
    """A limit beyond all the inputs has no gradient, so one is tried that cuts some of them off."""
    estimate = evidence.estimate
    for role, places in problem.unknowns.searched("limit"):
        for part, place in zip(np.flatnonzero(problem.unknowns.in_group(role.group)), places):
            if role.status is not Status.OPTIONAL or estimate.kept[part]:
                continue
            kept = estimate.kept | (np.arange(len(estimate.kept)) == part)
            trial = replace(_with(estimate, place, thresholds.FIRST_CUT), kept=kept)
            trial = minimise(problem, trial, roughly=True, most=thresholds.NETWORK_STEPS, rival=estimate.loss)
            estimate = (
                trial if evidence_between(problem, estimate, trial) > penalty(1) + thresholds.ADMISSION else estimate
            )
    return evidence if estimate is evidence.estimate else choose(problem, estimate, finally_=False)


def _grip(problem: Problem, evidence: Evidence) -> Evidence:
    estimate, trial = evidence.estimate, gripped(problem, evidence.estimate)
    if trial and evidence_between(problem, estimate, trial) > penalty(np.sum(trial.kept & ~estimate.kept)):
        return choose(problem, trial, finally_=False)
    return evidence


def gripped(problem: Problem, estimate: Estimate) -> Estimate | None:
    """Where a motion has died away, the slope by a grip of zero is that of a resonance. So a firm grip is tried."""
    unknowns = problem.unknowns
    for role, _ in unknowns.searched("grip"):
        group = unknowns.in_group(role.group) & unknowns.having(Status.OPTIONAL)
        if group.any() and not (estimate.kept & group).any() and _rests(problem, estimate):
            trial = _with(estimate, unknowns.of_parts(group), thresholds.FIRST_GRIP)
            trial = problem.meshed(replace(trial, kept=estimate.kept | group))
            return minimise(problem, trial, roughly=True, most=thresholds.NETWORK_STEPS, rival=estimate.loss)
    return None


def _rests(problem: Problem, estimate: Estimate) -> bool:
    speeds = np.abs(problem.track(estimate)[1][:, problem.model.layout.rates]).max(axis=1)
    return bool(np.mean(speeds < thresholds.STILL) > thresholds.RESTS)


def _switch(problem: Problem, evidence: Evidence, finally_: bool) -> Evidence:
    """Whether each input is held between its samples. That looks much like a delay of half a sample."""
    unknowns, half = problem.unknowns, 0.5 * problem.task.survey.step / problem.model.scales.time
    delays = [(unknowns.in_group(role.group), places) for role, places in unknowns.searched("delay")]
    for _, places in unknowns.searched("switch"):
        for index, place in enumerate(places):
            estimate = evidence.estimate
            delayed = [own[index] for group, own in delays if estimate.kept[group][index]]
            # In plenty of data a held input would have shown as a delay.
            if not delayed and (not evidence.noise.structure or evidence.size > 10 * thresholds.FEWEST_RESIDUALS):
                continue
            values, held = estimate.point.values.copy(), estimate.point.values[place] > 0.5
            values[place] = not held
            values[delayed] += half if held else -half
            trial = minimise(problem, replace(estimate, point=Point(values, estimate.point.starts)), True, most=2)
            if delayed and trial.loss > thresholds.HOPELESS * estimate.loss:
                continue
            trial = minimise(problem, trial, not finally_, rival=estimate.loss)
            if evidence.noise.structure > thresholds.MOSTLY_STRUCTURE and trial.loss >= estimate.loss:
                continue  # a pattern hides so fine a matter, and choosing anew would cost much
            other = choose(problem, trial, finally_)
            if (
                evidence_between(problem, estimate, other.estimate)
                > evidence.penalty_of(estimate.kept, other.estimate.kept) + thresholds.UNDECIDED
            ):
                evidence = other
    return evidence


def _with(estimate: Estimate, places: np.ndarray, value: float) -> Estimate:
    values = estimate.point.values.copy()
    values[places] = value
    return replace(estimate, point=Point(values, estimate.point.starts))


def _peaks(problem: Problem, estimate: Estimate) -> list[float]:
    """The strongest lines in the residuals' spectrum, in radians a time scale."""
    objective, recordings = problem.objective(estimate), problem.time_grid.recordings
    residuals, owner = objective(estimate.point).residuals, recordings.owner[objective.row]
    t, step = recordings.t[objective.row] - recordings.t[recordings.first][owner], np.median(problem.time_grid.steps)
    if step <= 0:
        return []
    bins = np.round(t / step).astype(int)
    length = 1 << int(min(_PADDING * (bins.max() + 1), max(2**18, 2 * bins.max()))).bit_length()
    power = np.zeros(length // 2 + 1)
    for recording in np.argsort(-np.bincount(owner))[:_MOST_RECORDINGS]:
        for channel in np.unique(objective.channel):
            own = np.flatnonzero((owner == recording) & (objective.channel == channel))
            power += np.abs(np.fft.rfft(np.bincount(bins[own], residuals[own], 1), length)) ** 2
    width = -(-length // (bins.max() + 1))
    peaks: list[float] = []
    power[: int(thresholds.FEWEST_CYCLES * width)] = 0
    power *= ~_driven_at(problem, length, step, width)
    while len(peaks) < thresholds.FREQUENCIES and power.any():
        peak = int(np.argmax(power))
        peaks.append(2 * np.pi * peak / (length * step) * problem.model.scales.time)
        power[max(0, peak - 3 * width) : peak + 3 * width] = 0
    return peaks


def _driven_at(problem: Problem, length: int, step: float, width: int) -> np.ndarray:
    """Where an input's spectrum has a line. Under an input that repeats, so does every error of the model."""
    recordings, lines = problem.time_grid.recordings, np.zeros(length // 2 + 1, bool)
    longest = recordings.take([int(np.argmax(recordings.durations))])
    for u in longest.inputs.T:
        signal = np.interp(np.arange(longest.t[0], longest.t[-1], step), longest.t, u - u.mean())
        power = np.abs(np.fft.rfft(signal * np.hanning(len(signal)), length))[::width] ** 2
        around = np.median(
            sliding_window_view(np.pad(power, _LINE_SURROUND, "reflect"), 2 * _LINE_SURROUND + 1), axis=1
        )
        found = np.convolve(power > thresholds.LINE * around, np.ones(3), "same") > 0
        lines |= found[np.minimum(np.round(np.arange(len(lines)) / width).astype(int), len(found) - 1)]
    return lines

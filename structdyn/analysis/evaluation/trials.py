"""Forecasts of the held-out data. Each case is one run or tail, forecast over all its length from what comes before.

Everything here takes a `sealed` model, which knows nothing of those data.
"""

from dataclasses import dataclass, replace

import numpy as np

from structdyn.analysis.evaluation.baseline import Case
from structdyn.analysis.evaluation.trained import Trained, noise_by_recording
from structdyn.data.angles import shortest
from structdyn.data.recordings import Recordings
from structdyn.data.smoothing import spread_out
from structdyn.engines.devices import side_by_side
from structdyn.errors import InputError
from structdyn.fit.shooting.time_grid import TimeGrid
from structdyn.inference.doubts import summed_up
from structdyn.inference.forecaster import Forecast, Member

MOST_ROWS = 4000  # of a case's future that are scored, from all over it; and of its history that are shown
_CASES_FOR_ALL_SEEDS = 8  # any others are forecast by one seed, which is far quicker and only a little worse
_NOISE_ALLOWANCE = 1.3  # times the noise's variance, which is itself only an estimate
_BY_CHANCE = 5.0  # standard errors of a mean square, of which many are looked at
_FEWEST_MISSES = 4
_SEEN_AFTER = 3.0  # time scales of a history that it takes to see a jump
_LEAST_SPREAD = 0.15  # of the data's: a tail that has nearly come to rest is no yardstick


@dataclass(frozen=True)
class Trial:
    """One case, forecast."""

    recording: int  # of the time grid
    whole: Case
    case: Case  # the same with fewer rows in a long future
    forecast: Forecast
    middle: np.ndarray
    variance: np.ndarray  # of the true motion
    misses: np.ndarray  # NaN where there is no reading to compare with

    @property
    def ahead(self) -> np.ndarray:
        return self.case.future.t - self.case.history.t[-1]


def tried(sealed: Trained, members: list[Member], time_grid: TimeGrid) -> list[Trial]:
    """The `members` on every case that `time_grid` holds out."""
    periods, forecaster = sealed.task.model.blueprint.channel_periods, sealed.forecaster.without_cures()
    cases = split(sealed, time_grid)[1]
    for_all = spread_out(np.array(list(cases), int), _CASES_FOR_ALL_SEEDS).tolist()
    alone = [members[min(sealed.best, len(members) - 1)]]

    def attempt(recording: int) -> Trial | None:
        case, future = cases[recording], cases[recording].future
        try:
            own = members if recording in for_all else alone
            if time_grid.conditions.size:
                own = [member.under(forecaster.model, time_grid.conditions[recording]) for member in own]
            forecast = forecaster.forecast(own, case.history, future.t, future.inputs)
        except InputError:  # too short a history
            return None
        rows = spread_out(np.arange(len(future.t)), MOST_ROWS)
        future, forecast = replace(future.spans(rows, rows + 1), bounds=np.array([0, len(rows)])), forecast.at(rows)
        middle, variance = summed_up(forecaster, forecast, noise=False)
        missed = misses_of(middle, future, periods)
        return Trial(recording, case, Case(case.history, future), forecast, middle, variance, missed)

    return [trial for trial in side_by_side(attempt, [*for_all, *sorted(cases.keys() - for_all)]) if trial]


def without_mishaps(trained: Trained, sealed: Trained, trials: list[Trial]) -> list[Trial]:
    """For judging the model, and not for its scores. No model foresees a knock, or that a recording is noisier."""
    estimate, recordings = trained.fits[trained.best].estimate, trained.task.time_grid.recordings
    assert sealed.forecaster.experience.misfit is not None
    found, misfit = [], (sealed.forecaster.experience.misfit * trained.task.model.blueprint.channel_scale) ** 2
    for trial in trials:
        jumps = recordings.t[estimate.cuts[recordings.owner[estimate.cuts] == trial.recording]]
        foreseeable = trial.case.future.t < jumps[
            jumps > trial.case.history.t[-1] - _SEEN_AFTER * trained.task.survey.time
        ].min(initial=np.inf)
        shares = np.ones(trial.misses.shape[1])
        if estimate.trust.size:
            noise = noise_by_recording(trained.problem, estimate, trained.forecaster.experience)[trial.recording]
            shares = np.minimum(sealed.forecaster.experience.noise / noise, 1.0)
        if (sigmas := trained.task.time_grid.sigmas) is not None:
            own = slice(*recordings.bounds[trial.recording :][:2])
            stated = sigmas[own][np.searchsorted(recordings.t[own][:-1], trial.case.future.t)]
            shares = shares * np.fmin(
                sealed.forecaster.experience.noise * trained.task.model.blueprint.channel_scale / stated, 1.0
            )
        misses = np.where(foreseeable[:, None], trial.misses * shares, np.nan)
        found.append(replace(trial, misses=misses, variance=misfit + (trial.variance - misfit) * shares**2))
    return found


def can_tell(trials: list[Trial]) -> bool:
    """A short table's last two readings say nothing of how far the model can be trusted."""
    return sum(int(np.sum(~np.isnan(trial.misses))) for trial in trials) >= _FEWEST_MISSES


def split(sealed: Trained, time_grid: TimeGrid) -> tuple[Recordings, dict[int, Case], str]:
    """The training part of the source, the cases by recording, and whether those are `runs` or a `tail`."""
    source, recordings, estimate = time_grid.source, time_grid.recordings, sealed.fits[sealed.best].estimate
    # A history does without the samples that training gave no weight. A clipped reading is no value to compare with.
    mask, (rows, channels) = source.mask.copy(), np.unravel_index(estimate.wild, time_grid.counts.shape)
    mask[time_grid.origin[rows], channels] = False
    if (limits := sealed.forecaster.experience.limits) is not None:
        # A limit that only held-out data reach may as well be an end stop.
        for side, limit in zip((-1, 1), limits):
            mask &= (side * source.values < side * limit) | ~(time_grid.sides[~time_grid.held_out] == side).any(axis=0)
    source = replace(source, mask=mask)
    splits, stops = (
        np.where(rows <= recordings.last, time_grid.origin[rows.clip(max=recordings.last)], source.bounds[1:])
        for rows in time_grid.held_spans
    )
    cases = {}
    for index in np.flatnonzero(splits < stops).tolist():
        first, cut, end = int(source.bounds[index]), int(splits[index]), int(stops[index])
        if cut == first:  # a whole run: its first third is the history
            cut = first + max((end - first) // 3, sealed.task.model.blueprint.history.rows)
        if cut < end:
            cases[index] = Case(source.spans([first], [cut]), source.spans([cut], [end]))
    used = splits > source.first
    return source.spans(source.first[used], splits[used]), cases, "tail" if used.all() else "runs"


def with_wild_samples(sealed: Trained, trial: Trial) -> Recordings:
    """The case's future, with the readings that were taken for glitches before any fit."""
    screened, future = sealed.task.sighted.screened, trial.case.future
    own = slice(*screened.raw.bounds[sealed.task.numbers[trial.recording] - 1 :][:2])
    rows = own.start + np.searchsorted(screened.raw.t[own], future.t)
    wild = screened.found.glitches[rows]
    return replace(future, values=np.where(wild, screened.raw.values[rows], future.values), mask=future.mask | wild)


def misses_of(values: np.ndarray, future: Recordings, periods: np.ndarray) -> np.ndarray:
    misses = np.nan_to_num(shortest(values - future.values, periods), nan=np.inf, posinf=np.inf)
    return np.where(future.mask, misses, np.nan)


class Excess:
    """How far forecasts missed beyond the noise, over the held-out motion or else over that of all the data."""

    def __init__(self, sealed: Trained, trials: list[Trial], over_own_motion: bool = True) -> None:
        experience, seen, scale = (
            sealed.forecaster.experience,
            sealed.task.seen,
            sealed.task.model.blueprint.channel_scale,
        )
        assert experience.misfit is not None and experience.noise is not None
        readings = np.ma.masked_invalid(np.vstack([trial.case.future.observed for trial in trials]) / scale)
        motion = readings.var(axis=0).filled(1.0).clip(_LEAST_SPREAD**2) if over_own_motion else 1.0
        self._squares = ((np.vstack([trial.misses for trial in trials]) / scale) ** 2 / motion)[:, seen]
        self._noise = ((experience.noise**2 - experience.misfit**2) / motion)[seen]
        self.ahead = np.concatenate([trial.ahead for trial in trials])
        self.trial = np.repeat(np.arange(len(trials)), [len(trial.ahead) for trial in trials])

    def over(self, rows: np.ndarray) -> float:
        """A root mean square, in which each channel counts alike."""
        means = []
        for squares, noise in zip(self._squares[rows].T, self._noise):
            if len(known := squares[~np.isnan(squares)]):
                means.append(max(known.mean() - noise * (_NOISE_ALLOWANCE + _BY_CHANCE * (2 / len(known)) ** 0.5), 0))
        return float(np.sqrt(np.mean(means or 0.0)))

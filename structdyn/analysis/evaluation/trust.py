"""How far the model can be trusted: intervals are widened until they hold held-out data, and then followed ahead."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from structdyn.analysis.evaluation.result import Evaluation
from structdyn.analysis.evaluation.trained import Trained, member_of
from structdyn.analysis.evaluation.trials import Excess, Trial, tried, without_mishaps
from structdyn.data import split
from structdyn.data.smoothing import spread_out
from structdyn.errors import InputError
from structdyn.fit.minimise import minimise
from structdyn.inference.doubts import summed_up
from structdyn.inference.forecaster import Forecast

_REHEARSED_SHARE = (
    0.45  # of each recording, that a second fit does not see: users forecast about as far as they recorded
)
_BY_CHANCE = 2.0  # a right model's squared error is often this many times its variance, since few errors make it up
_MARGIN = 2.0  # on a variance that holds no random force: one rehearsal only shows the size of such errors roughly
_USEFUL = 0.1  # a standard error, over the spread of the data, at which a forecast has ceased to be good
_LINEAR = 0.3  # beyond such an error a forecast is lost, and says nothing about the intervals
_FARTHEST = 600.0  # time scales that the reach is followed for; a quarter of it with a network, which costs more
_CHAOTIC = 30.0  # a magnification of the start's error,
_EXPONENTIAL = 4.0  # of which the second half of the way brings this much; steady drift would bring a factor of two
_BOUNDED = 10.0  # spreads of the rates
_CURVED = 0.01  # the share of the force that is not linear; with less, no chaos would show in any recording
_ABOUT = 0.33  # of the time that was foreseen
_FEWEST_MISSES = 8  # that an error is judged by
_FEWEST_SPARE = 15  # degrees of freedom; with fewer, the noise is too vague to judge a miss by
_TIMES = 400


def widening(trained: Trained, sealed: Trained, trials: list[Trial]) -> float:
    """A real rig fits no model exactly, so its forecasts miss by more than the fit's errors explain."""
    if not sealed.errors or min(sealed.forecaster.experience.spare, sealed.task.survey.values / 2) < _FEWEST_SPARE:
        return 1.0
    experience, scale = sealed.forecaster.experience, sealed.task.model.blueprint.channel_scale
    if experience.disturbance is not None:  # thousands of innovations test it better than one forecast could
        return 1.0
    assert experience.noise is not None and experience.misfit is not None
    ratios, strays = [1.0], sealed.fits[sealed.best].estimate.strays  # which the training data alone gave away
    for group in (trials, without_mishaps(trained, sealed, _rehearsal(sealed))):
        group = [trial for trial in group if trial.recording not in strays]
        parts = [(trial.misses / scale, trial.variance / scale**2 - experience.misfit**2) for trial in group]
        misses, variances = (np.concatenate(side) for side in zip(*parts)) if parts else (np.zeros((0, 1)),) * 2
        used = np.isfinite(misses) & sealed.task.seen & (variances < _LINEAR**2)
        if used.any():
            noise = np.broadcast_to(experience.noise**2, misses.shape)[used]
            # Each miss counts in units of what was expected there, so that the far end does not decide alone.
            shares = 1 / (noise + variances[used])
            surplus = shares @ (misses[used] ** 2 - noise) - 3 * np.sqrt(2) * np.linalg.norm(shares * noise)
            ratios.append(surplus / max(shares @ variances[used], 1e-300))
    margin = 1.0 if experience.patterned else _MARGIN
    return float(np.sqrt(max(1.0, margin * (max(ratios) - _BY_CHANCE))))


def _rehearsal(sealed: Trained) -> list[Trial]:
    """Forecasts of the later part of each recording, by the same parts fitted to the earlier part alone."""
    problem, estimate = sealed.problem, sealed.fits[sealed.best].estimate
    if problem.has_network(estimate) or problem.task.holds_out_whole:
        return []
    if sealed.evidence is None or not sealed.evidence.patterned:
        return []
    time_grid = replace(problem.time_grid, held_out=split.tails(problem.time_grid.recordings, _REHEARSED_SHARE))
    try:
        shorter = problem.on_time_grid(time_grid)
    except InputError:
        return []
    moved = shorter.moved(
        replace(estimate, steps=0), estimate.level, "training", 0, 4 * shorter.wanted_residuals(estimate)
    )
    return tried(sealed, [member_of(shorter, int(sealed.seeds[sealed.best]), minimise(shorter, moved))], time_grid)


@dataclass(frozen=True)
class Seen:
    """What forecasts of unseen data showed."""

    span: float  # how far ahead they went
    good: float  # how far they stayed good; infinite if all the way


def seen_in_trials(sealed: Trained, trials: list[Trial], nrmse: float) -> Seen:
    """`nrmse` is that of the clearest column."""
    excess = Excess(sealed, trials)
    ahead, span = excess.ahead, float(excess.ahead.max())
    # Errors swing with the motion, so they are judged over all the way up to each time.
    ends = np.unique(np.quantile(ahead, np.geomspace(min(1.0, _FEWEST_MISSES / len(ahead)), 1, 40), method="higher"))
    poor = np.array([excess.over(ahead <= end) > _USEFUL for end in ends])
    if not poor.any():
        return Seen(span, span if nrmse > _LINEAR else np.inf)  # readings that are mostly noise confirm no more
    first = int(np.argmax(poor))
    return Seen(span, float(ends[first - 1]) if first else 0.0)


def seen_in_tests(trained: Trained, t: np.ndarray, mse: np.ndarray) -> Seen:
    """From the median `mse` of the observed channels at the times `t`."""
    scale = trained.task.model.blueprint.channel_scale[trained.task.seen]
    poor = np.flatnonzero(~(np.cumsum(mse) / np.arange(1, len(t) + 1) <= _USEFUL**2 * np.mean(scale**2)))
    return Seen(float(t[-1]), float(t[max(poor[0] - 1, 0)]) if len(poor) else np.inf)


@dataclass(frozen=True)
class Foreseen:
    """How far a forecast's own errors let it go, and what ends it: None if it stayed good as far as it was followed."""

    ahead: float
    limit: Literal["fit", "chaos", "disturbance"] | None


def reach(trained: Trained, foreseen: Foreseen | None, seen: Seen | None) -> Evaluation:
    """What was foreseen from one start, unless unseen data showed less or more."""
    if foreseen is None:
        return Evaluation()
    if seen and foreseen.limit == "disturbance":  # how one forecast fares is then a matter of chance
        seen = Seen(seen.span, foreseen.ahead)
    good = seen.good if seen else np.inf
    # Errors that come a little before their time are still those that were foreseen.
    capped = good < foreseen.ahead * (_ABOUT if foreseen.limit else 1)
    trust = {
        "ahead": max(foreseen.ahead, seen.span) if seen and np.isinf(good) else min(foreseen.ahead, good),
        "limit": "fit" if capped else foreseen.limit,
        "capped": capped,
        "checked": seen.span if seen else 0.0,
        "widening": trained.forecaster.experience.widening,
    }
    return Evaluation({"trust": trust})


def foresee(trained: Trained) -> Foreseen | None:
    """From the end of the longest recording."""
    member, task = trained.members[trained.best], trained.task
    if member.errors is None:
        return None
    source, time, estimate = task.time_grid.source, task.model.scales.time, trained.fits[trained.best].estimate
    longest = int(np.argmax(source.durations * ~np.isin(np.arange(len(source)), estimate.strays)))
    history = source.take([longest])
    if task.time_grid.conditions.size:
        member = member.under(trained.forecaster.model, task.time_grid.conditions[longest])
    span = min(
        10 * max(history.durations[0], 10 * time), _FARTHEST * time / (1 + 3 * trained.problem.has_network(estimate))
    )
    disturbed = trained.forecaster.experience.disturbance is not None
    step = task.survey.step if history.inputs.size or disturbed else span / _TIMES
    ahead = step * np.arange(1, min(int(span / step + 0.5), 100 * _TIMES) + 1)
    inputs = np.resize(history.inputs, (len(ahead), history.inputs.shape[1]))  # as they were, over again
    forecaster = trained.forecaster.without_cures()
    try:
        forecast = forecaster.forecast([member], history, history.t[-1] + ahead, inputs)
    except InputError:
        return None
    variance = summed_up(forecaster, forecast, noise=False)[1] / task.model.blueprint.channel_scale**2
    late = np.flatnonzero(variance[:, task.seen].mean(axis=1) > _USEFUL**2)
    last, growth = late[0] if len(late) else len(ahead) - 1, np.fmax.accumulate(forecast.magnification[0])
    # The first stretch of the way may be short, so the growth is followed until it is plain.
    plain = max(last, min(int(np.searchsorted(growth, 10 * _CHAOTIC)), len(ahead) - 1))
    exponential = growth[plain] > _CHAOTIC and growth[plain] > _EXPONENTIAL * growth[plain // 2]
    chaos = exponential and _can_be_chaotic(trained, forecast)
    if len(late) and disturbed:
        return Foreseen(ahead[last], "disturbance")
    return Foreseen(ahead[last], None if not len(late) else "chaos" if chaos else "fit")


def _can_be_chaotic(trained: Trained, forecast: Forecast) -> bool:
    """Errors also grow exponentially where a model is just unstable.

    Chaos needs a motion that stays bounded, a force that is not linear, and three states, of which a drive may be one.
    """
    model, prober, weights = trained.problem.model, trained.forecaster.predictor.prober, forecast.members[0].weights
    states = prober.standardised(forecast.states[0])
    if not (np.abs(states[:, model.n :]) < _BOUNDED).all():
        return False
    states = states[spread_out(np.arange(len(states)), 200)]
    times = model.scales.time * np.arange(len(states))
    one, other, between, later = (
        prober.at(weights, at, t=t).field / model.state_scale
        for at, t in ((states, 0.0), (states[::-1], 0.0), ((states + states[::-1]) / 2, 0.0), (states, times))
    )
    driven = model.inputs > 0 or not np.allclose(later, one, rtol=1e-9, atol=0)
    return bool(model.size + driven > 2 and np.std(one + other - 2 * between) > _CURVED * np.std(one))

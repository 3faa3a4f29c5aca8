"""Scores the forecasts of the held-out data beside two baselines.

Arrays of the first few cases:
    held_out.N.t [rows]; .history (how many of those rows are history)
    held_out.N.observed [rows, channels]            NaN where not measured
    held_out.N.predicted [seeds, rows − history, channels]
    held_out.N.linear, .middle, .low, .high [rows − history, channels]    the baseline; ours, with its 95% interval
    held_out.N.energy [3, rows − history]           stored, supplied, lost: the best seed's, if it has one
"""

from dataclasses import replace
from typing import Any

import numpy as np

from structdyn.analysis.evaluation.baseline import LinearBaseline
from structdyn.analysis.evaluation.physics import energy_balance
from structdyn.analysis.evaluation.result import Evaluation
from structdyn.analysis.evaluation.trained import Trained
from structdyn.analysis.evaluation.trials import MOST_ROWS, Excess, Trial, misses_of, split, with_wild_samples
from structdyn.data.angles import shortest
from structdyn.data.recordings import Recordings
from structdyn.data.smoothing import spread_out
from structdyn.fit.noise import LEVEL
from structdyn.inference.doubts import outside, summed_up
from structdyn.inference.table import interval

_SHOWN_CASES = 3
_ODD, _LEAST_ODD = 5.0, 0.1  # a case disagrees if it is missed by so many times what the others are, and by this much

Forecasts = dict[str, np.ndarray]  # [rows, channels] of the model and of each baseline


def against_held_out(sealed: Trained, trials: list[Trial], strays: np.ndarray) -> Evaluation:
    """`strays` are the recordings that the saved model left out. They only get a second score without them."""
    if not trials:
        return Evaluation()
    task = sealed.task
    training, _, kind = split(sealed, task.time_grid)
    baseline, periods, result = LinearBaseline(task, training), task.model.blueprint.channel_periods, Evaluation()
    mean, forecasts, covered, beyond = _mean(training, periods), [], [], []
    futures = [with_wild_samples(sealed, trial) for trial in trials]
    for index, (trial, future) in enumerate(zip(trials, futures)):
        linear = baseline.forecast(trial.whole)[np.searchsorted(trial.whole.future.t, future.t)]
        forecasts.append({"model": trial.middle, "linear": linear, "mean": mean})
        band = interval(
            *summed_up(sealed.forecaster, trial.forecast, noise=True), LEVEL, sealed.forecaster.experience.spare
        )
        inside = np.abs(misses_of(trial.middle, future, periods)) <= band.high - band.middle
        covered.append(inside[future.mask & task.seen])
        beyond.append(outside(sealed.forecaster, trial.forecast, future.inputs)[1])
        if index < _SHOWN_CASES:
            arrays = _shown(sealed, trial) | {"linear": linear, **vars(band)}
            result.arrays |= {f"held_out.{index}.{name}": array for name, array in arrays.items()}

    if not (scores := _scores(sealed, futures, forecasts)):
        return result
    result.metrics["held_out"] = held_out = scores | _rollouts(sealed, trials)
    held_out |= {"kind": kind, "cases": len(trials), "span": max(trial.ahead[-1] for trial in trials)}
    held_out["outside"] = np.concatenate(beyond).mean()
    held_out["recordings"] = sorted({task.numbers[trial.recording] for trial in trials})
    if sealed.errors:
        held_out["covered"] = np.concatenate(covered).mean()
    odd = _disagreeing(sealed, trials) | np.isin([trial.recording for trial in trials], strays)
    wild = sum(int(future.mask.sum() - trial.case.future.mask.sum()) for trial, future in zip(trials, futures))
    if odd.any() or wild:
        rest = np.flatnonzero(~odd)
        others = (
            _scores(sealed, [trials[i].case.future for i in rest], [forecasts[i] for i in rest]) if len(rest) else {}
        )
        numbers = sorted({task.numbers[trials[i].recording] for i in np.flatnonzero(odd)})
        held_out["without"] = {"recordings": numbers, "wild_samples": wild, "nrmse": others.get("nrmse")}
    return result


def _rollouts(sealed: Trained, trials: list[Trial]) -> dict[str, int]:
    """Seeds that share one fit count as many, and a seed that failed counts as diverged."""
    sound, rollouts, diverged = sum(state.failure is None for state in sealed.states), 0, 0.0
    for trial in trials:
        lost = np.isnan(trial.forecast.channels).any(axis=(1, 2)).mean()
        seeds, failed = (
            (sound, len(sealed.states) - sound) if len(trial.forecast.members) == len(sealed.members) else (1, 0)
        )
        rollouts, diverged = rollouts + seeds + failed, diverged + lost * seeds + failed
    return {"rollouts": rollouts, "diverged": round(diverged)}


def _scores(sealed: Trained, futures: list[Recordings], forecasts: list[Forecasts]) -> dict[str, Any]:
    blueprint, columns = sealed.task.model.blueprint, {}
    truth, periods = np.vstack([future.observed for future in futures]), blueprint.channel_periods
    errors = {
        name: np.vstack([misses_of(own[name], future, periods) for own, future in zip(forecasts, futures)])
        for name in forecasts[0]
    }
    middle = _mean(replace(futures[0], values=np.nan_to_num(truth), mask=np.isfinite(truth)), periods)
    about = shortest(truth - middle, periods)
    for channel in np.flatnonzero(sealed.task.seen & (np.isfinite(truth).sum(axis=0) > 1)):
        rmse = {name: np.sqrt(np.nanmean(own[:, channel] ** 2)) for name, own in errors.items()}
        spread = np.sqrt(np.nanmean(about[:, channel] ** 2)) or blueprint.channel_scale[channel]
        columns[blueprint.columns.channels[channel]] = {"rmse": rmse, "nrmse": {k: v / spread for k, v in rmse.items()}}
    if not columns:
        return {}
    return {
        "nrmse": {name: np.mean([own["nrmse"][name] for own in columns.values()]) for name in errors},
        "columns": columns,
    }


def _disagreeing(sealed: Trained, trials: list[Trial]) -> np.ndarray:
    excess = Excess(sealed, trials)
    errors = np.array([excess.over(excess.trial == index) for index in range(len(trials))])
    return errors > max(_LEAST_ODD, _ODD * np.sort(errors)[(len(errors) - 1) // 2])


def _mean(recordings: Recordings, periods: np.ndarray) -> np.ndarray:
    """Of each channel; of an angle, as a direction."""
    counts, turn = recordings.mask.sum(axis=0).clip(1), 2 * np.pi / np.where(periods > 0, periods, np.inf)
    direction = np.angle(np.sum(np.exp(1j * turn * recordings.values) * recordings.mask, axis=0))
    return np.where(periods > 0, direction * periods / (2 * np.pi), recordings.values.sum(axis=0) / counts)


def _shown(sealed: Trained, trial: Trial) -> dict[str, np.ndarray]:
    history, future, forecast = trial.case.history, trial.case.future, trial.forecast
    past = np.flatnonzero(history.t >= 2 * history.t[-1] - future.t[-1])
    past = spread_out(np.union1d(past, np.arange(len(history.t))[-20:]), MOST_ROWS)
    arrays = {"t": np.append(history.t[past], future.t), "history": np.array(len(past))}
    arrays |= {"observed": np.vstack([history.observed[past], future.observed]), "predicted": forecast.channels}
    if sealed.task.model.has_energy:
        best = min(sealed.best, len(forecast.members) - 1)
        arrays["energy"] = energy_balance(
            sealed, forecast.members[best].weights, forecast.states[best], future.t, future.inputs
        )
    return arrays

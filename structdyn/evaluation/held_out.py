"""Scores forecasts of the held-out data, beside two baselines, where there is no ground truth.

Each case is one held-out run or tail, forecast from what comes before. Arrays of the first few cases:
    held_out.N.t [rows]; .history (how many of those rows are history)
    held_out.N.observed [rows, 2n]                  NaN where not measured
    held_out.N.predicted [seeds, rows − history, 2n]; .linear [rows − history, 2n]
    held_out.N.energy [3, rows − history]           stored, supplied, lost: the best seed's, if it has one
"""

from dataclasses import dataclass

import numpy as np

from structdyn.errors import InputError, warn
from structdyn.evaluation.physics import energy_balance
from structdyn.evaluation.result import Evaluation
from structdyn.evaluation.trained import Trained
from structdyn.inference.table import median_and_range
from structdyn.recordings.angles import shortest
from structdyn.recordings.linear import identify, resample
from structdyn.recordings.recordings import Recordings
from structdyn.recordings.smoothing import spread_out

_MOST_CASES = 8
_SHOWN_CASES = 3
_MOST_ROWS = 4000


@dataclass(frozen=True)
class Case:
    history: Recordings
    future: Recordings


def against_held_out(trained: Trained) -> Evaluation:
    task, forecaster = trained.task, trained.forecaster
    model, source = task.model, task.course.source
    training, cases, kind = _split(trained)
    weights = np.stack([fit.validated for fit in trained.fits])  # not fitted to the held-out rows
    baseline = _LinearBaseline(trained, training)
    mean = training.values.sum(axis=0) / training.mask.sum(axis=0).clip(1)
    periods = np.pad(model.blueprint.periods, (0, model.n))
    result, outside, diverged = Evaluation(), [], 0
    truths: list[np.ndarray] = []
    errors: dict[str, list[np.ndarray]] = {"model": [], "linear": [], "mean": []}
    for case in cases:
        future = case.future
        try:
            forecast = forecaster.forecast(weights, trained.seeds, case.history, future.t, future.inputs)
        except InputError:  # too short a history
            continue
        linear = baseline.forecast(case)
        for name, values in zip(errors, (median_and_range(forecast.readings)[0], linear, mean)):
            misses = np.nan_to_num(shortest(values - future.values, periods), nan=np.inf, posinf=np.inf)
            errors[name].append(np.where(future.mask, misses, np.nan))
        outside.append(forecaster.outside(weights, trained.seeds, forecast, future.inputs))
        diverged += int(np.isnan(forecast.readings).any(axis=(1, 2)).sum()) + len(trained.states) - len(weights)
        if len(truths) < _SHOWN_CASES:
            shown = case.history.observed[-_MOST_ROWS:]
            arrays = {"t": np.append(case.history.t[-_MOST_ROWS:], future.t), "history": np.array(len(shown))}
            arrays |= {
                "observed": np.vstack([shown, future.observed]),
                "predicted": forecast.readings,
                "linear": linear,
            }
            if model.dynamics.energy is not None:
                best = trained.best
                arrays["energy"] = energy_balance(
                    trained, weights[best], forecast.states[best], future.t, future.inputs
                )
            result.arrays |= {f"held_out.{len(truths)}.{name}": array for name, array in arrays.items()}
        truths.append(future.observed)
    if not truths:
        warn("The held-out data are too short to forecast, so this run has no held-out score.")
        return result

    truth, columns = np.vstack(truths), {}
    for channel in np.flatnonzero(task.survey.seen & (np.isfinite(truth).sum(axis=0) > 1)):
        rmse = {name: np.sqrt(np.nanmean(np.vstack(e)[:, channel] ** 2)) for name, e in errors.items()}
        spread = np.nanstd(truth[:, channel]) or model.reading_scale[channel]
        columns[source.columns.state[channel]] = {"rmse": rmse, "nrmse": {k: v / spread for k, v in rmse.items()}}
    if columns:
        result.metrics["held_out"] = {
            "kind": kind,
            "cases": len(truths),
            "nrmse": {name: np.mean([column["nrmse"][name] for column in columns.values()]) for name in errors},
            "columns": columns,
            "rollouts": len(truths) * len(trained.states),
            "diverged": diverged,
            "outside": np.concatenate(outside).mean(),
        }
    return result


def _split(trained: Trained) -> tuple[Recordings, list[Case], str]:
    """The training part of the source, the cases, and whether those are `runs` or a `tail`."""
    course = trained.task.course
    source, recordings = course.source, course.recordings
    kept = np.add.reduceat(~course.held_out, recordings.first)
    held = kept < np.diff(recordings.bounds)
    splits = np.where(held, course.origin[np.minimum(recordings.first + kept, recordings.last)], source.bounds[1:])
    cases = []
    for index in spread_out(np.flatnonzero(held), _MOST_CASES):
        first, split, end = int(source.bounds[index]), int(splits[index]), int(source.bounds[index + 1])
        if split == first:  # a whole run: its first third is the history
            split = first + max((end - first) // 3, trained.task.model.blueprint.history.rows)
        if split < end:
            history = source.spans([first], [split])
            cases.append(Case(history, source.spans([split], [min(end, split + _MOST_ROWS)])))
    used = splits > source.first
    return source.spans(source.first[used], splits[used]), cases, "tail" if used.all() else "runs"


class _LinearBaseline:
    """A linear state-space model with as many states as the learned one, fitted to the same data."""

    def __init__(self, trained: Trained, training: Recordings) -> None:
        found, self._model = trained.task.survey, trained.task.model
        self._seen, self._step = found.seen, found.linear_step(training)
        some = training.take(spread_out(np.arange(len(training)), 200))
        signals = [self._on_grid(some.take([i]), some.t[some.last[i]]) for i in range(len(some))]
        self._linear = identify([y for y, _ in signals], [u for _, u in signals], 2 * self._model.n)

    def forecast(self, case: Case) -> np.ndarray:
        """Its best forecast from several lengths of history: a baseline should get the benefit of the doubt."""
        lags, order = self._linear.lags, len(self._linear.a)
        forecasts = [self._forecast(case, length) for length in (2 * lags, max(order, lags // 2), order)]
        misses = [np.nansum(((f - case.future.observed) / self._model.reading_scale) ** 2) for f in forecasts]
        return forecasts[int(np.argmin(misses))]

    def _forecast(self, case: Case, length: int) -> np.ndarray:
        model, linear, history, future = self._model, self._linear, case.history, case.future
        y, u = (signal[-length:] for signal in self._on_grid(history, history.t[-1]))
        grid = history.t[-1] + self._step * np.arange(1 - len(y), (future.t[-1] - history.t[-1]) / self._step + 2)
        inputs = np.vstack([history.inputs, future.inputs]) / model.scales.u
        outputs = linear.simulate(linear.start(y, u), resample(np.append(history.t, future.t), inputs, grid))[1]
        readings = np.full(future.values.shape, np.nan)
        readings[:, self._seen] = resample(grid, outputs, future.t)
        return model.reading_center + model.reading_scale * readings

    def _on_grid(self, recording: Recordings, end: float) -> tuple[np.ndarray, np.ndarray]:
        model = self._model
        grid = end - self._step * np.arange(int((end - recording.t[0]) / self._step + 1.001))[::-1]
        values = ((recording.observed - model.reading_center) / model.reading_scale)[:, self._seen]
        return resample(recording.t, values, grid), resample(recording.t, recording.inputs / model.scales.u, grid)

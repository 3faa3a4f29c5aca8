"""A forecast of held-out data, and the linear model that ours is set beside."""

from dataclasses import dataclass

import numpy as np

from structdyn.data.angles import shortest
from structdyn.data.linear import identify, resample
from structdyn.data.recordings import Recordings
from structdyn.data.smoothing import spread_out
from structdyn.fit.task import Task


@dataclass(frozen=True)
class Case:
    history: Recordings
    future: Recordings


class LinearBaseline:
    """A linear state-space model with as many states as the learned one, fitted to the same data."""

    def __init__(self, task: Task, training: Recordings) -> None:
        self._model, self._seen, self._step = task.model, task.seen, task.survey.linear_step(training)
        self._center, self._scale = task.model.blueprint.channel_center, task.model.blueprint.channel_scale
        some = training.take(spread_out(np.arange(len(training)), 200))
        signals = [self._on_grid(some.take([i]), some.t[some.last[i]]) for i in range(len(some))]
        self._linear = identify([y for y, _ in signals], [u for _, u in signals], self._model.size)

    def forecast(self, case: Case) -> np.ndarray:
        """Its best forecast from several lengths of history: a baseline should get the benefit of the doubt."""
        lags, order = self._linear.lags, len(self._linear.a)
        forecasts = [self._forecast(case, length) for length in (2 * lags, max(order, lags // 2), order)]
        periods = self._model.blueprint.channel_periods
        misses = [np.nansum((shortest(f - case.future.observed, periods) / self._scale) ** 2) for f in forecasts]
        return forecasts[int(np.argmin(misses))]

    def _forecast(self, case: Case, length: int) -> np.ndarray:
        model, linear, history, future = self._model, self._linear, case.history, case.future
        y, u = (signal[-length:] for signal in self._on_grid(history, history.t[-1]))
        grid = history.t[-1] + self._step * np.arange(1 - len(y), (future.t[-1] - history.t[-1]) / self._step + 2)
        inputs = np.vstack([history.inputs, future.inputs]) / model.scales.u
        outputs = linear.simulate(linear.start(y, u), resample(np.append(history.t, future.t), inputs, grid))[1]
        readings = np.full(future.values.shape, np.nan)
        readings[:, self._seen] = resample(grid, outputs, future.t)
        return self._center + self._scale * readings

    def _on_grid(self, recording: Recordings, end: float) -> tuple[np.ndarray, np.ndarray]:
        model = self._model
        grid = end - self._step * np.arange(int((end - recording.t[0]) / self._step + 1.001))[::-1]
        values = ((recording.observed - self._center) / self._scale)[:, self._seen]
        return resample(recording.t, values, grid), resample(recording.t, recording.inputs / model.scales.u, grid)

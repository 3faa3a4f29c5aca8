"""Fits random processes of first order with no law, and forecasts their response to an input that is new.

    python -m benchmarks.processes 0:12 [key=value...]

The model is told the number of states, and which column is a state or a reading. A score is the error of its forecast
over the spread of the true response. Two rigs in three are also disturbed by an input that is not logged.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.signal import butter, lfilter

from .family import fitted, main

_ROWS, _HISTORY, _SUBSTEPS, _STEP = 900, 200, 4, 0.2


@dataclass(frozen=True)
class Process:
    name: str
    states: int
    rates: Callable[[np.ndarray, float], list[float]]
    reading: Callable[[np.ndarray], np.ndarray] | None = None  # without one, the last state is measured
    pace: float = 0.1  # the input's bandwidth, over the Nyquist frequency

    def response(self, u: np.ndarray) -> np.ndarray:
        x, path, h = np.zeros(self.states), [], _STEP / _SUBSTEPS
        for held in u:
            path.append(x)
            for _ in range(_SUBSTEPS):
                x = x + h * np.array(self.rates(x + h / 2 * np.array(self.rates(x, held)), held))
        return self.reading(np.transpose(path)) if self.reading else np.array(path)[:, -1]


def draw(seed: int) -> Process:
    a, b, c, d = np.exp(np.random.default_rng(seed).uniform(-0.4, 0.4, 4))

    def root(x: float) -> float:
        return max(x, 0.0) ** 0.5

    def spill(x: np.ndarray) -> float:
        return 2 * max(x[0] - 1.6 * (c / a) ** 2, 0)

    def tanks(x: np.ndarray, u: float) -> list[float]:
        flow = 0.4 * a * root(x[0])
        return [0.4 * c * max(1 + 0.45 * u, 0) - flow - spill(x), flow + d * spill(x) / 2 - 0.4 * b * root(x[1])]

    def belt(x: np.ndarray, u: float) -> list[float]:
        return [0.5 * a * (u + 0.5 * d - x[0]), 2 * b * (x[0] - x[2]) - 0.5 * c * x[1], 2 * b * x[1]]

    def filters(x: np.ndarray, u: float) -> list[float]:
        diode = x[1] - 0.5 * np.logaddexp(0, 4 * d * (x[1] - 0.3)) / 4
        return [a * (u - x[1] - x[0]), a * x[0], 1.5 * b * (diode - x[3] - c * x[2]), 1.5 * b * x[2]]

    def valve(x: np.ndarray, u: float) -> list[float]:
        return [0.8 * a * (np.clip(u - np.clip(u, -0.3 * d, 0.3 * d), -c, c) - x[0]), 0.3 * b * (x[0] - x[1])]

    def oven(x: np.ndarray, u: float) -> list[float]:
        return [0.15 * a * (2 + 0.8 * u - 0.2 * c * ((1 + x[0]) ** 4 - 1)), 0.4 * b * (x[0] - x[1])]

    def walls(x: np.ndarray, u: float) -> list[float]:
        return [u + a * (x[1] - x[0]), a * (x[0] - x[1]) / 9 - 0.03 * b * x[1], c * (x[0] - x[2])]

    kinds = [
        Process("tanks", 2, tanks, pace=0.03),
        Process("belt", 3, belt, lambda x: np.abs(x[2]), 0.2),
        Process("filters", 4, filters, lambda x: x[3], 0.2),
        Process("valve", 2, valve),
        Process("oven", 2, oven, pace=0.03),
        Process("walls", 3, walls),
    ]
    return kinds[seed % len(kinds)]


def scored(seed: int, keys: list[str]) -> tuple[float, str]:
    rig, rng = draw(seed), np.random.default_rng([seed, 1])
    u, unlogged = (lfilter(*butter(2, pace), rng.normal(size=2 * _ROWS + 200)) for pace in (rig.pace, 0.05))
    u, unlogged = u / u.std(), 0.04 * bool(seed // 6 % 3 != 1) * unlogged / unlogged.std()
    clean, read = rig.response(u)[200:], rig.response(u + unlogged)[200:]
    read = read + 10 ** rng.uniform(-2.3, -1.5) * clean.std() * rng.normal(size=len(read))
    second, unit, volt = 10 ** rng.uniform(-3, 3, 3)
    table = pd.DataFrame({"t": second * np.arange(2 * _ROWS), "u": volt * (3 + u[200:]), "y": unit * read})
    hidden = ["null"] * rig.states
    words = (
        [f"data.x=[{','.join(hidden)}]", "data.y=[y]"] if rig.reading else [f"data.x=[{','.join(['y', *hidden[1:]])}]"]
    )
    future = table[_ROWS + _HISTORY :]
    with fitted([*words, "data.time=t", "data.u=[u]", *keys], table[:_ROWS]) as (model, facts):
        forecast = model.forecast(table[_ROWS:][:_HISTORY], future[["t", "u"]])
    error = np.sqrt(np.mean((forecast.y.to_numpy() / unit - clean[_ROWS + _HISTORY :]) ** 2)) / clean.std()
    covered = np.mean(np.abs(future.y.to_numpy() - forecast.y) < forecast.y_high - forecast.y)
    return error, f"{rig.name}: {covered:.0%} covered, {facts}"


if __name__ == "__main__":
    main(scored)

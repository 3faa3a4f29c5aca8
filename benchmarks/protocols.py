"""The three measured recordings: what is trained on, what is forecast, and how it is scored.

It needs only NumPy and pandas, so that the peer's environment can import it too. docs/results.md says who
measured the data, and where to get them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

Forecast = Callable[[pd.DataFrame, pd.DataFrame], pd.DataFrame]
HELD_OUT_SEGMENTS = [3, 8, 13, 18, 23, 28]


@dataclass(frozen=True)
class Protocol:
    training: pd.DataFrame
    keys: list[str]
    score: Callable[[Forecast], dict[str, float]]


def _errors(forecast: Forecast, table: pd.DataFrame, rows: int, given: list[str], scored: list[str]) -> np.ndarray:
    predicted = forecast(table[:rows], table[rows:][given])
    return predicted[scored].to_numpy() - table[rows:][scored].to_numpy()


def _rms(errors: np.ndarray) -> float:
    return float(np.sqrt(np.mean(errors**2)))


def oscillator(folder: Path) -> Protocol:
    table = pd.read_csv(folder / "double_oscillator/oscillator.csv")[["t", "x1"]]

    def score(forecast: Forecast) -> dict[str, float]:
        return {"NRMSE": _rms(_errors(forecast, table, 297, ["t"], ["x1"])) / table.x1[297:].std(ddof=0)}

    return Protocol(table[:297], ["data.time=t", "data.q=[x1,null]"], score)


def pendulum(folder: Path, arms: int = 2) -> Protocol:
    angles, rates = ["theta1", "theta2"][:arms], ["omega1", "omega2"][:arms]
    table = pd.read_csv(folder / "double_pendulum/pendulum.csv")[["segment", "t", *angles, *rates]]
    segments = [table[table.segment == index] for index in HELD_OUT_SEGMENTS]

    def score(forecast: Forecast) -> dict[str, float]:
        # One row cannot show a hidden arm, so that model is only scored after a history.
        return {
            f"rad after {rows} rows": _rms(np.vstack([_errors(forecast, s, rows, ["t"], angles) for s in segments]))
            for rows in ((1, 10) if arms == 2 else (100,))
        }

    q, v = (",".join([*names, "null"][:2]) for names in (angles, rates))
    keys = ["data.time=t", "data.run=segment", f"data.q=[{q}]", f"data.v=[{v}]", "energy=mechanical", "coords=angle"]
    return Protocol(table[~table.segment.isin(HELD_OUT_SEGMENTS)], keys, score)


def silverbox(folder: Path) -> Protocol:
    table = pd.read_csv(folder / "silverbox/SNLS80mV.csv")[["V1", "V2"]]

    def score(forecast: Forecast) -> dict[str, float]:
        spans = {"multisine": (105712, 127400), "arrow": (100, 40575), "arrow within range": (100, 32100)}
        return {f"mV {k}": 1e3 * _rms(_errors(forecast, table[a:b], 50, ["V1"], ["V2"])) for k, (a, b) in spans.items()}

    return Protocol(table[40650:105712], [f"data.dt={1 / 610.35}", "data.q=[V2]", "data.u=[V1]"], score)

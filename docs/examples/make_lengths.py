"""Simulates `lengths.csv`: a pendulum that is let go at three lengths, and knocked once in the second trial.

Its angle obeys  theta'' = -9.81 sin(theta)/length - b theta',  where b is 0.10, 0.07 and 0.05.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

GRAVITY, NOISE, KNOCK_ROW = 9.81, 0.003, 300
TRIALS = {"short": (0.3, 0.10, 0.0), "middle": (0.5, 0.07, 0.1), "long": (0.8, 0.05, 0.0)}  # length, b, knock
rng, t = np.random.default_rng(0), np.arange(0, 20, 0.04).round(2)


def record(trial: str, length: float, b: float, knock: float) -> pd.DataFrame:
    def swing(start: np.ndarray, times: np.ndarray) -> np.ndarray:
        def field(_: float, x: np.ndarray) -> list[float]:
            return [x[1], -GRAVITY * np.sin(x[0]) / length - b * x[1]]

        return solve_ivp(field, times[[0, -1]], start, "DOP853", times, rtol=1e-10, atol=1e-12).y.T

    path = swing(np.array([0.6, 0.0]), t)
    path[KNOCK_ROW:] = swing(path[KNOCK_ROW] + [0, knock], t[KNOCK_ROW:])
    theta = (path[:, 0] + rng.normal(0, NOISE, len(t))).round(4)
    return pd.DataFrame({"trial": trial, "length": length, "t": t, "theta": theta})


table = pd.concat([record(trial, *own) for trial, own in TRIALS.items()])
table.to_csv(Path(__file__).parent / "lengths.csv", index=False)

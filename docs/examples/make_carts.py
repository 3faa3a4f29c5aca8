"""Simulates `carts.csv` and `new_push.csv`: two carts on springs, as lab software would export them.

Only the first cart is tracked. Its spring stiffens as it stretches, and both carts have friction.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

MASSES, FRICTION = np.array([0.5, 0.8]), 0.03  # kg, N s/m
rng = np.random.default_rng(0)


def field(t: float, state: np.ndarray) -> np.ndarray:
    (first, second), velocities = state[:2], state[2:]
    coupling = 4.0 * (second - first)
    forces = np.array([coupling - 6.0 * first - 150.0 * first**3, -coupling]) - FRICTION * velocities
    return np.append(velocities, forces / MASSES)


def push(duration: float) -> pd.DataFrame:
    t = np.arange(0, duration, 0.05)
    t = (t + rng.uniform(0, 0.01, len(t))).round(3)
    start = np.append(rng.uniform(-0.15, 0.15, 2), rng.uniform(-0.2, 0.2, 2))
    position = 40 + 100 * solve_ivp(field, (0, t[-1]), start, t_eval=t, rtol=1e-10, atol=1e-12).y[0]
    position += rng.normal(0, 0.05, len(t))
    position[rng.random(len(t)) < 0.03] = np.nan
    return pd.DataFrame({"Time (s)": t, "Position (cm)": position.round(2)})


def export(table: pd.DataFrame, name: str) -> None:
    text = "Air track, cart 1 (simulated)\n" + table.to_csv(sep=";", decimal=",", index=False)
    Path(__file__).with_name(name).write_text(text)


export(pd.concat([push(12).assign(Trial=trial) for trial in range(1, 7)]), "carts.csv")
export(push(5), "new_push.csv")

"""Writes beam.csv: a steel ruler, clamped at one end, is struck once. Two accelerometers sit on it."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lsim

HERTZ, DAMPING = np.array([12.0, 75.2, 210.6]), np.array([0.02, 0.008, 0.006])
# A cantilever's first three modes: at its tip, at 0.6 of its length, and where the hammer strikes.
TIP, MIDDLE, STRUCK = np.array([[1.0, 1.0, 1.0], [0.461, -0.589, -0.474], [0.136, -0.526, 0.756]])
MODAL_MASS, RATE, FINE = 0.05, 1280, 10

t = np.arange(FINE * 2 * RATE) / (FINE * RATE)
force = 8 * np.exp(-(((t - 0.05) / 0.0012) ** 2))
omega, readings = 2 * np.pi * HERTZ, np.zeros((len(t), 2))
for k in range(3):
    mode = lsim(([1 / MODAL_MASS, 0, 0], [1, 2 * DAMPING[k] * omega[k], omega[k] ** 2]), STRUCK[k] * force, t)[1]
    readings += np.outer(mode, [TIP[k], MIDDLE[k]])
readings = readings[::FINE] + 0.1 * np.random.default_rng(0).normal(size=(len(t) // FINE, 2))
table = {"Time (s)": t[::FINE].round(8), "Hammer (N)": force[::FINE].round(4)}
table |= {"Tip (m/s^2)": readings[:, 0].round(3), "Middle (m/s^2)": readings[:, 1].round(3)}
pd.DataFrame(table).to_csv(Path(__file__).with_name("beam.csv"), index=False)

"""Writes heater.csv: a heater is switched on and off, and a probe beside it lags behind."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lsim

GAIN, COOLING, LAG, ROOM = 0.02, 140.0, 22.0, 21.5

t = np.arange(0, 1200, 2.0)
power = np.select([t < 40, t < 440, t < 760, t < 960], [0.0, 12.0, 0.0, 7.0], 3.0)
system = [[-1 / COOLING, 0], [1 / LAG, -1 / LAG]], [[GAIN], [0]], [[0, 1]], [[0]]
probe = ROOM + lsim(system, power, t, interp=False)[1] + np.random.default_rng(0).normal(0, 0.1, len(t))
table = pd.DataFrame({"Time (s)": t, "Power (W)": power, "Probe (°C)": probe.round(2)})
table.to_csv(Path(__file__).with_name("heater.csv"), index=False)

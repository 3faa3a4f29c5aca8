"""Simulates `pendulum.csv`: a pendulum of half a metre, let go from 50 degrees, as a rotary sensor would log it.

In radians, its angle obeys  angle'' = -19.62 sin(angle) - 0.25 angle'.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

STIFFNESS, DAMPING = 19.62, 0.25
NOISE = 0.2  # degrees

t = np.arange(600) / 40
motion = solve_ivp(
    lambda _, state: [state[1], -STIFFNESS * np.sin(state[0]) - DAMPING * state[1]],
    (0, t[-1]),
    [np.radians(50), 0],
    t_eval=t,
    rtol=1e-10,
    atol=1e-12,
)
angle = np.degrees(motion.y[0]) + np.random.default_rng(0).normal(0, NOISE, len(t))
table = pd.DataFrame({"Time (s)": t, "Angle (deg)": angle.round(2)})
table.to_csv(Path(__file__).with_name("pendulum.csv"), index=False)

"""Simulates `shaken.csv` and `service.csv`: two masses on springs, which a random force shakes. Only the first is read.

    x''  = -12 x - 5 (x - q1) - 0.2 x'  + noise
    q1'' = -k q1 + 5 (x - q1) - 0.2 q1' + noise

In `service.csv` the hidden spring k falls from 8 to 4 at t = 100. Its column `true_q1` is only there to compare with.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.linalg import expm

STEP, NOISE, STRENGTH = 0.05, 0.01, 0.5
rng = np.random.default_rng(0)


def record(springs: np.ndarray) -> pd.DataFrame:
    """Exactly, after Van Loan. `springs` has k for each row."""
    steps, x, rows = {}, np.array([0.2, 0.1, 0.0, 0.0]), []
    for k in np.unique(springs):
        slopes = np.array([[0, 0, 1, 0], [0, 0, 0, 1], [-17, 5, -0.2, 0], [5, -5 - k, 0, -0.2]])
        both = expm(STEP * np.block([[-slopes, np.diag([0, 0, 1, 1]) * STRENGTH**2], [np.zeros((4, 4)), slopes.T]]))
        steps[k] = both[4:, 4:].T, np.linalg.cholesky(both[4:, 4:].T @ both[:4, 4:])
    for row, k in enumerate(springs):
        rows.append((row * STEP, x[0] + rng.normal(0, NOISE), x[1]))
        x = steps[k][0] @ x + steps[k][1] @ rng.normal(size=4)
    return pd.DataFrame(rows, columns=["t", "x", "true_q1"]).round(5)


folder = Path(__file__).parent
record(np.full(8000, 8.0)).drop(columns="true_q1").to_csv(folder / "shaken.csv", index=False)
record(np.repeat([8.0, 4.0], 2000)).to_csv(folder / "service.csv", index=False)

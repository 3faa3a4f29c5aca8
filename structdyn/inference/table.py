"""An ensemble's readings as one table."""

import numpy as np
import pandas as pd

from structdyn.recordings.recordings import Columns


def median_and_range(readings: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Over the seeds on the first axis.

    A seed that has diverged could be anywhere, so it makes the range infinite. There is a median only
    while most seeds have not.
    """
    finite = np.isfinite(readings)
    median = np.ma.median(np.ma.masked_array(readings, ~finite), axis=0).filled(np.nan)
    low, high = np.where(finite, readings, -np.inf).min(axis=0), np.where(finite, readings, np.inf).max(axis=0)
    return np.where(finite.mean(axis=0) > 0.5, median, np.nan), low, high


def forecast_table(columns: Columns, times: np.ndarray, readings: np.ndarray) -> pd.DataFrame:
    table = {columns.time: times}
    median, low, high = median_and_range(readings)
    for channel, name in enumerate(columns.state):
        table[name] = median[:, channel]
        for suffix, values in (("_low", low), ("_high", high)):
            while name + suffix in (columns.time, *columns.state):  # the user's own column keeps its name
                suffix += "_"
            table[name + suffix] = values[:, channel]
    return pd.DataFrame(table)

"""An ensemble's forecast as one table, with its interval."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from structdyn.fit.noise import errors_for

if TYPE_CHECKING:
    import pandas as pd

    from structdyn.data.recordings import Columns


@dataclass(frozen=True)
class Band:
    """Arrays [times, channels]."""

    middle: np.ndarray
    low: np.ndarray
    high: np.ndarray


def median_and_range(readings: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Over the seeds on the first axis.

    A seed that has diverged could be anywhere, so it makes the range infinite. There is a median only
    while most seeds have not.
    """
    finite = np.isfinite(readings)
    median = np.ma.median(np.ma.masked_array(readings, ~finite), axis=0).filled(np.nan)
    low, high = np.where(finite, readings, -np.inf).min(axis=0), np.where(finite, readings, np.inf).max(axis=0)
    return np.where(finite.mean(axis=0) > 0.5, median, np.nan), low, high


def mixture(readings: np.ndarray, variances: np.ndarray, says: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The middle and the variance of seeds that each have a variance of their own.

    Rival forms are averaged by their say. Seeds of equal say are networks or curves, of which one may stray, so they
    get a median.
    """
    readings, variances, shares = readings[says > 0], variances[says > 0], says[says > 0] / says.sum()
    middle = median_and_range(readings)[0] if np.ptp(shares) == 0 else np.tensordot(shares, readings, 1)
    with np.errstate(all="ignore"):
        variance = np.tensordot(shares, variances + (readings - middle) ** 2, 1)
    return middle, np.where(np.isnan(variance), np.inf, variance)


def interval(middle: np.ndarray, variance: np.ndarray, level: float, spare: float = np.inf) -> Band:
    """`spare` are the degrees of freedom that the noise was told from."""
    half = errors_for(level, spare) * np.sqrt(variance)
    return Band(middle, np.nan_to_num(middle) - half, np.nan_to_num(middle) + half)


def band_names(columns: "Columns") -> list[str]:
    """Each channel's own, and those of its two bounds."""
    names = []
    for name in columns.channels:
        names.append(name)
        for suffix in ("_low", "_high"):
            while name + suffix in (columns.time, *columns.channels):  # the user's own column keeps its name
                suffix += "_"
            names.append(name + suffix)
    return names


def forecast_table(columns: "Columns", times: np.ndarray, band: Band) -> "pd.DataFrame":
    import pandas as pd

    values = (own[:, channel] for channel in range(len(columns.channels)) for own in (band.middle, band.low, band.high))
    return pd.DataFrame({columns.time: times} | dict(zip(band_names(columns), values)))

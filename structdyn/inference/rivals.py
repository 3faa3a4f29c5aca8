"""Widens a forecast's interval to cover those of other formulas that fit the training data as well."""

from collections.abc import Sequence

import numpy as np

from structdyn.data.recordings import Recordings
from structdyn.inference.doubts import summed_up
from structdyn.inference.forecaster import Forecaster, Member
from structdyn.inference.table import Band, interval

_APART = 0.1  # of a channel's spread in training


def covering(
    band: Band,
    rivals: Sequence[tuple[Forecaster, Member]],
    history: Recordings,
    times: np.ndarray,
    inputs: np.ndarray,
    level: float,
    noise: bool,
) -> tuple[Band, list[str]]:
    """With a doubt if the forecasts themselves part."""
    low, high, apart = band.low, band.high, False
    for forecaster, member in rivals:
        blueprint = forecaster.model.blueprint
        middle, variance = summed_up(forecaster, forecaster.forecast([member], history, times, inputs), noise)
        own = interval(middle, variance, level, forecaster.experience.spare)
        low, high = np.minimum(low, own.low), np.maximum(high, own.high)
        apart |= not (np.abs(middle - band.middle) <= _APART * blueprint.channel_scale)[:, blueprint.measured].all()
    doubt = (
        "The formulas that fit the training data alike part in this forecast. Its interval covers them all. "
        "Record a motion like this one, and derive the law again."
    )
    return Band(band.middle, low, high), [doubt] * apart

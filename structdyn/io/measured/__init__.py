"""Recordings from the user's own tables: `keys` and `select` find the columns, `runs` reads them."""

from structdyn.io.measured.forecast import ForecastInputs, read_forecast_inputs
from structdyn.io.measured.training import read_recordings

__all__ = ["ForecastInputs", "read_forecast_inputs", "read_recordings"]

"""Excel's dates as plain numbers: 45413.5 is noon on 1 May 2024. A cell that lost its format shows them."""

import re

import numpy as np

from structdyn.core.config.data import Data
from structdyn.errors import InputError
from structdyn.io.tables.stamps import DAY, NONE, Stamps
from structdyn.io.tables.table import Table

EPOCH = 25_569  # 1 January 1970
_PLAUSIBLE = 32_874, 73_051  # 1990 to 2100
_LAST = 132_000  # the year 2261, where nanoseconds run out
# Seconds since midnight lie in the same range. But no such clock ticks 10,000 times a second, and
# one that ticks 1,000 times does not land on a whole 86,400th every time.
_TOO_FINE, _FINE = 1e-4, 1e-3
_RESOLUTION = 10_000  # nanoseconds; Excel keeps 15 digits, which is 9 microseconds
_DATE_NAME = re.compile(r"(?<![a-z])(?:date|datum|fecha)", re.I)


def looks_like_dates(name: str, days: np.ndarray) -> bool:
    days = days[~np.isnan(days)]
    if not _in_range(days):
        return False
    if _DATE_NAME.search(name):
        return True
    steps = np.diff(days)
    if not len(steps := steps[steps > 0]):
        return False
    step, seconds = np.median(steps), steps * 86_400
    return bool(step < _TOO_FINE or (step < _FINE and np.allclose(seconds, np.round(seconds), rtol=0, atol=0.01)))


def _in_range(days: np.ndarray) -> bool:
    return len(days) > 0 and _PLAUSIBLE[0] <= np.fmin.reduce(days) and np.fmax.reduce(days) <= _PLAUSIBLE[1]


def as_dates(table: Table, column: int, days: np.ndarray, data: Data) -> np.ndarray | Stamps:
    """A column of times as dates if it holds Excel's, and otherwise as it is."""
    name = table.names[column]
    if not (looks_like_dates(name, days) if data.excel_dates is None else data.excel_dates):
        if data.excel_dates is None and _in_range(days):
            table.notes.append(f"read {name!r} as plain numbers; if they are Excel's dates, give data.excel_dates=true")
        return days
    for row in np.flatnonzero((days < 0) | (days > _LAST))[:1]:
        raise InputError(
            f"{table.where(row, column)}: {table.cell(row, column)} is not one of Excel's dates. "
            "Correct the cell, or give data.excel_dates=false."
        )
    table.notes.append(f"took {name!r} for Excel's dates, which count days; data.excel_dates=false keeps the numbers")
    ticks = np.round(np.nan_to_num(days - EPOCH) * (DAY / _RESOLUTION)).astype(np.int64)
    return Stamps("dates", np.where(np.isnan(days), NONE, ticks * _RESOLUTION))

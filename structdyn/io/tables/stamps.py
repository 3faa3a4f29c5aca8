"""Dates and clock stamps as whole nanoseconds, so that no precision is lost before an origin is taken off."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from structdyn.core.config.data import Data
from structdyn.errors import InputError
from structdyn.io.tables.cells import STAMP, is_stamp
from structdyn.io.tables.numbers import texts
from structdyn.io.tables.table import Table

SECOND = 10**9
DAY = 86_400 * SECOND
NONE = np.iinfo(np.int64).min  # NumPy's "not a time"

_CLOCK = re.compile(r"\d\d:\d\d:\d\d(?:\.\d{1,9})?")
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d:\d\d(?:\.\d{1,9})?Z?)?")
_YEAR_LAST = re.compile(r"\b(\d\d?)([-/.])(\d\d?)[-/.](\d{4}|\d\d)\b")


@dataclass(frozen=True)
class Stamps:
    kind: Literal["dates", "clock times"]
    ns: np.ndarray  # [rows] int64 since 1970 or since midnight, NONE for an empty cell


def holds_stamps(table: Table, column: int) -> bool:
    cells = table.fields[column].cells
    if cells.dtype != object:
        return cells.dtype.kind == "M"
    return any(is_stamp(str(cell)) for cell in cells[~pd.isna(cells)][:5])


def stamps(table: Table, column: int, data: Data, context: Sequence[str] = ()) -> Stamps:
    """`context` has more stamps on the same clock, which may show the order of day and month."""
    cells = table.fields[column].cells
    if cells.dtype.kind == "M":
        return Stamps("dates", _nanoseconds(table, column, cells))
    written = texts(table, column, data)
    # The two common forms go to pandas. If it meets a bad cell, the loop below says where.
    clock = all(map(_CLOCK.fullmatch, filter(None, written)))
    if clock or all(map(_ISO.fullmatch, filter(None, written))):
        iso = [text and "1970-01-01T" + text for text in written] if clock else written
        parsed = pd.to_datetime(iso, format="ISO8601", utc=True, errors="coerce", cache=False)
        if parsed.isna().sum() == written.count(""):
            ns = _nanoseconds(table, column, parsed.tz_localize(None).to_numpy())
            return Stamps("clock times" if clock else "dates", ns)

    dayfirst = _dayfirst(table, column, data, written, context)
    # Spreadsheets shorten stamps to 07:12.5, which is minutes and seconds; a bare 07:12 is a time of day.
    minutes = any(text.count(":") == 1 and re.search(r":\d+[.,]", text) for text in written)
    days: dict[str | None, int] = {None: 0}
    ns = np.full(len(table), NONE)
    dated = short = None
    for row, text in enumerate(written):
        if not text:
            continue
        try:
            match = STAMP.fullmatch(text)
            if match is None:
                raise ValueError(text)
            date = match["date"]
            if dated is None:
                dated, short = date is not None, date is None and match["c"] is None
            if dated != (date is not None):
                raise ValueError(text)
            if date not in days:
                days[date] = _midnight(date, dayfirst)
            ns[row] = days[date] + _since_midnight(match, minutes)
        except (ValueError, OverflowError):
            raise InputError(
                f"{table.where(row, column)}: {table.cell(row, column)} is not a valid time like the "
                "others. Correct the cell, check data.dayfirst, or list the text in data.missing."
            ) from None
    if short:
        units = "minutes:seconds" if minutes else "hours:minutes"
        table.notes.append(f"read {table.names[column]!r} as {units}")
    return Stamps("dates" if dated else "clock times", ns)


def past_midnight(ns: np.ndarray) -> np.ndarray:
    """Clock times of one recording, with a day added wherever the clock falls back by most of one."""
    return ns + DAY * np.cumsum(np.diff(ns, prepend=ns[:1]) < -DAY * 3 // 4)


def _nanoseconds(table: Table, column: int, dates: np.ndarray) -> np.ndarray:
    try:
        return pd.DatetimeIndex(dates).as_unit("ns").to_numpy().view(np.int64)
    except (ValueError, OverflowError):
        raise InputError(
            f"{table.source}, column {table.names[column]!r}: dates must lie between 1678 and 2261. "
            "Give the times as numbers."
        ) from None


def _dayfirst(table: Table, column: int, data: Data, written: list[str], context: Sequence[str]) -> bool:
    if data.dayfirst is not None:
        return data.dayfirst
    dates = {match.groups() for text in (*written, *context) if (match := _YEAR_LAST.search(text[:20]))}
    if any(int(first) > 12 for first, _, _, _ in dates):
        return True
    if any(int(second) > 12 for _, _, second, _ in dates):
        return False
    # Dots are only ever written day first, and within one day the order changes no interval.
    if len(dates) <= 1 or all(mark == "." for _, mark, _, _ in dates):
        return True
    row = next(row for row, text in enumerate(written) if text)
    raise InputError(
        f"{table.where(row, column)}: {table.cell(row, column)} may have the day or the month first. "
        "Give data.dayfirst=true or data.dayfirst=false."
    )


def _midnight(date: str, dayfirst: bool) -> int:
    if match := _YEAR_LAST.fullmatch(date):
        day, month = (match[1], match[3]) if dayfirst else (match[3], match[1])
        year = datetime.datetime.strptime(match[4], "%Y" if len(match[4]) == 4 else "%y").year
        date = f"{year}-{int(month):02}-{int(day):02}"
        return pd.Timestamp(datetime.date.fromisoformat(date)).as_unit("ns").value
    return pd.Timestamp(date).as_unit("ns").value


def _since_midnight(match: re.Match[str], minutes: bool) -> int:
    a, b, c, fraction, half, zone = match.group("a", "b", "c", "fraction", "half", "zone")
    if a is None:
        return 0
    h, m, s = (0, int(a), int(b)) if c is None and minutes else (int(a), int(b), int(c or 0))
    if half:
        h = h % 12 + (12 if half[0] in "pP" else 0)
    if zone and zone[0] in "+-":
        digits = zone[1:].replace(":", "")
        m -= int(zone[0] + "1") * (60 * int(digits[:2]) + int(digits[2:] or 0))
    return (3600 * h + 60 * m + s) * SECOND + int((fraction or "0")[:9].ljust(9, "0"))

"""The times that a forecast is wanted at, on the clock of its history, and the inputs at those times."""

from dataclasses import dataclass, replace

import numpy as np

from structdyn.core.config.data import Data
from structdyn.data.recordings import Columns
from structdyn.errors import InputError
from structdyn.io.measured.matching import (
    by_position,
    has_own_clocks,
    match,
    match_clocks,
    require,
    time_selector,
)
from structdyn.io.measured.rows import Run, fill_inputs, read_columns, read_times
from structdyn.io.measured.runs import has_time, merge, union
from structdyn.io.tables import Table
from structdyn.io.tables.names import matches
from structdyn.io.tables.numbers import numbers, texts
from structdyn.io.tables.serials import EPOCH
from structdyn.io.tables.stamps import DAY, SECOND, Stamps, holds_stamps, past_midnight

# A number further than this from the history's own day is no date, but a count of seconds.
FURTHEST_DAYS = 366


@dataclass(frozen=True)
class History:
    table: Table
    run: Run
    kind: str  # of its times: "numbers", "dates" or "clock times"
    written: list[str]  # its stamps


def read_future(table: Table, data: Data, columns: Columns, past: History) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The times, the inputs and the labels."""
    if has_own_clocks(table, data, columns):
        return _future_on_own_clocks(table, data, columns, past)
    clock = [columns.time] if data.dt is None else []
    names = [*clock, *columns.inputs]
    found = match(table, names, [*time_selector(data, clock), *(data.u or columns.inputs)], timed=bool(clock))
    if None in found:
        only_times = len(table.fields) == 1 and names == clock
        found = [0] if only_times else by_position(table, names) or found
    needs = ["the times to predict"] * len(clock) + ["every input at each time"] * bool(columns.inputs)
    selected = require(table, names, found, f"a forecast needs {' and '.join(needs)}")
    driven = selected[len(clock) :]
    inputs = read_columns(table, driven, data)

    if data.dt is not None:
        if not driven or columns.time in table.names:
            table.notes.append("the run has a fixed step, so these rows follow on from the history's")
        times = labels = (len(past.table) + np.arange(len(table))) * data.dt
    else:
        times, labels = _times(table, selected[0], data, past)
    if not driven:
        return times, inputs, labels
    _check_rising(table, selected[0], times)
    run = Run(np.arange(len(table)), times, np.empty((len(table), 0)), inputs)
    return times, fill_inputs(table, driven, run, data).inputs, labels


def _future_on_own_clocks(
    table: Table, data: Data, columns: Columns, past: History
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The forecast is made at the times of every time column that the table shares with training."""
    found = match(table, columns.inputs, data.u or columns.inputs)
    driven = require(table, columns.inputs, found, "a forecast needs every input")
    clocks = match_clocks(table, data, columns, driven)
    named = [i for name in (columns.time, *columns.clocks) for i in matches(table, name, False)]
    runs, written = [], []
    for clock in dict.fromkeys([*named, *clocks.values()]):
        rows = np.flatnonzero(has_time(_read_times(table, clock, data, past)))
        if len(rows):
            own = table.take(rows)
            times, labels = _times(own, clock, data, past)
            _check_rising(own, clock, times)
            inputs = read_columns(own, [u if clocks[u] == clock else None for u in driven], data)
            runs.append(Run(rows, times, np.empty((len(rows), 0)), inputs))
            written.append(labels)
    if not runs:
        raise InputError(f"{table.source}: every time is empty. Fill in the times to predict.")
    run, every = merge(runs), np.concatenate(written)
    _, first = np.unique(np.concatenate(union([run.t for run in runs])[1]), return_index=True)
    return run.t, fill_inputs(table, driven, run, data).inputs, every[first]


def _check_rising(table: Table, column: int, times: np.ndarray) -> None:
    for row in np.flatnonzero(np.diff(times) <= 0)[:1] + 1:
        raise InputError(
            f"{table.where(row, column)}: {table.cell(row, column)} is not later than the time above it. With "
            "inputs or several time columns, the times must rise: sort the rows and remove repeats."
        )


def _read_times(table: Table, column: int, data: Data, past: History) -> np.ndarray | Stamps:
    """Numbers are Excel's dates only if the history has dates and they do not lie before its first day."""
    dated = past.kind == "dates" and data.excel_dates is not False and not holds_stamps(table, column)
    if dated:
        days, first = numbers(table, column, data), past.run.origin // DAY + EPOCH
        dated = bool(((first <= days) & (days < first + FURTHEST_DAYS) | np.isnan(days)).all())
    return read_times(table, column, replace(data, excel_dates=dated), past.written)


def _times(table: Table, column: int, data: Data, past: History) -> tuple[np.ndarray, np.ndarray]:
    times = _read_times(table, column, data, past)
    for row in np.flatnonzero(~has_time(times))[:1]:
        raise InputError(f"{table.where(row, column)}: the time is empty. Fill it in, or remove the row.")
    cells = table.fields[column].cells
    if not isinstance(times, Stamps):
        if past.kind != "numbers":
            table.notes.append("took the times as seconds from the start of the history")
        return times, cells.copy() if cells.dtype.kind in "iu" else times
    if times.kind != past.kind:
        raise InputError(
            f"{table.where(0, column)}: these times are {times.kind}, but the history's are {past.kind}. "
            "Write both in the same way."
        )
    ns = times.ns - past.run.origin
    if times.kind == "clock times":
        # A clock time has no day: take the one that falls within the history or after it.
        earliest = max(-DAY // 24, round(past.run.t[-1] * SECOND) - DAY // 2)
        ns = past_midnight((ns - earliest) % DAY + earliest)
    return ns / SECOND, cells.copy() if cells.dtype != object else np.array(texts(table, column, data), dtype=object)

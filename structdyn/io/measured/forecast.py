"""The history that a forecast starts from, and the times and inputs that it is wanted at."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from structdyn.core.config.data import Data
from structdyn.data.recordings import Columns, Recordings
from structdyn.errors import InputError
from structdyn.io.measured.annotations import conditions_of
from structdyn.io.measured.future import History, read_future
from structdyn.io.measured.keys import channel_selectors
from structdyn.io.measured.matching import (
    by_position,
    has_own_clocks,
    match,
    match_clocks,
    readings,
    require,
    time_selector,
)
from structdyn.io.measured.rows import join
from structdyn.io.measured.runs import read_runs
from structdyn.io.measured.select import Selection
from structdyn.io.tables import Table
from structdyn.io.tables.cells import is_stamp
from structdyn.io.tables.numbers import texts
from structdyn.io.tables.serials import looks_like_dates
from structdyn.io.tables.sources import is_path
from structdyn.io.tables.stamps import holds_stamps
from structdyn.io.tables.table import gather_notes

T = TypeVar("T")


@dataclass(frozen=True)
class ForecastInputs:
    history: Recordings  # one recording
    times: np.ndarray  # [times], on the clock of history.t
    inputs: np.ndarray  # [times, inputs]
    labels: np.ndarray  # [times], as the user wrote them
    notes: list[str]
    conditions: np.ndarray


def read_forecast_inputs(
    data: Data, columns: Columns, history: Any, at: Any = None, hidden: Collection[str] = ()
) -> ForecastInputs:
    """`data` and `columns` are the training run's. `history` and `at` are paths or data in memory.

    `hidden` names the channels that a history is not expected to have.
    """
    if isinstance(at, list | tuple) and is_path(at) and is_stamp(str(at[0])):
        at = np.array(at, dtype=object)
    elif isinstance(at, int | float):
        at = [at]
    names = [columns.time, *columns.channels, *columns.inputs]
    futures = [] if at is None else readings(at, data, [columns.time, *columns.inputs], "at")
    # Day and month may only show their order in the other table.
    context = _stamps_in(*futures[0]) if futures else []
    past = _first(
        readings(history, data, names, "history"), lambda t, keys: _history(t, keys, columns, context, hidden)
    )
    recording, conditions = join(columns, [past.run]), conditions_of(past.table, past.run, data, columns)
    if at is None:
        inputs = np.empty((0, len(columns.inputs)))
        return ForecastInputs(recording, np.empty(0), inputs, np.empty(0), gather_notes([past.table]), conditions)
    table, times, inputs, labels = _first(futures, lambda t, keys: (t, *read_future(t, keys, columns, past)))
    if data.excel_dates is None and past.kind == "numbers" and looks_like_dates("", np.append(past.run.t, times)):
        # A history of one row has no step to tell Excel's dates by.
        return read_forecast_inputs(replace(data, excel_dates=True), columns, history, at, hidden)
    return ForecastInputs(recording, times, inputs, labels, gather_notes([past.table, table]), conditions)


def _first(options: list[tuple[Table, Data]], read: Callable[[Table, Data], T]) -> T:
    errors = []
    for table, keys in options:
        try:
            return read(table, keys)
        except InputError as error:
            errors.append(error)
    raise errors[0]


def _stamps_in(table: Table, data: Data) -> list[str]:
    written = [i for i, f in enumerate(table.fields) if f.cells.dtype == object and holds_stamps(table, i)]
    return [text for i in written for text in texts(table, i, data)]


def _history(table: Table, data: Data, columns: Columns, context: list[str], hidden: Collection[str]) -> History:
    selection = _select_history(table, data, columns, hidden)
    runs, kind = read_runs(table, selection, data, context)
    if not runs:
        raise InputError(f"{table.source} has no row with both a time and an observation to start from.")
    if len(runs) > 1:
        raise InputError(
            f"{table.where(runs[1].rows[0], selection.run)}: the second of {len(runs)} recordings starts "
            "here, and a forecast takes one. Keep only the rows of one run."
        )
    return History(table, runs[0], kind, _stamps_in(table, data))


def _select_history(table: Table, data: Data, columns: Columns, hidden: Collection[str]) -> Selection:
    law = columns.sensors[len(columns.accelerations) :]
    channels: list[Any] = channel_selectors(data, law) if data.q or data.x else list(columns.channels)
    size, lacking = len(columns.state), len(columns.channels) - len(channels)
    channels[size - lacking : size - lacking] = [None] * lacking  # the states that terms bring
    several = has_own_clocks(table, data, columns)
    clock = [columns.time] if data.dt is None and not several else []
    measured = [name for name, selector in zip(columns.channels, channels) if selector is not None]
    names = [*clock, *measured, *columns.inputs]
    selectors = [*time_selector(data, clock), *(s for s in channels if s is not None), *(data.u or columns.inputs)]
    found = match(table, names, selectors, timed=bool(clock))
    # After training by index, a table with some of those columns is one that omits the others.
    indexed = all(isinstance(selector, int) for selector in selectors)
    if found.count(None) >= (len(found) if indexed else 1):
        found = by_position(table, names) or found
    column = dict(zip(names, found))

    # A stray v1 may mean anything, but all the made-up names together are a forecast fed back in.
    made_up = [name for name in columns.state if name not in measured]
    if all(name in table.names for name in made_up):
        column |= {name: table.names.index(name) for name in made_up}
    time = require(table, clock, [column[name] for name in clock], "the history needs its times")
    why = "the run was trained with inputs, so the history needs them"
    inputs = require(table, columns.inputs, [column[name] for name in columns.inputs], why)
    if all(column.get(name) is None for name in columns.channels):
        require(table, measured, [None] * len(measured), "the history needs at least one of them")
    if absent := [name for name in measured if column[name] is None and name not in hidden]:
        table.notes.append(f"has no column {', '.join(absent)}; counted as not observed")

    if several:
        clocks = match_clocks(table, data, columns, found)
    else:
        clocks = {
            signal: time[0]
            for signal in map(column.get, (*columns.channels, *columns.inputs))
            if time and signal is not None
        }
        if columns.clocks:
            table.notes.append(f"has one time column, {table.names[time[0]]!r}; took it for all readings")

    label = data.run if data.q or data.x else "run"
    run = None
    if isinstance(label, str):
        run = match(table, [label], [label])[0]
    elif label is not None and label < len(table.fields) and label not in column.values():
        # An index only means the same in a table that is laid out as the training file was.
        run = label if all(c == s for c, s in zip(found, selectors) if isinstance(s, int)) else None
    return Selection(run, tuple(map(column.get, columns.channels)), tuple(inputs), clocks)

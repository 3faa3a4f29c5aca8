"""Finding a trained run's columns in a new table, which may be laid out differently."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from structdyn.core.config.data import Column, Data
from structdyn.data.recordings import Columns
from structdyn.errors import InputError
from structdyn.io.measured.keys import time_selectors
from structdyn.io.measured.select import clock_of, with_copies
from structdyn.io.tables import Table, read_tables
from structdyn.io.tables.header import TIME_NAME
from structdyn.io.tables.names import matches
from structdyn.io.tables.sources import is_path


def readings(source: Any, data: Data, names: Sequence[str], label: str) -> list[tuple[Table, Data]]:
    """The ways to read `source`, with the keys of each; those that find more of `names` come first.

    The keys that described the training file may not fit this one, so detection gets the first turn.
    """
    detected = replace(data, encoding=None, delimiter=None, decimal=None, skip=None, header=None)
    plain = replace(detected, sheet=None, variable=None)
    options = [detected, data, plain, replace(plain, decimal=data.decimal)] if is_path(source) else [plain, data]
    found, errors = [], []
    for i, keys in enumerate(options):
        if keys in options[:i]:
            continue
        try:
            tables = read_tables(source, keys, label)
        except InputError as error:
            errors.append(error)
            continue
        if len(tables) > 1:
            raise InputError(f"{label} holds {len(tables)} recordings, and a forecast takes one. Pass only one.")
        found.append((tables[0], keys))
    if not found:
        raise errors[0]
    return sorted(found, key=lambda reading: -sum(bool(matches(reading[0], name, False)) for name in names))


def match(
    table: Table, names: Sequence[str], selectors: Sequence[Column | None], timed: bool = False
) -> list[int | None]:
    """The column for each name: by name, or, in a table with none of the names, by the training index.

    With `timed`, the first name is that of the times.
    """
    found = [_by_name(table, name, selector, names) for name, selector in zip(names, selectors)]
    if timed and found[0] is None and names[0] == f"col{selectors[0]}":
        # The training file left its times unnamed, so any usual name for them will do.
        usual = (i for i, name in enumerate(table.names) if TIME_NAME.match(name) and i not in found)
        if (time := next(usual, None)) is not None:
            table.notes.append(f"took {table.names[time]!r} for the times")
            if not any(column is not None for column in found) and time == selectors[0]:
                return _by_index(table, names, selectors)
            found[0] = time
    if any(column is not None for column in found):
        return found
    return _by_index(table, names, selectors)


def _by_index(table: Table, names: Sequence[str], selectors: Sequence[Column | None]) -> list[int | None]:
    found = [s if isinstance(s, int) and 0 <= s < len(table.fields) else None for s in selectors]
    for name, column in zip(names, found):
        if column is not None:
            table.notes.append(f"took column {column} ({table.names[column]!r}) for {name!r}, as in training")
    return found


def _by_name(table: Table, name: str, selector: Column | None, names: Sequence[str]) -> int | None:
    # Units must agree, so "x (mm)" is not taken for "x (m)"; nor is another channel's "V" for "v".
    found = [i for i in matches(table, name, False) if table.names[i] == name or table.names[i] not in names]
    if not found and isinstance(selector, str):
        found = [i for i in matches(table, selector, False) if table.names[i] not in names]
    if isinstance(selector, int) and 0 <= selector < len(table.fields):
        renamed = name == f"{table.names[selector]}_{selector}"  # the second of two namesakes
        if selector in found or renamed:
            return selector
    if len(found) > 1:
        raise InputError(
            f"{table.source} has {len(found)} columns called {name!r}, as runs side by side do, "
            "and a forecast takes one recording. Keep only one of them."
        )
    return found[0] if found else None


def time_selector(data: Data, clock: list[str]) -> list[Column | None]:
    """How training selected the column that names the time, if `clock` asks for it."""
    return [next(iter(time_selectors(data)), None)] * len(clock)


def has_own_clocks(table: Table, data: Data, columns: Columns) -> bool:
    """Whether the table has a time column besides the one that names the time."""
    names = {columns.time, *columns.clocks} if data.dt is None else set()
    found = {i for name in names for i in with_copies(table, matches(table, name, False))}
    return (
        (data.dt is None and len(table.clocks) > 1)
        or len(found) > 1
        or bool(found and not matches(table, columns.time, False))
    )


def match_clocks(table: Table, data: Data, columns: Columns, signals: Sequence[int | None]) -> dict[int, int]:
    """The time column of each signal that the table has. `signals` are the last of the run's measured columns."""
    names = columns.clocks[len(columns.clocks) - len(signals) :] or [columns.time] * len(signals)
    selectors = (time_selectors(data) or [columns.time]) * max(len(signals), 1)
    clocks = {}
    for signal, name, selector in zip(signals, names, selectors[len(selectors) - len(signals) :]):
        if signal is None:
            continue
        options = with_copies(table, matches(table, name, False))
        if not options and (declared := table.fields[signal].clock) is not None:
            options = [declared]
        require(table, [name], options[:1] or [None], f"it holds the times of {table.names[signal]!r}")
        clocks[signal] = (
            selector if isinstance(selector, int) and selector in options else clock_of(table, signal, options)
        )
    return clocks


def by_position(table: Table, names: Sequence[str]) -> list[int | None] | None:
    """The columns in order, if the table has no header and exactly one column for each name."""
    if len(table.fields) != len(names) or any(column.named for column in table.fields):
        return None
    table.notes.append(f"took the columns for {', '.join(names)}, in that order")
    return list(range(len(names)))


def require(table: Table, names: Sequence[str], found: Sequence[int | None], why: str) -> list[int]:
    if lacking := [name for name, column in zip(names, found) if column is None]:
        raise InputError(
            f"{table.source} has no column {' or '.join(map(repr, lacking))}: {why}. "
            f"Its columns are {', '.join(map(repr, table.names[:30]))}."
        )
    return [column for column in found if column is not None]

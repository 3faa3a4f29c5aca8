"""DataFrames, arrays and mappings of arrays as tables, whether from memory or from a binary file."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from structdyn.core.config.data import Data
from structdyn.errors import InputError, nearest
from structdyn.io.tables.limits import check_shape
from structdyn.io.tables.names import clean
from structdyn.io.tables.table import Field, NoRows, Table, unnamed


def from_frame(source: str, frame: pd.DataFrame) -> Table:
    check_shape(source, *frame.shape)
    fields = []
    for i, label in enumerate(frame.columns):
        name = clean(": ".join(map(str, label)) if isinstance(label, tuple) else str(label))
        cells = _cells(frame.iloc[:, i])
        plain = isinstance(frame.columns, pd.RangeIndex) or not name
        fields.append(unnamed(i, cells) if plain else Field(name, cells))
    # The index goes last, so that columns keep the numbers that they have in the frame.
    for level, label in enumerate(frame.index.names):
        index = frame.index.get_level_values(level)
        if (label is not None or index.dtype.kind in "fMm") and label not in frame.columns:
            fields.append(Field("index" if label is None else clean(str(label)), _cells(index.to_series())))
    return _table(source, fields, [])


def from_array(source: str, value: Any) -> list[Table]:
    """One table from [rows] or [rows, columns], and one for each run from [runs, rows, columns]."""
    array = _array(source, value)
    if array.dtype.names:
        return from_mapping(source, {name: array[name] for name in array.dtype.names})
    if array.ndim == 3:
        check_shape(source, array.shape[0] * array.shape[1], array.shape[2])
        return [_matrix(f"{source}, run {i}", run, []) for i, run in enumerate(array)]
    if array.ndim not in (1, 2):
        raise InputError(
            f"{source} has the shape {array.shape}. Give [rows], [rows, columns] or [runs, rows, columns]."
        )
    if array.ndim == 2 and _lies_on_its_side(array):
        return [_matrix(source, array.T, [f"took the rows of the {array.shape} array for columns"])]
    return [_matrix(source, array[:, None] if array.ndim == 1 else array, [])]


def from_mapping(source: str, variables: Mapping[Any, Any]) -> list[Table]:
    """A vector is a column; a matrix `x` is the columns x0, x1, ...; 3-D arrays and lists hold runs."""
    runs: dict[str, list[np.ndarray]] = {}
    shared: dict[str, np.ndarray] = {}
    for key, value in variables.items():
        name = clean(str(key))
        if isinstance(value, list) and value and all(isinstance(item, np.ndarray) for item in value):
            runs[name] = [_array(source, item) for item in value]
        elif (array := _array(f"{source}, {name!r}", value)).ndim == 3:
            runs[name] = list(array)
        else:
            shared[name] = array
    if not runs:
        return [_from_variables(source, shared)]
    counts = {name: len(items) for name, items in runs.items()}
    if len(set(counts.values())) > 1:
        found = ", ".join(f"{name} ({count})" for name, count in counts.items())
        raise InputError(
            f"{source} has variables with different numbers of runs: {found}. "
            "Name those that belong together in data.variable."
        )
    count = max(counts.values())
    lengths = {len(item) for items in runs.values() for item in items if item.ndim}
    for name, array in shared.items():
        if array.ndim == 2 and len(array) == count and lengths == {array.shape[1]}:  # [runs, rows]
            runs[name] = list(array)
    order = [clean(str(key)) for key in variables]
    return [
        _from_variables(f"{source}, run {i}", {n: runs[n][i] if n in runs else shared[n] for n in order})
        for i in range(count)
    ]


def _from_variables(source: str, variables: dict[str, np.ndarray]) -> Table:
    usable = {name: array for name, array in variables.items() if array.ndim in (1, 2) and array.size}
    if not usable:  # a single row, given as scalars
        usable = {name: array[None] for name, array in variables.items() if array.ndim == 0}
    notes, settings = [], [f"{name} = {array.item()}" for name, array in variables.items() if array.size == 1]
    if skipped := [name for name in variables if name not in usable]:
        notes.append(f"skipped {', '.join(skipped)}: neither vectors nor matrices")
    lengths = Counter(len(array) for array in usable.values() if array.ndim == 1)
    longest = max(lengths, default=0)

    columns: list[tuple[str, np.ndarray]] = []
    for name, array in usable.items():
        if array.ndim == 2 and len(array) != longest and (array.shape[1] == longest or _lies_on_its_side(array)):
            notes.append(f"took the rows of {name!r} for columns")
            array = array.T
        if array.ndim == 2 and len(usable) == 1 and array.shape[1] > 1:
            check_shape(source, *array.shape)
            # A lone matrix is a table without a header, but its variable's name selects too.
            fields = [Field(f"col{i}", _cells(c), (f"{name}{i}",), False) for i, c in enumerate(array.T)]
            return replace(_table(source, fields, notes), settings=settings)
        if array.ndim == 1 or array.shape[1] == 1:
            columns.append((name, array.ravel()))
        else:
            check_shape(source, *array.shape)
            columns += [(f"{name}{i}", column) for i, column in enumerate(array.T)]

    rows = max((len(column) for _, column in columns), default=0)
    check_shape(source, rows, len(columns))
    if short := [name for name, column in columns if len(column) < rows]:
        notes.append(f"{', '.join(short)} end before row {rows}; took the rest as empty")
    table = _table(source, [Field(name, padded(column, rows)) for name, column in columns], notes)
    return replace(table, settings=settings)


def padded(column: np.ndarray, rows: int) -> np.ndarray:
    """The column with empty cells added at its end."""
    cells = _cells(column)
    return cells if len(cells) == rows else _cells(pd.Series(cells).reindex(range(rows)))


def _lies_on_its_side(array: np.ndarray) -> bool:
    rows, columns = array.shape
    return rows > 1 and columns >= max(100, 10 * rows)


def _array(source: str, value: Any) -> np.ndarray:
    if isinstance(value, pd.Series):
        return _cells(value)
    if np.ma.isMaskedArray(value) and value.dtype.kind in "fiu":
        return np.ma.filled(value.astype(float), np.nan)
    try:
        return np.asarray(value)
    except (ValueError, TypeError):
        raise InputError(f"{source} is not an array: its rows differ in length.") from None


def _matrix(source: str, array: np.ndarray, notes: list[str]) -> Table:
    check_shape(source, *array.shape)
    return _table(source, [unnamed(i, _cells(column)) for i, column in enumerate(array.T)], notes)


def _cells(column: pd.Series | np.ndarray) -> np.ndarray:
    if isinstance(column, pd.Series):
        if isinstance(column.dtype, pd.DatetimeTZDtype):
            column = column.dt.tz_convert(None)
        column = column.to_numpy()
    if column.dtype.kind == "m":
        return column / np.timedelta64(1, "s")
    if column.dtype.kind in "fiubM":
        return column.astype(column.dtype.newbyteorder("="), copy=False)
    if column.dtype.kind == "S":
        column = np.char.decode(column, "utf-8", "replace")
    return column.astype(object)


def _table(source: str, fields: list[Field], notes: list[str]) -> Table:
    if not fields or not len(fields[0].cells):
        raise NoRows(f"{source} is empty: it has no rows of data.")
    return Table(source, fields, np.arange(len(fields[0].cells)), "row", notes=notes)


def chosen_paths(source: str, stored: Iterable[str], data: Data) -> list[str]:
    """Of paths such as run1/x, those that data.variable names: in full, by a group, or by their last part."""
    paths = list(stored)
    chosen: list[str] = []
    for name in data.variable or ():
        if not (found := [path for path in paths if f"/{name.strip('/')}/" in f"/{path}/"]):
            raise InputError(f"{source} has no {name!r}, which data.variable names. {nearest(name, paths[:200])}")
        chosen += found
    return list(dict.fromkeys(chosen)) or paths


def chosen_variables(source: str, stored: Iterable[str], data: Data) -> list[str]:
    names = [name for name in dict.fromkeys(stored) if not name.startswith("__")]
    for name in data.variable or ():
        if name not in names:
            raise InputError(f"{source} has no variable {name!r}, which data.variable names. {nearest(name, names)}")
    return list(data.variable or names)

"""Workbooks as tables: which sheet to read, and where its data start."""

import datetime
import itertools
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from structdyn.core.config.data import Data
from structdyn.errors import InputError, nearest
from structdyn.io.tables.cells import is_value
from structdyn.io.tables.dialect import COMMENT
from structdyn.io.tables.header import drop_stray_rows, name_fields
from structdyn.io.tables.layout import SAMPLE, find_layout, trimmed
from structdyn.io.tables.limits import check_shape
from structdyn.io.tables.names import fold
from structdyn.io.tables.parts import side_by_side
from structdyn.io.tables.sheets import Sheet
from structdyn.io.tables.stated import told_apart
from structdyn.io.tables.table import NoRows, Table, listed

# phyphox writes one sheet for each sensor, and these two about the phone and the experiment.
_PHYPHOX = {"Metadata Device", "Metadata Time"}


def read_workbook(
    source: str, path: Path, data: Data, opener: Callable[[str, IO[bytes], list[str]], list[Sheet]]
) -> Table:
    notes: list[str] = []
    with warnings.catch_warnings(), path.open("rb") as file:
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
        sheets = opener(source, file, notes)
        if not sheets:
            raise NoRows(f"{source} has no sheets.")
        if data.sheet is None and any(sheet.title in _PHYPHOX for sheet in sheets):
            sensors = [sheet for sheet in sheets if sheet.title not in _PHYPHOX and _numeric_rows(source, sheet)]
            if sensors:
                return side_by_side(source, [(s.title, _read_sheet(source, s, data, [*notes])) for s in sensors])
        sheet = _choose_sheet(source, sheets, data, notes)
        return _read_sheet(f"{source}, sheet {sheet.title!r}" if len(sheets) > 1 else source, sheet, data, notes)


def _read_sheet(source: str, sheet: Sheet, data: Data, notes: list[str]) -> Table:
    rows = {n: row for n, row in _rows(source, sheet) if n > (data.skip or 0)}
    if not rows:
        raise NoRows(f"{source} is empty{' below the rows of data.skip' if data.skip else ''}.")
    lines = list(rows)
    sample = [[_text(cell) for cell in rows[n]] for n in lines[:SAMPLE]]
    # A table may start in any column; indices count from its own first one.
    margin = min(next(i for i, cell in enumerate(row) if cell is not None) for row in rows.values())
    widest = max(map(len, rows.values())) - margin
    sample = [row[margin:] + [""] * (widest + margin - len(row)) for row in sample]
    layout = find_layout(source, sample, data)
    names, other = (() if i is None else trimmed(sample[i]) for i in (layout.header, layout.other_header))
    if not names:
        notes.append("found no header, so the columns are col0, col1, ...; data.header=true takes one")
    if titles := [n for i, n in enumerate(lines[: layout.start]) if i not in (layout.header, layout.other_header)]:
        notes.append(f"skipped {listed('row', titles)} above the data; data.skip sets where the table starts")
    lines = lines[layout.start :]
    if not lines:
        raise NoRows(f"{source} has a header but no rows. Check data.skip and data.header.")
    if blank := [n for n in range(lines[0], lines[-1]) if n not in rows]:
        if data.dt is None:
            notes.append(f"skipped blank {listed('row', blank)}")
        else:
            notes.append(f"counted empty {listed('row', blank)} as steps of data.dt")
            lines = sorted(lines + blank)
    if comments := {n for n in lines if len(rows.get(n, ())) == 1 and COMMENT.match(_text(rows[n][0]))}:
        notes.append(f"skipped comments on {listed('row', sorted(comments))}")
        lines = [n for n in lines if n not in comments]

    check_shape(source, len(lines), widest)
    columns = itertools.zip_longest(*(rows.get(n, ())[margin:] for n in lines))
    cells = [_column(column) for column in columns]
    cells += [np.full(len(lines), np.nan)] * (len(names) - len(cells))
    table = Table(source, name_fields(cells, names, other), np.array(lines), "row", notes=notes)
    table.settings = ["\t".join(row) for row in sample[: layout.start]]
    return told_apart(drop_stray_rows(table, names), sample[: layout.header or 0])


def _rows(source: str, sheet: Sheet) -> Iterator[tuple[int, tuple[Any, ...]]]:
    """The rows that hold anything, with their numbers, and without empty cells at their ends."""
    widest = 0
    for count, row in sheet.rows():
        cells = [None if isinstance(cell, str) and not cell.strip() else cell for cell in row]
        while cells and cells[-1] is None:
            cells.pop()
        if cells:
            widest = max(widest, len(cells))
            check_shape(source, count, widest)
            yield count, tuple(cells)


def _choose_sheet(source: str, sheets: list[Sheet], data: Data, notes: list[str]) -> Sheet:
    titles = [sheet.title for sheet in sheets]
    if data.sheet is not None:
        for sheet in sheets:
            if fold(sheet.title) == fold(str(data.sheet)):
                return sheet
        if isinstance(data.sheet, int) and 0 <= data.sheet < len(sheets):
            return sheets[data.sheet]
        hint = nearest(str(data.sheet), titles)
        raise InputError(f"{source} has no sheet {data.sheet!r}, which data.sheet names. {hint}")
    if len(sheets) == 1:
        return sheets[0]

    # A sheet of settings has few rows that are mostly numbers.
    counts = [_numeric_rows(source, sheet) for sheet in sheets]
    tables = [i for i, count in enumerate(counts) if count >= max(1, min(5, max(counts)))]
    if len(tables) > 1:
        options = ", ".join(repr(titles[i]) for i in tables)
        raise InputError(f"{source} has data on several sheets: {options}. Choose one with data.sheet.")
    chosen = tables[0] if tables else 0
    notes.append(f"read one of {len(sheets)} sheets; data.sheet chooses another")
    return sheets[chosen]


def _numeric_rows(source: str, sheet: Sheet) -> int:
    rows = [row for _, row in itertools.islice(_rows(source, sheet), SAMPLE)]
    return sum(2 * sum(is_value(_text(c)) for c in row) > len(row) - row.count(None) for row in rows)


def _text(cell: Any) -> str:
    if isinstance(cell, datetime.timedelta):
        return repr(cell.total_seconds())
    return "" if cell is None else str(cell).strip()


def _column(cells: tuple[Any, ...]) -> np.ndarray:
    if all(cell is None or type(cell) in (int, float) for cell in cells):
        return np.array(cells, dtype=float)
    if any(isinstance(cell, datetime.timedelta) for cell in cells):
        cells = tuple(c.total_seconds() if isinstance(c, datetime.timedelta) else c for c in cells)
    return np.array(cells, dtype=object)

"""Names for the columns, from a header that may be a comment, may be too short, or may repeat."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from structdyn.data.units import SECONDS, Unit
from structdyn.errors import InputError
from structdyn.io.tables.cells import is_missing, is_value, number
from structdyn.io.tables.dialect import BLANKS, COMMENT, split_names
from structdyn.io.tables.layout import SAMPLE, Row, trimmed
from structdyn.io.tables.names import clean, unit_of
from structdyn.io.tables.table import Field, Table, unnamed

TIME_NAME = re.compile(r"(?:t|times?|time_?stamp|date_?time|date|zeit|temps|tiempo|sec\w*)(?![a-z])", re.I)


def is_time(column: Field) -> bool:
    """By its name or its unit. An autocorrelation's lag is none."""
    if re.search(r"shift|lag\b|delay|period", column.name, re.I):
        return False
    return (unit := unit_of(column)) in SECONDS or (not unit and bool(TIME_NAME.match(column.name)))


def unit_in(text: str) -> str:
    """A unit that stands alone, with or without brackets, in its usual spelling. Empty if it is none."""
    return str(Unit.read(text[1:-1] if text[:1] in "([" else text) or "")


def find_names(
    source: str,
    lines: list[str],
    header: int | None,
    comments: list[int],
    delimiter: str,
    body: Sequence[Row],
    width: int,
    notes: list[str],
) -> tuple[int | None, list[str]]:
    """The line that names the columns, and the names, when no plain header names them all."""
    candidates = {}
    for i in reversed(comments[-SAMPLE:]):
        text = re.sub(r"(?i)^\s*(?:columns?|fields)\s*[:=]", "", COMMENT.sub("", lines[i], count=1))
        text = text.strip(" ") if delimiter != "\t" else text.strip()
        names = split_names(text, delimiter if delimiter in text else BLANKS, width)
        if any(re.search(r"[^\W\d]", name) for name in names) and not all(map(is_value, names[1:] or "x")):
            candidates[i] = names
    for i, names in candidates.items():
        # Later columns may be empty all through the sample, so the widest row counts too.
        if len(trimmed(names)) in (width, max(map(len, body))):
            return i, names

    line = next(iter(candidates), None) if header is None else header
    if line is None:
        return None, []
    names = list(trimmed(candidates.get(line) or split_names(lines[line], delimiter, width)))
    if not 1 < len(names) < width:
        return None, []
    if line == header and delimiter == "," and not any("." in cell for row in body for cell in row):
        raise InputError(
            f"{source}, line {line + 1}: {len(names)} names stand above {width} columns of whole numbers, "
            "so commas may be both delimiter and decimal mark. Export the file with semicolons, "
            "or give data.header=false if the columns are right."
        )
    omitted = _omitted_names(names, body, width)
    if omitted is None and (line != header or delimiter == BLANKS):
        return None, []
    notes.append(
        f"line {line + 1} has {len(names)} names for {width} columns; took them for the "
        f"{'last' if omitted else 'first'} {len(names)}. Select columns by index if that is wrong"
    )
    return line, [""] * (omitted or 0) + names


def name_fields(columns: Sequence[np.ndarray], names: Row, other: Row = ()) -> list[Field]:
    """Name the columns, and leave out the nameless empty ones that trailing separators make."""
    fields = []
    for i, cells in enumerate(columns):
        name, alias = (clean(row[i]) if i < len(row) else "" for row in (names, other))
        aliases = (alias, f"{name} ({alias.strip('()[]')})", f"{alias}: {name}") if alias else ()
        fields.append(Field(name, cells, aliases, unit=unit_in(alias)) if name else unnamed(i, cells))
    while fields and not fields[-1].named and pd.isna(fields[-1].cells).all():
        fields.pop()
    return fields


def drop_stray_rows(table: Table, header: Row) -> Table:
    """The table without repeats of its header, and without closing lines that hold no number."""
    stray = np.zeros(len(table), dtype=bool)
    if any(header) and all(f.cells.dtype == object for f, name in zip(table.fields, header) if name):
        stray[:] = True
        for column, name in zip(table.fields, header):
            if name:
                rows = np.flatnonzero(stray)
                stray[rows] = [str(cell).strip() == name for cell in column.cells[rows]]
        if stray.any():
            table.notes.append(f"skipped the repeated header on {table.mention(stray)}")

    footer = []
    for row in range(len(table) - 1, max(0, len(table) - SAMPLE), -1):
        cells = [str(f.cells[row]) for f in table.fields if not pd.isna(f.cells[row])]
        if any(map(is_value, cells)):
            break
        # Text under numbers in a single column is a bad cell until the user says otherwise.
        if len(table.fields) > 1 and not stray[row] and not all(map(is_missing, cells)):
            footer.append(row)
    if footer:
        table.notes.append(f"skipped text below the data on {table.mention(np.array(footer[::-1]))}")
        stray[footer[-1] :] = True

    return table.take(~stray) if stray.any() else table


def _omitted_names(names: Row, rows: Sequence[Row], width: int) -> int | None:
    """How many leading columns a short header leaves out, or None if the data do not show it.

    Programs leave out the names of counters: the row, the trial, the time. Those mostly rise or stay.
    """
    if TIME_NAME.match(names[0]) and _counts(rows, 0) and not _counts(rows, width - len(names)):
        return 0
    return width - len(names) if all(_counts(rows, i) for i in range(width - len(names))) else None


def _counts(rows: Sequence[Row], column: int) -> bool:
    parsed = [number(row[column].replace(",", "."), ".") for row in rows if column < len(row)]
    steps = np.diff([value for value in parsed if value is not None])
    return bool(np.sum(steps < 0) <= len(steps) // 10)

"""A column as numbers or as labels."""

import numpy as np
import pandas as pd

from structdyn.core.config.data import Data
from structdyn.errors import InputError
from structdyn.io.tables.cells import MISSING, number
from structdyn.io.tables.table import Table

_SWITCH = {"true": 1.0, "false": 0.0}


def given_decimal(data: Data) -> str | None:
    return None if data.decimal is None else {"point": ".", "comma": ","}.get(data.decimal, data.decimal)


def texts(table: Table, column: int, data: Data) -> list[str]:
    """The cells as stripped text, with "" for the missing ones."""
    cells = table.fields[column].cells
    markers = {marker.strip().casefold() for marker in data.missing or () if isinstance(marker, str)}
    markers.update(marker.casefold() for marker in MISSING)
    stripped = ("" if empty else str(cell).strip() for cell, empty in zip(cells, pd.isna(cells).tolist()))
    return ["" if text.casefold() in markers else text for text in stripped]


def labels(table: Table, column: int) -> np.ndarray:
    """[rows] codes from 0 in order of first appearance, and -1 for an empty cell."""
    cells = table.fields[column].cells
    codes, distinct = pd.factorize(cells)
    if cells.dtype != object:
        return codes
    merged, _ = pd.factorize(np.array([str(label).strip() or None for label in distinct], dtype=object))
    return np.append(merged, -1)[codes]


def numbers(table: Table, column: int, data: Data) -> np.ndarray:
    """[rows] floats with NaN for the missing cells. Text is refused."""
    cells = table.fields[column].cells
    values = cells.astype(float) if cells.dtype.kind in "fiub" else _parse(table, column, data)
    if cells.dtype.kind == "b":
        table.notes.append(f"read true and false in {table.names[column]!r} as 1 and 0")
    for marker in data.missing or ():
        value = number(marker, ".") if isinstance(marker, str) else marker
        if value is not None:
            values[values == value] = np.nan
    return values


def finite_numbers(table: Table, column: int, data: Data) -> np.ndarray:
    values = numbers(table, column, data)
    for row in np.flatnonzero(np.isinf(values))[:1]:
        raise InputError(
            f"{table.where(row, column)}: the value is infinite. Correct the cell, "
            "or count such cells as empty with 'data.missing=[inf,-inf]'."
        )
    return values


def _parse(table: Table, column: int, data: Data) -> np.ndarray:
    # Both readings of every cell; where they differ, the rest of the column or file must decide.
    readings = np.full((len(table), 2), np.nan)
    given, switch = given_decimal(data), False
    cells = table.fields[column].cells
    for row, text in enumerate(texts(table, column, data)):
        if not text:
            continue
        if isinstance(cells[row], float):  # a spreadsheet's own number, among cells of text
            readings[row] = cells[row]
            continue
        point = number(text, given or ".")
        comma = point if given or not ("." in text or "," in text) else number(text, ",")
        if point is None and comma is None:
            point = comma = _SWITCH.get(text.lower())
            if point is None:
                raise _not_a_number(table, row, column, text, given)
            switch = True
        readings[row] = point, comma
    if switch:
        table.notes.append(f"read true and false in {table.names[column]!r} as 1 and 0")
    return _choose(table, column, readings[:, 0], readings[:, 1])


def _choose(table: Table, column: int, point: np.ndarray, comma: np.ndarray) -> np.ndarray:
    name, cells = table.names[column], table.fields[column].cells
    proof = {".": np.isnan(comma) & ~np.isnan(point), ",": np.isnan(point) & ~np.isnan(comma)}
    proven = [mark for mark, rows in proof.items() if rows.any()]
    if len(proven) == 2:
        table.notes.append(f"{name!r} mixes decimal points and decimal commas; read both")
    elif proven == [","] and table.decimal != ",":
        table.notes.append(f"read {name!r} with decimal commas")
    mark = proven[0] if len(proven) == 1 else table.decimal or "."
    other = "," if mark == "." else "."
    # "1,234" is 1234 only beside cells like "1,234.5", which show that thousands are grouped.
    doubtful = np.flatnonzero((point < comma) | (point > comma))
    grouped = [row for row in doubtful if other in str(cells[row])]
    if grouped and not any(other in str(cell) for cell in cells[proof[mark]]):
        row = int(grouped[0])
        raise InputError(
            f"{table.where(row, column)}: {table.cell(row, column)} is {point[row]:g} with "
            f"data.decimal=point and {comma[row]:g} with data.decimal=comma. Give one of them."
        )
    if len(doubtful) and not proven and table.decimal is None:
        row = int(doubtful[0])
        table.notes.append(f"read the text {table.cell(row, column)} as {point[row]:g}; see data.decimal")
    first, second = (point, comma) if mark == "." else (comma, point)
    return np.where(np.isnan(first), second, first)


def _not_a_number(table: Table, row: int, column: int, text: str, decimal: str | None) -> InputError:
    start = f"{table.where(row, column)}: {table.cell(row, column)} is not a number"
    if decimal and (number(text, ".") is not None or number(text, ",") is not None):
        return InputError(f"{start} with the decimal mark {decimal!r}. Change data.decimal, or leave it out.")
    marker = text if text.isalnum() and len(text) < 30 else "TEXT"
    return InputError(f"{start}. Correct the cell, or count such cells as empty with 'data.missing=[{marker}]'.")

"""Text whose cells are separated by blanks, where an empty cell leaves no trace but its position."""

import csv
import io
import re

import numpy as np

from structdyn.errors import InputError
from structdyn.io.tables.cells import DATE, is_value
from structdyn.io.tables.dialect import BLANKS, split
from structdyn.io.tables.limits import check_shape
from structdyn.io.tables.table import Table

_CLOCK = r"\d\d?:[\d:.,+Z-]+"
_DATE_AND_CLOCK = re.compile(rf"(?<!\S)((?:{DATE}) {_CLOCK}(?: [AP]M)?|{_CLOCK} [AP]M)(?!\S)", re.I)


def prepare(lines: list[str], content: list[int], head: list[str]) -> str:
    """Quote, in place, stamps that hold a space. Returns the delimiter: blanks, or exactly one space."""
    dated = next((i for i, line in enumerate(head) if i and _DATE_AND_CLOCK.search(line)), None)
    if len(head) == 1 or dated is not None:
        # A header such as "date time x" has a name for each half.
        names = head[dated - 1].lower().split() if dated else []
        if not ("date" in names and "time" in names):
            for i in content:
                lines[i] = _DATE_AND_CLOCK.sub(r'"\1"', lines[i])
    # Programs that join cells with one space write two in a row around an empty cell.
    rows = [lines[i] for i in content[: len(head)]][len(head) // 2 :]
    if not any("\t" in row or '"' in row for row in rows):
        spaces, cells = {row.count(" ") for row in rows}, {len(row.split()) for row in rows}
        if len(spaces) == 1 and len(cells) > 1 and max(cells) == max(spaces) + 1:
            return " "
    return BLANKS


def place_cells(table: Table, records: list[str], width: int) -> tuple[list[str], str]:
    """The records and their delimiter, rewritten if needed so that no cell lands in the wrong column."""
    counts = np.array([len(split(line, BLANKS) if '"' in line else line.split()) for line in records])
    if (counts == width).all():
        return records, BLANKS
    check_shape(table.source, len(records), int(counts.max()))
    rows = [split(line, BLANKS) for line in records]
    for row in np.flatnonzero(counts != width):
        if not any(map(is_value, rows[row])):  # a line of prose stays in one piece
            rows[row] = [records[row].strip()] + [""] * (width - 1)
    short = np.array([len(row) < width for row in rows])
    if short.any():
        model = records[int(np.argmax(counts == width))]
        placed = {row: _by_position(records[row], model, width) for row in np.flatnonzero(short)}
        for row, cells in placed.items():
            rows[row] = cells or rows[row]
        lengths = np.array([min(len(row), width) for row in rows])
        # Without alignment, a short row is only safe as the point where the last columns end.
        for row in np.flatnonzero(np.diff(lengths) > 0)[:1]:
            raise InputError(
                f"{table.where(row)}: {lengths[row]} cells where other rows have {width}, and blanks do not "
                "show which is missing. Write NaN in the empty cell, or set data.delimiter."
            )
    out = io.StringIO()
    csv.writer(out, delimiter="\t", lineterminator="\n").writerows(rows)
    return out.getvalue().split("\n")[:-1], "\t"


def _by_position(line: str, model: str, width: int) -> list[str] | None:
    """The line's cells if single spaces or its alignment with a full row show where they belong."""
    if len(model.split(" ")) == len(line.split(" ")) == width:
        return line.split(" ")
    spans = [match.span() for match in re.finditer(r"\S+", model.expandtabs())]
    if len(spans) != width or "  " not in model.expandtabs():
        return None
    cells = [""] * width
    for match in re.finditer(r"\S+", line.expandtabs()):
        under = [i for i, (start, end) in enumerate(spans) if start < match.end() and match.start() < end]
        if len(under) != 1 or cells[under[0]]:
            return None
        cells[under[0]] = match[0]
    return cells

"""Delimited text. A sample of lines decides the dialect and the layout; pandas then reads the rest."""

import io
import itertools
import re

import numpy as np
import pandas as pd

from structdyn.core.config.data import Data
from structdyn.errors import InputError
from structdyn.io.tables import blanks
from structdyn.io.tables.cells import MISSING, is_value
from structdyn.io.tables.decode import decode
from structdyn.io.tables.dialect import (
    BLANKS,
    COMMENT,
    find_decimal,
    find_delimiter,
    join_quoted,
    split,
    split_names,
)
from structdyn.io.tables.header import drop_stray_rows, find_names, name_fields
from structdyn.io.tables.layout import SAMPLE, find_layout, trimmed
from structdyn.io.tables.limits import check_shape
from structdyn.io.tables.stated import lift_from_header, told_apart
from structdyn.io.tables.table import NoRows, Table, excerpt, listed

_NOTHING = "".join(filter(str.isspace, map(chr, range(0x3001)))) + '\u200b,;|"'  # a line of these alone holds no cell
# Before 3.1, pandas rounds floats wrongly in the last digit unless asked not to.
_PANDAS = tuple(map(int, re.findall(r"\d+", pd.__version__)[:2]))
_EXACT = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}


def read_text(source: str, raw: bytes, data: Data) -> Table:
    notes: list[str] = []
    lines = decode(source, raw, data.encoding, notes)
    top = data.skip or 0
    declared = re.fullmatch(r'"?sep=(.)"?', lines[0])  # Excel's way to name the delimiter
    lines[: max(top, bool(declared))] = [""] * min(len(lines), max(top, bool(declared)))
    joined = set(join_quoted(lines, notes))

    filled = [i for i, line in enumerate(lines) if line.strip(_NOTHING)]
    if not filled:
        raise NoRows(f"{source} is empty{f' below the {top} lines of data.skip' if top else ''}.")
    comments = {i for i in filled if lines[i].lstrip()[0] in "#%/" and COMMENT.match(lines[i])}
    if len(filled) - len(comments) <= 1 < len(comments) and not any(
        is_value(cell) for i in filled if i not in comments for cell in re.split(r"[\s,;|]", lines[i])
    ):
        comments = set()  # every row starts with a label such as #1
    content = [i for i in filled if i not in comments] if comments else filled
    del filled

    head = [lines[i] for i in content[:SAMPLE]]
    check_shape(source, 1, max((len(re.findall(r"[,;\t|]", line)) for line in head), default=0) // 2)
    delimiter = find_delimiter(head, data, declared[1] if declared else None)
    if delimiter == BLANKS:
        check_shape(source, 1, max((len(line.split()) for line in head), default=0))
        delimiter = blanks.prepare(lines, content, head)
    rows = [split(lines[i], delimiter) for i in content[:SAMPLE]]
    settings = lift_from_header(rows) if data.skip is None else []
    layout = find_layout(source, rows, data)
    if layout.start >= len(content):
        raise NoRows(f"{source} has a header but no rows. Check data.skip and data.header.")
    first, body = content[layout.start], rows[layout.start :]

    header = None if layout.header is None else content[layout.header]
    other = None if layout.other_header is None else content[layout.other_header]
    names = [] if header is None else split_names(lines[header], delimiter, layout.width)
    if len(trimmed(names)) < layout.width and data.header is not False:
        above = sorted(i for i in comments if i < first)
        header, names = find_names(source, lines, header, above, delimiter, body, layout.width, notes)
    if not names:
        notes.append("found no header, so the columns are col0, col1, ...; data.header=true takes one")
    if titles := [i for i in content[: layout.start] if i not in (header, other)]:
        shown = f"{listed('line', [i + 1 for i in titles])} above the data ({excerpt(lines[titles[0]])})"
        notes.append(f"skipped {shown}; data.skip sets where the table starts")
    if skipped := sorted(comments - {header}):
        notes.append(f"skipped comments on {listed('line', [i + 1 for i in skipped])}")

    kept = _with_empty_rows(lines, content[layout.start :], comments | joined, data, notes)
    records = [lines[i] for i in kept]
    others = [] if other is None else split_names(lines[other], delimiter, layout.width)
    if settings:
        names, others = names[: layout.width], others[: layout.width]
    settings += lines[:first][-SAMPLE:]
    del lines, content
    table = Table(source, [], kept + 1, decimal=find_decimal(body[:100], delimiter, data, notes), notes=notes)
    width = max(len(trimmed(names)), layout.width, 0 if names else len(body[0]))
    if delimiter == BLANKS:
        records, delimiter = blanks.place_cells(table, records, width)
    columns = read_columns(table, records, delimiter, width)
    table.fields = name_fields(columns, names, others)
    table.settings = settings
    return told_apart(drop_stray_rows(table, names), rows[: layout.header or 0])


def _with_empty_rows(
    lines: list[str], rows: list[int], explained: set[int], data: Data, notes: list[str]
) -> np.ndarray:
    """The lines that are rows. With a fixed step, one of bare separators is a sample that went missing."""
    kept = np.array(rows)
    unused = np.ones(rows[-1] + 1, dtype=bool)
    unused[kept] = unused[: rows[0]] = False
    empty = [i for i in np.flatnonzero(unused).tolist() if i not in explained]
    samples = [i for i in empty if data.dt is not None and lines[i].strip(" ")]
    if blank := sorted(set(empty) - set(samples)):
        advice = "; write NaN for a sample that is missing" if data.dt is not None else ""
        notes.append(f"skipped blank {listed('line', [i + 1 for i in blank])}{advice}")
    if samples:
        notes.append(f"counted empty {listed('line', [i + 1 for i in samples])} as steps of data.dt")
    return np.sort(np.concatenate([kept, samples])).astype(int) if samples else kept


def read_columns(table: Table, records: list[str], delimiter: str, width: int) -> list[np.ndarray]:
    if delimiter == BLANKS:
        widest = width
    else:
        counts = np.fromiter(map(str.count, records, itertools.repeat(delimiter)), int, len(records)) + 1
        widest = max(width, int(counts.max()))
        if (short := counts < width).any():
            table.notes.append(f"took the cells missing from the end of {table.mention(short)} as empty")
    check_shape(table.source, len(records), widest)
    try:
        frame = pd.read_csv(
            # pandas takes the width from the first line, so it gets one of full width to skip.
            io.BytesIO(
                "\n".join([(" " if delimiter == BLANKS else delimiter).join("x" * widest), *records, ""]).encode(
                    errors="replace"
                )
            ),
            sep=delimiter,
            header=0,
            names=range(widest),
            index_col=False,
            decimal="," if table.decimal == "," else ".",
            na_values=MISSING,
            keep_default_na=False,
            skipinitialspace=delimiter != " ",
            skip_blank_lines=False,
            low_memory=False,
            **_EXACT,
        )
    except (ValueError, OverflowError):
        frame = pd.DataFrame()
    if len(frame) != len(records):
        row = next((row for row, record in enumerate(records) if record.count('"') % 2), 0)
        raise InputError(
            f"{table.where(row)}: the cells cannot be told apart. "
            "Look for a quote that is never closed, or set data.delimiter."
        )
    columns = [frame[i].to_numpy() for i in range(widest)]
    for cells in columns[width:]:
        # A remark in the margin is harmless, but a number there means that the row's cells have slipped.
        for row in np.flatnonzero(~pd.isna(cells)).tolist():
            if is_value(str(cells[row])) and is_value(split(records[row], delimiter)[0] or "0"):
                raise InputError(
                    f"{table.where(row)}: {excerpt(records[row])} has more cells than the {width} of the "
                    "other rows. Correct the line, or check data.delimiter and data.decimal."
                )
    return columns

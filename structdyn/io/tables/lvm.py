"""LabVIEW's measurement files: a header, then segments that each have settings and rows."""

import re
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from structdyn.core.config.data import Data
from structdyn.errors import InputError
from structdyn.io.tables.cells import is_value, number
from structdyn.io.tables.decode import decode
from structdyn.io.tables.dialect import find_decimal, split
from structdyn.io.tables.header import name_fields, unit_in
from structdyn.io.tables.layout import trimmed
from structdyn.io.tables.numbers import numbers
from structdyn.io.tables.table import Field, NoRows, Table
from structdyn.io.tables.text import read_columns

_AXIS = "X_Value"


@dataclass
class _Segment:
    settings: dict[str, list[str]] = field(default_factory=dict)  # each line's cells, which stand above their columns
    lines: list[int] = field(default_factory=list)  # its rows

    def text(self, key: str, column: int) -> str:
        return "".join(self.settings.get(key, [])[column : column + 1])

    def value(self, key: str, column: int) -> float:
        found = number(self.text(key, column).replace(",", "."), ".")
        return np.nan if found is None else found

    def began(self) -> pd.Timestamp:
        return pd.to_datetime(f"{self.text('Date', 1)} {self.text('Time', 1).replace(',', '.')[:15]}", errors="coerce")


def read_lvm(source: str, raw: bytes, data: Data) -> Table:
    notes: list[str] = []
    lines = decode(source, raw, data.encoding, notes)
    delimiter = next((line[9] for line in lines[:20] if re.match(r"Separator[\t,;]", line)), "\t")
    segments = [segment for segment in _segments(lines, delimiter) if segment.lines]
    if not segments:
        raise NoRows(f"{source} is a LabVIEW file with no rows of data.")
    names = trimmed(segments[0].settings.get(_AXIS, []))
    for segment in segments[1:]:
        if trimmed(segment.settings.get(_AXIS, names)) != names:
            raise InputError(f"{source}, line {segment.lines[0]}: the channels change here. Save each part on its own.")
    rows = np.concatenate([segment.lines for segment in segments])
    records = [lines[row] for row in rows]
    sample = [split(record, delimiter) for record in records[:100]]
    table = Table(source, [], rows + 1, decimal=find_decimal(sample, delimiter, data, notes))
    # A row leaves out an empty comment, which is worth no note.
    table.fields = name_fields(read_columns(table, records, delimiter, len(names) or len(sample[0])), names)
    table.notes = notes
    for i, column in enumerate(table.fields):
        table.fields[i] = replace(column, unit=unit_in(segments[0].text("Y_Unit_Label", i)))
    _add_times(table, segments, data)
    return table


def _segments(lines: list[str], delimiter: str) -> list[_Segment]:
    segments, special = [_Segment()], False
    for index, line in enumerate(lines):
        key = line.partition(delimiter)[0].strip()
        special = key == "***Start_Special***" or (special and key != "***End_Special***")
        if special or not line.strip(f"{delimiter} "):
            continue
        if key == "Channels":
            segments.append(_Segment())
        if key[:1].isalpha() and not is_value(key):
            segments[-1].settings[key] = split(line, delimiter)
        elif not key.startswith("***"):
            segments[-1].lines.append(index)
    return segments


def _add_times(table: Table, segments: list[_Segment], data: Data) -> None:
    """Each channel's times are in the nearest axis to its left. An axis may be empty, and follow from the settings."""
    fields, axis, clocks = table.fields, 0, dict[bytes, int]()
    written = {i: numbers(table, i, data) for i, column in enumerate(fields) if column.name == _AXIS or not i}
    for i, column in enumerate(list(fields)):
        axis = i if i in written else axis
        if i == axis or pd.isna(column.cells).all() or segments[0].text("X_Dimension", i) != "Time":
            continue
        if np.isnan(times := written[axis]).all():
            each = [own.value("X0", i) + own.value("Delta_X", i) * np.arange(len(own.lines)) for own in segments]
            times = np.concatenate(each)
            table.notes.append("took the times from X0 and Delta_X")
        if np.isnan(times).all():
            continue
        times = _joined(table, times, segments)
        clock = clocks.setdefault(bytes(axis) + times.tobytes(), len(fields) if axis in clocks.values() else axis)
        fields[clock : clock + 1] = [Field(_AXIS, times, ("t", "time"), clock=clock, unit="s")]
        fields[i] = replace(column, clock=clock)


def _joined(table: Table, times: np.ndarray, segments: list[_Segment]) -> np.ndarray:
    """A segment that counts from zero again is placed by the time of day at which it began."""
    pieces = np.split(times.copy(), np.cumsum([len(segment.lines) for segment in segments[:-1]], dtype=int))
    for before, piece, segment in zip(pieces, pieces[1:], segments[1:]):
        if piece[0] <= (end := np.fmax.reduce(before)):
            late = pieces[0][0] + (segment.began() - segments[0].began()).total_seconds()
            piece += (late if late > end else end + segment.value("Delta_X", 1)) - piece[0]
            table.notes.append("placed the segments one after another, since each counts its time from the start")
    return np.concatenate(pieces)

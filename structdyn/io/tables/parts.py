"""A file's parts, such as a phone's sensors or the groups of an HDF5 file, side by side in one table.

Whether parts with the same names are runs or sensors is left to the keys: `x` selects that column of
every part, as runs, and `cart1/x` selects one of them.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from structdyn.io.tables.arrays import padded
from structdyn.io.tables.header import TIME_NAME, is_time
from structdyn.io.tables.limits import check_shape
from structdyn.io.tables.names import clean, unit_of
from structdyn.io.tables.table import Field, Table


def with_clock(table: Table, times: np.ndarray, unit: str = "s") -> Table:
    """The table with the times that its file implies. They go last, so that the channels keep their numbers."""
    clock = len(table.fields)
    name = "t_file" if "t" in table.names else "t"
    aliases = () if any(map(TIME_NAME.match, table.names)) else ("time",)
    fields = [*table.fields, Field(name, times, aliases, unit=unit)]
    return replace(table, fields=[replace(column, clock=clock) for column in fields])


def side_by_side(source: str, parts: Sequence[tuple[str, Table]]) -> Table:
    """One table from labelled parts, each of which keeps its own times."""
    rows = max(len(part) for _, part in parts)
    check_shape(source, rows, sum(len(part.fields) for _, part in parts))
    uses = Counter(name for _, part in parts for name in set(part.names))
    fields: list[Field] = []
    notes, timed = [], [any(map(is_time, part.fields)) for _, part in parts]
    for (label, part), has_times in zip(parts, timed):
        derived = any(timed) and not has_times and (len(part) != rows or any(map(_is_abscissa, part.fields)))
        label, first, clock = clean(label), len(fields), _clock(part)
        # The form "label: name" is that of runs side by side, whose labels hold no brackets.
        prefix = re.sub(r"[][():]", "", label)
        for i, column in enumerate(part.fields):
            name = f"{prefix}: {column.name}" if prefix and uses[column.name] > 1 and i != clock else column.name
            aliases = (*column.aliases, f"{label}/{column.name}", f"{label}: {column.name}")
            own = None if clock is None else first + clock
            fields.append(Field(name, padded(column.cells, rows), aliases, column.named, own, column.unit, derived))
        notes += [f"{label}: {note}" if label else note for note in part.notes]
    if len(parts) == 1:
        return replace(parts[0][1], fields=fields)
    marks = {part.decimal for _, part in parts} - {None}
    return Table(source, fields, np.arange(rows), "row", marks.pop() if len(marks) == 1 else None, notes)


def _clock(part: Table) -> int | None:
    named = (i for i, name in enumerate(part.names) if TIME_NAME.match(name))
    return next(iter(part.clocks), next(named, None))


def _is_abscissa(column: Field) -> bool:
    """Of a spectrum or an autocorrelation."""
    return unit_of(column) in ("Hz", "s")

"""What a file states besides its table: the time between rows, and labels that tell columns of one name apart."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from structdyn.core.config.data import Data
from structdyn.data.units import SECONDS, Unit, with_unit
from structdyn.io.tables.cells import is_value
from structdyn.io.tables.header import is_time, unit_in
from structdyn.io.tables.layout import SAMPLE, Row, trimmed
from structdyn.io.tables.names import RUN, clean
from structdyn.io.tables.parts import with_clock
from structdyn.io.tables.summaries import without_summaries
from structdyn.io.tables.table import Table

_STEP = (
    r"sampl(?:e|ing) ?(?:interval|period)|sample ?time|time ?(?:interval|step|increment)|t ?inc"
    r"|(?:x|horizontal)? ?(?:increment|interval)|(?P<bare>delta ?[xt]|[dΔ]t|ts)"
)
_RATE = r"sampl(?:e|ing) ?(?:rate|freq\w*)|(?:scan|frame|acquisition) ?rate|samples per second|fs|fps|rate(?=.*hz)"
_START = r"start|t0|x ?origin|h ?offset"
_PER_SECOND = re.compile(r"(?P<prefix>[kKMG]?)(?i:hz|sa?/s|samples/s(?:ec\w*)?|[sf]ps|1/s|)")
_PREFIXES = {"": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}
_LONGEST_LINE = 1000


@dataclass(frozen=True)
class Timing:
    step: float
    start: float = 0.0
    unit: str = "s"


def timing_in(lines: Iterable[str], decimal: str | None = None) -> Timing | None:
    """From lines such as `Sample rate: 2 kHz`, `"Sample Interval",2e-6` and `dt = 0.01`."""
    text = "\n".join(line[:_LONGEST_LINE] for line in lines).replace("_", " ")
    start = next((value for _, value, unit in _settings(text, _START, decimal) if unit in ("", "s")), 0.0)
    for found, value, unit in _settings(text, _STEP, decimal):
        if (size := SECONDS.get(str(Unit.read(unit.lower() or "s")))) and value > 0:
            return Timing(value * size, start, "" if found["bare"] and not unit else "s")
    for _, value, unit in _settings(text, _RATE, decimal):
        if (rate := _PER_SECOND.fullmatch(unit)) and value > 0:
            return Timing(1 / (value * _PREFIXES[rate["prefix"]]), start)
    return None


def _settings(text: str, key: str, decimal: str | None) -> Iterable[tuple[re.Match[str], float, str]]:
    mark = "[.,]" if decimal == "," else r"\."
    setting = (
        rf"(?:^|[,;|\t#%/])[ \"]*(?:{key}) ?(?:[(\[](?P<before>[^()\[\]\n]*)[)\]])?[ \"\t:=,;|]+(?:ch\d+:)?"
        rf"(?P<number>[-+]?(?>\d*{mark}?\d+(?:e[-+]?\d+)?))(?![:/.-]\d) ?(?P<after>[^\s\",;|()]*)"
    )
    for found in re.finditer(setting, text, re.I | re.M):
        if np.isfinite(value := float(found["number"].replace(",", "."))):
            yield found, value, found["before"] or found["after"]


def completed(table: Table, data: Data) -> Table:
    """Without rows of totals, and with the stated times, unless it has its own or the user gives the step."""
    table, timing = _with_units_beside(without_summaries(table)), timing_in(table.settings, table.decimal)
    if timing is None or data.dt is not None or table.clocks or _has_times(table):
        return table
    table.notes.append(f"took the times from the stated step of {with_unit(f'{timing.step:g}', timing.unit)}")
    first = table.fields[0]
    if "Sequence" in first.aliases and first.cells.dtype.kind in "fi":  # a scope's axis, counted in steps
        axis = replace(first, cells=timing.start + timing.step * first.cells, aliases=("t", "time"), unit=timing.unit)
        return replace(table, fields=[replace(column, clock=0) for column in (axis, *table.fields[1:])])
    return with_clock(table, timing.start + timing.step * np.arange(len(table)), timing.unit)


def _with_units_beside(table: Table) -> Table:
    """A Tektronix scope lists its settings in two columns, on the left of each trace's times and readings."""
    fields = list(table.fields)
    for i, keys in enumerate(fields[:-4]):
        if keys.cells.dtype == object and not keys.named:
            stated = dict(zip(keys.cells[:SAMPLE], fields[i + 1].cells))
            for place, key in ((i + 3, "Horizontal Units"), (i + 4, "Vertical Units")):
                fields[place] = replace(fields[place], unit=fields[place].unit or unit_in(str(stated.get(key, " "))))
    return replace(table, fields=fields)


def _has_times(table: Table) -> bool:
    for column in table.fields:
        steps = np.diff(column.cells[:SAMPLE]) if column.cells.dtype.kind in "fi" else np.zeros(0)
        even = len(steps) > 1 and steps[0] > 0 and np.allclose(steps, steps[0], rtol=0.1, atol=0)
        if (is_time(column) and (not len(steps) or np.isfinite(steps).any())) or (even and steps[0] != 1):
            return True
    return False


def lift_from_header(rows: list[list[str]]) -> list[str]:
    """Cuts settings off the end of the first rows, where an oscilloscope writes them, and gives them as lines."""
    if len(rows) < 3:
        return []
    names, units, width = trimmed(rows[0]), trimmed(rows[1]), len(trimmed(rows[2]))
    if len(names) <= width or any(map(is_value, names)):
        return []
    beneath = len(units) == len(names) and all(map(is_value, units[width:]))
    lines = [f"{name} = {value}" for name, value in zip(names[width:], units[width:])] if beneath else names[width:]
    if timing_in(lines) is None:
        return []
    rows[:2] = rows[0][:width], rows[1][:width]
    return list(lines)


def told_apart(table: Table, above: Sequence[Row]) -> Table:
    """Columns of one name are runs side by side, unless their units or labels in the rows `above` differ."""
    fields, counts = table.fields, Counter(table.names)
    alike = [i for i, column in enumerate(fields) if counts[column.name] > 1]
    if not alike or any(is_time(fields[i]) for i in alike):
        return table
    names = {i: f"{fields[i].name} ({fields[i].unit})" for i in alike if fields[i].unit}
    labels = dict.fromkeys(alike, "")
    for row in () if len(set(names.values())) == len(alike) else above:
        worded = [i for i in alike if i < len(row) and row[i][:1].isalpha() and not is_value(row[i])]
        own = {i: clean(row[i].partition(":")[0]) for i in worded}  # a colon would mark a run
        named = {i: f"{label} {fields[i].name}" for i, label in own.items() if not re.search(RUN, label, re.I)}
        if len(set(named.values())) == len(alike) and not row[0].endswith("="):
            names, labels = named, own
            break
    if len(set(names.values())) < len(alike):
        return table
    fields = [
        replace(column, name=names[i], aliases=(*filter(None, [labels[i]]), column.name, *column.aliases))
        if i in names
        else column
        for i, column in enumerate(fields)
    ]
    return replace(table, fields=fields)

"""Where the data start in a text file or a sheet, and what the lines above them call the columns."""

import re
import statistics
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from structdyn.core.config.data import Data
from structdyn.data.units import Unit
from structdyn.io.tables.cells import is_missing, is_value
from structdyn.io.tables.table import NoRows

SAMPLE = 400  # rows that are searched for the start of the data

_FEWEST_LABELS = 4
_IN_PLACE_OF_A_UNIT = re.compile(r"\(.*\)|\[.*\]|1|Sequence")

Row = Sequence[str]


@dataclass(frozen=True)
class Layout:
    start: int  # the first row of data; this and the next two are indices into the sample
    header: int | None
    other_header: int | None  # a line of units below the header, or of longer names above it
    width: int  # the usual number of cells in a row of data, empty ones at its end aside


def trimmed(row: Row) -> Row:
    return row[: max((i + 1 for i, cell in enumerate(row) if cell), default=0)]


class _Sample:
    """The first rows, with the columns in which each holds values and words."""

    def __init__(self, rows: Sequence[Row], values: list[set[int]], data: Data) -> None:
        markers = {str(marker).casefold() for marker in data.missing or ()}
        self.rows, self.values = rows, values
        self.words = [
            {i for i, c in enumerate(row) if not (i in found or is_missing(c) or c.casefold() in markers)}
            for row, found in zip(rows, values)
        ]
        self.valued = [i for i, found in enumerate(values) if found]
        # The later rows show what data look like, whatever stands above them.
        bulk = self.valued[len(self.valued) // 2 :]
        votes = Counter(column for i in bulk for column in values[i])
        votes.subtract(column for i in bulk for column in self.words[i])
        self.numeric = {column for column, count in votes.items() if count > 0} or values[bulk[-1]]
        self.width = statistics.median_high(self.length(i) for i in bulk)
        usual = statistics.median_low(len(values[i]) for i in bulk)
        clean_rows = (i for i in self.valued if not self.words[i] & self.numeric)
        self.full = [i for i in clean_rows if len(values[i]) >= usual] or bulk

    def length(self, i: int) -> int:
        return len(trimmed(self.rows[i]))

    def is_header(self, i: int) -> bool:
        """Whether row i is all words, with one above every column of numbers."""
        return i >= 0 and not self.values[i] and self.words[i] >= self.numeric

    def ends_data(self, i: int) -> bool:
        """Whether row i, seen from below, is no longer data."""
        if not self.values[i] & self.numeric:
            return bool(self.words[i])
        # Channels may be numbered, as in ",0,1" from pandas, or in "t,1,2".
        if i == 0 and self.width > 2 and list(self.rows[0]) == ["", *map(str, range(self.width - 1))]:
            return True
        return min(self.numeric) in self.words[i] and not (self.width > 1 and self.is_header(i - 1))

    def top(self) -> int:
        """The first row below the header or the titles."""
        runs = (i for k, i in enumerate(self.full) if self.full[k : k + 3] == [i, i + 1, i + 2])
        start = next(runs, self.full[-1])
        while True:
            while start > 0 and not self.ends_data(start - 1):
                start -= 1
            # A bad row among the data must not pass for the header, hiding the rows above it.
            earlier = [i for i in self.full if i < start - 1]
            if self.is_header(start - 1):
                twin = self.rows[start - 1]
                earlier = [i for i in earlier if self.is_header(i - 1)]
                earlier = [i for i in earlier if self.values[i + 1] or self.rows[i - 1] == twin]
            elif start > 0 and self.values[start - 1]:
                earlier += [i for i in self.valued if i < start - 1 and self.is_header(i - 1) and self.width > 1]
            if not earlier:
                return start
            start = min(earlier)

    def is_title(self, i: int) -> bool:
        """Whether row i is a lone number, such as a count of rows."""
        padded = self.length(i) == 1 and not self.is_header(i - 1)
        return self.width > 1 and (len(self.rows[i]) == 1 or padded)


def find_layout(source: str, rows: Sequence[Row], data: Data) -> Layout:
    """`rows` are the first rows that are neither blank nor comments."""
    values = [{i for i, cell in enumerate(row) if cell and is_value(cell)} for row in rows]
    if not any(values):
        raise NoRows(
            f"{source} has no rows of numbers{f' in its first {SAMPLE} lines' * (len(rows) >= SAMPLE)}. "
            "If it should, check data.skip, data.delimiter and data.encoding."
        )
    sample = _Sample(rows, values, data)
    if data.skip is not None:
        titled = bool(sample.words[0] & sample.numeric) if data.header is None else data.header
        units = titled and len(rows) > 1 and bool(sample.words[1]) and _is_units(rows[1])
        return Layout(titled + units, 0 if titled else None, 1 if units else None, sample.width)

    if labelled := _below_labels(rows, sample):
        return labelled
    start = sample.top()
    above = start - 1
    while start < sample.valued[-1] and sample.is_title(start):
        start += 1
    width = max(sample.width, sample.length(start))
    if data.header is False:
        return Layout(start, None, None, width)
    # A single word is a title, and a short row with a number in it is a setting.
    if above < 0 or (sample.length(above) < width and (sample.length(above) == 1 or values[above])):
        return Layout(start + 1, start, None, width) if data.header else Layout(start, None, None, width)
    if above > 0 and _numbers_channels(rows[above - 1]) and _is_units(rows[above]):
        return Layout(start, above - 1, above, width)
    if above > 0 and not values[above - 1]:
        if _is_units(rows[above]) and sample.length(above - 1) >= sample.length(above):
            return Layout(start, above - 1, above, width)
        if sample.length(above - 1) == sample.length(above) > 1:
            return Layout(start, above, above - 1, width)
    return Layout(start, above, None, width)


def _below_labels(rows: Sequence[Row], sample: _Sample) -> Layout | None:
    """Some recorders label each line of their header in the first column, which the data then leave empty."""
    labels = [row[0] for row in rows if row and row[0]]
    start = len(labels)
    if not _FEWEST_LABELS <= start < len(rows) or any(0 not in words for words in sample.words[:start]):
        return None
    full = [i for i in range(start) if sample.words[i] >= sample.numeric]
    names, units = (
        next((i for i in full if re.search(pattern, labels[i], re.I)), None) for pattern in ("name|label", "^v?.?unit")
    )
    return None if names is None else Layout(start, names, units, sample.width)


def _is_units(row: Row) -> bool:
    return all(is_missing(cell) or Unit.read(cell) or _IN_PLACE_OF_A_UNIT.fullmatch(cell) for cell in row)


def _numbers_channels(row: Row) -> bool:
    """As an oscilloscope's `x-axis,1,2` does."""
    return len(row) > 1 and bool(re.fullmatch(r"x.?axis|time", row[0], re.I)) and row[1].isdecimal()

"""A table: named columns of equal length, and where each row came from.

Cells stay as they were read until a column is asked for, so text in an unused column is no error.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from structdyn.errors import InputError


class NoRows(InputError):
    """A file or a sheet holds no table. Among several, it is skipped."""


@dataclass(frozen=True)
class Field:
    name: str
    cells: np.ndarray  # numbers, datetime64, or objects with None or NaN for an empty cell
    aliases: tuple[str, ...] = ()  # what other header lines call the column
    named: bool = True  # False if the name is made up
    clock: int | None = None  # the column of its times, if the file says which that is
    unit: str = ""  # if the file gives it elsewhere than in the name
    derived: bool = False  # whether it belongs to a table, such as a spectrum, that is no recording


@dataclass
class Table:
    source: str  # what messages call it
    fields: list[Field]
    lines: np.ndarray  # [rows], each row's number as the user's own tools show it
    unit: str = "line"  # what `lines` counts
    decimal: str | None = None  # the decimal mark that the file as a whole uses, if it shows one
    notes: list[str] = field(default_factory=list)
    settings: list[str] = field(default_factory=list)  # what the file states beside the table, as lines of text

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.fields]

    @property
    def clocks(self) -> list[int]:
        """The columns that the file itself gives as times."""
        return sorted({column.clock for column in self.fields if column.clock is not None})

    def take(self, rows: np.ndarray) -> "Table":
        """Some of the rows. The notes stay shared."""
        fields = [replace(column, cells=column.cells[rows]) for column in self.fields]
        return replace(self, fields=fields, lines=self.lines[rows])

    def where(self, row: int, column: int | None = None) -> str:
        place = f"{self.source}, {self.unit} {self.lines[row]}"
        return place if column is None else f"{place}, column {self.fields[column].name!r}"

    def cell(self, row: int, column: int) -> str:
        """A cell as a message shows it."""
        return excerpt(str(self.fields[column].cells[row]).strip())

    def mention(self, rows: np.ndarray) -> str:
        return listed(self.unit, self.lines[rows])


def unnamed(index: int, cells: np.ndarray) -> Field:
    return Field(f"col{index}", cells, named=False)


def excerpt(text: str) -> str:
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(unit: str, numbers: Sequence[int] | np.ndarray) -> str:
    """For example "line 4" or "lines 4, 9, 12 and 30 more"."""
    shown = ", ".join(str(number) for number in numbers[:3])
    more = f" and {len(numbers) - 3} more" if len(numbers) > 3 else ""
    return f"{unit}{'s' if len(numbers) > 1 else ''} {shown}{more}"


def gather_notes(tables: Iterable[Table]) -> list[str]:
    """Every table's notes, with those that several tables share given once."""
    sources: dict[str, list[str]] = defaultdict(list)
    for table in tables:
        for note in dict.fromkeys(table.notes):
            sources[note].append(table.source)
    return [
        f"{first}{f' and {len(others)} more' if others else ''}: {note}" for note, (first, *others) in sources.items()
    ]

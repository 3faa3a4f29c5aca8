"""Prints notes and tables on standard output. A number is never cut short to fit."""

import sys
from collections.abc import Sequence

import rich.box
import rich.table
from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from structdyn.report import content
from structdyn.report.content import Command, Formulas, Note, Table
from structdyn.report.wording import printable

_GAP = 2
_UNLIMITED = 10_000


def show(blocks: Sequence[content.Text]) -> None:
    console = Console(file=sys.stdout, force_jupyter=False)
    room = console.width if console.is_terminal else _UNLIMITED
    console.size = (_UNLIMITED, console.height)  # long lines are left to the terminal, so that a path can be copied
    for block in blocks:
        if isinstance(block, Note):
            console.print(_text(console, "warning: " * block.warning + block.text, "yellow" if block.warning else ""))
            continue
        if isinstance(block, Command):
            console.print(_text(console, f"    {block.text}"))
            continue
        if isinstance(block, Formulas):
            console.print()
            for line in block.lines:
                console.print(_text(console, f"    {line}", "bold"))
            continue
        for columns in _parts(block, room):
            console.print()
            console.print(_table(console, block, columns))
        console.print(_text(console, block.caption, "dim"))
        console.print()


def _text(console: Console, text: str, style: str = "") -> Text:
    """As Text, it is never read as markup."""
    return Text(printable(text).encode(console.encoding, "replace").decode(console.encoding), style)


def _parts(table: Table, room: int) -> list[list[int]]:
    """The columns of each part of a table that is too wide. Every part repeats the names on the left."""
    widths = [
        _GAP + max(map(cell_len, [column.name, column.group, *(row[i] for row in table.rows)]))
        for i, column in enumerate(table.columns)
    ]
    names = list(range(next((i for i, column in enumerate(table.columns) if column.numeric), 0)))
    parts, start = [names.copy()], 0
    for _, span in table.groups or [("", len(widths))]:
        together = [i for i in range(start, start + span) if i not in names]
        if parts[-1] != names and sum(widths[i] for i in parts[-1] + together) - _GAP > room:
            parts.append(names.copy())
        parts[-1] += together
        start += span
    return parts


def _table(console: Console, table: Table, columns: list[int]) -> rich.table.Table:
    shown = rich.table.Table(box=rich.box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for column in (table.columns[i] for i in columns):
        lines = [column.group, column.name] if table.groups else [column.name]
        header = Text("\n").join(_text(console, line) for line in lines)
        shown.add_column(header, justify="right" if column.numeric else "left")
    for index, row in enumerate(table.rows):
        shown.add_row(*(_text(console, row[i], "bold" if (index, i) in table.best else "") for i in columns))
    return shown

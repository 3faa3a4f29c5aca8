"""Rows such as "Total" and "Mean" that a spreadsheet's user adds below the data. They are no samples."""

import re

import numpy as np
import pandas as pd

from structdyn.io.tables.names import fold
from structdyn.io.tables.table import Table

_SUM = r"(?:grand|sub)?-?totals?|totale|totaal|sum|summe|somme|suma|gesamt(?:ergebnis|summe)?|итого|合计|合計|σ"
_STATISTIC = (
    r"mean|average|avg|median|min(?:imum)?|max(?:imum)?|count|range|rms|variance|sd|st(?:andard|d)?\.?(?:dev(?:iation)?)?"
    r"|mittelwert|durchschnitt|moyenne|media|promedio"
)
# With a unit or a colon after it, and for a subtotal with its run's label beside it: "Mean (m):", "Run 2 Total".
_SUBTOTAL = re.compile(rf"(?:{_SUM})(?:\(.*\))?:?|.{{1,30}}total:?|total.{{0,10}}\d")
_SUMMARY = re.compile(rf"(?:{_SUM}|{_STATISTIC})(?:\(.*\))?[.:=]?|{_SUBTOTAL.pattern}")
_MOST_ROWS = 20  # of summaries below a table


def without_summaries(table: Table) -> Table:
    """The table without its closing summaries and, if it has any, without the subtotals above them."""
    if all(column.cells.dtype != object for column in table.fields):
        return table
    closing: dict[int, str] = {}
    places = set()
    for row in range(len(table) - 1, max(0, len(table) - 1 - _MOST_ROWS), -1):
        place, label = _label(table, row)
        if label in closing.values() and label:  # a label that repeats names a run or a kind of sample
            return table
        if label and not _SUMMARY.fullmatch(label):
            break
        closing[row] = label
        places |= {place} if label else set()
    if not places:
        return table
    stray = np.arange(len(table)) >= min(row for row, label in closing.items() if label)
    for place in places:
        codes, distinct = pd.factorize(table.fields[place].cells)
        # In a column that is mostly empty, a word such as "max" marks an event.
        known = set(closing.values()) if np.mean(codes >= 0) > 0.5 else set()
        words = (fold(cell) if isinstance(cell, str) else "" for cell in distinct)
        sums = np.isin(
            codes, [i for i, word in enumerate(words) if word and (word in known or _SUBTOTAL.fullmatch(word))]
        )
        stray |= sums & (np.diff(codes, prepend=-2) != 0) & (np.diff(codes, append=-2) != 0)
    if stray.all():
        return table
    table.notes.append(f"skipped {table.mention(stray)}: a total or another summary of the rows above")
    return table.take(~stray)


def _label(table: Table, row: int) -> tuple[int, str]:
    """A cell of the row that says "total", or else its first that is not empty, with its column."""
    cells = [(i, column.cells[row]) for i, column in enumerate(table.fields)]
    texts = [(i, fold(str(cell))) for i, cell in cells if np.ndim(cell) or not pd.isna(cell)]
    return next((text for text in texts if _SUBTOTAL.fullmatch(text[1])), texts[0] if texts else (0, ""))

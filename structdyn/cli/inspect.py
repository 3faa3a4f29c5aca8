"""`structdyn inspect`: how a file is read, and a command that trains on it."""

import json
import shlex
from dataclasses import replace
from typing import Any

import numpy as np
import rich.box
import rich.table
from rich.console import Console
from rich.text import Text

from structdyn.core.config.data import Data
from structdyn.core.config.law import LawKeys
from structdyn.core.config.words import changed, words
from structdyn.errors import InputError
from structdyn.io.measured.guess import guess
from structdyn.io.measured.training import from_tables
from structdyn.io.tables import Table, read_tables
from structdyn.io.tables.names import unit_of
from structdyn.io.tables.numbers import numbers, texts
from structdyn.io.tables.stamps import NONE, SECOND, holds_stamps, past_midnight, stamps
from structdyn.io.tables.table import gather_notes


def inspect_file(path: str, data: Data, as_json: bool) -> None:
    summary = summarise(path, data)
    if as_json:
        print(json.dumps(summary, indent=2, allow_nan=False))
    else:
        _show(path, summary)


def summarise(path: str, data: Data) -> dict[str, Any]:
    tables = read_tables(path, data)
    alike = [table for table in tables if table.names == tables[0].names]
    problems: list[str] = []
    columns = [_describe(alike, i, data, problems) | {"unit": unit_of(own)} for i, own in enumerate(tables[0].fields)]
    if len(alike) < len(tables):
        tables[0].notes.append(f"{len(tables) - len(alike)} other tables have other columns and are not shown")
    notes = gather_notes(tables)

    meanings = guess(replace(data, path=path), tables[0], LawKeys())
    keys = meanings[0].data
    notes += [arc.note] if (arc := meanings[0].arc) else meanings[0].assumed[1:]
    if keys.dt != data.dt:
        notes.append("found no column of times: set data.dt to the time between rows")
    recordings = None
    try:  # the suggestion is tried, so that what would stop the run shows here
        measured = from_tables(tables, keys, [])
        recordings = len(measured.recordings)
        notes += measured.notes
    except InputError as error:
        problems.append(str(error))
    return {
        "rows": sum(map(len, alike)),
        "columns": columns,
        "recordings": recordings,
        "notes": list(dict.fromkeys(notes)),
        "problems": list(dict.fromkeys(problems)),
        "command": _command(replace(data, path=path) if arc else keys),
        "rivals": {own.condition: _command(own.data) for own in meanings if own.condition},
    }


def _command(keys: Data) -> str:
    return shlex.join(["structdyn", "run", *words({"data": changed(replace(keys, infer=True))})])


def _describe(tables: list[Table], column: int, data: Data, problems: list[str]) -> dict[str, Any]:
    name = tables[0].names[column]
    try:
        kinds, parts = zip(*(_values(table, column, data) for table in tables))
    except InputError as error:
        cells = [text for table in tables for text in texts(table, column, data) if text]
        # Labels and remarks are no fault, but a word among numbers is.
        if 2 * sum(text.lstrip("+-.(")[:1].isdigit() for text in cells) >= len(cells):
            problems.append(str(error))
        return {"name": name, "kind": "text", "count": len(cells), "mean": None, "min": None, "max": None}
    values = np.concatenate(parts)
    values = values[np.isfinite(values)]
    summary = {"name": name, "kind": kinds[0], "count": len(values), "mean": None, "min": None, "max": None}
    if len(values):
        with np.errstate(over="ignore", invalid="ignore"):
            mean = values.mean()
        mean = mean if np.isfinite(mean) else np.sum(values / len(values))
        summary |= {"mean": float(mean), "min": float(values.min()), "max": float(values.max())}
    return summary


def _values(table: Table, column: int, data: Data) -> tuple[str, np.ndarray]:
    if not holds_stamps(table, column):
        values = numbers(table, column, data)
        if (infinite := np.isinf(values)).any():
            table.notes.append(f"{table.names[column]!r} is infinite on {table.mention(infinite)}")
        return "numbers", values
    found = stamps(table, column, data)
    ns = found.ns[found.ns != NONE]
    ns = ns if found.kind == "dates" else past_midnight(ns)
    table.notes.append(f"read {found.kind} as seconds from the start of each recording")
    return found.kind, (ns - ns[:1]) / SECOND


def _show(path: str, summary: dict[str, Any]) -> None:
    console = Console(markup=False, emoji=False, highlight=False)
    console.print(f"{path}: {summary['rows']:,} rows, {len(summary['columns'])} columns", soft_wrap=True)
    grid = rich.table.Table(box=rich.box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for title in ("index", "name", "unit", "kind", "count", "mean", "min", "max"):
        grid.add_column(title, justify="left" if title in ("name", "unit", "kind") else "right", overflow="fold")
    for i, column in enumerate(summary["columns"]):
        figures = ["" if column[key] is None else f"{column[key]:.6g}" for key in ("mean", "min", "max")]
        grid.add_row(str(i), Text(column["name"]), column["unit"], column["kind"], f"{column['count']:,}", *figures)
    console.print(grid)
    for label, style, key in (("note", "dim", "notes"), ("problem", "bold yellow", "problems")):
        for message in summary[key]:
            console.print(Text.assemble((f"{label}: ", style), message), soft_wrap=True)
    count = summary["recordings"]
    gives = f", which gives {count} recording{'s' * (count > 1)}" if count else ""
    console.print(
        f"\nA guess at the columns' meaning{gives}. Add null to data.q for each hidden coordinate.",
        soft_wrap=True,
    )
    for condition, command in (summary["rivals"] or {"": summary["command"]}).items():
        if condition:
            console.print(f"If {condition}:", soft_wrap=True)
        console.print(f"  {command}", style="bold", soft_wrap=True)

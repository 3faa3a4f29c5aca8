"""What `structdyn derive` found: the formulas that were fitted, the verdict, and the keys that repeat the fit."""

import shlex
from typing import Any

from structdyn.report.content import Column, Command, Note, Section, Table, Text
from structdyn.report.results import Results
from structdyn.report.wording import number

_CAPTION = (
    "The misfit is the root-mean-square residual over the signals' spread. Evidence is a chi-square over the first "
    "formula, and is negative for a worse fit. The charge is for a formula's length and for the size of the search. "
    "The one with the most evidence less its charge wins. Any law that you gave is left out."
)


def sections(run: Results) -> list[Section]:
    return [Section("The search for a formula", list(blocks(run)))]


def blocks(run: Results) -> list[Text]:
    if not (found := run.metric("derived")):
        return []
    columns = [Column("formula", numeric=False), *map(Column, ("constants", "misfit", "evidence", "charge"))]
    first = found["candidates"][:1] * bool(found["law"])
    rows = [row for own in found["candidates"] for row in _rows(own, _verdict(own, own in first))]
    table = [Table([*columns, Column("verdict", numeric=False)], rows, _CAPTION)] * bool(rows)
    misfit = f"The freely learned model has a misfit of {number(found['learned']['misfit']):.2e}."
    if not found["law"]:
        return [*table, Note(f"{misfit} No short formula fits as well, so this run is of that model.")]
    repeat = found["overrides"]
    in_memory = not run.simulated and not any(word.startswith("data.path=") for word in repeat)
    command = f"structdyn.run({repeat!r}, data=...)" if in_memory else shlex.join(["structdyn", "run", *repeat])
    return [*table, *map(Note, found["notes"]), Note(f"{misfit} To repeat the fit of the formula:"), Command(command)]


def _verdict(candidate: dict[str, Any], kept: bool) -> str:
    return "kept" if kept else "fits alike" if candidate["rival"] else "no better"


def _rows(candidate: dict[str, Any], verdict: str) -> list[list[str]]:
    forms = {"size": ".0f", "misfit": ".2e", "evidence": ".3g", "charge": ".3g"}
    cells = [format(number(candidate[key]), form) for key, form in forms.items()]
    cells.append(verdict)
    lines = [f"{key}: {text}" for key, text in candidate["formulas"].items()] or ["your law alone"]
    return [[line, *(cells if line is lines[0] else [""] * len(cells))] for line in lines]

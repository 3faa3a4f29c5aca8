"""Compares runs: prints the table, and writes it with the figures and a page."""

import os
import re
from pathlib import Path

from structdyn.core.files import user_path, write_text
from structdyn.errors import InputError
from structdyn.io.tables.write import write_csv
from structdyn.report.comparison import curves
from structdyn.report.comparison.finding import find_runs
from structdyn.report.comparison.grouping import Group, differing, group_runs, settings
from structdyn.report.comparison.snapshots import snapshots
from structdyn.report.comparison.table import comparison_frame, comparison_table, latex
from structdyn.report.content import Block, Column, Document, Note, Section, Table
from structdyn.report.page import write_page
from structdyn.report.terminal import show
from structdyn.report.wording import counted, listed
from structdyn.store.folder import new_directory

_OWN_NAMES = ("table.csv", "table.tex", "report.html", "figures")


def write_comparison(names: list[str], out: str | None) -> Path:
    runs, unfinished = find_runs(names)
    _check_free(out)
    groups = group_runs(runs)
    table = comparison_table(groups)
    document = Document(
        title=f"Comparison of {counted(len(runs), 'run')}",
        subtitle=listed(list(dict.fromkeys(run.subject for run in runs))),
        facts={},
        warnings=[Note(f"{path} did not finish, and is left out.", warning=True) for path in unfinished],
        sections=[
            Section("Errors", [table, *curves.scans(groups)]),
            *(Section(group.title, _figures(group, index)) for index, group in enumerate(groups, 1)),
            Section("Runs", [_runs(groups)]),
        ],
    )
    folder = new_directory(out, "compare")
    write_csv(comparison_frame(groups), folder / "table.csv")
    write_text(folder / "table.tex", latex(table))
    write_page(document, folder)
    heading = [Note(groups[0].title)] if len(groups) == 1 else []
    show([*heading, table, Note(f"Report: {folder / 'report.html'}")])
    return folder


def _check_free(out: str | None) -> None:
    for name in ("run.json", *_OWN_NAMES) if out else ():
        if os.path.exists(user_path(str(out)) / name):
            held = "a run" if name == "run.json" else name
            raise InputError(f"{out} already holds {held}, and nothing is overwritten. Choose another --out.")


def _figures(group: Group, index: int) -> list[Block]:
    stem = f"{index}_{re.sub(r'[^A-Za-z0-9]+', '_', group.entries[0].run.subject)[:40].strip('_')}"
    blocks: list[Block] = []
    for count, entries in enumerate(curves.by_test_start(group.entries), 1):
        suffix = f"_start{count}" if count > 1 else ""
        blocks.append(curves.trajectories(f"{stem}_trajectories{suffix}", entries))
        blocks += snapshots(f"{stem}_snapshots{suffix}", entries)
    for count, entries in enumerate(curves.by_held_out_case(group.entries), 1):
        blocks.append(curves.forecasts(f"{stem}_forecasts" + (f"_{count}" if count > 1 else ""), entries))
    blocks += curves.errors(f"{stem}_errors", group.entries)
    blocks += curves.energy_errors(f"{stem}_energy", group.entries)
    return blocks


def _runs(groups: list[Group]) -> Table:
    rows = []
    for group in groups:
        own = [settings(entry.run) for entry in group.entries]
        keys = differing(own)
        for entry, values in zip(group.entries, own):
            differences = " ".join(f"{key.removesuffix('.name')}={values[key]}" for key in keys if key in values)
            rows.append([group.title, entry.label, str(entry.run.path), differences])
    columns = [Column(name, numeric=False) for name in ("problem", "method", "folder", "settings")]
    return Table(columns, rows, "Every setting that differs among the runs of one problem.")

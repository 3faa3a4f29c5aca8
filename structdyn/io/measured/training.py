"""The recordings that a run is trained on."""

import os
from dataclasses import replace
from typing import Any

import numpy as np

from structdyn.core.config.data import Column, Data
from structdyn.core.config.law import LawKeys
from structdyn.data.recordings import Recordings
from structdyn.errors import InputError
from structdyn.io.measured.annotations import condition_names, read_annotations
from structdyn.io.measured.defaults import with_defaults
from structdyn.io.measured.keys import channel_selectors
from structdyn.io.measured.rows import Run, join
from structdyn.io.measured.runs import read_runs
from structdyn.io.measured.select import name_columns, select
from structdyn.io.measured.span import within_span
from structdyn.io.measured.states import hidden_states
from structdyn.io.outcomes import Measured
from structdyn.io.tables import Table, find_files, read_tables
from structdyn.io.tables.names import fold
from structdyn.io.tables.sources import is_path
from structdyn.io.tables.table import gather_notes

FEWEST_ROWS = 5
MOST_NOTES = 40
_NO_LAW = LawKeys()


def read_recordings(data: Data, source: Any = None, law: LawKeys = _NO_LAW) -> Measured:
    """Read `data.path`, or `source`: a DataFrame, an array, a mapping of arrays, or a list of those.

    The columns of `law.sensors` become the last channels, in that order.
    """
    if source is None and not (source := data.path):
        raise InputError("There is nothing to read. Give data.path: a file, a list of files or a glob.")
    files = [os.path.abspath(path) for path in find_files(source)] if is_path(source) else []
    return from_tables(read_tables(source, data), data, files, law)


def from_tables(tables: list[Table], data: Data, files: list[str], law: LawKeys = _NO_LAW) -> Measured:
    meaning = with_defaults(data, tables[0], law)
    data, sensors = meaning.data, tuple(law.sensors)
    if data.conditions and not law.given:
        raise InputError("data.conditions are for a law's formulas, and there is no law. Give one, or leave them out.")
    selectors, hidden = channel_selectors(data, sensors), hidden_states(data, tables[0], law)
    columns = name_columns(tables[0], select(tables[0], data, sensors), data, hidden)
    columns = replace(columns, conditions=condition_names(tables[0], data))
    runs: list[Run] = []
    homes: list[Table] = []
    for table in tables:
        selections = select(table, data, sensors)
        own = name_columns(table, selections, data, hidden)
        for selector, name, usual in zip(selectors, own.channels, columns.channels):
            if selector is not None and fold(name) != fold(usual):
                table.notes.append(f"took {name!r} for the column that {tables[0].source} calls {usual!r}")
        for selection in selections:
            found, _ = read_runs(table, selection, data)
            if single := [run.rows[0] for run in found if len(run.t) == 1]:
                table.notes.append(f"dropped {table.mention(np.array(single))}: a recording needs two rows")
            if not found:
                table.notes.append("found no observation in the selected columns")
            runs += [run for run in found if len(run.t) > 1]
            homes += [table] * (len(runs) - len(homes))

    runs, homes = within_span(runs, homes, data)
    if (rows := sum(len(run.t) for run in runs)) < FEWEST_ROWS:
        reasons = "".join(f"\n  {note}" for note in gather_notes(tables)[-5:])
        raise InputError(
            f"{tables[0].source}{' and the others' * (len(tables) > 1)}: only {rows} usable rows, and at "
            f"least {FEWEST_ROWS} are needed. Check data.q, data.time, data.run, data.start and data.end.{reasons}"
        )
    recordings = join(columns, runs)
    remarks = _check_signals(recordings, data, selectors, runs, homes)
    notes = shortened(gather_notes(tables)) + remarks
    names, annotations = tuple(tables[0].names), read_annotations(runs, homes, data, columns)
    return Measured(recordings, notes, files, data, names, tuple(meaning.assumed), meaning.arc, annotations)


def _check_signals(
    recordings: Recordings, data: Data, selectors: list[Column | None], runs: list[Run], homes: list[Table]
) -> list[str]:
    notes = []
    observed, starts = recordings.observed, recordings.first
    counts = np.add.reduceat(recordings.mask, starts, dtype=int)
    moves = np.fmax.reduceat(observed, starts) > np.fmin.reduceat(observed, starts)
    for i, (selector, name) in enumerate(zip(selectors, recordings.columns.channels)):
        if selector is not None and not counts[:, i].any():
            notes.append(f"{name!r} is empty, so it counts as never measured")
        # One value in a recording is an initial state or a glimpse, not a signal.
        if counts[:, i].max() > 1 and not moves[:, i].any() and not data.allow_constant:
            k = int(np.argmax(counts[:, i] > 1))
            first = int(np.argmax(~np.isnan(runs[k].values[:, i])))
            raise InputError(
                f"{homes[k].where(runs[k].rows[first])}, column {name!r}: the signal is constant, at "
                f"{runs[k].values[first, i]:g} from here on. Choose another column, put null in its place, "
                "or give data.allow_constant=true if it really is at rest."
            )
    if counts.max() < 2:
        raise InputError(
            f"{homes[0].source}: no selected column has two values in one recording, "
            "so there is no motion to learn from. Check data.q and data.run."
        )
    for name, u in zip(recordings.columns.inputs, recordings.inputs.T):
        if u.min() == u.max():
            notes.append(f"the input {name!r} is constant, so its effect cannot be told from the system's own")
    return notes


def shortened(notes: list[str]) -> list[str]:
    extra = len(notes) - MOST_NOTES
    return (
        notes
        if extra <= 1
        else [*notes[:MOST_NOTES], f"and {extra} more notes; `structdyn inspect FILE` shows a file's own"]
    )

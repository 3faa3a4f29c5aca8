"""The rows of one recording: put in order of time, with their inputs made whole."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from structdyn.core.config.data import Data
from structdyn.data.inputs import interpolant
from structdyn.data.recordings import Columns, Recordings
from structdyn.errors import InputError
from structdyn.io.tables import Table
from structdyn.io.tables.numbers import finite_numbers
from structdyn.io.tables.serials import as_dates
from structdyn.io.tables.stamps import Stamps, holds_stamps, stamps


@dataclass(frozen=True)
class Run:
    rows: np.ndarray  # [rows], where each is in its table
    t: np.ndarray  # [rows]
    values: np.ndarray  # [rows, channels], NaN where there is none
    inputs: np.ndarray  # [rows, inputs]
    origin: int = 0  # for stamps, the nanosecond at which t is 0

    def take(self, index: np.ndarray | slice) -> "Run":
        return Run(self.rows[index], self.t[index], self.values[index], self.inputs[index], self.origin)


def join(columns: Columns, runs: Sequence[Run]) -> Recordings:
    values = np.concatenate([run.values for run in runs])
    return Recordings(
        columns=columns,
        t=np.concatenate([run.t for run in runs]),
        values=values,
        mask=~np.isnan(values),
        inputs=np.concatenate([run.inputs for run in runs]),
        bounds=np.cumsum([0, *(len(run.t) for run in runs)]),
    )


def read_columns(table: Table, columns: Sequence[int | None], data: Data) -> np.ndarray:
    values = np.full((len(table), len(columns)), np.nan)
    for i, column in enumerate(columns):
        if column is not None:
            values[:, i] = finite_numbers(table, column, data)
    return values


def read_times(table: Table, column: int, data: Data, context: Sequence[str] = ()) -> np.ndarray | Stamps:
    if holds_stamps(table, column):
        return stamps(table, column, data, context)
    return as_dates(table, column, finite_numbers(table, column, data), data)


def in_order(table: Table, column: int | None, run: Run, data: Data) -> Iterator[Run]:
    """The run with strictly rising times, in several pieces if data.backwards=split."""
    falls = np.flatnonzero(np.diff(run.t) < 0) + 1
    pieces = [run]
    if len(falls) and column is not None:
        if data.backwards == "refuse":
            row, before = run.rows[falls[0]], run.rows[falls[0] - 1]
            raise InputError(
                f"{table.where(row, column)}: time runs backwards, from {table.cell(before, column)} to "
                f"{table.cell(row, column)}. If a new recording starts here, name the column that tells "
                "them apart in data.run, or give data.backwards=split. If rows are out of order, give "
                "data.backwards=sort."
            )
        if data.backwards == "sort":
            table.notes.append("sorted the rows by time")
            pieces = [run.take(np.argsort(run.t, kind="stable"))]
        else:
            table.notes.append(f"started a new recording at {table.mention(run.rows[falls])}")
            pieces = [run.take(slice(a, b)) for a, b in zip([0, *falls], [*falls, len(run.t)])]
    for piece in pieces:
        yield _without_repeats(table, column, piece, data)


def _without_repeats(table: Table, column: int | None, run: Run, data: Data) -> Run:
    new = np.diff(run.t, prepend=-np.inf) > 0
    if new.all() or column is None:
        return run
    starts = np.flatnonzero(new)
    both = np.hstack([run.values, run.inputs])
    counts = np.add.reduceat(~np.isnan(both), starts, dtype=int)
    # Sensors that each write their own row may share a time without contradicting each other.
    clashes = np.flatnonzero((counts > 1).any(axis=1))
    if len(clashes) and data.repeats == "refuse":
        row = run.rows[starts[clashes[0]] + 1]
        raise InputError(
            f"{table.where(row, column)}: the time {table.cell(row, column)} repeats. Give data.repeats=mean "
            "to average such rows, data.run if they belong to different recordings, or data.dt in place of "
            "data.time if the times are rounded."
        )
    table.notes.append(f"merged {table.mention(run.rows[~new])} with earlier rows of the same time")
    means = np.where(counts, np.add.reduceat(np.nan_to_num(both), starts) / np.maximum(counts, 1), np.nan)
    values, inputs = np.hsplit(means, [run.values.shape[1]])
    return replace(run.take(starts), values=values, inputs=inputs)


def fill_inputs(table: Table, columns: Sequence[int], run: Run, data: Data) -> Run:
    """The run with empty input cells interpolated in time. Past the first and last value, it is held."""
    inputs = run.inputs.copy()
    method = "cubic" if data.u_interpolation == "auto" else data.u_interpolation
    for u, column in zip(inputs.T, columns):
        empty = np.isnan(u)
        if not empty.any():
            continue
        if empty.all():
            raise InputError(
                f"{table.where(run.rows[0], column)}: this input has no value in the whole recording. "
                "Fill it in, with 0 if nothing drives the system, or take it out of data.u."
            )
        u[empty] = interpolant(run.t[~empty], u[~empty], method)(run.t[empty])
        table.notes.append(
            f"filled the input {table.names[column]!r} on {table.mention(run.rows[empty])} "
            f"(data.u_interpolation={method})"
        )
    return replace(run, inputs=inputs)

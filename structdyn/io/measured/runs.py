"""From selected columns to runs: split by label, read on each sensor's clock, and merged on the union of times."""

from collections.abc import Sequence

import numpy as np

from structdyn.core.config.data import Data
from structdyn.errors import InputError
from structdyn.io.measured.rows import Run, fill_inputs, in_order, read_columns, read_times
from structdyn.io.measured.select import Selection
from structdyn.io.tables import Table
from structdyn.io.tables.numbers import labels
from structdyn.io.tables.stamps import DAY, NONE, SECOND, Stamps, past_midnight

# Times of two clocks that differ by less than this share of the finest step differ only by rounding.
SAME_INSTANT = 1e-6

Times = np.ndarray | Stamps | None  # None if the rows are data.dt apart


class _Clock:
    """One time column, with the signals that it times. The other signals are empty."""

    def __init__(
        self, table: Table, selection: Selection, column: int | None, data: Data, context: Sequence[str]
    ) -> None:
        def own(columns: Sequence[int | None]) -> list[int | None]:
            return [c if c is not None and selection.clocks.get(c) == column else None for c in columns]

        self.column = column
        self.times: Times = None if column is None else read_times(table, column, data, context)
        self.values = read_columns(table, own(selection.channels), data)
        self.inputs = read_columns(table, own(selection.inputs), data)
        self.filled = ~(np.isnan(self.values).all(axis=1) & np.isnan(self.inputs).all(axis=1))
        self.timed = np.ones(len(table), dtype=bool) if self.times is None else has_time(self.times)

    def run(self, rows: np.ndarray, t: np.ndarray, origin: int) -> Run:
        filled = self.filled[rows]
        rows = rows[filled]
        return Run(rows, t[filled], self.values[rows], self.inputs[rows], origin)


def has_time(times: np.ndarray | Stamps) -> np.ndarray:
    return times.ns != NONE if isinstance(times, Stamps) else ~np.isnan(times)


def read_runs(table: Table, selection: Selection, data: Data, context: Sequence[str] = ()) -> tuple[list[Run], str]:
    """The runs that hold any observation, and the kind of their times: "numbers", "dates" or "clock times"."""
    columns: Sequence[int | None] = selection.times or [None]
    clocks = [_Clock(table, selection, column, data, context) for column in columns]
    kind = _kind(table, clocks)
    for clock in clocks:
        under = f" of {table.names[clock.column]!r}" if len(clocks) > 1 and clock.column is not None else ""
        if (untimed := clock.filled & ~clock.timed).any():
            table.notes.append(f"dropped {table.mention(untimed)}{under}: no time")
        if (empty := clock.timed & ~clock.filled).any():
            table.notes.append(f"dropped {table.mention(empty)}{under}: no observation and no input")
    if kind != "numbers":
        table.notes.append(f"read {kind} as seconds from the start of each recording")
    if len(clocks) > 1:
        table.notes.append(f"merged the readings of {len(clocks)} time columns, each at its own times")

    runs = []
    timed = np.any([clock.timed for clock in clocks], axis=0)
    for rows in _split(table, selection.run, timed, np.any([clock.filled for clock in clocks], axis=0)):
        wholes = _on_one_scale(table, clocks, rows, data)
        pieces = [list(in_order(table, c.column, run, data)) for c, run in zip(clocks, wholes) if len(run.t)]
        if len(counts := {len(own) for own in pieces}) > 1:
            raise InputError(
                f"{table.source}: one time column splits into {min(counts)} recordings and another into "
                f"{max(counts)}, so they cannot be paired. Put each recording in a file of its own."
            )
        for run in map(merge, zip(*pieces)):
            if not np.isnan(run.values).all():
                runs.append(fill_inputs(table, selection.inputs, run, data))
            else:
                table.notes.append(f"dropped the run from {table.mention(run.rows[:1])}: no observation")
    return runs, kind


def _kind(table: Table, clocks: list[_Clock]) -> str:
    used = [clock for clock in clocks if clock.timed.any()] or clocks[:1]
    kinds = sorted({clock.times.kind if isinstance(clock.times, Stamps) else "numbers" for clock in used})
    if len(kinds) > 1:
        raise InputError(
            f"{table.source}: the time columns hold both {' and '.join(kinds)}. Write them all in the same way."
        )
    return kinds[0]


def _on_one_scale(table: Table, clocks: list[_Clock], rows: np.ndarray, data: Data) -> list[Run]:
    """Each clock's share of `rows`. Stamps become seconds from the earliest of them all."""
    shares = [rows[clock.timed[rows]] for clock in clocks]
    stamped: dict[int, np.ndarray] = {}
    for i, (clock, own) in enumerate(zip(clocks, shares)):
        if isinstance(clock.times, Stamps) and len(own):
            ns = clock.times.ns[own]
            if clock.times.kind == "clock times":
                # A sensor may have started on the other side of midnight from the first one.
                lead = next(iter(stamped.values()), ns)[0] - ns[0]
                ns = past_midnight(ns) + DAY * round(lead / DAY)
                if ns[-1] != clock.times.ns[own[-1]]:
                    table.notes.append("took the clock's return to 00:00 for midnight")
            stamped[i] = ns
    origin = min((int(ns.min()) for ns in stamped.values()), default=0)
    runs = []
    for i, (clock, own) in enumerate(zip(clocks, shares)):
        if i in stamped:
            t = (stamped[i] - origin) / SECOND
        else:
            t = clock.times[own] if isinstance(clock.times, np.ndarray) else np.arange(len(own)) * float(data.dt or 1)
        runs.append(clock.run(own, t, origin))
    return runs


def union(times: Sequence[np.ndarray]) -> tuple[np.ndarray, list[np.ndarray]]:
    """The union of rising times, and where in it each of them went."""
    finest = min((np.diff(t).min() for t in times if len(t) > 1), default=0.0)
    every = np.sort(np.concatenate(times))
    merged = every[np.diff(every, prepend=-np.inf) > SAME_INSTANT * finest]
    return merged, [np.searchsorted(merged, t, side="right") - 1 for t in times]


def merge(runs: Sequence[Run]) -> Run:
    """One run from runs that each hold other columns, at their own times."""
    if len(runs) == 1:
        return runs[0]
    t, places = union([run.t for run in runs])
    rows = np.empty(len(t), dtype=int)
    values, inputs = (np.full((len(t), own.shape[1]), np.nan) for own in (runs[0].values, runs[0].inputs))
    for run, place in zip(runs, places):
        rows[place] = run.rows
        values[place] = np.fmax(values[place], run.values)
        inputs[place] = np.fmax(inputs[place], run.inputs)
    return Run(rows, t, values, inputs, runs[0].origin)


def _split(table: Table, column: int | None, timed: np.ndarray, filled: np.ndarray) -> list[np.ndarray]:
    rows = np.flatnonzero(timed)
    if column is None or not len(rows):
        return [rows] if len(rows) else []
    codes = labels(table, column)
    if (unlabelled := (codes < 0) & timed & filled).any():
        # Sheets often name a run in its first row only.
        above = np.maximum.accumulate(np.where(codes >= 0, np.arange(len(codes)), 0))
        if codes[above[row := int(np.argmax(unlabelled))]] < 0:
            raise InputError(f"{table.where(row, column)}: the run has no label. Fill it in, or change data.run.")
        table.notes.append(f"gave {table.mention(unlabelled)} the run label from above")
    codes = codes[np.maximum.accumulate(np.where(codes >= 0, np.arange(len(codes)), 0))]
    rows = rows[np.argsort(codes[rows], kind="stable")]
    return np.split(rows, np.flatnonzero(np.diff(codes[rows])) + 1)

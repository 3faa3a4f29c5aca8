"""From the `data.*` keys to the columns of a table, once for each run that lies side by side in it."""

from dataclasses import dataclass
from typing import Literal

from structdyn.config.data import Data
from structdyn.errors import InputError
from structdyn.recordings.measured.keys import state_selectors
from structdyn.recordings.recordings import Columns
from structdyn.tables import Table
from structdyn.tables.names import find, fold, shared_names


@dataclass(frozen=True)
class Selection:
    """Indices of a table's columns; None where there is no such column."""

    time: int | None
    run: int | None
    state: tuple[int | None, ...]
    inputs: tuple[int, ...]


def select(table: Table, data: Data) -> list[Selection]:
    n = len(data.q or ())
    keys = ["data.time", "data.run", *["data.q"] * n, *["data.p" if data.p else "data.v"] * n]
    keys += ["data.u"] * len(data.u or ())
    selectors = [data.time, data.run, *state_selectors(data), *(data.u or ())]
    found = [[] if s is None else find(table, s, key) for s, key in zip(selectors, keys)]
    found = _one_run_if_named(table, found, found[2 : 2 + 2 * n])

    count = max(map(len, found))
    for key, selector, columns in zip(keys, selectors, found):
        # One column of times, labels or inputs may serve every run; one of positions may not.
        if len(columns) not in (0, count) and (len(columns) > 1 or key in ("data.q", "data.v", "data.p")):
            most = next(s for s, others in zip(selectors, found) if len(others) == count)
            raise InputError(
                f"{table.source} has {count} columns called {most!r} but {len(columns)} called {selector!r} "
                f"({key}), so they are not runs side by side. Select the columns by index."
            )
    if count > 1:
        table.notes.append(f"read {count} runs side by side; select columns by index to take only one")

    selections = []
    for run in range(count):
        picked = [columns[run % len(columns)] if columns else None for columns in found]
        for i, column in enumerate(picked):
            if column is not None and column in picked[:i]:
                users = " and ".join(dict.fromkeys([keys[picked.index(column)], keys[i]]))
                raise InputError(
                    f"{table.source}: column {table.names[column]!r} is used twice, in {users}. "
                    "Give each column one meaning, and null for a coordinate never measured."
                )
        inputs = tuple(column for column in picked[2 + 2 * n :] if column is not None)
        selections.append(Selection(picked[0], picked[1], tuple(picked[2 : 2 + 2 * n]), inputs))
    return selections


def _one_run_if_named(table: Table, found: list[list[int]], state: list[list[int]]) -> list[list[int]]:
    """If one key picks a single run's column, by index or full name, the other keys follow it."""
    shared = shared_names(table)
    for columns in found:
        if len(columns) == 1:
            namesakes = [i for i, name in enumerate(shared) if name == shared[columns[0]]]
            if len(namesakes) > 1:
                run = namesakes.index(columns[0])
                return [[c[run]] if len(c) == len(namesakes) else c for c in found]
    # Each sensor may bring its own times, as in t,x,t,y: a signal goes with the times to its left.
    if len(found[0]) > 1 and all(len(columns) <= 1 for columns in state):
        clocks = {max((t for t in found[0] if t < c[0]), default=found[0][0]) for c in state if c}
        if len(clocks) == 1:
            return [list(clocks), *found[1:]]
    return found


def name_columns(table: Table, selections: list[Selection], data: Data) -> Columns:
    names = shared_names(table) if len(selections) > 1 else table.names
    first, used = selections[0], set[str]()
    rates: Literal["p", "v"] = "p" if data.p else "v"
    n = len(first.state) // 2

    def own(column: int) -> str:
        return _unique(names[column], f"_{column}", used)

    time = "" if first.time is None else own(first.time)
    state = [None if column is None else own(column) for column in first.state]
    inputs = tuple(map(own, first.inputs))
    time = time or _unique("t", "_step", used)
    # Unused columns count as taken too: a file's v1 need not be the velocity of coordinate 1.
    taken = {fold(name) for name in (*names, *used)}
    made_up = [f"{'q' if i < n else rates}{i % n}" for i in range(2 * n)]
    return Columns(
        time=time,
        state=tuple(name or _unique(made_up[i], "_hidden", taken) for i, name in enumerate(state)),
        inputs=inputs,
        rates=rates,
        dim=data.dim,
    )


def _unique(name: str, suffix: str, taken: set[str]) -> str:
    while name in taken:
        name += suffix
    taken.add(name)
    return name

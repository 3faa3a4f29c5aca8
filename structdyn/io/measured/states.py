"""Which columns a law of rates speaks of: its states, measured or hidden, and its inputs."""

import re
from dataclasses import replace

from structdyn.core.config.data import Column, Data
from structdyn.core.config.law import LawKeys
from structdyn.errors import InputError
from structdyn.io.measured.annotations import annotated_by
from structdyn.io.measured.keys import time_selectors
from structdyn.io.tables import Table
from structdyn.io.tables.header import is_time
from structdyn.io.tables.names import find, matches, without_unit

_LETTERS = 2  # a name of up to so many must match in its case too, since `k` and `K` often differ


def with_states(data: Data, table: Table, law: LawKeys) -> Data:
    """With `data.x` for every rate, and unless it is given, `data.u` for the other columns that formulas hold."""
    bodies = [own for key in (data.q, data.v, data.a) for own in key or ()]
    if bodies and (data.y or ((law.rate or data.x) and (data.p or data.origin is not None))):
        raise InputError(
            "data.y is for a system with no bodies. Give the reading's formula in law.sensors."
            if data.y
            else "States of first order cannot stand beside data.p or data.origin. Give positions and velocities."
        )
    if data.y and not (data.x or law.rate):
        raise InputError("data.y needs the states that it is a function of. List them, as in 'data.x=[null,null]'.")
    if data.x and law.given and not law.rate:
        raise InputError("A law for data.x needs a rate for each state. Add them, as in 'law.rate.NAME=-NAME/tau'.")
    if not law.rate:
        return data
    taken = _selected(table, [*time_selectors(data), data.run, *(data.u or ()), *(data.y or ()), *law.sensors, *bodies])
    taken |= _selected(table, [*annotated_by(data)])
    for name in (name for name in law.rate if taken & _columns(table, name)):
        raise InputError(f"law.rate.{name}: another key already takes the column {name}. Give the state another name.")
    for selector in (own for own in data.x or () if own is not None):
        find(table, selector, "data.x")
    if data.x is None:
        data = replace(data, x=[name if _columns(table, name) else None for name in law.rate])
    if len(hidden := hidden_states(data, table, law)) != (data.x or []).count(None):
        raise InputError(
            f"data.x has {(data.x or []).count(None)} null, and the states of law.rate that it does not list are "
            f"{', '.join(hidden) or 'none'}. Give it one null for each of those, or leave data.x out."
        )
    if len(hidden) == len(law.rate) and not (law.sensors or bodies):
        raise InputError(
            f"No state of law.rate is a column of {table.source}, so nothing is measured. Name a state after one of "
            f"{', '.join(map(repr, table.names[:30]))}, or give a column's formula in law.sensors."
        )
    taken |= _selected(table, data.x or []) | {i for i, column in enumerate(table.fields) if is_time(column)}
    words = re.findall(
        r"(?<![\w.])[^\W\d]\w*(?!\w|\s*\()", " ".join([*law.rate.values(), *law.force.values(), *law.sensors.values()])
    )
    free = [word for word in dict.fromkeys(words) if word not in {*law.rate, *law.known, *law.guess}]
    inputs: list[Column] = [
        word for word in free if _columns(table, word) - taken and not (bodies and word.endswith("_dot"))
    ]
    return replace(data, u=inputs or None) if data.u is None else data


def hidden_states(data: Data, table: Table, law: LawKeys) -> list[str]:
    """The names for the nulls of `data.x`."""
    measured = _selected(table, data.x or [])
    return [name for name in law.rate if not measured & _columns(table, name)]


def _columns(table: Table, name: str) -> set[int]:
    found = matches(table, name)
    return {i for i in found if len(name) > _LETTERS or name in (table.names[i], without_unit(table.names[i]))}


def _selected(table: Table, selectors: list[Column | None]) -> set[int]:
    """A selector that finds nothing is refused later, under its own key."""
    found = (matches(table, own) if isinstance(own, str) else [own] for own in selectors if own is not None)
    return {i for columns in found for i in columns}

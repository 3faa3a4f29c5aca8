"""The keys that the user left out: those that a table implies, and a guess at the rest to offer."""

import contextlib
import itertools
import json
import re
import shlex
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from structdyn.core.config.data import Column, Data
from structdyn.errors import InputError
from structdyn.io.measured.keys import channel_selectors, check, time_selectors, times_in_order
from structdyn.io.measured.select import clock_of
from structdyn.io.tables import Table
from structdyn.io.tables.header import TIME_NAME
from structdyn.io.tables.names import matches, shared_names, without_unit
from structdyn.io.tables.numbers import labels, numbers
from structdyn.io.tables.stamps import holds_stamps

_RUN_NAME = re.compile(r"(?:run|trial|segment|trajectory|traj|recording|episode)(?:[ _]?(?:id|no|#))?", re.I)
_VELOCITY = re.compile(r"v[xyz]?_?\d*$|vel|omega|ω|speed|gyro|.*dot$", re.I)
_MOMENTUM = re.compile(r"p[xyz]?_?\d*$|momentum", re.I)
_INPUT = re.compile(r"u_?\d*$|input|force|torque|drive", re.I)
_ACCELERATION = re.compile(r"a[xyz]?_?\d*$|(?:linear )?acc", re.I)
_OTHER = re.compile(r"index$|frame$|sample$|absolute", re.I)


def with_defaults(data: Data, table: Table, sensors: Sequence[str] = ()) -> Data:
    """Fill in the keys for a table as `structdyn simulate` writes it, and check them."""
    if data.q is None and data.a:
        data = replace(data, q=[None] * len(data.a))
    if data.q is None and (q := _numbered(table, "q")):
        data = replace(data, q=q)
        if data.v is None and data.p is None and (p := _numbered(table, "p")):
            data = replace(data, p=[*p, *[None] * len(q)][: len(q)])
        if data.time is None and data.dt is None and matches(table, "t"):
            data = replace(data, time="t")
        if data.run is None and matches(table, "run"):
            data = replace(data, run="run")
    if data.time is None and data.dt is None and table.clocks:
        data = replace(data, time=table.names[table.clocks[0]])
    lacking = ["data.q (the columns of positions)"] if not data.q else []
    if data.time is None and data.dt is None:
        lacking.append("data.time (the column of times) or data.dt (the fixed step)")
    if lacking:
        example = " ".join(overrides(guess(data, table)))
        raise InputError(
            f"{table.source}: give {', and '.join(lacking)}. Its columns are "
            f"{', '.join(map(repr, table.names[:30]))}. For example: {example}"
        )
    check(data, sensors)
    return data if isinstance(data.time, Column | None) else replace(data, time=times_in_order(data, sensors))


def _numbered(table: Table, letter: str) -> list[Column | None]:
    names = (f"{letter}{i}" for i in itertools.count())
    return [*itertools.takewhile(lambda name: matches(table, str(name)), names)]


class _Unclaimed:
    """The columns that no key has taken yet. Runs side by side count once."""

    def __init__(self, table: Table, data: Data) -> None:
        self.table, self.names = table, shared_names(table)
        if len(table.clocks) > 1 and len({self.names.count(name) for name in self.names}) > 1:
            self.names = table.names  # the file's parts differ, so they are sensors rather than runs
        self.free = [i for i, name in enumerate(self.names) if name not in self.names[:i]]
        self.values: dict[int, np.ndarray] = {}
        for i in self.free:
            with contextlib.suppress(InputError):
                self.values[i] = (column := numbers(table, i, data))[~np.isnan(column)]

    def take(self, found: list[int]) -> list[Column]:
        """Claims the columns, and gives what selects each."""
        self.free = [i for i in self.free if i not in found]
        names = [self.names[i] if self.names.count(self.names[i]) > 1 else self.table.names[i] for i in found]
        return [name if self.table.fields[i].named else i for i, name in zip(found, names)]

    def named(self, pattern: re.Pattern[str]) -> list[int]:
        return [i for i in self.free if pattern.match(without_unit(self.names[i]))]

    def places(self, selector: Column) -> list[int]:
        return [selector] if isinstance(selector, int) else matches(self.table, selector)


def guess(data: Data, table: Table) -> Data:
    """`data` with likely columns for the keys that it lacks. Only ever shown to the user, never assumed."""
    columns = _Unclaimed(table, data)
    for given in (*time_selectors(data), data.run, *channel_selectors(data), *(data.u or ())):
        columns.take([] if given is None else columns.places(given))
    clocks = _likely_times(columns) if data.time is None and data.dt is None else None
    if clocks is not None:
        data = replace(data, time=columns.take(clocks)[0]) if clocks else replace(data, dt=1.0)
    columns.take(table.clocks)
    if data.run is None and (runs := [i for i in columns.free if _RUN_NAME.fullmatch(columns.names[i])]):
        data = replace(data, run=columns.take(runs[:1])[0])
    if not (data.q or data.a):
        data = _with_signals(data, columns)
    if clocks and len(clocks) > 1:
        signals = [s for s in (*channel_selectors(data), *(data.u or ())) if s is not None]
        own = [clock_of(table, next(iter(columns.places(signal)), 0), clocks) for signal in signals]
        data = replace(data, time=[*columns.take(own)])
    return data


def _likely_times(columns: _Unclaimed) -> list[int]:
    table, values = columns.table, columns.values
    if table.clocks:
        return table.clocks[:1]
    named = columns.named(TIME_NAME)
    rising = [i for i in columns.free if len(values.get(i, ())) > 1 and np.mean(np.diff(values[i]) > 0) > 0.9]
    if len(named) > 1 and set(named) <= set(rising) and min(np.diff([*named, len(table.fields)])) > 1:
        return named  # in t1,x,t2,y each signal has its own times
    # Of a date and a clock in separate columns, the clock tells the rows apart.
    stamped = sorted((i for i in columns.free if holds_stamps(table, i)), key=lambda i: -labels(table, i).max())
    return (stamped or named or rising)[:1]


def _with_signals(data: Data, columns: _Unclaimed) -> Data:
    values = columns.values
    columns.take([i for i in columns.free if not len(values.get(i, ())) or values[i].min() == values[i].max()])
    signals = columns.free
    columns.take(columns.named(_OTHER))
    a, u, v, p = (columns.take(columns.named(pattern)) for pattern in (_ACCELERATION, _INPUT, _VELOCITY, _MOMENTUM))
    if not columns.free and a:
        return replace(data, q=[None] * len(a), a=[*a], u=data.u or u or None)
    if not columns.free:
        return replace(data, q=[*columns.take(signals)] or ["COLUMN"])
    q = columns.take(columns.free)
    data = replace(data, q=[*q], u=data.u or u or None)
    if data.v is None and data.p is None and len(q) in (len(v), len(p)):
        data = replace(data, v=[*v]) if len(v) == len(q) else replace(data, p=[*p])
    return data


def overrides(data: Data) -> list[str]:
    """The keys that differ from their defaults, as words for a shell."""
    changed = {key: value for key, value in vars(data).items() if value != getattr(Data, key)}
    return [shlex.quote(f"data.{key}={_spelled(value)}") for key, value in changed.items()]


def _spelled(value: object) -> str:
    if isinstance(value, list):
        return f"[{','.join(map(_spelled, value))}]"
    if isinstance(value, dict):
        # The grammar has no quoted keys: their special characters are escaped one by one.
        keys = (re.sub(r"([\\()\[\]{}:=, \t])", r"\\\1", str(key)) for key in value)
        return "{" + ",".join(f"{key}:{_spelled(item)}" for key, item in zip(keys, value.values())) + "}"
    if not isinstance(value, str):
        return json.dumps(value)
    reserved = value.lower() in ("null", "true", "false", "inf", "nan") or re.fullmatch(r"[\d._eE+-]*\d\.?", value)
    if re.fullmatch(r"[\w./*-]+", value, re.A) and not reserved:
        return value
    # In Hydra's grammar, backslashes are doubled only where they precede a quote or an interpolation.
    escaped = re.sub(r'(\\*)("|\$\{|$)', lambda m: m[1] * 2 + ("\\" + m[2] if m[2] else ""), value)
    return f'"{escaped}"'

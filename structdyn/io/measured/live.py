"""Reads rows that come one at a time, as mappings. Nothing can be learned from the rest of the file."""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from structdyn.data.recordings import Columns
from structdyn.errors import InputError
from structdyn.io.tables.cells import is_missing, is_stamp, number
from structdyn.io.tables.names import fold


class Keys(NamedTuple):
    """Under which a row has each of the run's columns; None where it has none."""

    time: Any
    channels: list[Any]
    inputs: list[Any]
    conditions: list[Any]


class LiveRows:
    def __init__(self, columns: Columns, channels: Sequence[str], step: float | None) -> None:
        """`step` is that of a run without a column of times."""
        self._columns, self._channels, self._step = columns, channels, step
        self._origin: Any = None
        self.keys = functools.lru_cache(16)(self._keys)

    def time(self, row: Mapping[Any, Any], keys: Keys, count: int) -> float:
        """`count` rows came before it. Dates count in seconds from the first."""
        if keys.time is None:
            return count * (self._step or 0.0)
        cell = row[keys.time]
        if hasattr(cell, "isoformat") or (isinstance(cell, str) and is_stamp(cell) and number(cell, ".") is None):
            return self._since_first(cell)
        if math.isnan(time := value_of(cell, keys.time)):
            raise InputError(f"The row has no time under {keys.time!r}.")
        return time

    def _since_first(self, cell: Any) -> float:
        import pandas as pd

        try:
            stamp = pd.to_datetime(cell, format="ISO8601")
            self._origin = stamp if self._origin is None else self._origin
            return float((stamp - self._origin) / pd.Timedelta(seconds=1))
        except (ValueError, TypeError):
            raise InputError(
                f"Cannot read the time {cell!r}. Give seconds, or a date as 2024-05-31T12:00:00."
            ) from None

    def _keys(self, present: tuple) -> Keys:
        columns = self._columns

        def key(name: str) -> Any:
            spellings = {fold(own) for own in (name, *columns.spellings.get(name, ()))}
            others = (*columns.channels, *columns.inputs, columns.time)
            alike = (own for own in present if own not in others and fold(str(own)) in spellings)
            return name if name in present else next(alike, None)

        time = None if self._step else key(columns.time)
        keys = Keys(time, *([*map(key, own)] for own in (self._channels, columns.inputs, columns.conditions)))
        if time is None and not self._step:
            raise InputError(
                f"The row has no column {columns.time!r} for its time. It has {', '.join(map(str, present))}."
            )
        return keys


def value_of(cell: Any, name: Any) -> float:
    """NaN for one that is missing."""
    try:
        value = float(cell)
    except (TypeError, ValueError):
        if is_missing(str(cell)):
            return math.nan
        if (written := number(str(cell), ".")) is None:
            raise InputError(f"{str(cell)[:40]!r} under {name!r} is no number.") from None
        value = written
    if value in (math.inf, -math.inf):
        raise InputError(f"The value under {name!r} is infinite. Leave a missing one empty.")
    return value

"""Recordings: times, values and a mask, for any number of trajectories laid end to end.

The first channels are a state, as its `layout` says. The channels of any further sensors follow them.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from structdyn.data.layout import StateLayout
from structdyn.data.units import Unit


@dataclass(frozen=True)
class Columns:
    """What the channels are called, in the user's words."""

    time: str
    state: tuple[str, ...]  # names, made up for channels that were never measured
    inputs: tuple[str, ...] = ()
    rates: Literal["p", "v"] = "p"  # what the coordinates' rates are
    dim: int = 1
    sensors: tuple[str, ...] = ()  # further measured channels: accelerations, then those of law.sensors
    accelerations: tuple[int, ...] = ()  # the coordinate of each of the first sensors
    origin: int | None = None  # the body that positions and velocities were measured from
    clocks: tuple[str, ...] = ()  # the time column of each measured channel and input, if there are several
    first_order: int = 0  # how many of the last states are of first order
    conditions: tuple[str, ...] = ()  # as formulas name them
    units: dict[str, str] = field(default_factory=dict, hash=False)  # by name, where the file gives one
    spellings: dict[str, list[str]] = field(default_factory=dict, hash=False)  # by name, what else selects each

    @property
    def channels(self) -> tuple[str, ...]:
        return self.state + self.sensors

    @property
    def n(self) -> int:
        """The number of coordinates."""
        return (len(self.state) - self.first_order) // 2

    @property
    def layout(self) -> StateLayout:
        return StateLayout(self.n, self.first_order)

    @property
    def time_unit(self) -> str:
        return self.units.get(self.time, "")

    def position_unit(self, coordinate: int) -> Unit | None:
        """Its column's, or what that of its velocity or acceleration implies."""
        readings = [(self.state[coordinate], 0), *[(self.state[self.n + coordinate], 1)] * (self.rates == "v")]
        readings += [(name, 2) for name, i in zip(self.sensors, self.accelerations) if i == coordinate]
        time = Unit.read(self.time_unit)
        for name, order in readings:
            if (unit := Unit.read(self.units.get(name, ""))) and (time or not order):
                return unit * (time or Unit()) ** order
        return None


@dataclass(frozen=True)
class Recordings:
    columns: Columns
    t: np.ndarray  # [rows], rising within each recording
    values: np.ndarray  # [rows, channels]
    mask: np.ndarray  # [rows, channels], True where observed
    inputs: np.ndarray  # [rows, inputs], finite
    bounds: np.ndarray  # [recordings + 1]; recording i is rows bounds[i]:bounds[i + 1]

    def __post_init__(self) -> None:
        # Wiped here, so that nothing downstream can reach what the mask hides.
        object.__setattr__(self, "values", np.where(self.mask, self.values, 0.0))

    def __len__(self) -> int:
        return len(self.bounds) - 1

    @property
    def first(self) -> np.ndarray:
        """Each recording's first row."""
        return self.bounds[:-1]

    @property
    def last(self) -> np.ndarray:
        return self.bounds[1:] - 1

    @property
    def durations(self) -> np.ndarray:
        return self.t[self.last] - self.t[self.first]

    @property
    def owner(self) -> np.ndarray:
        """The recording that each row belongs to."""
        return np.repeat(np.arange(len(self)), np.diff(self.bounds))

    @property
    def observed(self) -> np.ndarray:
        """The values, with NaN where there is none."""
        return np.where(self.mask, self.values, np.nan)

    def blank(self, t: np.ndarray, inputs: np.ndarray) -> "Recordings":
        """One recording with the same columns, in which nothing is observed."""
        mask = np.zeros((len(t), self.mask.shape[1]), bool)
        return replace(self, t=t, values=mask.astype(float), mask=mask, inputs=inputs, bounds=np.array([0, len(t)]))

    def spans(self, starts: Sequence[int] | np.ndarray, stops: Sequence[int] | np.ndarray) -> "Recordings":
        """New recordings, one for each range of rows."""
        lengths = np.asarray(stops) - np.asarray(starts)
        bounds = np.concatenate([[0], np.cumsum(lengths)])
        rows = np.arange(bounds[-1]) + np.repeat(np.asarray(starts) - bounds[:-1], lengths)
        return replace(
            self,
            t=self.t[rows],
            values=self.values[rows],
            mask=self.mask[rows],
            inputs=self.inputs[rows],
            bounds=bounds,
        )

    def with_hidden(self, places: np.ndarray, columns: Columns) -> "Recordings":
        """With a channel that was never measured before each of `places`."""
        values, mask = (np.insert(array, places, 0, axis=1) for array in (self.values, self.mask))
        return replace(self, columns=columns, values=values, mask=mask)

    def begun_at(self, time: float, which: np.ndarray) -> "Recordings":
        """The recordings `which` get an empty first row at this time, with the inputs of the row after it."""
        places = self.first[which]
        return replace(
            self,
            t=np.insert(self.t, places, time),
            values=np.insert(self.values, places, 0, axis=0),
            mask=np.insert(self.mask, places, False, axis=0),
            inputs=np.insert(self.inputs, places, self.inputs[places], axis=0),
            bounds=self.bounds + np.append(0, np.cumsum(which)),
        )

    def take(self, indices: Sequence[int] | np.ndarray) -> "Recordings":
        chosen = np.asarray(indices, dtype=int)
        return self.spans(self.bounds[chosen], self.bounds[chosen + 1])

    def fingerprint(self, *others: np.ndarray) -> str:
        digest = hashlib.sha256()
        for array in (self.t, self.values, self.mask, self.inputs, self.bounds, *others):
            digest.update(np.ascontiguousarray(array).data)
        return digest.hexdigest()

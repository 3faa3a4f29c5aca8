"""Follows the state through readings that come one row at a time."""

import collections
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from structdyn.errors import InputError
from structdyn.fit.filtering.filter import filter_of
from structdyn.inference.alarms import alarm_of
from structdyn.inference.forecaster import Forecaster, Member
from structdyn.inference.live_step import LiveStep
from structdyn.inference.table import band_names
from structdyn.io.measured.live import Keys, LiveRows, value_of

ALARM = "alarm"
_MOST_ERRORS = 8  # of the weights, each of which is carried through every step
_MOST_STEPS = 20_000  # across a gap; after a longer one the filter begins anew


class Follower:
    """Get one from `Model.follower`. It keeps the filter's state, and of the rows only what an input's delay needs."""

    def __init__(self, forecaster: Forecaster, member: Member, constants: dict[str, np.ndarray], width: float) -> None:
        """`constants` has, for each that is watched, the shift of the weights that changes it alone."""
        self._smoother, self._member, self._constants = forecaster.smoother, member, [*constants]
        model, size = forecaster.model, forecaster.model.packing.size
        self._kalman = filter_of(self._smoother.kernels, tuple(np.flatnonzero(model.blueprint.measured).tolist()))
        columns, errors = (
            model.blueprint.columns,
            member.errors.few(size, _MOST_ERRORS) if member.errors else np.zeros((0, size)),
        )
        self._live = LiveStep(
            self._kalman, self._smoother, np.reshape([*constants.values()], (-1, size)), errors, width
        )
        self._channels = [columns.channels[index] for index in self._kalman.channels]
        self._rows = LiveRows(columns, self._channels, model.plan.settings.data.dt)
        self._names, self._timing = band_names(columns), model.timing(member.weights)
        self._time, self._alarm = columns.time, ALARM + "_" * (ALARM in (columns.time, *self._names))
        self._step: Callable[[], np.ndarray] | None = None if columns.conditions else self._live.bound(member.weights)
        self._longest, self._count, self._last = forecaster.experience.step, 0, -math.inf
        self._inputs: collections.deque[list[float]] = collections.deque()  # a time, and the inputs then
        self._lost = True

    def update(self, row: Mapping[str, Any]) -> dict[str, Any]:
        """Takes one row's time, readings and inputs by their columns' names. A missing reading is skipped.

        It returns the time, `NAME`, `NAME_low` and `NAME_high` for every channel, and `alarm`. That is empty while the
        readings fit the model, and else says what is wrong. A row that raises `InputError` changes nothing.
        """
        if not hasattr(row, "keys"):
            raise InputError(f"A row must be a mapping such as {{{self._time!r}: 0.1, {self._channels[0]!r}: 2.5}}.")
        keys = self._rows.keys(tuple(row.keys()))
        time = self._rows.time(row, keys, self._count)
        values = [math.nan if key is None else value_of(row[key], key) for key in keys.channels]
        if time < self._last:
            raise InputError(f"The time runs backwards, from {self._last:.15g} to {time:.15g}.")
        inputs = self._inputs_of(row, keys) if keys.inputs else []
        step = self._step or self._under_conditions(row, keys)
        if inputs:
            self._remember(time, inputs)

        begin, pieces = self._last, (time - self._last) / self._longest
        if anew := self._lost or pieces > _MOST_STEPS:
            begin = time
            self._begin(values)
        elif pieces > 1:
            for end in np.linspace(begin, time, math.ceil(pieces) + 1)[1:-1].tolist():
                self._tell(begin, end, False, [math.nan] * len(values))
                step()
                begin = end
        self._tell(begin, time, anew, values)
        results = step()
        *band, signal = results[self._live.shown].tolist()
        self._last, self._count = time, self._count + 1
        self._lost = not abs(band[0]) + signal < math.inf or (anew and all(own != own for own in values))
        found = {self._time: time if keys.time is None else row[keys.time]}
        found.update(zip(self._names, band))
        found[self._alarm] = "" if signal <= 1 else self._alarm_in(results, values)
        return found

    def _check(self, names: list[str]) -> None:
        """Refuses a stream with these columns, if no row of it could be of use."""
        keys, columns = self._rows.keys(tuple(names)), self._smoother.model.blueprint.columns
        lacking = [
            name for name, key in zip(columns.inputs + columns.conditions, keys.inputs + keys.conditions) if not key
        ]
        if lacking := lacking if any(keys.channels) else self._channels:
            raise InputError(
                f"The stream has no column {' or '.join(map(repr, lacking))}. Its header has {', '.join(names)}."
            )

    def _tell(self, begin: float, end: float, anew: bool, values: list[float]) -> None:
        told = [begin, end, anew, *(self._acting(begin, end) if self._timing else ())]
        told += [own if own == own else 0.0 for own in values] + [own == own for own in values]
        self._live.row[: len(told)] = told

    def _begin(self, values: list[float]) -> None:
        first, kernels = np.full(len(self._smoother.noise), np.nan), self._kalman.kernels
        first[self._kalman.channels] = values
        start = self._smoother.guess(self._member.weights, self._member.seed, first).point.starts
        lift = kernels.start(False)
        self._live.parts.start[:] = (lift(self._member.weights, start, np.zeros((1, 0))) if lift else start)[0]

    def _alarm_in(self, results: np.ndarray, values: list[float]) -> str:
        read = [name for name, own in zip(self._channels, values) if own == own] or self._channels
        if not np.isfinite(results).all():
            self._step, self._lost = self._live.bound(self._member.weights), True
            return f"{' and '.join(read)}: the model has lost the motion, and begins anew"
        return alarm_of(results[self._live.shown.stop :], self._channels, read, self._constants)

    def _under_conditions(self, row: Mapping[str, Any], keys: Keys) -> Callable[[], np.ndarray]:
        model = self._smoother.model
        values = np.array([math.nan if key is None else value_of(row[key], key) for key in keys.conditions])
        if np.isnan(values).any():
            raise InputError(f"The first row needs the conditions {', '.join(model.blueprint.columns.conditions)}.")
        self._member = self._member.under(model, values)
        self._step = self._live.bound(self._member.weights)
        return self._step

    def _inputs_of(self, row: Mapping[str, Any], keys: Keys) -> list[float]:
        """One that is missing stays as it was."""
        values = [math.nan if key is None else value_of(row[key], key) for key in keys.inputs]
        if self._inputs:
            return [own if own == own else last for own, last in zip(values, self._inputs[-1][1:])]
        if any(own != own for own in values):
            names = ", ".join(self._smoother.model.blueprint.columns.inputs)
            raise InputError(f"The first row needs the inputs {names}.")
        return values

    def _remember(self, time: float, inputs: list[float]) -> None:
        self._inputs.append([time, *inputs])
        needed = self._last - max(0.0, *(delay for delay, _ in self._timing))
        while len(self._inputs) > 2 and self._inputs[1][0] <= needed:
            self._inputs.popleft()

    def _acting(self, begin: float, end: float) -> list[float]:
        """The inputs at a step's two ends. One that is held gets its mean over the step."""
        (times, *columns), found = np.transpose(self._inputs), []
        for column, (delay, interpolation) in zip(columns, self._timing):
            ends = np.array([begin, end]) - delay
            if interpolation == "hold" and end > begin:
                edges = np.concatenate([ends[:1], times[1:], ends[1:]]).clip(*ends)
                found.append(np.full(2, np.diff(edges) @ column / (end - begin)))
            else:
                found.append(np.interp(ends, times, column))
        return np.transpose(found).ravel().tolist()

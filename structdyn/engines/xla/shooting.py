"""Multiple shooting on the devices. A stream's bundles of windows are dealt out to those that its seed has."""

import functools
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from structdyn.engines.devices import own_devices, own_team
from structdyn.engines.shooting import Columns, Score, Stream, Summary, Take, gathered, summarise
from structdyn.engines.tableau import C
from structdyn.engines.xla.function import Function
from structdyn.engines.xla.mapped import Mapped, fetch, place
from structdyn.engines.xla.normal import XlaNormal, prepare_normal
from structdyn.engines.xla.sweeps import Sweeps
from structdyn.engines.xla.tiles import Cut, Tile, cut, padded


class XlaShooter:
    engine = "xla"

    def __init__(self, rates: Function, channels: Function | None, start: Function | None, own: int) -> None:
        self.sweeps = sweeps = Sweeps(rates, channels, start, own)
        self.penalties = sweeps.penalties
        self.roll = {
            serial: Mapped(functools.partial(sweeps.roll, lanes), f"roll {lanes} {sweeps.name}")
            for serial, lanes in ((True, 1), (False, sweeps.tiling.lanes))
        }
        self.derive = {
            weighted: Mapped(functools.partial(sweeps.derive, weighted), f"derive {weighted} {sweeps.name}")
            for weighted in (True, False)
        }

    def prepare(self) -> None:
        sweeps, none = self.sweeps, np.zeros(0, int)
        size, tiling, one = sweeps.size, sweeps.tiling, np.zeros(1, int)
        stream = Stream(np.zeros(1), one, none, none, one, np.zeros((1, *sweeps.history)))
        common = (
            sweeps.values(np.zeros(sweeps.weights), np.zeros((1, size)), np.zeros((1, sweeps.own))),
            cut(stream, tiling, sweeps.channels, sweeps.penalties)[0].tile,
            np.zeros((tiling.steps + 1, len(C), sweeps.rates.point[1].size - sweeps.own)),
        )
        points, tangent = np.zeros((tiling.steps + 1, len(C), size)), np.zeros((size, sweeps.weights + size))
        self.roll[False].prepare(*common, np.zeros(size))
        self.derive[True].prepare(*common, tangent, points, np.zeros(tiling.readings))
        prepare_normal(sweeps, common[1])

    def on(self, stream: Stream) -> "_Course":
        return _Course(self, stream)


class _Course:
    def __init__(self, shooter: XlaShooter, stream: Stream) -> None:
        self.shooter, self.stream, sweeps, devices = shooter, stream, shooter.sweeps, own_devices()
        self.cuts = cut(stream, sweeps.tiling, sweeps.channels, sweeps.penalties)
        self.devices = [devices[own.bundle % len(devices)] for own in self.cuts]
        self.tiles: list[Tile] = [place(own.tile, device) for own, device in zip(self.cuts, self.devices)]
        self.count = sum(len(own.readings) for own in self.cuts)
        self._placed: dict[str, tuple[np.ndarray, list[Array]]] = {}

    def roll(self, weights: np.ndarray, starts: np.ndarray, own: np.ndarray, signals: np.ndarray) -> "_Rollout":
        sweeps = self.shooter.sweeps
        shown = self.placed("signals", signals, lambda part: padded(signals[part.steps], sweeps.tiling.steps + 1))
        values = [sweeps.values(weights, starts[part.windows], own[part.windows]) for part in self.cuts]
        return _Rollout(self, list(zip(values, self.tiles, shown)))

    def placed(self, kind: str, whole: np.ndarray, part_of: Callable[[Cut], np.ndarray]) -> list[Array]:
        """Each tile's part of `whole` on its device. It is sent again only when another array is given."""
        if kind not in self._placed or self._placed[kind][0] is not whole:
            self._placed[kind] = whole, [place(part_of(own), device) for own, device in zip(self.cuts, self.devices)]
        return self._placed[kind][1]

    def in_turn(
        self, kernel: Callable[[Cut], Mapped], arguments: Callable[[int, Any], tuple], first: np.ndarray
    ) -> Iterator[tuple[int, Any]]:
        """Each tile's place and results. The last result is a carry, for the next tile of the same window."""
        carries, width = dict[int, Any](), len(set(self.devices))

        def turn(index: int) -> tuple:
            return self.cuts[index].bundle // width, self.cuts[index].depth, self.cuts[index].serial

        for _, group in itertools.groupby(sorted(range(len(self.cuts)), key=turn), turn):
            tiles = list(group)
            calls = [(self.devices[i], arguments(i, carries.pop(self.cuts[i].bundle, first))) for i in tiles]
            for index, results in zip(tiles, kernel(self.cuts[tiles[0]]).on(calls)):
                carries[self.cuts[index].bundle] = results[-1]
                yield index, results

    def with_weights(self, columns: Columns) -> bool:
        """A few steps would not repay the compiling of a kernel for the starts alone."""
        return len(columns.weight) > 0 or len(self.stream.length) <= self.shooter.sweeps.tiling.steps / 16

    def by_reading(self, shards: list[Array]) -> np.ndarray:
        whole = np.empty(self.count)
        for own, part in zip(self.cuts, fetch(shards)):
            whole[own.readings] = part[: len(own.readings)]
        return whole


class _Rollout:
    def __init__(self, course: _Course, given: list[tuple]) -> None:
        self.course, self._given, shooter = course, given, course.shooter
        first = np.zeros(shooter.sweeps.size)
        found = dict(course.in_turn(lambda own: shooter.roll[own.serial], lambda i, carry: (*given[i], carry), first))
        self.rolled = [found[index] for index in range(len(given))]

    @property
    def states(self) -> np.ndarray:
        return self._ends[:, :-1]

    @property
    def step_errors(self) -> np.ndarray:
        return self._ends[:, -1]

    @functools.cached_property
    def readings(self) -> np.ndarray:
        return self.course.by_reading([rolled.readings for rolled in self.rolled])

    def misfit(self, score: Score, targets: np.ndarray) -> "_Misfit":
        return _Misfit(self, score, targets)

    def derive(self, columns: Columns, take: Take) -> None:
        course, sweeps = self.course, self.course.shooter.sweeps
        for index, shard in self.jacobians(columns, [np.ones(sweeps.tiling.readings)] * len(self.rolled)):
            places = course.cuts[index].readings
            rows, owners = fetch(shard)[: len(places)], course.cuts[index].tile.readings[: len(places), 3]
            take(places, columns.of(rows, owners), rows[:, -sweeps.size :].copy())

    def jacobians(self, columns: Columns, slopes: list[Any]) -> Iterator[tuple[int, Array]]:
        """Each tile's, by all the weights if by any."""
        shooter, weighted = self.course.shooter, self.course.with_weights(columns)
        first = np.zeros((shooter.sweeps.size, shooter.sweeps.weights * weighted + shooter.sweeps.size))

        def arguments(index: int, carry: Any) -> tuple:
            return *self._given[index], carry, self.rolled[index].points, slopes[index]

        for index, (rows, _) in self.course.in_turn(lambda _: shooter.derive[weighted], arguments, first):
            yield index, rows

    @functools.cached_property
    def _ends(self) -> np.ndarray:
        parts = fetch([rolled.ends for rolled in self.rolled])
        return np.concatenate([part[: own.steps.stop - own.steps.start] for own, part in zip(self.course.cuts, parts)])


class _Misfit:
    def __init__(self, rollout: _Rollout, score: Score, targets: np.ndarray) -> None:
        self._rollout, course = rollout, rollout.course
        room = course.shooter.sweeps.tiling.readings
        placed = course.placed("targets", targets, lambda own: padded(targets[:, own.readings].T, room).T)
        calls = zip((r.readings for r in rollout.rolled), placed, *zip(*((t.readings, t.counts) for t in course.tiles)))
        self._errors, self.shards, self._slopes, self._sums = map(
            list, zip(*_scoring(score).on(list(zip(course.devices, calls))))
        )

    @functools.cached_property
    def summary(self) -> Summary:
        squares, alike, worst = np.array(fetch(self._sums)).T
        return Summary(float(squares.sum()), float(alike.sum()), float(worst.max()))

    @functools.cached_property
    def errors(self) -> np.ndarray:
        return self._rollout.course.by_reading(self._errors)

    @functools.cached_property
    def residuals(self) -> np.ndarray:
        return self._rollout.course.by_reading(self.shards)

    def jacobian(self, columns: Columns) -> tuple[np.ndarray, np.ndarray]:
        course = self._rollout.course
        return gathered(self._rollout, columns, course.by_reading(self._slopes), course.shooter.sweeps.size)

    def normal(self, columns: Columns, with_starts: bool) -> XlaNormal:
        own_team().meet()  # seeds differ in how many rollouts a step takes
        course, rows = self._rollout.course, dict(self._rollout.jacobians(columns, self._slopes))
        parts = list(zip(course.cuts, course.devices, course.tiles, (rows[index] for index in range(len(rows)))))
        return XlaNormal(course.shooter.sweeps, parts, columns, with_starts)


@functools.cache
def _scoring(score: Score) -> Mapped:
    def scored(readings: Array, targets: Array, table: Array, counts: Array) -> tuple:
        errors, residuals, slopes = (
            jnp.where(jnp.arange(len(table)) < counts[1], a, 0) for a in score(readings, targets, jnp)
        )
        return errors, residuals, slopes, summarise(errors, residuals, table[:, 4], jnp)

    return Mapped(scored)

"""First guesses of the coordinates that are seen only through `law.sensors`, and of those formulas' constants."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from structdyn.fit.guesses.differences import descend, solve_linear, solve_positive
from structdyn.fit.guesses.laws.choice import MOST_CANDIDATES, negatives
from structdyn.fit.guesses.laws.magnitudes import Roles, typical_sizes
from structdyn.fit.guesses.laws.motion import Motion, size_of, some_rows
from structdyn.model.laws.calculus import Program, derivative, period
from structdyn.model.laws.law import Law
from structdyn.model.laws.tree import Kind, Node, call, symbols

_STARTS = 16
_ROWS = 80
_ROUNDS, _STEPS = 3, 8  # each round looks for every row's coordinates afresh, then improves the constants
_SWINGS = (0.6, 1.0, 0.25, 1.4)  # the amplitudes to start from, in radians or typical sizes
_PLACES = 24  # tried for each coordinate of a row
_LEANING = 1e-3  # how much a row prefers the place nearer its start, where two give the same readings
_DAMPING = 1e-6  # keeps a step finite where the readings do not change with a coordinate
_LONGEST_STEP = 0.5  # in radians or typical sizes
_TIE, _EXACT = 1.2, 1e-3**2  # mean squares within this ratio, or below this, fit alike
_SAME = 0.1  # paths whose spreads agree within this share, but for sign and offset, are one


@dataclass(frozen=True)
class SensorGuess:
    values: dict[str, float]  # of the constants in the sensors' formulas
    sizes: dict[str, float]  # a natural positive size for each
    q: np.ndarray  # [rows, n] with the missing coordinates filled in wherever there are readings; not smoothed
    misfit: float  # the error of the readings relative to their spread


@np.errstate(all="ignore")
def guess_from_sensors(law: Law, readings: np.ndarray, motion: Motion) -> list[SensorGuess]:
    """Up to four candidates from `readings` [rows, sensors], in the order of time.

    The coordinates that are NaN throughout `motion.q` are sought, and `motion.a` is not used. Where the readings leave
    the size of a swing open, as one sine does, the candidates differ in it, and `guess_constants` can judge them.
    Sensors of a velocity that `motion` lacks are left out, and without any other there is no candidate.
    """
    values = motion.values()
    usable, rows = [], np.ones(len(readings), bool)
    for i, node in enumerate(law.formulas.sensors.values()):
        needed = [(s, np.isfinite(values[s.kind][s.key])) for s in symbols(node) if s.kind in values]
        known = [there for symbol, there in needed if symbol.kind != "position" or there.any()]
        there = functools.reduce(np.logical_and, known, np.isfinite(readings[:, i]))
        if (rows & there).sum() > 1:
            usable.append(i)
            rows &= there
    if not usable:
        return []
    nodes = [law.formulas.sensors[law.sensors[i]] for i in usable]
    whole = _Sensors(law, nodes, readings[rows][:, usable], motion.rows(rows))
    few = some_rows(rows.sum(), _ROWS)
    guesses = []
    for x, first, swings, cost in _search(whole, few):
        path = whole.fit_state(x[None], whole.sketch(first[None], swings[None]), np.arange(rows.sum()))
        q = motion.q.copy()
        for symbol, turn, found in zip(whole.sought, whole.turns, path[:, 0, 0]):
            q[rows, int(symbol.key)] = _unwrapped(found, turn) if turn else found
        names = [str(constant.key) for constant in whole.roles.constants]
        sizes = whole.units(x[None])[0].tolist()
        guesses.append(SensorGuess(dict(zip(names, x.tolist())), dict(zip(names, sizes)), q, float(np.sqrt(cost))))
    return guesses


def _unwrapped(angles: np.ndarray, turn: float) -> np.ndarray:
    angles = np.unwrap(angles, period=turn)
    return angles - turn * np.round(np.median(angles) / turn)


class _Sensors:
    """Paths are [sought, starts, copies, rows]."""

    def __init__(self, law: Law, nodes: list[Node], readings: np.ndarray, motion: Motion) -> None:
        self.law, self.nodes, self._readings, self._motion = law, nodes, readings.T, motion
        self._masses = [law.known_masses.get(body, 1.0) for body in range(law.bodies)]
        self._spread = [size_of(reading, about_mean=True) for reading in self._readings]
        self.sought = [s for s in symbols(*nodes) if s.kind == "position" and np.isnan(motion.q[0, int(s.key)])]
        self.turns = [period(nodes, symbol) for symbol in self.sought]
        self.roles = Roles(nodes, [symbol for symbol in symbols(*nodes) if symbol.kind == "constant"])
        balances = [call("+", node, spread) for node, spread in zip(nodes, self._spread)]
        priors = dict.fromkeys([*self.roles.constants, *self.sought], 1.0)
        sizes = typical_sizes(balances, motion.values() | {"mass": self._masses}, priors)
        self.typical = np.array([sizes[constant] for constant in self.roles.constants])
        self._reach = np.array([turn / (2 * np.pi) if turn else sizes[s] for s, turn in zip(self.sought, self.turns)])
        self._program = Program(nodes)
        self._slopes = Program([derivative(node, symbol) for symbol in self.sought for node in nodes])

    def units(self, x: np.ndarray) -> np.ndarray:
        return np.where(self.roles.shifts, self.typical, np.maximum(np.abs(x), self.typical))

    def sketch(self, first: np.ndarray, swings: np.ndarray) -> np.ndarray:
        """A path in which each coordinate goes as the sensor `first` [starts, sought] does, with these amplitudes."""
        centred = self._readings - self._readings.mean(axis=1, keepdims=True)
        shapes = np.nan_to_num(centred / np.abs(centred).max(axis=1, keepdims=True))
        angles = np.arcsin(shapes[first.T] * np.sin(swings).T[..., None])  # exact for a sensor that is a sine
        return (angles * self._reach[:, None, None])[:, :, None]

    def _values(self, x: np.ndarray, path: Any, rows: np.ndarray) -> dict[Kind, Any]:
        values = self._motion.rows(rows).values()
        for symbol, found in zip(self.sought, path):
            values["position"][symbol.key] = found
        constants = {c.key: column for c, column in zip(self.roles.constants, np.moveaxis(x, -1, 0)[..., None])}
        return values | {"constant": constants, "mass": self._masses}

    def _misses(self, values: dict[Kind, Any], rows: np.ndarray) -> list[np.ndarray]:
        found = zip(self._program(values), self._readings, self._spread)
        return [(mine - theirs[rows]) / spread for mine, theirs, spread in found]

    def residuals(self, x: np.ndarray, path: Any, rows: np.ndarray, steps: int) -> np.ndarray:
        """What is left after so many steps of each row's coordinates from `path`."""
        misses = self._misses(self._values(x, self._polish(x, path, rows, steps), rows), rows)
        return np.concatenate([miss + np.zeros((*x.shape[:2], 1)) for miss in misses], axis=-1)

    def _polish(self, x: np.ndarray, path: Any, rows: np.ndarray, steps: int) -> Any:
        for _ in range(steps):
            values = self._values(x, path, rows)
            misses, flat = self._misses(values, rows), iter(self._slopes(values))
            slopes = [[next(flat) * reach / spread for spread in self._spread] for reach in self._reach]
            gram = [[_dot(a, b) + _DAMPING * (a is b) for b in slopes] for a in slopes]
            moves = solve_positive(gram, [_dot(slope, misses) for slope in slopes])
            limited = (np.clip(np.nan_to_num(move), -_LONGEST_STEP, _LONGEST_STEP) for move in moves)
            path = [old - reach * move for old, reach, move in zip(path, self._reach, limited)]
        return path

    def fit_state(self, x: np.ndarray, sketch: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The path that best explains the readings, given the constants `x` [starts, constants]."""
        path, shifts = sketch[..., rows], np.linspace(-np.pi, np.pi, _PLACES, endpoint=False)[:, None]
        # Without a sensor to spare, every branch fits, and the sketch's is the one to stay on.
        sweeps = min(len(path), 2) if len(self.nodes) > len(path) else 0
        for i in [*range(len(path))] * sweeps:
            tried = sketch[i][..., rows] + self._reach[i] * shifts
            misses = self._misses(self._values(x[:, None], [*path[:i], tried, *path[i + 1 :]], rows), rows)
            own = [miss for miss, node in zip(misses, self.nodes) if self.sought[i] in symbols(node)]
            score = np.nan_to_num(_dot(own, own) + _LEANING * shifts**2, nan=np.inf)
            path[i] = np.take_along_axis(tried, score.argmin(axis=1)[:, None], axis=1)
        return np.array(self._polish(x[:, None], path, rows, _STEPS)).reshape(path.shape)


def _dot(a: list[Any], b: list[Any]) -> Any:
    return sum(mine * theirs for mine, theirs in zip(a, b))


def _search(sensors: _Sensors, rows: np.ndarray) -> list[tuple[np.ndarray, np.ndarray, np.ndarray, float]]:
    """The distinct results, best first: the constants, how the path was sketched, and the mean square."""
    rng, roles, shape = np.random.default_rng(0), sensors.roles, (_STARTS, len(sensors.sought))
    first, swings = np.zeros(shape, int), np.resize(_SWINGS, _STARTS)[:, None] * np.ones(shape)
    swings[_STARTS // 2 :] *= rng.choice([-1, 1], (_STARTS // 2, shape[1]))
    for i, symbol in enumerate(sensors.sought):
        holders = [k for k, node in enumerate(sensors.nodes) if symbol in symbols(node)]
        holders.sort(key=lambda k: sum(other in sensors.sought for other in symbols(sensors.nodes[k])))
        first[:, i] = np.repeat(np.resize(holders[:2], _STARTS // len(_SWINGS)), len(_SWINGS))
    sketch = sensors.sketch(first, swings)
    guessed = np.array([sensors.law.guesses.get(str(constant.key), np.nan) for constant in roles.constants])
    x = np.tile(np.where(np.isnan(guessed), sensors.typical * ~roles.shifts, guessed), (_STARTS, 1))
    residuals = functools.partial(sensors.residuals, path=sketch[..., rows], rows=rows, steps=0)
    x = solve_linear(residuals, x, roles.linear & np.isnan(guessed), sensors.typical)
    for _ in range(_ROUNDS):
        path = sensors.fit_state(x, sketch, rows)
        residuals = functools.partial(sensors.residuals, path=path, rows=rows, steps=2)
        x, cost = descend(residuals, x, sensors.units, _STEPS)

    spreads = np.log([[size_of(each, about_mean=True) for each in start] for start in path.swapaxes(0, 1)])
    rank = np.maximum(cost, max(_TIE * cost.min(), _EXACT))
    kept: list[int] = []
    for i in np.lexsort((negatives(x, roles), rank)):
        if np.isfinite(cost[i]) and all((np.abs(spreads[i] - spreads[j]) > _SAME).any() for j in kept):
            kept.append(i)
    return [(x[i], first[i], swings[i], cost[i]) for i in kept[:MOST_CANDIDATES]]

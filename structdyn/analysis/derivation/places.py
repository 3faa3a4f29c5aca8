"""Where in a law a term can stand, and what it may depend on there. This is what keeps the model's structure."""

import functools
import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from structdyn.analysis.derivation.grammar import Variable
from structdyn.analysis.derivation.response import Track
from structdyn.analysis.discovery.candidates import Fitted
from structdyn.data.recordings import Columns
from structdyn.data.units import is_angle
from structdyn.model.general import StateSpaceModel
from structdyn.model.laws.calculus import Program, derivative
from structdyn.model.laws.tree import Call, Kind, Node, Symbol, call, symbols, walk

DISTANCE = Symbol("pair", "r")
_MASSES = call("*", Symbol("pair", "mi"), Symbol("pair", "mj"))
_KNOTS = 160  # distances at which a pair law is worked out
_AT_ZERO = 0.05  # of a coordinate's spread: a place of rest this near is first taken to be zero


@dataclass(frozen=True)
class Place:
    section: str  # of the law's keys
    variables: tuple[Variable, ...]
    targets: tuple[tuple[int, float], ...] = ()  # the coordinates or states that it is written for, with its signs
    by: tuple[Symbol, ...] = ()  # of a potential, whose slopes by these are the forces
    factor: Node = 1.0
    moving: bool = False  # whether a term must hold more than positions, since those belong in the potential
    steps: tuple[tuple[str, float], ...] = ()  # for each constant that terms share, a change that is felt

    def admits(self, node: Node) -> bool:
        kinds = {symbol.kind for symbol in symbols(node)} - {"constant"}
        return bool(kinds - {"position"} if self.moving else kinds or not self.by)

    def samples(self, node: Node, values: Mapping[Kind, Any], checked: bool = True) -> np.ndarray:
        """[..., forces, points] of a term. If `checked`, NaN with a pole among the points, or a corner beyond them."""
        (program, poles), count = _program(node, self.by), len(self.by) or 1
        results = program(values)
        shape = np.broadcast_shapes(values["time"][0].shape, *map(np.shape, results))
        found = np.empty((*shape[:-1], count, shape[-1]))
        for index in range(count):
            found[..., index, :] = results[index]
        for index, argument in enumerate(results[count:] if checked else ()):
            crosses = argument.min(axis=-1) * argument.max(axis=-1) <= 0
            found[np.broadcast_to(crosses == (index < poles), shape[:-1])] = np.nan
        return found


@functools.lru_cache(20_000)
def _program(node: Node, by: tuple[Symbol, ...]) -> tuple[Program, int]:
    """It gives the forces, then what vanishes at each of so many poles, and then the same for the corners."""
    calls = [part for part in walk(node) if isinstance(part, Call)]
    powers = (part.arguments for part in calls if part.function == "^")
    poles = [base for base, power in powers if isinstance(power, float) and power < 0]
    corners = [part.arguments[0] for part in calls if part.function in ("abs", "sign", "maximum")]
    forces = [call("*", -1.0, derivative(node, own)) for own in by] or [node]
    return Program([*forces, *poles, *corners]), len(poles)


@dataclass(frozen=True)
class Equation:
    """What is searched for at once: all the forces, or one state's rate."""

    places: tuple[Place, ...]
    rows: tuple[int, ...]  # among the accelerations and rates
    longest: int  # the most constants that a short formula has
    shared: dict[str, float] = field(default_factory=dict, hash=False)  # first values of the constants that terms share


def equations_of(learned: Fitted, track: Track) -> list[Equation]:
    model = learned.problem.model
    n, inputs = model.n, _each("input", model.inputs)
    states = _each("state", model.layout.first_order)
    gaps = [Variable(_gap(one.node, other.node), 3) for one, other in itertools.combinations(states, 2)]
    variables = (*states, *inputs, *gaps, *_each("position", n), *_each("velocity", n))
    rates = [Equation((Place("rate", variables, ((i, 1.0),)),), (n + i,), 8) for i in range(len(states))]
    found = [_forces(model, track, [*inputs, *states], _hum(learned)), *rates] if n else rates
    return [
        replace(own, places=tuple(_with_units(place, model.blueprint.columns) for place in own.places)) for own in found
    ]


def _with_units(place: Place, columns: Columns) -> Place:
    """Nothing whose unit is no angle's is the argument of a sine by itself."""
    n = columns.n
    named = {
        "position": columns.state[:n],
        "velocity": columns.state[:n],
        "state": columns.state[2 * n :],
        "input": columns.inputs,
    }

    def may_be_angle(symbol: Symbol) -> bool:
        name = named[symbol.kind][int(symbol.key)] if symbol.kind in named else ""
        return symbol.kind != "pair" and (name not in columns.units or is_angle(name, columns.units[name]))

    variables = (replace(own, in_radians=all(map(may_be_angle, symbols(own.node)))) for own in place.variables)
    return replace(place, variables=tuple(variables))


def _forces(model: StateSpaceModel, track: Track, drives: list[Variable], hum: float) -> Equation:
    n, dim, traits = model.n, model.blueprint.columns.dim, model.plan.traits
    lawful, on_distances = model.law is not None, "pair_distances" in traits and n > dim
    on_distances |= bool(model.law and model.law.formulas.pair is not None)
    conservative = lawful or "energy_based" in traits or "energy" in model.conserves
    positions, shared = _positions(model, track, relative="translation_invariant" in traits)
    places = []
    if on_distances and (dim > 1 or lawful):
        distances, rest = _distances(track)[0], Symbol("constant", "length")
        nearness = Variable(call("^", DISTANCE, -1.0), 2, plain=True)  # as in a screened charge
        of_pairs = Variable(DISTANCE), Variable(_gap(rest, DISTANCE), plain=True), nearness
        shared = shared | {"length": float(np.median(distances))}
        places = [Place("pair", of_pairs, by=(DISTANCE,))]
        if len(track.masses) > 2 and np.ptp(track.masses) > 1e-6 * track.masses.mean():
            places.append(Place("pair", of_pairs, by=(DISTANCE,), factor=_MASSES))
    elif conservative:
        places = [Place("potential", tuple(positions), by=tuple(Symbol("position", i) for i in range(n)))]
    steps = dict.fromkeys(shared, float(np.ptp(track.q, axis=0).max()) / 10)
    if hum:
        phase = call("*", Symbol("constant", "frequency"), Symbol("time"))
        drives = drives + [Variable(call(wave, phase), plain=True) for wave in ("cos", "sin")]
        shared, steps = shared | {"frequency": hum}, steps | {"frequency": 0.1 / float(np.abs(track.t).max())}
    speeds = _each("velocity", n) * (lawful or "energy" not in model.conserves)
    for i in range(n) if speeds or drives else ():
        own = [variable for variable in positions if Symbol("position", i) in symbols(variable.node)]
        variables = (*speeds[i : i + 1], *drives, *own) if conservative else (*speeds, *drives, *positions)
        places.append(Place("force", variables, ((i, 1.0),), moving=conservative))
    for i in range(n - dim) if speeds and conservative else ():  # a damper between two bodies
        slip = Variable(_gap(speeds[i].node, speeds[i + dim].node))
        places.append(Place("force", (slip,), ((i + dim, 1.0), (i, -1.0)), moving=True))
    shapes = 1 if places[0].section == "pair" and not speeds else n
    places = [replace(own, steps=tuple(steps.items())) for own in places]
    return Equation(tuple(places), tuple(range(n)), 6 + 3 * shapes, shared)


def _hum(learned: Fitted) -> float:
    """The angular frequency of a force that nobody logged, if the learned model has one."""
    unknowns, estimate = learned.problem.unknowns, learned.estimate
    kept = [own for role, own in unknowns.searched("frequency") if role.group in unknowns.groups(estimate.kept)]
    return float(estimate.point.values[kept[0][0]] / learned.problem.model.scales.time) if kept else 0.0


def _positions(model: StateSpaceModel, track: Track, relative: bool) -> tuple[list[Variable], dict[str, float]]:
    """Each coordinate from its place of rest, and the gaps between bodies. An angle comes as its sine and cosine."""
    n, dim, periods = model.n, model.blueprint.columns.dim, model.blueprint.periods
    names = [f"rest{i}" if n > 1 else "rest" for i in range(n)]
    middles = np.median(track.q, axis=0)
    shared = dict(zip(names, (middles * (np.abs(middles) > _AT_ZERO * track.q.std(axis=0))).tolist()))
    own = [
        (Symbol("position", i), _gap(Symbol("constant", names[i]), Symbol("position", i)), periods[i]) for i in range(n)
    ]
    pairs = [(own[i], own[j]) for i, j in itertools.combinations(range(n), 2) if (j - i) % dim == 0]
    gaps = [(_gap(one[0], other[0]), _gap(one[1], other[1]), one[2]) for one, other in pairs if one[2] == other[2]]
    found = []
    for raw, centred, period in gaps if relative else own + gaps:
        angle = call("*", round(math.tau / float(period), 12), centred) if period else None
        waves = [Variable(call(wave, angle), plain=True) for wave in ("cos", "sin")] if angle else []
        found += waves or [Variable(centred, uncentred=raw)]
    for body in np.arange(n).reshape(-1, dim).tolist() if dim > 1 and not relative else ():
        found.append(Variable(call("sqrt", call("+", *(call("^", own[i][0], 2.0) for i in body))), 2))
    return found, shared


def _each(kind: Kind, count: int) -> list[Variable]:
    return [Variable(Symbol(kind, i)) for i in range(count)]


def _gap(start: Node, end: Node) -> Node:
    return call("+", end, call("*", -1.0, start))


def _distances(track: Track) -> tuple[np.ndarray, np.ndarray]:
    """[rows, pairs], and the directions [rows, pairs, dim] from the second of each to the first."""
    first, second = np.triu_indices(len(track.masses), 1)
    bodies = track.q.reshape(len(track.q), len(track.masses), -1)
    distances = np.linalg.norm(apart := bodies[:, first] - bodies[:, second], axis=2)
    return distances, apart / distances[..., None].clip(1e-300)


class Points:
    """The values that a place's terms are worked out at, and how those samples change the equations along a track."""

    def __init__(self, place: Place, track: Track) -> None:
        self.place, self._track, n = place, track, track.q.shape[1]
        self._count = n + track.z.shape[1]
        self.values: dict[Kind, Any] = {"time": [track.t]}
        for kind, array in (("position", track.q), ("velocity", track.v), ("state", track.z), ("input", track.u)):
            self.values[kind] = list(np.ascontiguousarray(array.T))  # type: ignore[index]
        inertia = np.append(np.repeat(track.masses, n // max(len(track.masses), 1)), np.ones(track.z.shape[1]))
        self.acts = np.eye(len(place.by) or 1, self._count) * (not place.targets)  # [forces, equations]
        for target, sign in place.targets:
            self.acts[0, target + n * (place.section == "rate")] = sign
        self.acts /= inertia
        self._pulls = self._of_pairs(inertia) if place.section == "pair" else None

    def spread(self, samples: np.ndarray) -> np.ndarray:
        """[rows × equations, any] from samples [any, forces × points]."""
        if self._pulls is not None:
            return self._pulls @ samples.T
        forces = samples.reshape(len(samples), len(self.acts), -1)
        return np.einsum("afr,fe->rea", forces, self.acts).reshape(-1, len(samples))

    def gathered(self, changes: np.ndarray) -> np.ndarray:
        """The transpose of `spread`."""
        if self._pulls is not None:
            return changes.T @ self._pulls
        by_row = changes.reshape(len(self._track.t), self._count, changes.shape[1])
        return np.einsum("rea,fe->afr", by_row, self.acts).reshape(changes.shape[1], len(self.acts) * len(by_row))

    def _of_pairs(self, inertia: np.ndarray) -> np.ndarray:
        """A pair law is a function of one distance, so a spline through a few serves all pairs in all rows."""
        (distances, directions), masses = _distances(self._track), self._track.masses
        knots = np.geomspace(max(distances.min(), 1e-3 * distances.max()), 1.001 * distances.max(), _KNOTS)
        self.values = {"pair": {"r": knots}, "time": [knots]}
        first, second = np.triu_indices(len(masses), 1)
        weights = masses[first] * masses[second] if self.place.factor == _MASSES else np.ones(len(first))
        self.acts *= weights.mean()
        sides = (np.eye(len(masses))[first] - np.eye(len(masses))[second]) * weights[:, None]
        shares = CubicSpline(knots, np.eye(_KNOTS))(distances.clip(knots[0]))
        pulls = np.einsum("rpd,pb->rbdp", directions, sides).reshape(len(distances), -1, len(first)) @ shares
        pulls = np.pad(pulls, ((0, 0), (0, self._count - pulls.shape[1]), (0, 0))) / inertia[:, None]
        return pulls.reshape(-1, _KNOTS)

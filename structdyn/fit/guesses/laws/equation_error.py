"""How far a law's accelerations are from a motion's, as a function of one vector of unknowns.

Comparing accelerations, not forces, means that shrinking every constant and mass gains nothing. The vector holds
the constants, the logarithms of the unknown masses, and for each hidden coordinate its spread, its mean, and the
share that it takes of each seen one: a rough guess of a hidden motion is often a mixture with the seen ones.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from structdyn.fit.guesses.laws.magnitudes import Roles, scatter, typical_sizes
from structdyn.fit.guesses.laws.mechanics import Mechanics
from structdyn.fit.guesses.laws.motion import Motion, size_of
from structdyn.model.laws.law import Law
from structdyn.model.laws.tree import Kind, Node, Symbol, call, substitute, symbols

_MOST_NUMBERS = 2e6  # in one array, so that many bodies do not fill the memory
_LEAST_UNIT = 0.05  # of a constant's typical size, so that it can pass through zero
_AS_GIVEN = 4  # every so many starts take the hidden coordinates as they were guessed


class EquationError:
    def __init__(
        self, law: Law, motion: Motion, masses: Sequence[float | None], hidden: np.ndarray, held: Mapping[str, float]
    ) -> None:
        self.law, self.mechanics, self._masses, self._held = law, Mechanics(law), masses, held
        used = symbols(*law.formulas.dynamics)
        self.names = [name for name in law.constants if Symbol("constant", name) in used and name not in held]
        self._weighed = [body for body in law.used_masses if masses[body] is None]
        self._hidden, self._seen = np.flatnonzero(hidden).tolist(), np.flatnonzero(~hidden).tolist()
        self._mixed = [(i, j) for i in self._hidden for j in self._seen if i % law.dim == j % law.dim]
        ends = np.cumsum([0, len(self.names), len(self._weighed), *[len(self._hidden)] * 2, len(self._mixed)])
        self.constants, self._logs, self._spreads, self._means, self._shares = map(slice, ends, ends[1:])
        self._centre = motion.q.mean(axis=0)
        self._spread = np.array([size_of(column, about_mean=True) for column in motion.q.T])
        self._forces = [*self.mechanics.forces, self.mechanics.attraction]
        self.roles = Roles(self._forces, [Symbol("constant", name) for name in self.names], self.mechanics.inertia)
        self.linear = np.pad(self.roles.linear, (0, ends[-1] - ends[1]))
        self.typical = self._typical(motion)

    def _typical(self, motion: Motion) -> np.ndarray:
        """Each unknown's size. That of a mass is the mass itself, not its logarithm."""
        given = [mass for mass in self._masses if mass is not None]
        mass, like_seen = Symbol("mass", "any"), size_of(self._spread[self._seen])
        spreads = [Symbol("name", i) for i in self._hidden]
        priors = {Symbol("constant", name): abs(self.law.guesses.get(name, 0.0)) or 1.0 for name in self.names}
        priors |= dict.fromkeys(spreads, like_seen) | ({} if given else {mass: 1.0})
        usual: Node = float(np.exp(np.mean(np.log(given)))) if given else mass
        stand_ins: dict[Symbol, Node] = {Symbol("pair", name): usual for name in ("mi", "mj")}
        stand_ins |= {Symbol("mass", body): usual for body in self._weighed}
        values = motion.values()
        values["constant"], values["mass"] = self._held, self.masses(np.zeros(len(self.linear)))
        for i, spread in zip(self._hidden, spreads):
            stand_ins[Symbol("position", i)] = spread
            for rate in (Symbol("velocity", i), Symbol("acceleration", i)):
                stand_ins[rate] = call("*", spread, size_of(values[rate.kind][i]) / float(self._spread[i]))
            values["position"][i] = (motion.q[:, i] - self._centre[i]) * like_seen / self._spread[i] + self._beside(i)
        if self.law.formulas.pair is not None:
            values = self.mechanics.with_pairs(values)[0]
        sizes = typical_sizes([substitute(total, stand_ins) for total in self.mechanics.balances()], values, priors)
        masses = [sizes.get(mass, usual)] * len(self._weighed)
        shares = [sizes[Symbol("name", i)] for i, _ in self._mixed]
        return np.array([*map(sizes.get, self.roles.constants), *masses, *[sizes[s] for s in spreads] * 2, *shares])

    def _beside(self, i: int) -> float:
        """Where the seen bodies are, along the axis of the hidden coordinate `i`."""
        return float(np.mean([self._centre[j] for mine, j in self._mixed if mine == i] or [0.0]))

    def units(self, x: np.ndarray) -> np.ndarray:
        """What counts as a large step from `x`."""
        units = np.maximum(np.abs(x), _LEAST_UNIT * self.typical)
        shifts = np.flatnonzero(self.roles.shifts)
        units[:, shifts], units[:, self._logs] = self.typical[shifts], 1.0
        units[:, self._means] = units[:, self._spreads]
        units[:, self._shares] = self.typical[self._shares]
        return units

    def draw(self, motion: Motion, count: int, rng: np.random.Generator) -> np.ndarray:
        x, spreads = np.zeros((count, len(self.typical))), self.typical[self._spreads]
        x[:, self.constants] = self.roles.draw(self.typical[self.constants], count, rng)
        x[:, self._logs] = np.log(scatter(self.typical[self._logs], count, rng))
        x[:, self._spreads] = np.sqrt(spreads * scatter(spreads, count, rng)) * rng.choice(
            [-1, 1], (count, len(spreads))
        )
        near = np.array([self._beside(i) for i in self._hidden]) + spreads * rng.normal(size=(count, len(spreads)))
        x[:, self._means] = near * rng.integers(2, size=(count, 1))
        x[::_AS_GIVEN, self._spreads], x[::_AS_GIVEN, self._means] = (
            self._spread[self._hidden],
            self._centre[self._hidden],
        )
        values = self.values(x[:, None], motion)
        if self.law.formulas.pair is not None:
            pairs = self.mechanics.with_pairs(values)[0]["pair"]
            chosen = rng.integers(len(pairs["r"]))
            values["pair"] = {name: each[chosen] for name, each in pairs.items()}
        self.roles.centre(x[:, self.constants], values, rng)
        return x

    def guessed(self) -> np.ndarray:
        """The user's guesses as a vector, with NaN where there is none."""
        x = np.full(len(self.typical), np.nan)
        x[self.constants] = [self.law.guesses.get(name, np.nan) for name in self.names]
        x[self._logs] = np.log([self.law.guesses.get(f"m{body}", np.nan) for body in self._weighed])
        return x

    def masses(self, x: np.ndarray) -> list[Any]:
        """From `x` [unknowns, ...]. A mass that does not matter is 1."""
        learned = dict(zip(self._weighed, np.exp(x[self._logs])))
        return [learned.get(body, mass or 1.0) for body, mass in enumerate(self._masses)]

    def placement(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For one vector, the matrix and the shift that turn the motion's positions into the law's."""
        matrix = np.eye(len(self._centre))
        matrix[self._hidden, self._hidden] = x[self._spreads] / self._spread[self._hidden]
        for (i, j), share in zip(self._mixed, x[self._shares]):
            matrix[i, j] = share / self._spread[j]
        shift = np.zeros(len(matrix))
        shift[self._hidden] = x[self._means] - matrix[self._hidden] @ self._centre
        return matrix, shift

    def values(self, x: np.ndarray, motion: Motion) -> dict[Kind, Any]:
        columns, values = np.moveaxis(x, -1, 0)[..., None], motion.values()
        kinds: tuple[Kind, ...] = ("position", "velocity", "acceleration")
        for kind, samples in zip(kinds, (motion.q - self._centre, motion.v, motion.a)):
            standard = samples / self._spread
            for i, spread, mean in zip(self._hidden, columns[self._spreads], columns[self._means]):
                values[kind][i] = spread * standard[:, i] + mean * (kind == "position")
            for (i, j), share in zip(self._mixed, columns[self._shares]):
                values[kind][i] += share * standard[:, j]
        return values | {"constant": {**self._held, **dict(zip(self.names, columns))}, "mass": self.masses(columns)}

    def residuals(self, x: np.ndarray, motion: Motion) -> np.ndarray:
        """[starts, copies, n × rows], in units of each coordinate's acceleration."""
        pairs = 1 if self.law.formulas.pair is None else self.law.bodies
        if len(x) > 1 and x.shape[0] * x.shape[1] * motion.q.size * pairs > _MOST_NUMBERS:
            return np.concatenate([self.residuals(half, motion) for half in np.array_split(x, 2)])
        values = self.values(x, motion)
        found = np.empty((*x.shape[:2], *motion.q.T.shape))
        for i, (mine, theirs) in enumerate(zip(self.mechanics.accelerations(values), values["acceleration"])):
            size = np.sqrt(np.mean(theirs**2, axis=-1, keepdims=True))
            found[:, :, i] = (mine - theirs) / np.where(size > 0, size, size_of(motion.a))
        return found.reshape(*x.shape[:2], -1)

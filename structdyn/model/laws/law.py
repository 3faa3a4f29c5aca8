"""A user's law as pure functions.

In each, `c` maps the fitted constants' names to values, `masses` is [bodies], `q` and `v` are [n], `u` is
[inputs], and `xp` is `numpy` or `jax.numpy`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from structdyn.core.config.law import LawKeys
from structdyn.data.recordings import Columns
from structdyn.model.laws.dimensions import mass_unit_is_free
from structdyn.model.laws.knowledge import Knowledge, read_knowledge
from structdyn.model.laws.names import Names
from structdyn.model.laws.reading import Formulas, formula_texts, read_formulas
from structdyn.model.laws.tree import Call, Kind, Node, Symbol, evaluate, substitute, symbols, walk

Constants = Mapping[str, Any]
START, SIZE = "law.start", "law.size"  # the blueprint's constants that give a law's weights their zero and their unit
STATES = "(states)"  # the entry of `c`, and of `params`, that holds the states of first order


def constants_at(stored: Constants, weights: Any) -> Any:
    """`stored` are the blueprint's constants."""
    return stored[START] + stored[SIZE] * weights


def weights_for(stored: Constants, values: Any, entry: int | slice = slice(None)) -> Any:
    """The inverse of `constants_at`, for all constants or for one."""
    return (values - stored[START][entry]) / stored[SIZE][entry]


@dataclass(frozen=True, eq=False)
class Law:
    formulas: Formulas
    dim: int
    known_masses: dict[int, float]  # by body
    guesses: dict[str, float]  # by name, m0, m1... among them
    texts: dict[str, str]  # from a key such as "law.force.x" to its formula as it was given
    subjects: dict[str, Symbol]  # from such a key to the coordinate or the state that it is for
    knowledge: Knowledge = field(default_factory=Knowledge)

    @property
    def bodies(self) -> int:
        return len(self.formulas.forces) // self.dim

    @property
    def constants(self) -> tuple[str, ...]:
        """Those to be fitted and the conditions, in order of appearance, without the masses."""
        return tuple(str(symbol.key) for symbol in symbols(*self.formulas.every) if symbol.kind == "constant")

    @property
    def sensors(self) -> tuple[str, ...]:
        return tuple(self.formulas.sensors)

    @property
    def used_masses(self) -> tuple[int, ...]:
        """The bodies whose mass matters."""
        everyone = not self.has_kinetic or self._pair_has_masses
        named = symbols(*self.formulas.every)
        return tuple(body for body in range(self.bodies) if everyone or Symbol("mass", body) in named)

    @property
    def uses_masses(self) -> bool:
        return bool(self.used_masses)

    @property
    def first_mass_is_unit(self) -> bool:
        """Whether m0 is 1 when `data.masses` is not given.

        It is not if some mass is known, or if the formulas hold m0 and tell its size, as gravity with a known G does.
        """
        if self.known_masses or any(f"m{body}" in self.knowledge.priors for body in self.used_masses):
            return False
        if not self._pair_has_masses and Symbol("mass", 0) not in symbols(*self.formulas.every):
            return True
        sensors = list(self.formulas.sensors.values())
        return mass_unit_is_free(self.formulas.dynamics, sensors, self.constants, self.has_kinetic)

    @property
    def _pair_has_masses(self) -> bool:
        return any(symbol.kind == "pair" and symbol.key != "r" for symbol in symbols(self.formulas.pair))

    @property
    def uses_time(self) -> bool:
        return Symbol("time") in symbols(*self.formulas.every)

    @property
    def has_kinetic(self) -> bool:
        return self.formulas.kinetic is not None

    @property
    def has_force(self) -> bool:
        return any(force != 0.0 for force in self.formulas.forces)

    @property
    def has_dry(self) -> bool:
        """Whether the force on some coordinate holds the sign of that coordinate's own velocity."""
        return any(_direction(i) in walk(force) for i, force in enumerate(self.formulas.forces))

    @property
    def isolated(self) -> bool:
        """Whether a pair law is all there is, so that momentum and angular momentum are conserved."""
        formulas = self.formulas
        return formulas.pair is not None and formulas.potential is None and not (self.has_kinetic or self.has_force)

    def substituted(self, replacements: Mapping[Symbol, Node]) -> "Law":
        def put(node: Any) -> Any:
            if isinstance(node, dict):
                return {key: put(own) for key, own in node.items()}
            return tuple(map(put, node)) if isinstance(node, tuple) else node and substitute(node, replacements)

        trees = ("potential", "kinetic", "pair", "forces", "sensors", "rates", "starts")
        return replace(
            self, formulas=replace(self.formulas, **{own: put(getattr(self.formulas, own)) for own in trees})
        )

    def potential(self, c: Constants, masses: Any, q: Any, u: Any, t: Any, xp: Any) -> Any:
        values = _values(c, masses, q, None, u, t)
        total = xp.zeros_like(q[0]) + evaluate(self.formulas.potential or 0.0, values, xp)
        if self.formulas.pair is None:
            return total
        i, j = np.triu_indices(self.bodies, 1)
        places, masses = xp.reshape(q, (self.bodies, self.dim)), xp.asarray(masses)
        squares = xp.sum((places[i] - places[j]) ** 2, axis=1)
        r = xp.where(squares == 0, 0.0, xp.sqrt(xp.where(squares == 0, 1.0, squares)))  # a finite gradient at 0
        values["pair"] = {"r": r, "mi": masses[i], "mj": masses[j]}
        return total + xp.sum(evaluate(self.formulas.pair, values, xp))

    def kinetic(self, c: Constants, masses: Any, q: Any, v: Any, xp: Any) -> Any:
        if self.formulas.kinetic is None:
            return xp.sum(xp.repeat(xp.asarray(masses), self.dim) * v**2) / 2
        return evaluate(self.formulas.kinetic, _values(c, masses, q, v, None, None), xp)

    def force(self, c: Constants, masses: Any, q: Any, v: Any, u: Any, t: Any, xp: Any, slip: Any = None) -> Any:
        """[n]. `slip`, a number or [n], stands in for `sign(X_dot)` in the force on X."""
        values, forces = _values(c, masses, q, v, u, t), self.formulas.forces
        if slip is not None:
            values["slip"] = xp.zeros_like(q) + slip
            forces = tuple(substitute(force, {_direction(i): Symbol("slip", i)}) for i, force in enumerate(forces))
        return _stacked(forces, values, xp)

    def readings(self, c: Constants, masses: Any, q: Any, v: Any, u: Any, t: Any, xp: Any) -> Any:
        """[sensors]"""
        return self.values(tuple(self.formulas.sensors.values()), c, masses, q, v, u, t, xp)

    def values(
        self, nodes: tuple[Node, ...], c: Constants, masses: Any, q: Any, v: Any, u: Any, t: Any, xp: Any
    ) -> Any:
        return _stacked(nodes, _values(c, masses, q, v, u, t), xp)


def read_law(
    keys: LawKeys,
    positions: Sequence[str],
    velocities: Sequence[str],
    inputs: Sequence[str],
    dim: int,
    columns: Columns | None = None,
    states: Sequence[str] = (),
) -> Law:
    """The law of the coordinates with these names. Raises InputError if anything in `keys` is amiss."""
    names = Names(positions, velocities, inputs, dim, states)
    if columns is not None:
        names.spell(columns)
    known_masses = {body: value for name, value in keys.known.items() if (body := names.body(name)) is not None}
    conditions = columns.conditions if columns else ()
    formulas = read_formulas(keys, names, conditions)
    subjects = {f"law.force.{name}": Symbol("position", names.coordinate(name)) for name in keys.force}
    subjects |= {f"law.rate.{name}": Symbol("state", names.state(name)) for name in keys.rate}
    law = Law(formulas, dim, known_masses, dict(keys.guess), formula_texts(keys), subjects)
    masses = [f"m{body}" for body in law.used_masses]
    return replace(law, knowledge=read_knowledge(keys, law.constants, masses, conditions))


def _direction(coordinate: int) -> Node:
    return Call("sign", (Symbol("velocity", coordinate),))


def _values(c: Constants, masses: Any, q: Any, v: Any, u: Any, t: Any) -> dict[Kind, Any]:
    return {
        "constant": c,
        "mass": masses,
        "position": q,
        "velocity": v,
        "input": u,
        "time": (t,),
        "state": c.get(STATES),
    }


def _stacked(nodes: tuple[Node, ...], values: dict[Kind, Any], xp: Any) -> Any:
    zero = xp.zeros_like(values["position"][0])
    return xp.stack([zero + evaluate(node, values, xp) for node in nodes]) if nodes else values["position"][:0]

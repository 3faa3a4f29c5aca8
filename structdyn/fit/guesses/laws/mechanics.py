"""A law's Euler-Lagrange equations, M a = f, for many samples and many values of the constants at once."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from structdyn.fit.guesses.differences import solve_positive
from structdyn.model.laws.calculus import Program, derivative
from structdyn.model.laws.law import Law
from structdyn.model.laws.tree import Kind, Node, Symbol, call


class Mechanics:
    def __init__(self, law: Law) -> None:
        formulas, n = law.formulas, len(law.formulas.forces)
        q, v = ([Symbol(kind, i) for i in range(n)] for kind in ("position", "velocity"))
        self._dim, self._bodies = law.dim, law.bodies
        self.momenta = [
            derivative(formulas.kinetic, v[i]) if formulas.kinetic else call("*", Symbol("mass", i // law.dim), v[i])
            for i in range(n)
        ]
        self.inertia = [derivative(momentum, rate) for momentum in self.momenta for rate in v]  # M, row by row
        lagrangian = call("+", formulas.kinetic or 0.0, call("*", -1.0, formulas.potential or 0.0))
        self.forces = [  # f, without the pair law
            call(
                "+",
                force,
                derivative(lagrangian, position),
                *(call("*", -1.0, derivative(momentum, q[j]), v[j]) for j in range(n)),
            )
            for force, position, momentum in zip(formulas.forces, q, self.momenta)
        ]
        self.attraction: Node = derivative(formulas.pair or 0.0, Symbol("pair", "r"))
        self._program, self._attraction = Program([*self.forces, *self.inertia]), Program([self.attraction])

    def balances(self) -> list[Node]:
        """For each coordinate, a sum of the terms that must cancel."""
        n, sums = len(self.forces), []
        for i, force in enumerate(self.forces):
            inertial = (call("*", self.inertia[i * n + j], Symbol("acceleration", j)) for j in range(n))
            sums.append(call("+", *inertial, force, self.attraction))
        return sums

    def with_pairs(self, values: Mapping[Kind, Any]) -> tuple[dict[Kind, Any], np.ndarray]:
        """`values` with r, mi and mj [pairs, ...], and the pairs' separations [pairs, dim, ...]."""
        i, j = np.triu_indices(self._bodies, 1)
        places, masses = (_stacked(values[kind]) for kind in ("position", "mass"))
        places = places.reshape(self._bodies, self._dim, *places.shape[1:])
        apart = places[i] - places[j]
        return {**values, "pair": {"r": np.sqrt((apart**2).sum(axis=1)), "mi": masses[i], "mj": masses[j]}}, apart

    def accelerations(self, values: Mapping[Kind, Any]) -> list[Any]:
        """One array for each coordinate. The values broadcast to [starts, copies, rows]."""
        n, results = len(self.forces), self._program(values)
        forces = results[:n]
        if self.attraction != 0.0:
            paired, apart = self.with_pairs(values)
            pulls = (self._attraction(paired)[0] / paired["pair"]["r"])[:, None] * apart
            i, j = np.triu_indices(self._bodies, 1)
            totals = np.tensordot(np.eye(self._bodies)[:, j] - np.eye(self._bodies)[:, i], pulls, 1)
            forces = [force + pull for force, pull in zip(forces, totals.reshape(n, *totals.shape[2:]))]
        rows = [results[n * (i + 1) : n * (i + 2)] for i in range(n)]
        if all(entry == 0.0 for k, entry in enumerate(self.inertia) if k % (n + 1)):
            return [solve_positive([[rows[i][i]]], [forces[i]])[0] for i in range(n)]
        return solve_positive(rows, forces)


def _stacked(entries: Any) -> np.ndarray:
    return np.stack(np.broadcast_arrays(np.zeros((1, 1, 1)), *entries)[1:])

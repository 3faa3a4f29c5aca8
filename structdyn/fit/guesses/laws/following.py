"""Follows a law of rates along some stretches of data, for many sets of constants at once, without compiling."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from structdyn.model.laws.as_rates import when_empty
from structdyn.model.laws.calculus import Program, derivative
from structdyn.model.laws.law import Law
from structdyn.model.laws.tree import Kind, Symbol

_MOST_GROWTH = 2.0  # the exponent of one step


@dataclass(frozen=True)
class Stretches:
    """Side by side on the last axis, with equally many steps. A shorter one ends in steps of no length."""

    t: np.ndarray  # [steps + 1, stretches]
    u: np.ndarray  # [steps, inputs, stretches] the mean over each step
    readings: np.ndarray  # [steps + 1, channels, stretches], NaN where there is none

    def values(self) -> dict[Kind, Any]:
        return {"state": list(self.readings[1:].swapaxes(0, 1)), "input": self.u.swapaxes(0, 1), "time": [self.t[1:]]}


class Follower:
    """By the exponential midpoint rule on each state's own decay, which no stiffness of that decay upsets."""

    def __init__(self, law: Law) -> None:
        rates, self.size = [when_empty(rate) for rate in law.formulas.rates], len(law.formulas.rates)
        states = [Symbol("state", i) for i in range(self.size)]
        self._rates, self._sensors = Program(rates), Program([*map(when_empty, law.formulas.sensors.values())])
        self._with_decays = Program([*rates, *map(derivative, rates, states)])

    def channels(self, constants: Mapping[str, Any], x: np.ndarray, along: Stretches, every: int) -> np.ndarray:
        """[steps, channels, ..., stretches] after each step from `x` [state, ..., stretches].

        After `every` so many steps, the states that have a reading go on from that.
        """
        found, between = [], (slice(None), *[None] * (x.ndim - 2))

        def at(program: Program, x: np.ndarray, t: np.ndarray, u: np.ndarray) -> np.ndarray:
            results = program({"constant": constants, "state": x, "input": u, "time": (t,)})
            whole = np.empty((len(results), *x.shape[1:]))
            for row, result in zip(whole, results):
                row[...] = result
            return whole

        for step, (t, h, u) in enumerate(zip(along.t, np.diff(along.t, axis=0), along.u)):
            if step and step % every == 0:
                read = along.readings[step, : self.size][between]
                x = np.where(np.isnan(read), x, read)
            rates, decays = np.split(at(self._with_decays, x, t, u), 2)
            half = np.minimum(h * decays, _MOST_GROWTH) / 2 - 1e-12
            share = np.expm1(half) / half
            change = h / 2 * share * rates
            midway = at(self._rates, x + change, t + h / 2, u) - decays * change
            x = x + h * share * (1 + half * share / 2) * midway
            found.append(np.concatenate([x, at(self._sensors, x, t + h, u)]))
        return np.array(found)

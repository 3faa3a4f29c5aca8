"""Samples of a motion, from which a law's constants are guessed."""

from dataclasses import astuple, dataclass
from typing import Any

import numpy as np

from structdyn.data.smoothing import spread_out
from structdyn.model.laws.tree import Kind


@dataclass(frozen=True)
class Motion:
    """Smoothed samples in the user's units, with NaN where there are none."""

    q: np.ndarray  # [rows, n]
    v: np.ndarray  # [rows, n]
    a: np.ndarray  # [rows, n]
    u: np.ndarray  # [rows, inputs]
    t: np.ndarray  # [rows]

    def rows(self, chosen: np.ndarray) -> "Motion":
        return Motion(self.q[chosen], self.v[chosen], self.a[chosen], self.u[chosen], self.t[chosen])

    def complete(self) -> "Motion":
        return self.rows(np.isfinite(np.column_stack(astuple(self))).all(axis=1))

    def values(self) -> dict[Kind, Any]:
        q, v, a, u = (list(np.ascontiguousarray(array.T)) for array in (self.q, self.v, self.a, self.u))
        return {"position": q, "velocity": v, "acceleration": a, "input": u, "time": [self.t]}


def some_rows(count: int, most: int) -> np.ndarray:
    return spread_out(np.arange(count), most)


def size_of(values: Any, about_mean: bool = False) -> float:
    """The root mean square of the finite values, or 1 if that says nothing."""
    finite = np.asarray(values, float)[np.isfinite(values)]
    size = 0.0 if not finite.size else finite.std() if about_mean else np.sqrt(np.mean(finite**2))
    return float(size) if 0 < size < np.inf else 1.0

"""A constant's profile likelihood in the user's terms, and the intervals of those that are no parabolas.

Arrays, for each constant whose interval comes from its profile:
    profile.N [2, points]     its values and the rise of chi-square; N is its place in `metrics["profiled"]`
    profile.N.error           that of the parabola
"""

from dataclasses import dataclass

import numpy as np

from structdyn.analysis.constants.table import Table
from structdyn.fit.profile import Profile

_VAGUE = 0.03  # of a constant: with a smaller error its profile is a parabola
_MOST_PROFILED, _MOST_ENTRIES = 6, 300_000  # constants, and entries of the Jacobian
_BENT = 0.2  # of the parabola's interval, on either side
_BEYOND = 1.3  # times the errors that an interval spans


@dataclass(frozen=True)
class Curve:
    values: np.ndarray  # rising
    rises: np.ndarray  # of chi-square
    best: float
    error: float  # of the parabola

    def interval(self, errors: float, bounds: tuple[float, float]) -> tuple[float, float]:
        """Where the rise is the square of `errors`. A side on which it never is runs to its bound."""
        ends = []
        for bound, side in zip(bounds, (-1, 1)):
            own = np.flatnonzero(side * (self.values - self.best) >= 0)[::side]
            roots = np.maximum.accumulate(np.sqrt(self.rises[own].clip(0)))
            ends.append(float(np.interp(errors, roots, self.values[own])) if roots[-1] >= errors else bound)
        return ends[0], ends[1]


def curve_of(table: Table, name: str, error: float, errors: float, stride: float) -> Curve:
    """Out to a little beyond so many `errors`."""
    profile, best = Profile(table.trained.problem, table.estimate, table.gradients[name], error), table.entries[name]
    points = [
        (table.value_at(name, values), rise)
        for sign in (-1, 1)
        for values, rise in profile.side(sign, (_BEYOND * errors) ** 2, stride)
    ]
    values, rises = np.transpose(sorted([*points, (best["value"], 0.0)]))
    return Curve(values, rises, best["value"], profile.error)


def bent_curves(table: Table, errors: float) -> dict[str, Curve]:
    """Of a law's constants and masses."""
    problem, evidence, found = table.trained.problem, table.trained.evidence, {}
    law = problem.model.law
    if not law or evidence is None or evidence.size * len(problem.freedom(table.estimate).columns) > _MOST_ENTRIES:
        return {}
    if table.estimate.disturbance.size:  # each point would cost as much as the fit
        return {}
    names = [name for name in (*law.constants, *(f"m{body}" for body in law.used_masses)) if name in table.entries]
    vague = [name for name in names if _VAGUE * abs(table.entries[name]["value"]) < table.local_error(name) < np.inf]
    for name in vague[:_MOST_PROFILED] * (not (problem.has_network(table.estimate) or problem.task.out_of_time)):
        value, error = table.entries[name]["value"], table.entries[name]["error"]
        if Profile(problem, table.estimate, table.gradients[name], error).is_straight(errors):
            continue
        curve = curve_of(table, name, error, errors, errors / 3)
        reached = np.abs(np.array(curve.interval(errors, law.knowledge.bounds_of(name))) - value) / (
            errors * curve.error
        )
        if np.abs(reached - 1).max() > _BENT and np.isfinite(reached).any():
            found[name] = curve
    return found

"""The one rule for whether a part stays: its evidence must be worth more than its penalty.

Evidence is the fall in the sum of squares that the part brings, over the variance of the residuals. Where those are
correlated, the variance is that at the frequencies which the part acts on. `Evidence` gives it for every part from
one Jacobian, and `evidence_between` for two fits that were really made.
"""

from concurrent.futures import Future
from dataclasses import replace

import numpy as np

from structdyn.engines.devices import own_team
from structdyn.fit import thresholds
from structdyn.fit.estimate import Estimate
from structdyn.fit.noise import Noise
from structdyn.fit.problem import Problem
from structdyn.fit.shooting.shots import Point
from structdyn.model.unknowns import Status

BLIND = 1 / 3.0**2  # the precision that keeps a step of the linearised problem within its reach
# The same for what was assumed and has no prior. It is dropped only if it is small, and never because
# the data cannot see it.
_STEADY = 1 / 0.1**2


def penalty(unknowns: float) -> float:
    return thresholds.ADMISSION + thresholds.PER_UNKNOWN * unknowns


def evidence_between(problem: Problem, before: Estimate, after: Estimate) -> float:
    """For `after` over `before`, on the same windows; negative if it is worse."""
    objective = problem.objective(after)
    old = problem.objective(replace(before, emphasis=after.emphasis, wild=after.wild, mesh=after.mesh))
    first, second = (outcome.residuals[: objective.size] for outcome in (old(before.point), objective(after.point)))
    better = min(first, second, key=lambda residuals: residuals @ residuals)
    variance = _variance(problem, after, better, len(problem.freedom(after).columns))
    return Noise(better, objective.channel, variance).evidence(first, second)


def evidence_about(problem: Problem, estimate: Estimate) -> "Evidence":
    """`Evidence`, worked out once for seeds that share their estimate."""
    key = b"".join(array.tobytes() for array in (estimate.point.values, estimate.point.starts, estimate.kept))
    with problem.lock:
        if first := key not in problem.remembered:
            others = list(problem.remembered.items())[: problem.task.plan.settings.seeds]
            problem.remembered = {key: Future(), **dict(others)}
        future = problem.remembered[key]
    if first:
        try:
            future.set_result(Evidence(problem, estimate))
        except BaseException as error:
            future.set_exception(error)
    with own_team().aside():
        return future.result()


def _variance(problem: Problem, estimate: Estimate, residuals: np.ndarray, unknowns: int) -> float:
    fitted = unknowns + problem.task.fits_starts * estimate.point.starts.size
    return max(
        float(residuals @ residuals) / max(len(residuals) - fitted, len(residuals) / 4, 1),
        problem.tolerance(estimate),
        1e-28,
    )


class Evidence:
    """The fit linearised about an estimate, with the starts eliminated and every part at hand."""

    def __init__(self, problem: Problem, estimate: Estimate, tuned: bool = False) -> None:
        """Parts that depend on a frequency or a direction count only if they are kept, or if that has been `tuned`."""
        self.problem, self.estimate, unknowns = problem, estimate, problem.unknowns
        objective = problem.objective(estimate)
        outcome = objective(estimate.point)
        self.present = estimate.kept | unknowns.having(
            Status.ASSUMED, Status.OPTIONAL, Status.FORBIDDEN, Status.PROBE_BASIS
        )
        self.present &= [not part.role.of_histories for part in unknowns.parts]
        if unknowns.recordings == 1:  # its own is then the model's
            self.present &= ~unknowns.in_block("recording")
        for role, _ in (*unknowns.searched("frequency"), *unknowns.searched("direction")):
            self.present &= ~unknowns.in_group(role.group) | (tuned or role.group in unknowns.groups(estimate.kept))
        self.columns = np.flatnonzero(unknowns.of_parts(self.present) | unknowns.free(estimate.kept))
        self.places = [np.searchsorted(self.columns, part.columns) for part in unknowns.parts]
        self.values, self.size = estimate.point.values[self.columns], objective.size

        jacobian = objective.jacobian(outcome, self.columns)
        normal = objective.dense(jacobian, problem.task.fits_starts)
        left, self._response = normal.without_starts(1e-6 * outcome.squares / objective.size)
        self.gram, self.squares = left.T @ left, outcome.squares
        self.magnification = _magnification(objective.edges, jacobian.by_starts / objective.factors[:, None])
        self.free = np.isin(self.columns, np.flatnonzero(unknowns.free(estimate.kept)))
        rough = _variance(problem, estimate, outcome.residuals, 0)
        self.prior = rough * problem.precision(estimate)[self.columns]
        self.gradient = outcome.residuals @ left + self.prior * self.values
        assumed = unknowns.of_parts(unknowns.having(Status.ASSUMED))[self.columns] & (self.prior == 0)
        steady = rough * np.where(assumed, _STEADY, BLIND) + 1e-14 * self.gram.diagonal().max(initial=0)
        self.matrix = self.gram + np.diag(self.prior + steady)
        self._eliminate(unknowns.having(Status.REQUIRED, Status.FLEXIBLE) & estimate.kept)

        # The noise is what would be left if every part that may stay did.
        everything = estimate.kept | (self.present & unknowns.having(Status.ASSUMED, Status.OPTIONAL))
        remaining = (outcome.residuals + left @ self._whole(self._shift(everything)))[: objective.size]
        counted = int(
            np.sum(self.gram.diagonal()[np.isin(self.columns, np.flatnonzero(unknowns.of_parts(everything)))] > rough)
        )
        self.noise = Noise(remaining, objective.channel, _variance(problem, estimate, remaining, counted))
        self._structured = self.noise.structure * float(remaining @ remaining)
        self.scatter = self.noise.scatter(left[: objective.size], self.gram)
        self._small_scatter, self._small_gram = (self._lift.T @ m @ self._lift for m in (self.scatter, self.gram))

    def of(self, kept: np.ndarray, other: np.ndarray) -> float:
        """The evidence for the parts `other` over the parts `kept`; negative if they fit worse."""
        first, second = self._shift(kept), self._shift(other)
        change = second - first
        size, scatter = (float(change @ matrix @ change) for matrix in (self._small_gram, self._small_scatter))
        return self.noise.weigh(self._squares(first) - self._squares(second), size, scatter)

    def share(self, kept: np.ndarray, other: np.ndarray) -> float:
        """Of the sum of squares, that the parts `other` would remove."""
        return (self._squares(self._shift(kept)) - self._squares(self._shift(other))) / self.squares

    def stands_out(self, kept: np.ndarray, searched: np.ndarray) -> bool:
        """Whether the parts `searched` explain far more than all the structure that is left with them.

        A frequency is picked where the residuals are worst, so a model's own faults would always offer one.
        """
        return self.share(kept & ~searched, kept) * self.squares > thresholds.STANDS_OUT * self._structured

    def unknowns_in(self, part: int) -> float:
        """How many of a part's unknowns the data decide, and not its prior."""
        places = self.places[part]
        if len(places) == 1 or not self.present[part]:
            return float(len(places))
        others = np.flatnonzero(self.free & ~np.isin(np.arange(len(self.columns)), places))
        mixed = self.gram[np.ix_(others, places)]
        own = self.gram[np.ix_(places, places)] - mixed.T @ np.linalg.solve(self.matrix[np.ix_(others, others)], mixed)
        strengths = np.linalg.eigvalsh(own).clip(0)
        return float(np.sum(strengths / (strengths + (self.matrix - self.gram).diagonal()[places].mean())))

    def penalty_of(self, kept: np.ndarray, other: np.ndarray) -> float:
        """What the parts `other` cost beyond the parts `kept`."""
        for part in np.flatnonzero(kept != other).tolist():
            if part not in self._penalties:
                role = self.problem.unknowns.parts[part].role
                doubtful = (role.relative and not role.supplies) or (role.mimics and role.block == "sensors")
                self._penalties[part] = penalty(self.unknowns_in(part)) * (thresholds.OWN_ZERO if doubtful else 1)
        return sum(
            self._penalties[part] * (1 if other[part] else -1) for part in np.flatnonzero(kept != other).tolist()
        )

    def worth(self, kept: np.ndarray, other: np.ndarray) -> float:
        """Positive if the rule prefers the parts `other`."""
        return self.of(kept, other) - self.penalty_of(kept, other)

    def point(self, kept: np.ndarray) -> Point:
        """Where the fit with these parts would lie, if the model were linear."""
        shift, values, starts = (
            self._whole(self._shift(kept)),
            self.estimate.point.values.copy(),
            self.estimate.point.starts,
        )
        values[self.columns] += shift
        values[self.problem.unknowns.of_parts(~kept & ~self.problem.flexible)] = 0
        return Point(
            np.maximum(values, self.problem.unknowns.lower),
            starts + self._response @ shift if len(self._response) else starts,
        )

    def _eliminate(self, certain: np.ndarray) -> None:
        """Leaves a small problem in the unknowns that can be switched off, or that can meet a bound."""
        unknowns = self.problem.unknowns
        self._bounded = np.isfinite(unknowns.lower[self.columns])
        small = np.isin(self.columns, np.flatnonzero(unknowns.of_parts(self.present & ~certain))) | self._bounded
        solved = np.linalg.solve(
            self.matrix[np.ix_(~small, ~small)],
            np.column_stack([self.matrix[np.ix_(~small, small)], self.gradient[~small]]),
        )
        self._lift, self._base = np.zeros((len(small), small.sum())), np.zeros(len(small))
        self._lift[small], self._lift[~small], self._base[~small] = np.eye(small.sum()), -solved[:, :-1], -solved[:, -1]
        self._matrix, self._gradient = self._lift.T @ self.matrix @ self._lift, self.gradient @ self._lift
        self._members = np.zeros((len(unknowns.parts), len(small)), bool)
        for part in np.flatnonzero(self.present):
            self._members[part, self.places[part]] = True
        self._members, self._values, self._bounded = self._members[:, small], self.values[small], self._bounded[small]
        self._shifts: dict[bytes, np.ndarray] = {}
        self._penalties: dict[int, float] = {}

    def _shift(self, kept: np.ndarray) -> np.ndarray:
        if kept.tobytes() not in self._shifts:
            on = self._members[kept].any(axis=0)
            while True:
                shift = -self._values * ~on
                shift[on] = -np.linalg.solve(self._matrix[on][:, on], self._gradient[on] + self._matrix[on] @ shift)
                crossed = np.where(on & self._bounded, self._values + shift, 0)
                if crossed.min(initial=0) >= 0:
                    break
                on[np.argmin(crossed)] = False
            self._shifts[kept.tobytes()] = shift
        return self._shifts[kept.tobytes()]

    def _whole(self, shift: np.ndarray) -> np.ndarray:
        return self._base + self._lift @ shift

    def _squares(self, shift: np.ndarray) -> float:
        return float(shift @ (2 * self._gradient + self._matrix @ shift))


def _magnification(edges: np.ndarray, by_starts: np.ndarray) -> float:
    """How much more a window's worst residual responds to its start than its first ones do, in a sensitive window."""
    sizes, firsts = np.linalg.norm(by_starts, axis=1), edges[:-1][np.diff(edges) > 0]
    return float(np.quantile(np.maximum.reduceat(sizes, firsts), 0.75)) if len(firsts) else 1.0

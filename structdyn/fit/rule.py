"""The one rule for whether a part stays: its evidence must be worth more than its penalty.

Evidence is the fall in the sum of squares that the part brings, over the variance of the residuals. Where those are
correlated, the variance is that at the frequencies which the part acts on. `Evidence` gives it for every part from
one Jacobian, and `evidence_between` for two fits that were really made.
"""

import functools
from concurrent.futures import Future
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from structdyn.engines.devices import own_team
from structdyn.fit import thresholds
from structdyn.fit.estimate import Estimate
from structdyn.fit.likelihood import Likelihood
from structdyn.fit.nested import NestedNormal
from structdyn.fit.noise import Noise
from structdyn.fit.problem import Problem
from structdyn.fit.shooting.shots import Point
from structdyn.model.unknowns import CHANGING, OWN, Status, Unknowns

BLIND = 1 / 3.0**2  # the precision that keeps a step of the linearised problem within its reach
# The same for what was assumed and has no prior. It is dropped only if it is small, and never because
# the data cannot see it.
_STEADY = 1 / 0.1**2
_MOST_KEPT = 4_000_000
_SOUGHT = Status.OPTIONAL, Status.FORBIDDEN


def penalty(unknowns: float) -> float:
    return thresholds.ADMISSION + thresholds.PER_UNKNOWN * unknowns


def evidence_between(problem: Problem, before: Estimate, after: Estimate) -> float:
    """For `after` over `before`, on the same windows; negative if it is worse."""
    objective = problem.objective(after)
    old = problem.objective(replace(before.weighed_as(after), mesh=after.mesh))
    first, second = (outcome.residuals[: objective.size] for outcome in (old(before.point), objective(after.point)))
    better = min(first, second, key=lambda residuals: residuals @ residuals)
    variance = _variance(problem, after, better, len(problem.freedom(after).columns))
    evidence = Noise(better, objective.channel, variance).evidence(first, second)
    if problem.model.law and problem.model.law.knowledge.priors:
        required = problem.unknowns.of_parts(problem.unknowns.having(Status.REQUIRED))
        evidence += (problem.precision(after) * required) @ (before.point.values**2 - after.point.values**2)
    return evidence


def evidence_about(problem: Problem, estimate: Estimate) -> "Evidence":
    """`Evidence`, worked out once for seeds that share their estimate."""
    key = b"".join(
        array.tobytes() for array in (estimate.point.values, estimate.point.starts, estimate.kept, estimate.disturbance)
    )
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
    fitted = unknowns + problem.free_starts(estimate)
    return problem.variance(estimate, float(residuals @ residuals), len(residuals), fitted)


def pattern_in(objective: Likelihood, noise: Noise) -> float:
    """The share of the residuals' power that is no noise, even if that has a colour, as after a filter.

    A free motion's misfit lasts, and such noise does not. That shows only in long windows, and not under an input.
    """
    model, rows = objective.shots.kernels.model, len(objective.shots.rows) / len(objective.shots.windows)
    can_tell = model.n and not model.inputs and rows >= thresholds.ROWS_FOR_COLOUR
    return noise.lasting if can_tell and noise.lasting < thresholds.COLOUR * noise.structure else noise.structure


class Local(NamedTuple):
    """Each recording's own constants."""

    response: np.ndarray  # [recordings, any, columns] to a change of the shared unknowns
    covariance: np.ndarray  # [recordings, any, any] if those were exact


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
        self.present &= unknowns.where(lambda role: not role.of_histories)
        self.present &= estimate.kept | ~_unwieldy(unknowns)
        if unknowns.recordings == 1:  # its own is then the model's
            self.present &= ~unknowns.in_block("recording") | unknowns.with_drift
        for role, _ in (*unknowns.searched("frequency"), *unknowns.searched("direction")):
            self.present &= ~unknowns.in_group(role.group) | (tuned or role.group in unknowns.groups(estimate.kept))
        self.present &= ~(unknowns.in_group(OWN) & unknowns.having(Status.REQUIRED))
        every = np.flatnonzero(unknowns.of_parts(self.present) | unknowns.free(estimate.kept))
        self.columns = np.setdiff1d(every, unknowns.local)
        self.places = [np.searchsorted(self.columns, part.columns) for part in unknowns.parts]
        self.values, self.size = estimate.point.values[self.columns], objective.size

        rough, damping = _variance(problem, estimate, outcome.residuals, 0), 1e-6 * outcome.squares / objective.size
        if problem.local is None:
            jacobian = objective.jacobian(outcome, self.columns)
            left, self._response = objective.dense(jacobian, problem.task.fits_starts).without_starts(damping)
        else:
            nested = NestedNormal(objective, outcome, every, problem.local)
            ridges = rough * (problem.precision(estimate)[problem.local] + thresholds.OPEN**-2)
            jacobian, (left, self._response, *local) = nested.jacobian, nested.without_locals(damping, ridges)
        self.gram, self.squares = left.T @ left, outcome.squares
        # Several are remembered at a time, so only a small Jacobian is kept for a search for jumps.
        self.left = left if left.size * estimate.point.starts.shape[1] <= _MOST_KEPT else None
        self.by_starts, self.residuals = jacobian.by_starts, outcome.residuals
        self.magnification = _magnification(objective.edges, jacobian.by_starts / objective.factors[:, None])
        self.free = np.isin(self.columns, np.flatnonzero(unknowns.free(estimate.kept)))
        self.prior = rough * problem.precision(estimate)[self.columns]
        self.gradient = outcome.residuals @ left + self.prior * self.values
        self.on_bound = (self.values <= unknowns.lower[self.columns]) & (self.gradient > 0)
        self.on_bound |= (self.values >= unknowns.upper[self.columns]) & (self.gradient < 0)
        self.on_bound &= ~unknowns.nonnegative[self.columns]  # the user's; the others are met in `_shift`
        self.gradient[self.on_bound] = 0
        assumed = unknowns.of_parts(unknowns.having(Status.ASSUMED))[self.columns] & (self.prior == 0)
        steady = rough * np.where(assumed, _STEADY, BLIND) + 1e-14 * self.gram.diagonal().max(initial=0)
        self.matrix = self.gram + np.diag(self.prior + steady)
        self._eliminate(unknowns.having(Status.REQUIRED, Status.FLEXIBLE) & estimate.kept)

        # The noise is what would be left if every part that may stay did.
        everything = estimate.kept | (self.present & unknowns.having(Status.ASSUMED, Status.OPTIONAL))
        self._take_noise(everything, left, rough)
        # What goes by the time or by the recording could follow any fault, so it counts only if it stands out.
        varying = (unknowns.in_group(CHANGING) | unknowns.in_group(OWN)) & everything & ~estimate.kept
        if varying.any() and not self.stands_out(everything, varying):
            self._take_noise(everything & ~varying, left, rough)
        # The best of many parts explains some noise by chance. Where a pattern is left, chance is not the question.
        looks = np.sum(self.present & unknowns.having(*_SOUGHT)) / thresholds.FREE_LOOKS
        self._looks = 2 * np.log(max(1.0, looks)) * (self._pattern < thresholds.MOSTLY_STRUCTURE)
        self.local = None
        if problem.local is not None:
            response, own, inverse = local
            colour = self.noise.scatter(own, own.T @ own).diagonal() / np.sum(own**2, axis=0).clip(1e-300)
            self.local = Local(response, inverse * np.sqrt(np.outer(colour, colour)))
        self.scatter = self.noise.scatter(left[: objective.size], self.gram)
        self._small_scatter, self._small_gram = (self._lift.T @ m @ self._lift for m in (self.scatter, self.gram))

    @functools.cached_property
    def patterned(self) -> float:
        """The share of the residuals' power that is no noise, with just the parts that are kept."""
        objective = self.problem.objective(self.estimate)
        return pattern_in(objective, Noise(self.residuals[: self.size], objective.channel, self.noise.variance))

    def of(self, kept: np.ndarray, other: np.ndarray) -> float:
        """The evidence for the parts `other` over the parts `kept`; negative if they fit worse."""
        first, second = self._shift(kept), self._shift(other)
        change = second - first
        size, scatter = (float(change @ matrix @ change) for matrix in (self._small_gram, self._small_scatter))
        return self.noise.weigh(self._squares(first) - self._squares(second), size, scatter)

    def share(self, kept: np.ndarray, other: np.ndarray) -> float:
        """Of the sum of squares, that the parts `other` would remove."""
        return (self._squares(self._shift(kept)) - self._squares(self._shift(other))) / self.squares

    def stands_out(self, kept: np.ndarray, searched: np.ndarray, above_colour: bool = False) -> bool:
        """Whether the parts `searched` explain far more than all the structure that is left with them.

        A frequency is picked where the residuals are worst, so a model's own faults would always offer one. So
        would a colour of the noise, which counts as structure if they must stand `above_colour`.
        """
        unexplained = self._remaining * (self.noise.structure if above_colour else self._pattern)
        return self.share(kept & ~searched, kept) * self.squares > thresholds.STANDS_OUT * unexplained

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
                self._penalties[part] += self._looks * (role.status in _SOUGHT)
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
        if self.local:
            values[self.problem.local] += self.local.response @ shift
        values[self.problem.unknowns.of_parts(~kept & ~self.problem.flexible)] = 0
        return Point(
            self.problem.unknowns.within_bounds(values),
            starts + self._response @ shift if len(self._response) else starts,
        )

    def left_by(self, kept: np.ndarray) -> np.ndarray:
        """The readings' residuals with these parts, if the model were linear."""
        assert self.left is not None
        return (self.residuals + self.left @ self._whole(self._shift(kept)))[: self.size]

    def _take_noise(self, parts: np.ndarray, left: np.ndarray, rough: float) -> None:
        """From what these parts would leave."""
        problem, estimate, objective = self.problem, self.estimate, self.problem.objective(self.estimate)
        remaining = (self.residuals + left @ self._whole(self._shift(parts)))[: self.size]
        seen = self.gram.diagonal()[problem.unknowns.of_parts(parts)[self.columns]] > rough
        counted = problem.unknowns.local.size + int(seen.sum())
        self.noise = Noise(remaining, objective.channel, _variance(problem, estimate, remaining, counted))
        known = problem.stated and self.noise.variance == problem.stated[1]
        self.spare = np.inf if known else max(self.size - counted - problem.free_starts(estimate), 1)  # for the noise
        self._remaining, self._pattern = float(remaining @ remaining), pattern_in(objective, self.noise)

    def _eliminate(self, certain: np.ndarray) -> None:
        """Leaves a small problem in the unknowns that can be switched off, or that can meet a bound."""
        unknowns = self.problem.unknowns
        self._bounded = unknowns.nonnegative[self.columns]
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


def _unwieldy(unknowns: Unknowns) -> np.ndarray:
    """[parts]: what the recordings may have of their own, if that is too much to try and nobody asked for it."""
    asked = unknowns.groups(unknowns.having(Status.REQUIRED))
    large = [len(part.columns) > thresholds.MOST_OWN and part.role.group not in asked for part in unknowns.parts]
    return unknowns.in_block("recording") & np.array(large, bool)


def _magnification(edges: np.ndarray, by_starts: np.ndarray) -> float:
    """How much more a window's worst residual responds to its start than its first ones do, in a sensitive window."""
    sizes, firsts = np.linalg.norm(by_starts, axis=1), edges[:-1][np.diff(edges) > 0]
    return float(np.quantile(np.maximum.reduceat(sizes, firsts), 0.75)) if len(firsts) else 1.0

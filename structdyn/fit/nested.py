"""The normal equations where each recording has constants of its own. Work grows only in proportion to them.

A window's start is eliminated first, and then each recording's constants, which touch only its own windows.
"""

from typing import Any

import numpy as np

from structdyn.engines.dense import start_ridges
from structdyn.engines.shooting import Solve
from structdyn.fit.likelihood import Likelihood, Outcome


class NestedNormal:
    def __init__(self, objective: Likelihood, outcome: Outcome, columns: np.ndarray, local: np.ndarray) -> None:
        """`local` [recordings, any] are among the `columns`, which are places in a point's values."""
        self.local, self.shared = np.searchsorted(columns, local), np.flatnonzero(~np.isin(columns, local))
        # One column serves all recordings, since no row depends on another's.
        compact = np.append(columns[self.shared], objective.shots.columns(local[0]).weight)
        self.jacobian = objective.jacobian(outcome, compact)
        self.dense, self._count = objective.dense(self.jacobian, True), len(self.shared)
        self._owner = objective.shots.time_grid.recordings.owner[objective.shots.windows.starts]
        self.row_owner, self._own = self._owner[objective.window], self.jacobian.by_values[:, self._count :]
        self._gram = self.summed(self._own[:, :, None] * self.jacobian.by_values[:, None], self.row_owner)
        self.largest = self.dense.largest

    def summed(self, terms: np.ndarray, owner: np.ndarray) -> np.ndarray:
        """[recordings, ...], of terms that are in the order of their recordings."""
        sums, firsts = np.zeros((len(self.local), *terms.shape[1:])), np.flatnonzero(np.diff(owner, prepend=-1))
        sums[owner[firsts]] = np.add.reduceat(terms, firsts)
        return sums

    def gradient(self, misfit: Any) -> tuple[np.ndarray, np.ndarray]:
        compact, by_starts = self.dense.gradient(misfit)
        by_values = np.zeros(self._count + self.local.size)
        by_values[self.shared] = compact[: self._count]
        by_values[self.local] = self.summed(self._own * misfit.residuals[:, None], self.row_owner)
        return by_values, by_starts

    def solver(self, diagonal: np.ndarray, start_damping: float | np.ndarray, moved: np.ndarray) -> Solve:
        count, inverse, mixed = self._count, self.dense.inverse_starts(start_damping), self.dense.mixed
        response, free, own_free = inverse @ mixed, moved[self.shared], moved[self.local]
        taken = mixed.mT @ response
        blocks = (self._gram - self.summed(taken[:, count:], self._owner)) * own_free[..., None]
        between = blocks[..., :count][..., free]
        own = blocks[..., count:] * own_free[:, None] + diagonal[self.local][..., None] * np.eye(self.local.shape[1])
        own_inverse = np.linalg.inv(start_ridges(own, 0.0, np)) * own_free[..., None] * own_free[:, None]
        matrix = (self.dense.values - taken.sum(axis=0))[:count, :count] + np.diag(diagonal[self.shared])
        matrix = matrix[np.ix_(free, free)] - np.einsum("rki,rkj->ij", between, own_inverse @ between)

        def solve(by_values: np.ndarray, by_starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            pulls, values = np.einsum("ws,wsc->wc", by_starts, response), np.zeros(len(moved))
            own = np.einsum(
                "rij,rj->ri", own_inverse, by_values[self.local] - self.summed(pulls[:, count:], self._owner)
            )
            pull = (by_values[self.shared] - pulls[:, :count].sum(axis=0))[free] - np.einsum("rki,rk->i", between, own)
            values[self.shared[free]] = shift = np.linalg.solve(matrix, pull)
            values[self.local] = own - own_inverse @ between @ shift
            compact = np.hstack([np.tile(values[self.shared], (len(self._owner), 1)), values[self.local][self._owner]])
            return values, np.einsum("wij,wj->wi", inverse, by_starts) - np.einsum("wsc,wc->ws", response, compact)

        return solve

    def without_locals(self, start_damping: float, ridges: np.ndarray) -> "tuple[np.ndarray, ...]":
        """As `DenseNormal.without_starts`, for the shared columns.

        Then come the local unknowns' response [recordings, any, columns], their own Jacobian, and its inverse square.
        """
        (whole, starts), count = self.dense.without_starts(start_damping), self._count
        own = whole[:, count:]
        blocks = self.summed(own[:, :, None] * whole[:, None], self.row_owner)
        inverse = np.linalg.inv(start_ridges(blocks[..., count:] + ridges[..., None] * np.eye(own.shape[1]), 0.0, np))
        response = -inverse @ blocks[..., :count]
        left = whole[:, :count] + np.einsum("nk,nkc->nc", own, response[self.row_owner])
        return left, starts[..., :count] + starts[..., count:] @ response[self._owner], response, own, inverse

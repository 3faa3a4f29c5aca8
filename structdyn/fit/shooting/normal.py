"""The normal equations. Each window's start touches only its own rows, so it is eliminated."""

from collections.abc import Callable, Iterator

import numpy as np

from structdyn.fit.shooting.objective import Jacobian, Objective

Solve = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
_BATCH_ENTRIES = 2_000_000


class Normal:
    def __init__(self, objective: Objective, jacobian: Jacobian, fits_starts: bool) -> None:
        self.objective, self.jacobian = objective, jacobian
        self.values = jacobian.by_values.T @ jacobian.by_values  # BLAS sees the symmetry, and halves the work
        count, size = len(objective.shots.windows) * fits_starts, jacobian.by_starts.shape[1]
        self.starts, self.mixed = np.zeros((count, size, size)), np.zeros((count, size, len(self.values)))
        for windows, rows, real in self._batches() if fits_starts else ():
            own = (jacobian.by_starts[rows] * real[..., None]).mT
            self.starts[windows], self.mixed[windows] = own @ own.mT, own @ jacobian.by_values[rows]

    def gradient(self, residuals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        by_starts = np.zeros(self.starts.shape[:2])
        for entry, column in enumerate(self.jacobian.by_starts.T if len(by_starts) else ()):
            by_starts[:, entry] = self.objective.by_window(column * residuals[: len(column)])
        return residuals @ self.jacobian.by_values, by_starts

    def inverse_starts(self, damping: float | np.ndarray) -> np.ndarray:
        ridge = damping + 1e-15 * np.trace(self.starts, axis1=1, axis2=2) + 1e-300
        return np.linalg.inv(self.starts + ridge[:, None, None] * np.eye(self.starts.shape[1]))

    def solver(self, diagonal: np.ndarray, start_damping: float, moved: np.ndarray) -> Solve:
        """Solves for the values that are `moved` and for all the starts, given the right-hand sides of both."""
        inverse, mixed = self.inverse_starts(start_damping), self.mixed[..., moved]
        response, flat = inverse @ mixed, (inverse.shape[0] * inverse.shape[1], moved.sum())
        matrix = (
            self.values[np.ix_(moved, moved)]
            + np.diag(diagonal[moved])
            - mixed.reshape(flat).T @ response.reshape(flat)
        )
        root = _inverse_lower(np.linalg.cholesky(matrix))

        def solve(by_values: np.ndarray, by_starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            values = np.zeros(len(moved))
            values[moved] = root @ (by_values[moved] - np.tensordot(by_starts, response, 2)) @ root
            return values, np.einsum("wij,wj->wi", inverse, by_starts) - response @ values[moved]

        return solve

    def without_starts(self, start_damping: float) -> tuple[np.ndarray, np.ndarray]:
        """The Jacobian less what the starts can make up for, and the starts' response [windows, 2n, columns]."""
        left = self.jacobian.by_values.copy()
        response = -self.inverse_starts(start_damping) @ self.mixed
        for windows, rows, real in self._batches() if len(response) else ():
            left[rows[real]] += (self.jacobian.by_starts[rows] @ response[windows])[real]
        return left, response

    def _batches(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Windows of like length, their rows [windows, longest], and which of those are not padding."""
        edges = self.objective.edges
        lengths = np.diff(edges)
        classes = np.ceil(2 * np.log2(lengths.clip(1))) * (lengths > 0) - (lengths == 0)
        for kind in np.unique(classes[lengths > 0]):
            alike = np.flatnonzero(classes == kind)
            entries = lengths[alike].sum() * max(1, len(self.values))
            for windows in np.array_split(alike, min(len(alike), 1 + entries // _BATCH_ENTRIES)):
                rows = edges[windows, None] + np.arange(lengths[windows].max())
                yield windows, np.minimum(rows, edges[windows + 1, None] - 1), rows < edges[windows + 1, None]


def _inverse_lower(factor: np.ndarray) -> np.ndarray:
    """By halves, which takes a sixth of the work of a general inverse, and spares a short run the import of SciPy."""
    half = len(factor) // 2
    if half < 32:
        return np.linalg.inv(factor)
    top, bottom = _inverse_lower(factor[:half, :half]), _inverse_lower(factor[half:, half:])
    return np.block([[top, np.zeros((half, len(bottom)))], [-bottom @ factor[half:, :half] @ top, bottom]])

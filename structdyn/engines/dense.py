"""The normal equations in NumPy, for a Jacobian that is held whole."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from structdyn.engines.shooting import Solve

_BATCH_ENTRIES = 2_000_000


def start_ridges(starts: Any, damping: Any, xp: Any) -> Any:
    """[windows, state, state] with the damping on their diagonals, and enough more for each to have an inverse."""
    ridge = damping + 1e-15 * xp.trace(starts, axis1=1, axis2=2) + 1e-300
    return starts + ridge[:, None, None] * xp.eye(starts.shape[1])


class DenseNormal:
    def __init__(self, by_values: np.ndarray, by_starts: np.ndarray, edges: np.ndarray | None) -> None:
        """Window i has the rows from `edges[i]` to `edges[i + 1]`. Without `edges`, the starts are held."""
        self._by_values, self._by_starts = by_values, by_starts
        self._edges = np.zeros(1, int) if edges is None else edges
        count, size = len(self._edges) - 1, by_starts.shape[1]
        self.starts, self.mixed = np.zeros((count, size, size)), np.zeros((count, size, by_values.shape[1]))
        for windows, rows, real in self._batches():
            own = (by_starts[rows] * real[..., None]).mT
            self.starts[windows], self.mixed[windows] = own @ own.mT, own @ by_values[rows]

    @functools.cached_property
    def values(self) -> np.ndarray:
        return self._by_values.T @ self._by_values  # BLAS sees the symmetry, and halves the work

    @property
    def largest(self) -> float:
        return self.values.diagonal().max(initial=0)

    def gradient(self, misfit: Any) -> tuple[np.ndarray, np.ndarray]:
        residuals, by_starts = misfit.residuals, np.zeros(self.starts.shape[:2])
        window = np.repeat(np.arange(len(by_starts)), np.diff(self._edges))
        for entry, column in enumerate(self._by_starts.T if len(by_starts) else ()):
            by_starts[:, entry] = np.bincount(window, column[: len(window)] * residuals[: len(window)], len(by_starts))
        return residuals @ self._by_values, by_starts

    def inverse_starts(self, damping: float | np.ndarray) -> np.ndarray:
        return np.linalg.inv(start_ridges(self.starts, damping, np))

    def solver(self, diagonal: np.ndarray, start_damping: float | np.ndarray, moved: np.ndarray) -> Solve:
        inverse, mixed = self.inverse_starts(start_damping), self.mixed[..., moved]
        response, flat = inverse @ mixed, (inverse.shape[0] * inverse.shape[1], moved.sum())
        matrix = self.values[np.ix_(moved, moved)] + np.diag(diagonal[moved])
        root = _inverse_lower(np.linalg.cholesky(matrix - mixed.reshape(flat).T @ response.reshape(flat)))

        def solve(by_values: np.ndarray, by_starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            values = np.zeros(len(moved))
            values[moved] = root @ (by_values[moved] - np.tensordot(by_starts, response, 2)) @ root
            return values, np.einsum("wij,wj->wi", inverse, by_starts) - response @ values[moved]

        return solve

    def without_starts(self, start_damping: float) -> tuple[np.ndarray, np.ndarray]:
        """The Jacobian less what the starts can make up for, and the starts' response [windows, state, columns]."""
        response = -self.inverse_starts(start_damping) @ self.mixed
        left = self._by_values.copy() if len(response) else self._by_values
        for windows, rows, real in self._batches():
            left[rows[real]] += (self._by_starts[rows] @ response[windows])[real]
        return left, response

    def _batches(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Windows of like length, their rows [windows, longest], and which of those are not padding."""
        edges = self._edges
        lengths = np.diff(edges)
        classes = np.ceil(2 * np.log2(lengths.clip(1))) * (lengths > 0) - (lengths == 0)
        for kind in np.unique(classes[lengths > 0]):
            alike = np.flatnonzero(classes == kind)
            entries = lengths[alike].sum() * max(1, self._by_values.shape[1])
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

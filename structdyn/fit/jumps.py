"""Looks for rows at which the state jumps, as after a knock or a lost sample. One Jacobian tries every row.

From a jump on, the residuals change as they would under another start. So the candidates are the derivatives by the
start, switched on at each row in turn, and sums from the window's end give the evidence for all of them.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from structdyn.fit import thresholds
from structdyn.fit.likelihood import Likelihood
from structdyn.fit.noise import Noise
from structdyn.fit.rule import pattern_in, penalty

_FEWEST = 40  # residuals


@dataclass(frozen=True)
class Jumps:
    rows: list[int]  # of the time grid: the first after each jump
    before: np.ndarray  # the residuals without any jump
    residuals: np.ndarray  # and with these

    @property
    def gain(self) -> float:
        return float(self.before @ self.before - self.residuals @ self.residuals)

    def stand_out(self, objective: Likelihood) -> bool:
        """A jump is put where the residuals are worst, so a model's own faults would always offer one."""
        left = float(self.residuals @ self.residuals)
        noise = Noise(self.residuals, objective.channel, left / objective.size)
        if self.gain <= least_share(len(self.rows)) * pattern_in(objective, noise) * left:
            return False
        return noise.evidence(self.before, self.residuals) > len(self.rows) * price_of_jump(objective)


def least_share(jumps: int) -> float:
    """What they must explain, over the pattern that is left. Enough of them could follow any smooth misfit."""
    return thresholds.STANDS_OUT * jumps**2


def price_of_jump(objective: Likelihood) -> float:
    """Any of so many rows could have stood out by chance."""
    return penalty(objective.shots.kernels.size) + 2 * np.log(objective.size)


def likeliest_jumps(
    objective: Likelihood, residuals: np.ndarray, left: np.ndarray, by_starts: np.ndarray, variance: float
) -> list[Jumps]:
    """The best one, that with the best next one, and so on while each pays for itself.

    `left` has the derivatives by all else that is fitted, without what the starts can make up for.
    """
    found = [Jumps([], residuals, residuals)]
    if objective.size < _FEWEST:
        return []
    basis, edges = _orthonormal(left[: objective.size]), objective.edges
    while len(found) <= thresholds.MOST_JUMPS:
        gains, last = np.zeros(objective.size), found[-1]
        residuals = _without(last.residuals[:, None], by_starts, edges)[:, 0]
        residuals = residuals - basis @ (residuals @ basis)
        for own in _windows(edges):
            gains[own] = _gains(residuals[own], basis[own], by_starts[own], objective.row[own])
        best = int(np.argmax(gains))
        if gains[best] < variance * price_of_jump(objective):
            break
        edges = np.union1d(edges, best)
        basis, left_over = (
            _orthonormal(_without(basis, by_starts, edges)),
            _without(residuals[:, None], by_starts, edges),
        )
        left_over = left_over[:, 0] - basis @ (left_over[:, 0] @ basis)
        found.append(Jumps([*last.rows, int(objective.row[best])], last.before if last.rows else residuals, left_over))
    return found[1:]


def _windows(edges: np.ndarray) -> list[slice]:
    return [slice(first, stop) for first, stop in itertools.pairwise(edges) if stop > first]


def _orthonormal(columns: np.ndarray) -> np.ndarray:
    columns = columns / np.linalg.norm(columns, axis=0).clip(1e-300)
    strengths, directions = np.linalg.eigh(columns.T @ columns)
    return columns @ (directions[:, strengths > 1e-10] / np.sqrt(strengths[strengths > 1e-10]))


def _without(columns: np.ndarray, by_starts: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Less what a start of its own can make up for, between each two edges."""
    columns = columns.copy()
    for own in _windows(edges):
        starts = _orthonormal(by_starts[own])
        columns[own] -= starts @ (starts.T @ columns[own])
    return columns


def _gains(residuals: np.ndarray, basis: np.ndarray, by_starts: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """For a jump before each residual of one window."""
    size, gains = by_starts.shape[1], np.zeros(len(residuals))
    places = np.flatnonzero(np.diff(rows, prepend=rows[0]) > 0)
    margin = 2 * size  # a shorter piece would be fitted by its start, whatever it held
    places = places[(places >= margin) & (places <= len(rows) - margin) & (rows[places] > rows[0] + 1)]
    if not len(places := places[rows[places] < rows[-1]]):
        return gains
    others = np.column_stack([residuals, by_starts, _orthonormal(by_starts), basis])
    sums = np.cumsum((by_starts[:, :, None] * others[:, None])[::-1], axis=0)[::-1][places]
    sums = sums / np.sqrt(np.einsum("nii->n", sums[..., 1 : 1 + size]).clip(1e-200))[:, None, None]
    pull, whole, taken = sums[..., :1], sums[..., 1 : 1 + size], sums[..., 1 + size :]
    whole = whole / np.einsum("nii->n", whole).clip(1e-100)[:, None, None]
    gains[places] = (pull.mT @ np.linalg.solve(whole - taken @ taken.mT + 1e-9 * np.eye(size), pull))[:, 0, 0]
    return np.nan_to_num(gains)

"""The centre of mass and the masses that conserve angular momentum after the least correction of the seen paths.

This is a Gauss-Helmert adjustment: corrections are measured by the paths' noise. Plain least squares on the angular
momentum would take that noise for a heavier or a lighter body.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from structdyn.data.recordings import Recordings
from structdyn.data.series import Series, slopes

_MOMENTS = 12  # of the angular momentum on each piece; higher ones hold little but noise
_STEPS = 40
_SETTLED = 0.1  # standard errors by which a last step may move the masses and the centres
_FARTHEST = 10.0  # sizes of the seen system within which the centre of mass is expected
_MISFIT = 2.0  # noises by which the seen paths may need correcting,
_VIOLATION = 1e-3  # unless that is below this share of their bending, as with exact but coarse samples
_LOST = 5.0  # times the typical distance: a path so far out is a failure of the adjustment
_VAGUE = 0.5  # the relative error at which a mass or a path is not determined
_RIVAL = 6.0  # the chi-square by which another solution must be worse to be ruled out
_TURNING = 100.0  # the chi-square of the pull's turning at which simulated paths are off by half the system's size
_BLOCK = 256  # pieces at a time


@dataclass(frozen=True)
class HiddenBody:
    masses: np.ndarray  # [bodies]; if nothing sets their unit, the first seen body's is one
    mass_errors: np.ndarray  # [bodies]: standard errors, zero for those given or measured
    q: np.ndarray  # [rows, dim]
    v: np.ndarray  # [rows, dim]: velocities, even where the columns hold momenta
    uncertainty: np.ndarray  # [recordings]: the expected RMS error of one coordinate of q
    misfit: float  # the correction that conservation needs, over the noise: about one if it holds
    lost: np.ndarray  # [recordings] True where the path is surely wrong


class Adjustment:
    """Each recording has its own unknowns (A, B, the angular momentum); the masses are shared, the hidden one last."""

    def __init__(self, recordings: Recordings, series: Series, masses: np.ndarray, guess: float, side: float) -> None:
        """An unknown hidden mass starts at `guess` times the others', and the body at `side` sizes along its pull."""
        self.t, self.series, self.dim = recordings.t, series, recordings.columns.dim
        self.free = np.flatnonzero(np.isnan(masses))
        self.masses = np.nan_to_num(masses, nan=float(np.nanmean(masses)))
        self.masses[-1] *= guess if np.isnan(masses[-1]) else 1.0
        self.settled = False
        self.owner = recordings.owner[series.bounds[:-1]]
        self.firsts = np.searchsorted(self.owner, np.arange(len(recordings)))
        terms, dim = series.mean.shape[-1], self.dim
        self.measured = series.mean.reshape(len(self.owner), -1, dim, terms)
        self.paths = self.measured.copy()

        nodes, weights = legendre.leggauss(2 * terms)
        basis = legendre.legvander(nodes, terms - 1)
        tests = basis[:, : min(_MOMENTS, terms - 2)] * weights[:, None] / 2
        products = np.einsum("nm,nj,nk->mjk", tests, basis, basis @ slopes(terms))
        self.areas = products - products.mT  # moments of x × dx/dt, from the series of x
        cross = np.cross(np.eye(3)[:, None], np.eye(3)).transpose(2, 0, 1)
        self.cross = cross if dim == 3 else cross[2:, :2, :2]

        # [pieces, 2, terms]: the series of one and of the time, which runs from -1 to 1 in each recording.
        middle = (self.t[recordings.first] + self.t[recordings.last]) / 2
        reach = np.where(recordings.durations > 0, recordings.durations / 2, 1.0)[self.owner]
        self.line = np.zeros((len(self.owner), 2, terms))
        self.line[:, 0, 0], self.line[:, 1, 1] = 1, series.half / reach
        self.line[:, 1, 0] = (series.centre - middle[self.owner]) / reach
        unknown = self.free[self.free < len(masses) - 1]
        if guess < 1 and 0 < len(unknown) < len(masses) - 1:  # beside a light body, the seen ones balance each other
            bends = np.moveaxis(self.measured[..., 2:], 1, -1).reshape(-1, len(masses) - 1)
            balance = np.linalg.lstsq(bends[:, unknown], -bends @ np.nan_to_num(masses[:-1]))[0]
            self.masses[unknown] = np.where(balance > 0, balance, self.masses[unknown])
        centroid = np.einsum("pbdk,b->pdk", self.measured, self.masses[:-1]) / self.masses[:-1].sum()
        overlap = self.line / (2 * np.arange(terms) + 1)
        self.expected = np.linalg.solve(self._sum(overlap @ self.line.mT), self._sum(overlap @ centroid.mT))
        self.centre, self.spin = self.expected.copy(), np.zeros((len(recordings), len(self.cross)))
        self.size = float(np.sqrt(np.median(np.sum(self._relative(slice(None)) ** 2, axis=-1).mean(axis=(1, 2)))))
        pull = self._sum(centroid[..., 2] / series.half[:, None] ** 2)
        pull /= np.linalg.norm(pull, axis=1, keepdims=True) + 1e-300
        self.centre[:, 0] += side * self.size * pull * self.masses[-1] / self.masses.sum()

    def _sum(self, pieces: np.ndarray) -> np.ndarray:
        return np.add.reduceat(pieces, self.firsts)

    def _relative(self, block: slice) -> np.ndarray:
        return self.paths[block] - (self.centre[self.owner[block]].mT @ self.line[block])[:, None]

    def _linearised(self, block: slice) -> tuple[np.ndarray, np.ndarray]:
        """For the columns (violation, own unknowns, log masses): their weighted products, and the paths' response."""
        x, m = self._relative(block), self.masses
        pieces, bodies, dim, terms = x.shape
        turned = (x.reshape(-1, terms) @ self.areas.reshape(-1, terms).T).reshape(pieces, bodies, dim, -1, terms)
        turned /= self.series.half[block, None, None, None, None]
        pairs = np.einsum("pacj,pbdmj->pabmcd", x, turned, optimize=True)
        pairs = np.tensordot(pairs, self.cross, ([4, 5], [1, 2])).reshape(pieces, bodies**2, -1) / 2
        inertia = np.diag(m[:-1]) + np.outer(m[:-1], m[:-1]) / m[-1]
        # [pieces, bodies, dim, conditions, terms]: how the moments change with the paths.
        jacobian = np.einsum("ab,rcd,pbdmj->pacmrj", inertia, self.cross, turned, optimize=True)
        jacobian = jacobian.reshape(pieces, bodies, dim, -1, terms)
        by_centre = -np.einsum("pcnj,plj->pnlc", jacobian.sum(axis=1), self.line[block]).reshape(pieces, -1, 2 * dim)
        by_spin = np.broadcast_to(-np.eye(pairs.shape[-1], len(self.cross)), (pieces, pairs.shape[-1], len(self.cross)))
        outer, one = np.outer(m[:-1], m[:-1]) / m[-1], np.eye(bodies)
        changes = [np.diag(one[i] * m[i]) + outer * (one[i] + one[i][:, None]) for i in range(bodies)] + [-outer]
        by_mass = pairs.mT @ np.reshape(changes, (bodies + 1, -1))[self.free].T

        gain = jacobian @ self.series.covariance[block].reshape(pieces, bodies, dim, terms, terms)
        jacobian, gain = (np.moveaxis(a, 3, 1).reshape(pieces, pairs.shape[-1], -1) for a in (jacobian, gain))
        violation = pairs.mT @ inertia.reshape(-1, 1) + by_spin @ self.spin[self.owner[block], :, None]
        violation += jacobian @ (self.measured[block] - self.paths[block]).reshape(pieces, -1, 1)
        columns = np.concatenate([violation, by_centre, by_spin, by_mass], axis=-1)
        spread = gain @ jacobian.mT
        # Motion in a plane or on a line makes some conditions empty.
        spread += (1e-12 * np.einsum("pii->p", spread) + 1e-300)[:, None, None] * np.eye(spread.shape[-1])
        weighted = np.linalg.solve(spread, columns)
        return columns.mT @ weighted, gain.mT @ weighted

    def run(self) -> None:
        lines, own = 2 * self.dim, 2 * self.dim + len(self.cross)
        conditions = self._sum(np.full(len(self.owner), len(self.areas) * len(self.cross)))
        prior = np.diag(np.arange(own) < lines) / (_FARTHEST * self.size) ** 2
        for count in range(_STEPS):
            parts = [self._linearised(slice(i, i + _BLOCK)) for i in range(0, len(self.owner), _BLOCK)]
            products = self._sum(np.concatenate([part[0] for part in parts]))
            rest = np.r_[0, own + 1 : products.shape[-1]]
            coupling = products[:, 1 : own + 1, rest]
            coupling[:, :lines, 0] += (self.centre - self.expected).reshape(-1, lines) * prior[0, 0]
            inverse = np.linalg.inv(products[:, 1 : own + 1, 1 : own + 1] * (1 + 1e-13 * np.eye(own)) + prior)
            response = inverse @ coupling
            reduced = products[:, rest[:, None], rest] - coupling.mT @ response
            self.cost = reduced[:, 0, 0]
            self.excess = np.maximum(reduced[:, 0, 0] / np.maximum(conditions - own, 1), 0)
            # A recording that fits far worse than the rest has less say in the masses.
            usual = max(float(np.median(self.excess)), 1.0)
            shared = np.sum(reduced / np.maximum(self.excess / 3, usual)[:, None, None], axis=0)
            self.mass_covariance = np.linalg.inv(shared[1:, 1:] + 1e-2 * np.eye(len(self.free)))
            change = -self.mass_covariance @ shared[1:, 0] * (count > 0)
            change /= max(1.0, np.abs(change).max(initial=0) / 0.5)
            step = -response @ np.append(1, change)
            self.centre += step[:, :lines].reshape(self.centre.shape)
            self.spin += step[:, lines:]
            self.masses[self.free] *= np.exp(change)
            if count:  # the first step starts too far off to tell noise from error
                full = np.column_stack([np.ones(len(step)), step, np.tile(change, (len(step), 1))])[self.owner]
                correction = np.concatenate([part[1] for part in parts]) @ full[..., None]
                self.paths = self.measured - correction.reshape(self.paths.shape)
            self.centre_covariance = inverse[:, :lines, :lines] * np.maximum(self.excess, 1)[:, None, None]
            self.centre_response = -response[:, :lines, 1:]
            errors = np.sqrt(np.abs(np.einsum("rii->ri", self.centre_covariance))) + 1e-7 * self.size
            moved = np.quantile(np.abs(step[:, :lines] / errors).max(axis=1), 0.9)
            settled = np.abs(change) < _SETTLED * np.sqrt(np.abs(np.diag(self.mass_covariance))) + 1e-8
            self.last_step = step[:, :lines]
            self.settled = bool(count > 1 and moved < _SETTLED and settled.all())
            if self.settled:
                break

    @property
    def misfit(self) -> float:
        return float(np.sqrt(np.median(self.excess)))

    @property
    def violation(self) -> float:
        mean_square = 1 / (2 * np.arange(self.paths.shape[-1]) + 1)
        correction = self._sum(((self.paths - self.measured) ** 2 @ mean_square).sum(axis=(1, 2)))
        bending = self._sum((self.measured[..., 2:] ** 2 @ mean_square[2:]).sum(axis=(1, 2)))
        return float(np.sqrt(np.median(correction / (bending + 1e-300))))

    def _turning(self) -> np.ndarray:
        """Each recording's chi-square, beyond chance, for the seen bodies' centre being more than a cubic in time.

        The distance to the hidden body shows only in how its pull turns. Where noise hides that, the adjustment fits
        the noise, and its own errors are far too small.
        """
        weights = self.masses[:-1] / self.masses[:-1].sum()
        scatter = np.einsum("pckk->pck", self.series.covariance).reshape(self.measured.shape)
        squares = np.einsum("pbdk,b->pdk", self.measured, weights) ** 2 / np.einsum("pbdk,b->pdk", scatter, weights**2)
        own = self._sum(np.sum(squares[..., 4:] - 1, axis=(1, 2)))
        # The pull also turns from one piece to the next.
        across = self._sum(np.sum(squares[..., 2:4] - 1, axis=(1, 2))) * (np.bincount(self.owner) > 1)
        return np.maximum(own + across, 0)

    def _hidden(self) -> np.ndarray:
        """The hidden body's series."""
        away = -np.einsum("pbdk,b->pdk", self._relative(slice(None)), self.masses[:-1]) / self.masses[-1]
        return away + self.centre[self.owner].mT @ self.line

    def result(self, order: np.ndarray, rivals: list["Adjustment"]) -> HiddenBody | None:
        """`rivals` started elsewhere. Where one fits about as well, the distance to it is uncertainty too."""
        m, dim, terms = self.masses, self.dim, self.paths.shape[-1]
        x, mean_square = self._relative(slice(None)), 1 / (2 * np.arange(terms) + 1)
        path = self._hidden()
        hidden = path - self.centre[self.owner].mT @ self.line
        q, v = self.series.at(self.t, path)

        overlap = (self.line * mean_square) @ self.line.mT
        unsettled = self.last_step[:, :, None] * self.last_step[:, None]
        centre = (self.centre_covariance + unsettled).reshape(-1, 2, dim, 2, dim)[self.owner]
        variance = np.einsum("pkl,pkdld->p", overlap, centre) * (m.sum() / m[-1]) ** 2
        noise = np.einsum("pckk,k->pc", self.series.covariance, mean_square)
        variance += noise @ np.repeat(m[:-1] / m[-1], dim) ** 2
        by_mass = -np.concatenate([x * m[:-1, None, None] / m[-1], hidden[:, None]], axis=1)[:, self.free]
        response = self.centre_response.reshape(len(self.firsts), 2, dim, len(self.free))[self.owner]
        by_mass += np.einsum("pldf,plk->pfdk", response, self.line) * m.sum() / m[-1]
        variance += np.einsum("pfdk,fg,pgdk->p", by_mass * mean_square, self.mass_covariance, by_mass)
        for rival in rivals:
            close = rival.cost < self.cost + _RIVAL * np.maximum(self.excess, 1)
            variance = np.maximum(
                variance, close[self.owner] * ((rival._hidden() - path) ** 2 @ mean_square).sum(axis=1)
            )
        uncertainty = np.sqrt(np.abs(self._sum(variance) / self._sum(np.full(len(variance), dim))))

        uncertainty = np.hypot(uncertainty, self.size / (1 + (self._turning() / _TURNING) ** 2))

        errors = np.zeros(len(m))
        errors[self.free] = np.sqrt(np.abs(np.diag(self.mass_covariance)))
        misfit, violation = self.misfit, self.violation
        extent = max(self.size, float(np.sqrt(np.median((hidden**2 @ mean_square).mean(axis=1)))))
        determined = errors.max() < _VAGUE and np.median(uncertainty) < _VAGUE * extent and np.isfinite(q).all()
        if not determined or (misfit > _MISFIT and violation > _VIOLATION):
            return None
        lost = self._sum((hidden**2 @ mean_square).mean(axis=1) - (_LOST * extent) ** 2) > 0
        return HiddenBody(m[order], (errors * m)[order], q, v, uncertainty, misfit, lost)

"""Finds the orbit of a light body that a fit under a pair law has left out.

To first order in its mass, such a body follows the pull of the fitted paths, and changes the residuals in proportion
to that mass. So each trial orbit has a best mass in closed form, once all that the fit itself could absorb is
projected out. Thousands of orbits are tried at once, and the best are refined. Nothing here is compiled.
"""

from dataclasses import dataclass

import numpy as np

from structdyn.fit.guesses.differences import descend
from structdyn.fit.likelihood import Likelihood, Outcome
from structdyn.model.compose import mechanics
from structdyn.model.laws.tree import Node, evaluate

_WORK = 900_000  # trial orbits times rows, for one window
_ORBITS = (600, 4000)  # the fewest and the most
_AT_ONCE = 1000
_REFINED = 16
_ROUNDS = 15
_REACH = (0.15, 4.0)  # of the trial radii, in those of the innermost and the outermost body
_LONGEST_TURN = 0.8  # radians in one row; a faster orbit is not resolved by the data, nor by the integrator here
_NUDGE = 1e-5


@dataclass(frozen=True)
class Bodies:
    """Those that a fit has, with their law."""

    pair: Node
    constants: dict[str, float]
    masses: np.ndarray  # of all the model's bodies
    present: np.ndarray  # the indices of those that pull and are pulled


@dataclass(frozen=True)
class Orbit:
    path: np.ndarray  # [the window's rows, 2, dim] positions and velocities, in the fit's own frame
    mass: float
    gain: float  # the fall in the sum of squares that it promises


class Scan:
    def __init__(self, objective: Likelihood, outcome: Outcome, columns: np.ndarray, bodies: Bodies) -> None:
        """`objective` has one window. `columns` are the values that the fit may move besides the start."""
        shots, model = objective.shots, mechanics(objective.shots.kernels.model)
        n, dim, rows, origin = model.n, model.setup.dim, len(shots.rows), model.blueprint.columns.origin
        self._bodies, self._masses, self._dim = bodies, bodies.masses[bodies.present], dim
        self._trial_mass, self._t = float(self._masses.min()), shots.time_grid.recordings.t[shots.rows]
        states = model.reading_center + model.state_scale * outcome.path.states
        self._q, self._v = states.reshape(rows, 2, -1, dim)[:, :, bodies.present].swapaxes(0, 1)

        # A kick at some time has the effect of a certain change of the start, from then on.
        slopes = np.zeros((rows * 2 * n, 2 * n))
        whole = shots.reading(2 * n).roll(outcome.point)
        whole.derive(np.zeros(0, int), lambda places, _, by_start: slopes.__setitem__(places, by_start))
        kicks = np.eye(len(bodies.masses))[:, bodies.present]
        kicks = kicks if origin is None else kicks - kicks[origin]
        kicks = np.kron(kicks * bodies.masses[:, None] if model.rates == "p" else kicks, np.eye(dim))
        inverse = np.linalg.pinv(slopes.reshape(rows, 2 * n, 2 * n), rcond=1e-11)
        self._to_start = inverse[:, :, n:] @ (kicks / model.reading_scale[n:, None])

        jacobian = objective.jacobian(outcome, columns)
        self._by_start, self._edges = jacobian.by_starts, np.searchsorted(objective.place, np.arange(rows + 1))
        moving = np.tile(np.repeat(np.isin(np.arange(len(bodies.masses)), bodies.present), dim), 2)
        absorbed = np.hstack([jacobian.by_starts[:, moving], jacobian.by_values[: objective.size]])
        basis, strengths, _ = np.linalg.svd(absorbed / np.linalg.norm(absorbed, axis=0).clip(1e-300), False)
        self._absorbed = basis[:, strengths > 1e-9 * strengths[0]]
        self._residuals = self._projected(outcome.residuals[: objective.size])

    @np.errstate(all="ignore")  # orbits that meet a body simply lose
    def best(self, rng: np.random.Generator, mass: float | None = None) -> Orbit | None:
        """The orbit that explains most, with any mass or with this one. None if no orbit explains anything."""
        starts = self._draw(int(np.clip(_WORK / len(self._t), *_ORBITS)), rng)
        parts = np.array_split(starts, -(-len(starts) // _AT_ONCE))
        squares = np.concatenate([np.sum(self._left(part, None)[0] ** 2, axis=1) for part in parts])
        start = self._refined(starts[np.argsort(squares)[:_REFINED]], mass)
        (left,), (found,) = self._left(start[None], mass)
        gain = float(self._residuals @ self._residuals - left @ left)
        return Orbit(self._follow(start[None])[1][:, :, 0], float(found), gain) if gain > 0 < found else None

    def _draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """[count, 2, dim] starts: circles in the bodies' own plane and in any other, other orbits, and passers-by."""
        shares, dim = self._masses / self._masses.sum(), self._dim
        centre, drift = shares @ self._q, shares @ self._v[0]
        q, v = self._q - centre[:, None], self._v - drift
        distances = np.sqrt(np.mean(np.sum(q**2, axis=2), axis=0))
        inner = np.sort(distances)[min(1, len(distances) - 1)]  # the first may be a heavy body at the centre
        radius = np.exp(rng.uniform(np.log(_REACH[0] * inner), np.log(_REACH[1] * distances.max()), (count, 1)))
        typical, kind = np.sqrt(np.mean(np.sum(v**2, axis=2))), rng.random((count, 1))

        outward, along = rng.normal(size=(2, count, dim))
        plane = np.linalg.eigh(np.einsum("rbi,rbj->ij", q, q))[1][:, -2:]
        outward, along = (np.where(kind < 0.45, x @ plane @ plane.T, x) for x in (outward, along))
        outward /= np.linalg.norm(outward, axis=1, keepdims=True)
        if dim > 1:
            along -= outward * np.sum(outward * along, axis=1, keepdims=True)
        along /= np.linalg.norm(along, axis=1, keepdims=True)
        pull = -self._strength(radius, self._masses).sum(axis=1, keepdims=True) / self._trial_mass
        speed = np.where(pull < 0, radius * np.sqrt(-pull), typical)
        velocity = speed * (along + (kind > 0.75) * 0.4 * rng.normal(size=(count, dim)))
        passing = kind > 0.88
        velocity = np.where(
            passing, along * np.maximum(speed, typical) * np.exp(rng.uniform(0, 2, (count, 1))), velocity
        )
        position = radius * outward - passing * velocity * rng.uniform(0, np.ptp(self._t), (count, 1))
        return np.stack([centre[0] + position, drift + velocity], axis=1)

    def _refined(self, starts: np.ndarray, mass: float | None) -> np.ndarray:
        """The best of the starts, after Levenberg-Marquardt steps on all of them side by side."""
        shape, middle = starts.shape[1:], np.stack([self._q[0], self._v[0]]).mean(axis=1)
        sizes = np.linalg.norm(starts - middle, axis=2).repeat(self._dim, axis=1)
        typical = np.sqrt(np.mean(self._residuals**2))

        def residuals(x: np.ndarray) -> np.ndarray:
            return self._left(x.reshape(-1, *shape), mass)[0].reshape(*x.shape[:2], -1) / typical

        found, costs = descend(residuals, starts.reshape(len(starts), -1), lambda _: sizes, _ROUNDS)
        return found[np.argmin(costs)].reshape(shape)

    def _left(self, starts: np.ndarray, mass: float | None) -> tuple[np.ndarray, np.ndarray]:
        """What each orbit would leave of the residuals, and its mass."""
        effects = self._projected(self._follow(starts)[0])
        masses = np.nan_to_num(-(effects @ self._residuals) / np.sum(effects**2, axis=1)).clip(0, self._masses.sum())
        masses = masses if mass is None else np.full(len(starts), mass)
        return self._residuals + masses[:, None] * effects, masses

    def _projected(self, changes: np.ndarray) -> np.ndarray:
        return changes - changes @ self._absorbed @ self._absorbed.T

    def _follow(self, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each orbit's effect on the residuals for a unit of mass, and the paths [rows, 2, orbits, dim].

        The steps are Nyström's, of fourth order. The orbits lie along the last axis, where NumPy is fastest.
        """
        count, steps = len(starts), np.diff(self._t, append=self._t[-1])
        (x, u), paths = np.ascontiguousarray(starts.transpose(1, 2, 0)), np.zeros((len(steps), 2, self._dim, count))
        effects, shift = np.zeros((len(self._by_start), count)), np.zeros((self._by_start.shape[1], count))
        per_mass, fastest = 1 / (self._masses[:, None, None] * self._trial_mass), np.zeros(count)
        for row, h in enumerate(steps):
            forces, strength = self._forces(x, self._q[row])
            push = self._to_start[row] @ (forces * per_mass).reshape(-1, count)
            shift += push * steps[row - 1] / 2  # the last step has no length, which suits the first row
            own = slice(*self._edges[row : row + 2])
            effects[own], paths[row] = self._by_start[own] @ shift, (x, u)
            if not h:
                continue
            shift += push * h / 2
            fastest = np.maximum(fastest, h**2 * np.abs(strength).sum(axis=0) / self._trial_mass)
            middle = (self._q[row] + self._q[row + 1]) / 2 + h / 8 * (self._v[row] - self._v[row + 1])
            first = -forces.sum(axis=0) / self._trial_mass
            second = -self._forces(x + h / 2 * u + h**2 / 8 * first, middle)[0].sum(axis=0) / self._trial_mass
            third = -self._forces(x + h * u + h**2 / 2 * second, self._q[row + 1])[0].sum(axis=0) / self._trial_mass
            x, u = x + h * u + h**2 / 6 * (first + 2 * second), u + h / 6 * (first + 4 * second + third)
        sound = (fastest < _LONGEST_TURN**2) & np.isfinite(effects).all(axis=0)
        return np.where(sound, effects, 0).T, paths.swapaxes(2, 3)

    def _forces(self, x: np.ndarray, q: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """[bodies, dim, orbits] on the bodies at `q` by trial bodies at `x`, and their strengths."""
        apart = x - q[:, :, None]
        strength = self._strength(np.sqrt(np.einsum("bdo,bdo->bo", apart, apart)), self._masses[:, None])
        return strength[:, None] * apart, strength

    def _strength(self, r: np.ndarray, masses: np.ndarray) -> np.ndarray:
        """The attraction between these masses and a trial body, over their distance."""

        def potential(r: np.ndarray) -> np.ndarray:
            pair = {"r": r, "mi": masses, "mj": self._trial_mass}
            return evaluate(self._bodies.pair, {"constant": self._bodies.constants, "pair": pair, "time": (0.0,)}, np)

        change = potential(r * (1 + 10 * _NUDGE)) - potential(r * (1 - 10 * _NUDGE))
        return change / (20 * _NUDGE * r**2) + 0 * masses

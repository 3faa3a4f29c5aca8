"""A model to first order about one state, by differences, so that nothing has to be compiled for it.

States are standardised, and time is in time scales, unless a name says that they are in the user's units.
"""

import functools
from dataclasses import dataclass

import numpy as np

from structdyn.model.compose import Composition, mechanics
from structdyn.model.probe import Prober

_NUDGE = 1e-4  # in spreads; the slopes are differenced again for their errors, so rounding must stay far below this
_KINK = 0.05  # slopes that change by this share when the nudge doubles are not slopes
# A law's forcing is averaged out over these times, in time scales, with weights that fade at both ends.
_TIMES = np.linspace(-40, 40, 128)
_FADING = np.cos(np.pi * _TIMES / 80) ** 2 / np.sum(np.cos(np.pi * _TIMES / 80) ** 2)


@dataclass(frozen=True)
class Expansion:
    """Each matrix has a column for each entry of the state, and then one for each input."""

    model: Composition
    rates: np.ndarray  # [2n]
    slopes: np.ndarray  # [2n, 2n + inputs]
    momenta: np.ndarray  # [n, 2n + inputs] the slopes of the momenta, in the user's units
    channels: np.ndarray  # [channels, 2n + inputs] the same of what the sensors show
    kinked: bool

    @functools.cached_property
    def _from_velocities(self) -> np.ndarray:
        """A change of the state, from one of the positions and velocities."""
        n = self.model.n
        inverse = np.linalg.pinv(self.slopes[:n, n : 2 * n])
        return np.block([[np.eye(n), np.zeros((n, n))], [-inverse @ self.slopes[:n, :n], inverse]])

    @functools.cached_property
    def _accelerations(self) -> np.ndarray:
        """[n, 2n + inputs]: their slopes by the positions, the velocities and the inputs."""
        n = self.model.n
        slopes = self.slopes[:n, : 2 * n] @ self.slopes
        return np.hstack([slopes[:, : 2 * n] @ self._from_velocities, slopes[:, 2 * n :]])

    @property
    def stiffness(self) -> np.ndarray:
        """Over the mass, as `damping` is."""
        return -self._accelerations[:, : self.model.n]

    @property
    def damping(self) -> np.ndarray:
        return -self._accelerations[:, self.model.n : 2 * self.model.n]

    @property
    def pull(self) -> np.ndarray:
        """[n]: the acceleration if nothing moves."""
        n = self.model.n
        return self.slopes[:n, : 2 * n] @ self.rates + self.damping @ self.rates[:n]

    def step(self, positions: np.ndarray) -> np.ndarray:
        """The change of state that moves the positions by so much, and stops all motion."""
        return self._from_velocities @ np.append(positions, -self.rates[: self.model.n])

    @functools.cached_property
    def mass(self) -> np.ndarray:
        """[n, n] in the user's units."""
        n, scales = self.model.n, self.model.scales
        return self.momenta[:, : 2 * n] @ self._from_velocities[:, n:] * scales.time / scales.q

    @functools.cached_property
    def forces(self) -> np.ndarray:
        """[n, 2n + inputs + 1] in the user's units: K, C, B and f of M q'' = f - K (q - q₀) - C q' + B u."""
        scales = self.model.scales
        sizes = np.concatenate([-scales.q, -scales.q / scales.time, scales.u, [1.0]])
        accelerations = np.column_stack([self._accelerations, self.pull])
        return self.mass * scales.q / scales.time**2 @ accelerations / sizes


def points_needed(model: Composition) -> int:
    """For one expansion."""
    return (1 + 4 * (2 * model.n + model.setup.inputs)) * (len(_TIMES) if _is_forced(model) else 1)


def expand(prober: Prober, weights: np.ndarray, y: np.ndarray) -> Expansion:
    """About the state `y`, without input. Any states of first order stay as they are there."""
    model = mechanics(prober.model)
    size, times, shares = 2 * model.n + model.setup.inputs, np.zeros(1), np.ones(1)
    if _is_forced(model):
        times, shares = _TIMES * model.scales.time, _FADING
    nudges = _NUDGE * np.vstack([np.zeros(size), *(factor * np.eye(size) for factor in (1, -1, 2, -2))])
    (y, held), times_over = np.split(y, [2 * model.n]), (len(times), 1)
    points = np.tile(np.pad(y, (0, size - len(y))) + nudges, times_over)
    states, inputs = (
        np.hstack([points[:, : len(y)], np.tile(held, (len(points), 1))]),
        points[:, len(y) :] * model.scales.u,
    )
    probe = prober.at(weights, states, inputs, np.repeat(times, len(nudges)))
    values = np.hstack(
        [(probe.field * model.scales.time / model.state_scale)[:, : len(y)], probe.momentum, probe.channels]
    )
    values = np.tensordot(shares, values.reshape(len(times), len(nudges), -1), 1)
    ahead, behind, far_ahead, far_behind = values[1:].reshape(4, size, -1)
    near, far = (ahead - behind).T / (2 * _NUDGE), (far_ahead - far_behind).T / (4 * _NUDGE)
    kinked = np.abs(near - far)[: len(y)].max() > _KINK * max(1.0, np.abs(near[: len(y)]).max())
    # This also cancels what a force such as v |v| would leave of the nudge.
    slopes, momenta, channels = np.split(2 * near - far, [len(y), len(y) + model.n])
    if not (np.isfinite(slopes).all() and np.isfinite(values[0, : len(y)]).all()):
        raise FloatingPointError("the model is not finite there")
    return Expansion(model, values[0, : len(y)], slopes, momenta, channels, bool(kinked))


def _is_forced(model: Composition) -> bool:
    return model.law is not None and model.law.uses_time

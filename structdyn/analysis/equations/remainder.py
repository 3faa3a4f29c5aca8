"""What the displayed equations leave out, along the motion that was recorded."""

from dataclasses import dataclass

import numpy as np

from structdyn.analysis.equations.view import View
from structdyn.model.compose import mechanics
from structdyn.model.probe import Prober
from structdyn.model.unknowns import NETWORK

_NUDGE = 1e-5  # in time scales
_NONE = 1e-4  # a share of the force that rounding and the differences account for


@dataclass(frozen=True)
class Remainder:
    """Arrays [points, n], in the user's units."""

    positions: np.ndarray
    force: np.ndarray
    whole: np.ndarray  # all the force, without the inputs'
    shares: np.ndarray  # [n] the root mean square of `force` over that of all the force; zero if there is none


def remainder_of(view: View, states: np.ndarray, linear: bool) -> Remainder:
    """At standardised `states`. Without `linear`, all that a structure has learned counts as the remainder."""
    model, prober, scales, n = view.model, view.prober, view.model.scales, view.model.n
    # A loaded run has no inputs for these states, so they take their typical sizes.
    u = scales.u * np.random.default_rng(0).choice([-1.0, 1.0], (len(states), len(scales.u)))
    q, mass = scales.center + scales.q * states[:, :n], view.bare.mass / view.unit
    v, whole = _motion(prober, view.weights, states, u)
    if model.law is not None:
        without = view.weights * model.packing.where(lambda role: role.group != NETWORK)
        force = (whole - _motion(prober, without, states, u)[1]) @ mass.T
    else:
        force = _motion(prober, view.bare_weights, states, u)[1] @ mass.T
        if linear:
            radii = model.blueprint.periods / (2 * np.pi)
            moved = q - view.positions
            moved = np.where(radii > 0, radii * np.sin(moved / np.where(radii > 0, radii, 1.0)), moved)
            force = force - np.column_stack([-moved, -v, u, np.ones(len(q))]) @ view.bare.forces.T / view.unit
    sizes = [np.sqrt(np.mean(np.nan_to_num(part) ** 2, axis=0)) for part in (force, whole @ mass.T)]
    shares = sizes[0] / sizes[1].clip(1e-300)
    unforced = _motion(prober, view.weights, states, 0 * u)[1] if u.size else whole
    return Remainder(q, force, unforced @ mass.T, np.where(shares > _NONE, shares, 0.0))


def _motion(prober: Prober, weights: np.ndarray, states: np.ndarray, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The velocities and the accelerations."""
    model, probe = mechanics(prober.model), prober.at(weights, states, u)
    if model.dynamics.momentum is not None:
        return probe.velocity, probe.field[:, model.n : 2 * model.n]
    time = _NUDGE * model.scales.time
    ahead, behind = (prober.at(weights, states + way * probe.field / model.state_scale, u) for way in (time, -time))
    return probe.velocity, (ahead.velocity - behind.velocity) / (2 * time)

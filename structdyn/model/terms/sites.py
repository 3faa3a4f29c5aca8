"""The places where a term can act: each coordinate against the ground, and the gaps between neighbours."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from structdyn.model.kit import Kit, Params
from structdyn.model.polynomial import reach
from structdyn.model.unknowns import Role, Status

_MOST_BODIES_WITH_GAPS = 6
# Neighbours that move this many times more than each other are taken to be logged in different units.
_OTHER_UNITS = 100.0


class Motion(NamedTuple):
    """Arrays [sites]."""

    x: Any
    v: Any
    mass: Any = None  # what a force there has to move
    load: Any = None  # the other forces there, for a term that holds
    grips_early: bool = False  # see `gripping`


@dataclass(frozen=True)
class Sites:
    ends: list[tuple[int, ...]]  # one coordinate, or two of which the second is subtracted
    stretch: Callable[[Params, Array], Array]  # (params, q) -> [sites], zero at rest
    distances: bool  # whether two ends are bodies in a plane or in space, and not coordinates
    periods: np.ndarray  # zero unless the site is an angle
    x_size: np.ndarray
    v_size: np.ndarray
    mobility: np.ndarray  # [sites, n]: times the inverse masses, it gives each site's inverse mass
    mass: np.ndarray
    limit: np.ndarray
    time: float

    def __len__(self) -> int:
        return len(self.ends)

    @property
    def force_size(self) -> np.ndarray:
        return self.mass * self.v_size / self.time

    @property
    def grounded(self) -> np.ndarray:
        return np.array([len(ends) == 1 for ends in self.ends])

    def wrapped(self, x: Array) -> Array:
        """The stretch as a spring sees it: a whole turn of an angle changes nothing."""
        if not self.periods.any():
            return x
        radius = np.where(self.periods > 0, self.periods / (2 * np.pi), 1.0)
        return jnp.where(self.periods > 0, radius * jnp.sin(x / radius), x)

    def within_reach(self, x: Array) -> Array:
        return jnp.clip(x, -self.limit, self.limit)


def sites_of(kit: Kit, ground: bool) -> Sites:
    """`ground` says whether anything may act on single coordinates."""
    setup, scales, n, dim = kit.setup, kit.scales, kit.setup.n, kit.setup.dim
    angles, gaps = kit.blueprint.periods, setup.bodies <= _MOST_BODIES_WITH_GAPS
    neighbours = [(i + 1, i) for i in range(n - 1) if dim == 1 and gaps and angles[i] == angles[i + 1]]
    pairs = [(j, i) for j in range(setup.bodies) for i in range(j) if dim > 1 and gaps]
    singles = [(i,) for i in range(n) if ground]
    rest = kit.declare("term.rest", np.zeros(n), Role(status=Status.HELD, at_rest=True))

    ahead, behind = (np.eye(n)[[ends[side] for ends in singles + neighbours]].reshape(-1, n) for side in (0, -1))
    behind[: len(singles)] = 0
    conversion = _conversions(scales.q, neighbours)
    behind[len(singles) :] *= conversion[:, None]
    adjust = None
    if neighbours and not angles.any() and "translation_invariant" not in setup.traits:
        # A lever, or another calibration, between the two. It only counts once a term acts on that gap.
        role = Role("lever", Status.OPTIONAL, entrywise=True, spread=1.0)
        adjust = kit.declare("term.lever", np.zeros(len(neighbours)), role)
    apart = (np.eye(setup.bodies)[[j for j, _ in pairs]] - np.eye(setup.bodies)[[i for _, i in pairs]]).astype(float)

    def lengths(q: Any, xp: Any) -> Any:
        return xp.sqrt(xp.sum((apart @ q.reshape(*q.shape[:-1], -1, dim)) ** 2, axis=-1) + 1e-24 * scales.q.mean() ** 2)

    sample = kit.constant("term.sample", lambda examples: _summary(examples.q, ahead - behind, lengths, bool(pairs)))
    middle, x_size, farthest = sample

    def stretch(params: Params, q: Array) -> Array:
        moved = q - scales.center - scales.q * rest(params)
        lever = 1.0 if adjust is None else 1 + jnp.pad(adjust(params), (len(singles), 0))
        lines = ahead @ moved - lever * (behind @ moved) if neighbours else ahead @ moved
        return jnp.concatenate([lines, lengths(q, jnp) - middle[len(lines) :]]) if pairs else lines

    mobility = np.vstack([(ahead - behind) ** 2, np.repeat(np.abs(apart), dim, axis=1) / dim])
    v_size, mass = np.sqrt(mobility @ scales.v**2), 1 / (mobility @ (1 / scales.mass))
    # Two neighbours may swing together in the data, and a hidden one's motion is only guessed.
    x_size = np.maximum(x_size, 0.3 * np.append(np.abs(ahead) @ scales.q, np.full(len(pairs), scales.q.mean())))
    periods = np.append(ahead @ angles, np.zeros(len(pairs)))
    limit = x_size * reach(farthest / x_size)
    ends: list[tuple[int, ...]] = [*singles, *neighbours, *pairs]
    return Sites(ends, stretch, bool(pairs), periods, x_size, v_size, mobility, mass, limit, scales.time)


def _conversions(sizes: np.ndarray, neighbours: list[tuple[int, int]]) -> np.ndarray:
    """What takes each gap's second coordinate to the unit of its first: 1, or a power of 1000."""
    ratios = np.array([sizes[i] / sizes[j] for i, j in neighbours])
    return np.where(np.abs(np.log(ratios)) > np.log(_OTHER_UNITS), 1000.0 ** np.round(np.log10(ratios) / 3), 1.0)


def _summary(q: np.ndarray, lines: np.ndarray, lengths: Callable[..., Any], has_pairs: bool) -> np.ndarray:
    """[3, sites]: each stretch's mean, spread and farthest excursion in the data."""
    stretches = np.hstack([q @ lines.T, lengths(q, np)]) if has_pairs else q @ lines.T
    mean = stretches.mean(axis=0)
    return np.stack([mean, stretches.std(axis=0), np.abs(stretches - mean).max(axis=0)])

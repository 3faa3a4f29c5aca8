"""Other constants under which a law's small motions look the same to the sensors.

With a hidden state, the data fix only the poles and the responses to the inputs. Those are polynomials in the
constants, so there can be several solutions, such as one with two rates swapped.
"""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from structdyn.fit.guesses.differences import descend, mean_square
from structdyn.fit.guesses.initial import Masses
from structdyn.fit.shooting.time_grid import TimeGrid
from structdyn.model.laws.as_rates import as_rates, when_empty
from structdyn.model.laws.calculus import Program, derivative
from structdyn.model.laws.law import Law
from structdyn.model.laws.tree import Node, Symbol

_DRAWS, _STEPS, _MOST_SWAPS = 24, 30, 28
_FELT = 1e-4  # the change of the invariants, for one of the constant by its own size
_MATCHES = 0.005**2  # their mean square, over their sizes
_PULL = 1e-4  # towards the present values, which only holds what the invariants leave open
_APART = 0.03  # of a constant


@np.errstate(all="ignore")
def twins(
    law: Law, values: Mapping[str, float], masses: Masses, time_grid: TimeGrid, states: np.ndarray
) -> list[dict[str, float]]:
    """`values` has the constants, and the masses that are None in `masses`. `states` are readings along the data."""
    recordings, seen = time_grid.recordings, np.flatnonzero(time_grid.source.mask.any(axis=0)).tolist()
    if law.has_kinetic or law.formulas.pair is not None:
        return []
    law = as_rates(law, masses, recordings.columns.accelerations) if law.bodies else law
    point = np.concatenate([np.nanmedian(states, axis=0), recordings.inputs.mean(axis=0), [recordings.t.mean()]])
    names = [name for name in law.constants if name not in law.knowledge.by_recording and values[name]]
    invariants, present = _Invariants(law, values, names, point, seen), np.array([values[name] for name in names])
    target = invariants(present[None, None])[0, 0]
    if len(names) < 2 or not np.isfinite(target).all():
        return []
    changes = np.abs(invariants(present * (1 + 1e-4 * np.eye(len(names)))[None])[0] - target) / 1e-4
    sizes = np.maximum(np.abs(target), changes.max(axis=0)).clip(1e-300)
    # Against the sizes of the poles, a light damping counts for little. A fit that begins nearby will find it.
    sizes[: invariants.size] = (
        np.poly(-np.abs(np.roots([1, *target[: invariants.size]])))[1:] + 1e-6 * sizes[: invariants.size]
    )
    felt = (changes / sizes).max(axis=1) > _FELT

    rng, pairs = np.random.default_rng(0), list(itertools.combinations(np.flatnonzero(felt), 2))[:_MOST_SWAPS]
    starts = np.vstack([rng.normal(size=(_DRAWS, len(names))), np.zeros((len(pairs), len(names)))]) * felt
    for start, (i, j) in zip(starts[_DRAWS:], pairs):
        start[[i, j]] = np.log(np.abs(present[[j, i]] / present[[i, j]]))
    found: list[np.ndarray] = []
    # A constant that came out negative may do so only because this is the wrong solution.
    for signed in {own.tobytes(): own for own in (present, np.where(felt, np.abs(present), present))}.values():

        def misses(logs: np.ndarray, signed: np.ndarray = signed) -> np.ndarray:
            return (invariants(signed * np.exp(logs * felt)) - target) / sizes

        logs = descend(lambda logs: np.concatenate([misses(logs), _PULL * logs], -1), starts, np.ones_like, _STEPS)[0]
        costs = mean_square(misses(logs[:, None]))[:, 0]
        for own in signed * np.exp(logs * felt)[np.argsort(costs)[: np.sum(costs < _MATCHES)]]:
            if all(np.abs((own - other) / present).max() > _APART for other in [present, *found]):
                found.append(own)
    return [dict(values) | dict(zip(names, own)) for own in found]


class _Invariants:
    """The coefficients of the characteristic polynomial, and of the numerators from the inputs to the sensors."""

    def __init__(
        self, law: Law, values: Mapping[str, float], names: list[str], point: np.ndarray, seen: Sequence[int]
    ) -> None:
        self.size = size = len(law.formulas.rates)
        self._values, self._names, self._at = values, names, np.split(point, [size, -1])
        causes = [*(Symbol("state", i) for i in range(size)), *(Symbol("input", i) for i in range(len(self._at[1])))]
        channels: list[Node] = [*causes[:size], *law.formulas.sensors.values()]
        effects = [*law.formulas.rates, *(channels[i] for i in seen)]
        self._slopes = Program([derivative(when_empty(effect), cause) for effect in effects for cause in causes])
        self._shape = len(effects), len(causes)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        constants = dict(self._values) | dict(zip(self._names, np.moveaxis(x, -1, 0)))
        entries = self._slopes(dict(zip(("constant", "state", "input", "time"), (constants, *self._at))))  # type: ignore[arg-type]
        slopes = np.stack(np.broadcast_arrays(x[..., 0], *entries)[1:], -1).reshape(*x.shape[:-1], *self._shape)
        size, poles, zeros = self.size, [], []
        a, b, c = slopes[..., :size, :size], slopes[..., :size, size:], slopes[..., size:, :size]
        adjugate = np.eye(size) + 0 * a
        for order in range(1, size + 1):  # after Faddeev and LeVerrier
            coefficient = -np.einsum("...ij,...ji->...", a, adjugate) / order
            poles.append(coefficient[..., None])
            zeros.append((c @ adjugate @ b).reshape(*x.shape[:-1], -1))
            adjugate = a @ adjugate + coefficient[..., None, None] * np.eye(size)
        return np.concatenate(poles + zeros, axis=-1)

"""Constants that are not the same throughout: each recording's own, and those that drift in time.

Both are additions to one of the model's weights. A recording's condition is such an addition that is set, not fitted.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from structdyn.model.drift import Drift
from structdyn.model.laws.knowledge import Knowledge
from structdyn.model.packing import Params
from structdyn.model.parameters import Parameters
from structdyn.model.unknowns import CHANGING, OWN, Role, Status

MAY_CHANGE, MAY_DIFFER = "constants.change", "constants.differ"  # constants of the blueprint, if these are on offer
_APPLIED = "(varied)"  # a key of `params`
_MOST_OFFERED = 8
_FARTHEST = 5.0  # in the data's reach from their middle; further out a constant stays as it is


@dataclass(frozen=True)
class Varied:
    weights: str  # the name of an array
    entry: int
    label: str  # the constant's name, or how it begins

    @property
    def own(self) -> str:
        """The name of each recording's addition."""
        return f"{OWN}.{self.weights}.{self.entry}"


class Variation:
    def __init__(
        self, parameters: Parameters, known: Knowledge, offers: Any, drift: Drift | None, steady: bool
    ) -> None:
        """`offers` are the blueprint's constants. A model that is `steady` conserves energy, so nothing may drift."""
        roles = {name: weight.role for name, weight in parameters.weights.items()}
        every = [Varied(name, i, own) for name, role in roles.items() for i, own in enumerate(role.varies) if own]
        given = [own for own in every if own.label in known.by_recording]
        others = [own for own in every if own not in given] * (len(every) - len(given) <= _MOST_OFFERED)
        self.drifting = others * (drift is not None and MAY_CHANGE in offers and not steady)
        self.entries, self._clock = given + (others if MAY_DIFFER in offers else self.drifting), drift
        self._shapes = {own.weights: parameters.weights[own.weights].layout.shape for own in self.entries}
        for own in self.entries:
            role, base = Role(OWN, Status.OPTIONAL, "recording", spread=1.0, mimics=True), roles[own.weights]
            if own.label in known.conditions:
                role = Role(OWN, Status.HELD, "recording")
            elif own in given:
                role = Role(
                    OWN, block="recording", bounds=(base.bounds[own.entry],), spread=np.take(base.spread, own.entry)
                )
            else:
                role = replace(role, relative=True, of_histories=MAY_DIFFER not in offers)
            parameters.declare(own.own, np.zeros(1), role)
        if self.drifting:
            role = Role(CHANGING, Status.OPTIONAL, entrywise=True, spread=1.0, mimics=True, smooth=False)
            parameters.declare(CHANGING, np.zeros(len(self.drifting)), role)

    def named(self, label: str) -> Varied:
        """A constant of a law."""
        return next(own for own in self.entries if own.label == label)

    def applied(self, params: Params, t: Any = None) -> Params:
        """With the additions in the weights that they belong to. Without a time, nothing has drifted."""
        if not self.entries or _APPLIED in params:
            return params
        varied, additions = params | {_APPLIED: None}, [(own, params[own.own][0]) for own in self.entries]
        if self._clock and self.drifting and t is not None:
            elapsed = self._clock.elapsed(params, t, _FARTHEST)
            additions += [(own, params[CHANGING][i] * elapsed) for i, own in enumerate(self.drifting)]
        for own, addition in additions:
            shape = self._shapes[own.weights]
            varied[own.weights] = varied[own.weights] + addition * np.eye(np.prod(shape))[own.entry].reshape(shape)
        return varied

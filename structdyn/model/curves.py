"""A curve: a learned function of one learned combination of some signals, such as a diode's or a valve's.

It is a sum of rounded corners, so it goes on as a straight line beyond the data.
"""

from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from structdyn.model.packing import Params
from structdyn.model.parameters import Parameters
from structdyn.model.unknowns import Role, Status

CURVES = ("curve", "second_curve", "third_curve")
_CORNERS = np.linspace(-1.6, 1.6, 5)  # in spreads of the combination
_ROUNDING, _SHARPEST = 0.4, 0.01
_SPREAD = 1.0
_REACH = 5.0  # spreads of a signal; further out the curve stays level, and cannot make the model run away


@dataclass(frozen=True)
class Curve:
    name: str

    @staticmethod
    def declared(parameters: Parameters, name: str, signals: int, rates: int, readings: int) -> "Curve":
        """Its effect on the rates and that on the readings are parts of their own."""
        role = Role(name, Status.OPTIONAL, spread=_SPREAD, pliable=True)
        parameters.declare(f"term.{name}.rates", np.zeros((len(_CORNERS), rates)), role)
        parameters.declare(f"term.{name}.readings", np.zeros((len(_CORNERS), readings)), role)
        parameters.declare(f"term.{name}.corners", np.zeros((2, len(_CORNERS))), replace(role, search="shape"))
        parameters.declare(
            f"term.{name}.direction", np.zeros(signals), replace(role, search="direction", spread=np.inf)
        )
        return Curve(name)

    def direction(self, params: Params) -> Any:
        return params[f"term.{self.name}.direction"]

    def sizes(self, params: Params, xp: Any = jnp) -> Any:
        """[corners, outputs]."""
        return xp.hstack([params[f"term.{self.name}.{part}"] for part in ("rates", "readings")])

    def __call__(self, params: Params, signals: Array) -> Array:
        shifts, logs = params[f"term.{self.name}.corners"]
        places, squares = _CORNERS + shifts, (_ROUNDING * jnp.exp(logs)) ** 2 + _SHARPEST**2

        # Less a chord, so that a corner which moves hardly changes the linear part.
        def corners(s: Any) -> Array:
            return jnp.sqrt((s - places) ** 2 + squares)

        s, low, high = jnp.clip(signals, -_REACH, _REACH) @ self.direction(params), corners(-1.0), corners(1.0)
        return (corners(s) - (high + low) / 2 - s * (high - low) / 2) @ self.sizes(params)

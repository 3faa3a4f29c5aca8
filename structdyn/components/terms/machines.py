"""What stands between a command and a machine's force: a dead zone, a limit and a lag. And hysteresis."""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
from jax import Array

from structdyn.data.linear import relaxed
from structdyn.data.recordings import Recordings
from structdyn.data.scales import Scales
from structdyn.data.units import Unit
from structdyn.model.algebra import magnitude
from structdyn.model.interfaces.element import Action, Element
from structdyn.model.kit import Kit, Params
from structdyn.model.unknowns import Role, Status

_FIRST_LAG = 0.5  # time scales
_SHORTEST_LAG = 0.01  # of the first; a shorter one would need ever finer steps, and is a delay
_FIRST_YIELD = 1.0  # in spreads of the position


class DeadZone(Element):
    """An input that does nothing until it passes a size, as with an amplifier's threshold or a valve's overlap."""

    name = "dead_zone"
    formula = "{u} - min(max({u}, -dead_zone), dead_zone)"
    traits = frozenset({"nonsmooth"})

    def build(self, kit: Kit, role: Role) -> Action:
        weights = kit.declare("term.dead_zone", np.zeros(kit.setup.inputs), replace(role, nonnegative=True))

        def inputs(params: Params, u: Array, z: Array) -> Array:
            width = kit.scales.u * magnitude(weights(params))
            return jnp.where(jnp.abs(u) >= width, u - jnp.sign(u) * width, 0.0)

        return Action(lambda params: {self.name: kit.scales.u * weights(params)}, inputs)

    def units(self, own: Unit, force: Unit, time: Unit) -> dict[str, Unit]:
        return {self.name: own}


class Saturation(Element):
    """An input that acts only up to a limit, as with an amplifier's supply."""

    name = "saturation"
    formula = "min(max({u}, -saturation), saturation)"
    traits = frozenset({"nonsmooth"})

    def build(self, kit: Kit, role: Role) -> Action:
        largest = kit.constant("term.saturation.largest", lambda examples: examples.largest_inputs)
        # A weight is the share of the largest input that is cut off.
        first = np.full(kit.setup.inputs, 0.1 * (role.status is Status.REQUIRED))
        weights = kit.declare("term.saturation", first, replace(role, nonnegative=True, search="limit"))

        def limits(params: Params) -> np.ndarray:
            return largest * (1 - weights(params))

        def inputs(params: Params, u: Array, z: Array) -> Array:
            return jnp.where((weights(params) > 0) & (jnp.abs(u) > limits(params)), jnp.sign(u) * limits(params), u)

        return Action(lambda params: {self.name: limits(params) * (weights(params) > 0)}, inputs)

    def units(self, own: Unit, force: Unit, time: Unit) -> dict[str, Unit]:
        return {self.name: own}


class Lag(Element):
    """An actuator whose force follows its input with a time constant, as a coil's current does."""

    name = "lag"
    formula, state, rate = "{z}", "lagged", "({u} - {z})/lag"

    def build(self, kit: Kit, role: Role) -> Action:
        logs = kit.declare("term.lag", np.zeros(kit.setup.inputs), role)
        acts = kit.declare("term.lag.acts", np.array(1.0), replace(role, status=Status.HELD))

        def times(params: Params) -> Array:
            xp = np if isinstance(logs(params), np.ndarray) else jnp
            return _FIRST_LAG * kit.scales.time * (xp.exp(logs(params)) + _SHORTEST_LAG)  # type: ignore[return-value]

        return Action(
            lambda params: {self.name: times(params)},
            inputs=lambda params, u, z: u + acts(params) * (z - u),
            rates=lambda params, v, u, z: (u - z) / times(params),
        )

    def units(self, own: Unit, force: Unit, time: Unit) -> dict[str, Unit]:
        return {self.name: time}

    def guess(self, recordings: Recordings, v: np.ndarray, scales: Scales) -> np.ndarray:
        return relaxed(recordings.t, recordings.inputs, 1 / (_FIRST_LAG * scales.time))


class Hysteresis(Element):
    """A spring that slips as it is stretched, by the law of Bouc and Wen. With a shape of zero it is Dahl's."""

    name = "hysteresis"
    formula, state = "hysteresis*{z}", "slipping"
    rate = "{v} - hysteresis_yield*abs({v})*{z} - hysteresis_shape*{v}*abs({z})"
    on_inputs = False

    def build(self, kit: Kit, role: Role) -> Action:
        n, scales = kit.setup.n, kit.scales
        # Its energy is not counted as stored, so what it gives back comes as if from outside.
        sizes = kit.declare("term.hysteresis", np.zeros(n), replace(role, nonnegative=True, supplies=True))
        slips = kit.declare("term.hysteresis.yield", np.full(n, _FIRST_YIELD), replace(role, nonnegative=True))
        shapes = kit.declare("term.hysteresis.shape", np.zeros(n), role)

        def constants(params: Params) -> dict[str, Array]:
            return {
                "hysteresis": scales.force / scales.q * sizes(params),
                "hysteresis_yield": slips(params) / scales.q,
                "hysteresis_shape": shapes(params) / scales.q,
            }

        def rates(params: Params, v: Array, u: Array, z: Array) -> Array:
            return v - (slips(params) * jnp.abs(v) * z + shapes(params) * v * jnp.abs(z)) / scales.q

        return Action(constants, force=lambda params, z: -constants(params)["hysteresis"] * z, rates=rates)

    def units(self, own: Unit, force: Unit, time: Unit) -> dict[str, Unit]:
        return {"hysteresis": force / own, "hysteresis_yield": own**-1, "hysteresis_shape": own**-1}

    def guess(self, recordings: Recordings, v: np.ndarray, scales: Scales) -> np.ndarray:
        return relaxed(recordings.t, np.sign(v) * scales.q / _FIRST_YIELD, _FIRST_YIELD * np.abs(v) / scales.q)

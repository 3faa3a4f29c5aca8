"""A gated recurrent unit that reads the first samples, last to first, and infers the hidden start."""

from collections.abc import Callable
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from pydantic import PositiveFloat, PositiveInt

from structdyn.plugin import Encoder, Examples, History, Kit, Params

_WEAKEST_DIRECTION = 1e-5


class Gru(nn.Module):
    """The minimal gated unit: one gate. [rows, inputs] -> [width]."""

    width: int

    @nn.compact
    def __call__(self, rows: Array) -> Array:
        drives = nn.Dense(2 * self.width)(rows)
        feedback = self.param("feedback", nn.initializers.normal(self.width**-0.5), (self.width, 2 * self.width))

        def read(state: Array, drive: Array) -> tuple[Array, None]:
            gate, candidate = jnp.split(drive + state @ feedback, 2)
            return state + nn.sigmoid(gate) * (jnp.tanh(candidate) - state), None

        # Backwards, so that the samples nearest to the start are the freshest in its memory.
        return jax.lax.scan(read, jnp.zeros(self.width, drives.dtype), drives, reverse=True)[0]


class Recurrent(Encoder):
    """A recurrent network infers the hidden start; its size does not grow with the history's length."""

    name = "recurrent"

    samples: PositiveInt = 20
    lags: PositiveInt = 2  # each step also sees this many later samples, and so rates of change
    width: PositiveInt = 4
    rate: PositiveFloat = 3e-3  # under Adam

    def __post_init__(self) -> None:
        if self.samples <= self.lags:
            raise ValueError("encoder.samples must be more than encoder.lags.")

    def rows(self) -> int:
        return self.samples

    def learning_rate(self) -> float:
        return self.rate

    def build(self, kit: Kit, history: History) -> Callable[[Params, Array], Array]:
        outputs = 2 * kit.setup.n
        rank = outputs + history.inputs * (self.lags + 1)  # the directions that the state and the inputs span
        basis = kit.constant("recurrent.whitening", lambda examples: self._whitening(examples, rank))
        width = basis.shape[1]
        memory = kit.module("recurrent.network", Gru(self.width), (len(self._lagged(np.zeros(history.shape))), width))
        readout = kit.readout("recurrent.readout", memory.width, outputs)
        linear = kit.parameter("recurrent.linear", np.zeros((1 + width, outputs)))

        def encode(params: Params, samples: Array) -> Array:
            steps = basis[0] + self._lagged(samples) @ basis[1:]
            return readout(params, memory(params, steps)) + linear(params)[0] + steps[0] @ linear(params)[1:]

        return encode

    def _lagged(self, samples: Any) -> Any:
        """[..., samples, channels] -> [..., steps, (lags + 1) × channels]."""
        # Spread over half of the history, since next neighbours hardly differ.
        offsets = np.arange(self.lags + 1) * max(1, self.samples // (2 * self.lags))
        rows = np.arange(self.samples - offsets[-1])[:, None] + offsets
        return samples[..., rows, :].reshape(*samples.shape[:-2], len(rows), -1)

    def _whitening(self, examples: Examples, rank: int) -> np.ndarray:
        """An affine map, offset first, that magnifies the small differences in which the hidden state shows."""
        steps = np.concatenate(self._lagged(examples.histories))
        mean = steps.mean(axis=0)
        _, strengths, directions = np.linalg.svd((steps - mean) / len(steps) ** 0.5, full_matrices=False)
        strengths = strengths[strengths > _WEAKEST_DIRECTION * strengths[0]]
        # Directions beyond the rank are nonlinear remainders, whose outliers must not be magnified.
        basis = directions[: len(strengths)].T / np.maximum(strengths, strengths[:rank][-1])
        return np.vstack([-mean @ basis, basis])

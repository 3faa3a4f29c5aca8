"""A network that infers the hidden part of the first state from the first samples."""

from collections.abc import Callable
from typing import Annotated

import jax.numpy as jnp
import numpy as np
from jax import Array
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from structdyn.model.interfaces.encoder import Encoder, History
from structdyn.model.kit import Examples, Kit, Params

_WEAKEST_DIRECTION = 1e-6


class MlpEncoder(Encoder):
    """A network infers the hidden start from the first samples, and trains with the dynamics."""

    name = "mlp"

    samples: Annotated[int, Field(ge=2)] = 20
    width: PositiveInt = 8
    depth: PositiveInt = 1
    rate: PositiveFloat = 3e-3  # under Adam
    positive: bool = False  # whether inferred positions are pushed above zero
    positive_weight: NonNegativeFloat = 1e-3

    def rows(self) -> int:
        return self.samples

    def learning_rate(self) -> float:
        return self.rate

    def build(self, kit: Kit, history: History) -> Callable[[Params, Array], Array]:
        from structdyn.components.networks.modules import Perceptron

        size, outputs = int(np.prod(history.shape)), 2 * kit.setup.n
        basis = np.eye(size + 1)[:, 1:]
        if kit.options.standardise:
            basis = kit.constant("encoder.whitening", lambda examples: _whitening(examples, 2 * outputs))
        width = basis.shape[1]
        hidden = kit.module("encoder.network", Perceptron(self.width, self.depth), (width,))
        readout = kit.readout("encoder.readout", hidden.width, outputs)
        skipped = width * kit.options.polynomial
        linear = kit.parameter("encoder.linear", np.zeros((1 + skipped, outputs)))

        def encode(params: Params, samples: Array) -> Array:
            z = basis[0] + samples.reshape(-1) @ basis[1:]
            return readout(params, hidden(params, z)) + linear(params)[0] + z[:skipped] @ linear(params)[1:]

        return encode

    def penalties(self, reading: Array, inferred: np.ndarray) -> Array:
        positions = np.flatnonzero(inferred[: len(inferred) // 2] & self.positive)
        return self.positive_weight**0.5 * jnp.minimum(reading[positions], 0.0)


def _whitening(examples: Examples, most: int) -> np.ndarray:
    """An affine map, offset first, onto the histories' main directions at unit variance.

    Neighbouring samples are nearly equal, and the hidden state is in their small differences.
    """
    flat = examples.histories.reshape(len(examples.histories), -1)
    mean = flat.mean(axis=0)
    _, strengths, directions = np.linalg.svd((flat - mean) / len(flat) ** 0.5, full_matrices=False)
    kept = max(1, min(most, int(np.sum(strengths > _WEAKEST_DIRECTION * strengths[0]))))
    basis = directions[:kept].T / np.maximum(strengths[:kept], _WEAKEST_DIRECTION)
    return np.vstack([-mean @ basis, basis])

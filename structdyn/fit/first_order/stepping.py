"""A model's motion for first-order recipes: plain JAX that can be differentiated in reverse."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from structdyn.engines.precision import cast, in_float32
from structdyn.engines.tableau import STAGES, B, C, cubic_at
from structdyn.engines.xla.steps import stages
from structdyn.fit.shooting.kernels import Kernels
from structdyn.model.kit import Params


class Steps(NamedTuple):
    """Arrays [steps, ...]."""

    length: Any
    signals: Any  # [steps, 4, any] the drive, as cubics in the fraction of the step

    def drive(self, fraction: Any) -> Array:
        """Of one step."""
        return cubic_at(self.signals, fraction)


class Stepper:
    def __init__(self, kernels: Kernels) -> None:
        self.kernels, self.dtype = kernels, np.float64 if kernels.double else np.float32
        self.rates, self.channels = map(self._typed, (kernels.rates_of, kernels.channels_of))

    def along(self, params: Params, y: Array, steps: Steps, substeps: int) -> Array:
        """The states after each of `steps`, which is crossed in `substeps` equal parts."""

        def rates(y: Array, drive: Array) -> Array:
            return jnp.concatenate(self.rates(params, y, drive))

        def advance(y: Array, step: Steps) -> tuple[Array, Array]:
            def part(y: Array, index: Array) -> tuple[Array, None]:
                drives = step.drive((index + C[:STAGES, None].astype(self.dtype)) / substeps)
                return y + h * (B.astype(self.dtype) @ stages(rates, y, h, drives)[1]), None

            h = step.length / substeps
            y, _ = jax.lax.scan(part, y, jnp.arange(substeps, dtype=self.dtype))
            return y, y

        return jax.lax.scan(advance, *cast((y, steps), self.dtype))[1]

    def _typed(self, function: Any) -> Any:
        kernels, packing = self.kernels, self.kernels.model.packing
        example = (
            packing.unpack(np.zeros(packing.size)),
            np.zeros(kernels.size),
            np.zeros(kernels.signals + kernels.owns),
        )
        return function if kernels.double else in_float32(function, *example)

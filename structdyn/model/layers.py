"""A Flax module as weights of a model."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from structdyn.engines.xla.compiled import Compiled
from structdyn.model.packing import Params


class Layers:
    """A Flax module bound to its entry in `params`."""

    def __init__(self, name: str, module: Any, shape: tuple[int, ...]) -> None:
        self._name, self._module, self._shape = name, module, shape
        output, self.layout = jax.eval_shape(lambda: module.init_with_output(_key(0), jnp.zeros(shape)))
        self.width = output.shape[-1]
        self._init = Compiled(lambda seed: module.init(_key(seed), jnp.zeros(shape)), load="light")

    def prepare(self) -> None:
        """Starts to compile `initialise` in the background."""
        self._init.prepare(np.uint32(0))

    def initialise(self, rng: np.random.Generator) -> Any:
        return self._init(np.uint32(rng.integers(2**32)))

    def __call__(self, params: Params, x: Array) -> Array:
        return self._module.apply(params[self._name], x)


def _key(seed: Any) -> Array:
    # The default generator takes seconds to compile.
    return jax.random.key(seed, impl="unsafe_rbg")

"""The engine that a run's `engine` key stands for."""

import jax

from structdyn.engines.pointwise import Engine
from structdyn.engines.xla.pointwise import XlaPointwise


def engine_named(name: str) -> Engine:
    if name == "xla" or (name == "auto" and jax.default_backend() != "cpu"):
        return XlaPointwise
    from structdyn.engines.native.pointwise import NativePointwise

    return NativePointwise

"""The engine that a run's `engine` key stands for."""

import jax

from structdyn.engines.pointwise import Engine
from structdyn.engines.xla.pointwise import XlaPointwise


def engine_named(name: str, ensemble: bool = False) -> Engine:
    """`ensemble` says that several networks are trained from the start, which repays XLA's compiling even on a CPU."""
    if name == "xla" or (name == "auto" and (ensemble or jax.default_backend() != "cpu")):
        return XlaPointwise
    from structdyn.engines.native.pointwise import NativePointwise

    return NativePointwise

"""Learn a whole system's dynamics from recordings of a part of it.

The public interface is what this module, `structdyn.plugin` and `structdyn.testing` export.
"""

import importlib
from typing import TYPE_CHECKING, Any

from structdyn.errors import InputError, StructdynError, StructdynWarning

if TYPE_CHECKING:
    from structdyn.api import derive, discover, resume, run
    from structdyn.core.registry.catalog import register
    from structdyn.running.model import Model, load

__all__ = [
    "InputError",
    "Model",
    "StructdynError",
    "StructdynWarning",
    "derive",
    "discover",
    "load",
    "register",
    "resume",
    "run",
]

# Imported on first use, so that `structdyn --help` does not wait for JAX.
_HOMES = {
    "run": "api",
    "derive": "api",
    "discover": "api",
    "resume": "api",
    "load": "running.model",
    "Model": "running.model",
    "register": "core.registry.catalog",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("structdyn")
    if name not in _HOMES:
        raise AttributeError(f"module 'structdyn' has no attribute {name!r}")
    return getattr(importlib.import_module(f"structdyn.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__

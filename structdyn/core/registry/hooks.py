"""The hooks that a plugin implements. They only ever grow by addition."""

from collections.abc import Iterable

import pluggy

from structdyn.core.registry.component import Component

PROJECT = "structdyn"
# A plugin states the interface that it was written for as `STRUCTDYN_API` in its module.
API_VERSION = 1

hookspec = pluggy.HookspecMarker(PROJECT)
hookimpl = pluggy.HookimplMarker(PROJECT)


@hookspec
def structdyn_components() -> Iterable[type[Component]]:  # type: ignore[empty-body]
    """The component classes that the plugin provides."""

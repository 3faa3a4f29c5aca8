"""Turns JAX's complaint about a plugin's code into an error that names the plugin."""

import contextlib
import traceback
from collections.abc import Iterator

import jax

from structdyn.core.registry import hooks
from structdyn.core.registry.catalog import LOCAL, Entry, catalog
from structdyn.errors import InputError


def fault_of(entry: Entry, error: Exception) -> str:
    owner = "that was registered by hand" if entry.provider == LOCAL else f"of the plugin {entry.provider}"
    name, kind = entry.component.name, type(error).__name__
    return (
        f"The {entry.component.group} {name} {owner} treats JAX's arrays as plain numbers ({kind}). Its code must use "
        "jax.numpy in place of numpy and math, and jax.numpy.where in place of `if`."
    )


@contextlib.contextmanager
def blaming_plugins() -> Iterator[None]:
    try:
        yield
    except jax.errors.JAXTypeError as error:
        others = [entry for entry in catalog().entries if entry.provider != hooks.PROJECT]
        for frame, _ in reversed(list(traceback.walk_tb(error.__traceback__))):
            # A closure's name begins with that of the class whose method made it.
            place = frame.f_globals.get("__name__"), frame.f_code.co_qualname
            for entry in others:
                own = [kind for kind in entry.component.__mro__ if kind.__module__.partition(".")[0] != hooks.PROJECT]
                if any(place[0] == kind.__module__ and place[1].startswith(f"{kind.__qualname__}.") for kind in own):
                    raise InputError(fault_of(entry, error)) from error
        raise

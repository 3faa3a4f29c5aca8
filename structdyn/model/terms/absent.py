"""Lets a run open without a plugin whose term it was offered and did not keep."""

from typing import Any

from jax import Array

from structdyn.core.registry.catalog import ABSENT, catalog
from structdyn.model.interfaces.term import Term


def term_called(full_name: str) -> Any:
    """The term `provider:name`. An absent one has no force, and keeps the place of its weights."""
    provider, _, name = full_name.rpartition(":")
    if provider != ABSENT:
        return catalog().find("term", full_name).component()
    return type("Absent", (Term,), {"name": name, "resistance": _no_force})()


def _no_force(self: Term, x: Array, v: Array) -> Array:
    return 0 * v

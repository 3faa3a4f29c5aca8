"""Picks the checks for a component, and runs them."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax

from structdyn.core.config.request import single
from structdyn.core.registry.catalog import Entry, catalog, register
from structdyn.core.registry.component import Component
from structdyn.errors import InputError, nearest
from structdyn.model.interfaces.element import Element
from structdyn.testing import functions, models, storage, systems, terms, traits
from structdyn.testing.subject import Subject
from structdyn.testing.verdict import ConformanceError

Checks = dict[str, Callable[[Subject], None]]

# In order: each may take for granted what those before it have shown.
_OF_MODEL_PARTS: Checks = {
    "options": storage.options,
    "shapes": models.shapes,
    "jit": models.transforms,
    "gradients": models.gradients,
    "finite": models.finite,
    "traits": traits.declared,
    "conservation": models.conservation,
    "reload": storage.reload,
}
_OF_OTHERS: dict[str, Checks] = {
    "system": {
        "options": storage.options,
        "shapes": systems.shapes,
        "sampler": systems.sampler,
        "jit": systems.transforms,
        "gradients": systems.gradients,
        "traits": traits.declared,
        "energy": systems.energy_balance,
        "momentum": systems.momentum,
    },
    "term": {
        "options": terms.options,
        "shapes": terms.shapes,
        "jit": models.transforms,
        "gradients": models.gradients,
        "finite": models.finite,
        "formula": terms.formula,
        "smooth": terms.smooth,
        "traits": traits.declared,
        "conservation": models.conservation,
        "reload": storage.reload,
    },
    "function": {"options": terms.options, "formula": functions.formula, "traits": traits.declared},
    "recipe": {"options": storage.options, "traits": traits.declared, "trainer": storage.trainer},
}


def check(component: Component | type[Component], overrides: Sequence[str] = (), *, only: str | None = None) -> None:
    """Raises `ConformanceError` at the first check that a class, or an instance with its options, fails.

    The rest of the model is found among the registered components. `overrides` choose instead, as on the
    command line: `["coords=angle"]`. `only` names a single check to run.
    """
    with _listed(component if isinstance(component, type) else type(component)) as entry, jax.enable_x64(True):
        group, name = entry.component.group, entry.component.name
        checks = _OF_OTHERS.get(group, _OF_MODEL_PARTS)
        if issubclass(entry.component, Element):  # the others need a force between two sites
            checks = {"options": terms.options}
        if only is not None and only not in checks:
            raise InputError(f"There is no check {only!r} of {group}={name}. {nearest(only, checks)}")
        subject = Subject(entry, None if isinstance(component, type) else component, single(overrides))
        for title in [only] if only else checks:
            try:
                checks[title](subject)
            except Exception as error:
                cause = str(error) if isinstance(error, ConformanceError) else f"{type(error).__name__}: {error}"
                raise ConformanceError(f"{group}={name} fails the check {title!r}{subject.context}: {cause}") from error


def provided_by(package: str) -> list[Any]:
    """The component classes of an installed plugin. Raises if it is absent or did not load."""
    return [entry.component for entry in catalog().provided_by(package)]


@contextlib.contextmanager
def _listed(component: type[Component]) -> Iterator[Entry]:
    """A run folder finds its components in the catalogue, so an unlisted one is there for the while."""
    entries = catalog().entries
    before = list(entries)
    try:
        if not any(entry.component is component for entry in entries):
            register(component)
        yield next(entry for entry in entries if entry.component is component)
    finally:
        entries[:] = before

"""Which of the installed terms a run is offered."""

from collections.abc import Iterable

import jax
import numpy as np

from structdyn.core.registry import hooks
from structdyn.core.registry.blame import fault_of
from structdyn.core.registry.catalog import Entry, catalog
from structdyn.core.registry.component import Component
from structdyn.errors import InputError, remark
from structdyn.model.interfaces.element import Element


def listed_terms(key: str | list[str] | None) -> list[str]:
    """The names that `model.terms` forces."""
    return [name for name in key if name != "auto"] if isinstance(key, list) else []


def listed_elements(key: str | list[str] | None) -> list[Element]:
    return in_order_of_action(entry.component() for entry in named_terms(listed_terms(key)))


def in_order_of_action(terms: Iterable[Component]) -> list[Element]:
    """The elements among them, as they reshape an input: one with a state comes last."""
    return sorted((term for term in terms if isinstance(term, Element)), key=lambda element: bool(element.state))


def all_terms() -> list[Entry]:
    """Of two with one name, the built-in or else the first. A plugin's broken term must not break other runs."""
    entries: dict[str, Entry] = {}
    for entry in catalog().group("term"):
        if fault := _fault(entry):
            remark(f"{fault} This run does without that term.")
        else:
            entries.setdefault(entry.component.name, entry)
    return list(entries.values())


def named_terms(names: list[str]) -> list[Entry]:
    entries = [catalog().find("term", name) for name in dict.fromkeys(names)]
    for fault in filter(None, map(_fault, entries)):
        raise InputError(fault)
    return entries


def _fault(entry: Entry) -> str | None:
    if entry.provider == hooks.PROJECT:
        return None
    try:
        term, sites = entry.component(), np.zeros(2)
        jax.eval_shape(lambda x, v: (term.energy(x), term.resistance(x, v)), sites, sites)  # type: ignore[attr-defined]
    except jax.errors.JAXTypeError as error:
        return fault_of(entry, error)
    except Exception:  # it may need a model's own sites
        pass
    return None

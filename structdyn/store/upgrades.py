"""Turns what earlier formats stored into today's terms.

1  Its built-in components had another `Form`, its runs chose no parts, and its trainer was another.
2  It named some things otherwise, and its formulas knew a column only by its whole name.
"""

from dataclasses import fields, replace
from typing import Any

from structdyn.model.blueprint import Form

_FIRST_FORM = Form(*[False] * len(fields(Form)))
_SECOND_FORM = replace(
    _FIRST_FORM,
    tame_polynomials=True,
    rounded_distances=True,
    sparse_friction=True,
    offers_parts=True,
    checks_momenta=True,
)
_RENAMED = {"rung": "level", "say": "ensemble_weight", "says": "ensemble_weights"}


def form_of(stored: dict[str, Any], first_unless_said: bool) -> Form:
    """From a manifest or a blueprint. A run that format 1 began keeps its form when it is finished in a later one."""
    if "form" in stored:
        return replace(_FIRST_FORM, **stored["form"])  # it lacks what came after it
    return _FIRST_FORM if stored.get("edition", 1 if first_unless_said else 2) == 1 else _SECOND_FORM


def renamed(stored: Any) -> Any:
    if not isinstance(stored, dict):
        return stored
    return {_RENAMED.get(name, name): renamed(value) for name, value in stored.items()}


def seed_state(stored: dict[str, Any]) -> dict[str, Any]:
    """Of format 1's trainer only the best weights carry over, so its progress is left out."""
    progress = renamed(stored["values"]) if stored.get("format", 1) > 1 else {}
    return stored | {"values": progress}

"""The `law.*` keys: the user's own formulas, as text."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any

from pydantic import BeforeValidator

# The sections whose keys are the user's names, which may hold dots and blanks.
BY_NAME = ("force", "rate", "start", "known", "guess", "sensors", "bounds", "prior")


def _entries(value: Any) -> Any:
    """`law.force.x=null` removes what a preset gave."""
    if value is not None and not isinstance(value, Mapping):
        raise ValueError("it needs a name after the key, as in law.force.x=-b*x_dot or law.known.g=9.81")
    return {name: item for name, item in (value or {}).items() if item is not None}


def _texts(value: Any) -> Any:
    """A number is a formula too."""
    return {name: str(item) if type(item) in (int, float) else item for name, item in _entries(value).items()}


def _bounds(value: Any) -> Any:
    for name, pair in (entries := _entries(value)).items():
        if not isinstance(pair, list | tuple) or len(pair) != 2:
            raise ValueError(f"each needs two values, as in 'law.bounds.{name}=[0,null]'")
    return entries


def _priors(value: Any) -> Any:
    for name, pair in (entries := _entries(value)).items():
        if not isinstance(pair, list | tuple) or len(pair) != 2:
            raise ValueError(f"each needs a value and its error, as in 'law.prior.{name}=[9.81,0.02]'")
    return entries


Formulas = Annotated[dict[str, str], BeforeValidator(_texts)]
Values = Annotated[dict[str, float], BeforeValidator(_entries)]


@dataclass(frozen=True)
class LawKeys:
    potential: str | None = None
    kinetic: str | None = None
    pair: str | None = None
    force: Formulas = field(default_factory=dict)
    rate: Formulas = field(default_factory=dict)
    start: Formulas = field(default_factory=dict)
    known: Values = field(default_factory=dict)
    guess: Values = field(default_factory=dict)
    residual: bool = False
    sensors: Formulas = field(default_factory=dict)
    bounds: Annotated[dict[str, list[float | None]], BeforeValidator(_bounds)] = field(default_factory=dict)
    prior: Annotated[dict[str, list[float]], BeforeValidator(_priors)] = field(default_factory=dict)
    each: list[str] = field(default_factory=list)  # constants that each recording has for itself

    @property
    def given(self) -> bool:
        """Whether anything but `residual` is set."""
        return self != LawKeys(residual=self.residual)

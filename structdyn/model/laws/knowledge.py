"""What the user knows of a law's constants besides the formulas: bounds, priors, and which differ by recording."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np

from structdyn.core.config.law import LawKeys
from structdyn.errors import InputError, nearest
from structdyn.model.unknowns import Role

_UNBOUNDED = (-math.inf, math.inf)


@dataclass(frozen=True)
class Knowledge:
    """By name. Masses can have bounds and priors too."""

    bounds: dict[str, tuple[float, float]] = field(default_factory=dict)
    priors: dict[str, tuple[float, float]] = field(default_factory=dict)  # a value and its error
    each: tuple[str, ...] = ()
    conditions: tuple[str, ...] = ()  # constants whose value each recording states

    @property
    def by_recording(self) -> tuple[str, ...]:
        return self.each + self.conditions

    def bounds_of(self, name: str) -> tuple[float, float]:
        return self.bounds.get(name, _UNBOUNDED)

    def error_of(self, name: str) -> float:
        return self.priors[name][1] if name in self.priors else math.inf

    def role_of_masses(self, rough: np.ndarray, fitted: np.ndarray) -> Role:
        """For the logarithms of the `fitted` masses over their `rough` values, which are any prior's."""
        names = np.array([f"m{body}" for body in range(len(rough))])
        for name in (name for name in names[~fitted] if name in self.bounds or name in self.priors):
            raise InputError(
                f"{name} is given or is the unit of mass, so it takes no bounds or prior. Leave those out."
            )
        if not any(name in self.bounds or name in self.priors for name in names):
            return Role()
        with np.errstate(divide="ignore"):
            bounds = np.log(np.transpose([self.bounds_of(name) for name in names]).clip(0) / rough)[:, fitted]
        spread = np.array([self.error_of(name) for name in names]) / rough
        return Role(bounds=tuple(zip(*bounds)), spread=tuple(spread[fitted]))


def read_knowledge(
    keys: LawKeys, constants: Sequence[str], masses: Collection[str], conditions: Sequence[str]
) -> Knowledge:
    """`constants` are those that the formulas leave open, and `masses` those that could be fitted."""
    for name in conditions:
        if name in keys.known or name in keys.guess:
            raise InputError(f"{name} is in data.conditions, so it takes no law.known or law.guess. Leave one out.")
        if name not in constants:
            raise InputError(f"No formula holds {name}, which data.conditions lists. Use it, or leave it out.")
    free = [name for name in constants if name not in conditions]
    for section, names in (("bounds.", keys.bounds), ("prior.", keys.prior), ("each: ", keys.each)):
        for name in names:
            if name in keys.known or name in conditions:
                raise InputError(f"law.{section}{name}: {name} is given, and so is not fitted. Leave one key out.")
            if name in masses and names is keys.each:
                raise InputError(f"law.each: {name} is a mass. Divide the forces by a constant of your own instead.")
            if name not in free and name not in masses:
                choices = nearest(name, [*free, *masses])
                raise InputError(f"law.{section}{name}: the law has no constant {name} to fit. {choices}")
    bounds = {
        name: (-math.inf if low is None else low, math.inf if high is None else high)
        for name, (low, high) in keys.bounds.items()
    }
    for name, (value, error) in keys.prior.items():
        if error <= 0:
            raise InputError(f"law.prior.{name} needs an error above 0. For an exact value, use law.known.{name}.")
        if name in masses and value <= 0:
            raise InputError(f"law.prior.{name}: a mass must be greater than 0.")
    for name, (low, high) in bounds.items():
        _check_bounds(name, max(low, 0.0) if name in masses else low, high, keys)
    priors = {name: (value, error) for name, (value, error) in keys.prior.items()}
    return Knowledge(bounds, priors, tuple(dict.fromkeys(keys.each)), tuple(conditions))


def _check_bounds(name: str, low: float, high: float, keys: LawKeys) -> None:
    if low >= high:
        raise InputError(
            f"law.bounds.{name}: the lower bound, {low:g}, is not below the upper, {high:g}. Correct them, or fix the "
            f"constant with law.known.{name}."
        )
    for section, value in (("guess", keys.guess.get(name)), ("prior", keys.prior.get(name, [None])[0])):
        if value is not None and not low <= value <= high:
            raise InputError(
                f"law.{section}.{name}, {value:g}, lies outside law.bounds.{name}, {low:g} to {high:g}. Change one."
            )

"""What every registry member has in common."""

import abc
import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar, dataclass_transform


@dataclasses.dataclass(frozen=True)
class Setup:
    """What is known of a model before it is built, and all that a component may base a refusal on."""

    bodies: int
    dim: int
    inputs: int = 0
    masses: tuple[float, ...] | None = None  # None where they must be learned
    traits: frozenset[str] = frozenset()  # of all the chosen components together
    # Masses over the mean of those in training; None unless the training masses were given and differed.
    relative_masses: tuple[float, ...] | None = None

    @property
    def n(self) -> int:
        """The number of coordinates."""
        return self.bodies * self.dim


@dataclass_transform(kw_only_default=True)
class Component(abc.ABC):
    """A named choice in a group. Annotated class attributes are its options, as in a dataclass.

    The first line of the docstring is the summary that `structdyn list` shows.
    """

    group: ClassVar[str]
    name: ClassVar[str]
    # Components never name each other. They declare properties here, and look for them in `Setup.traits`.
    traits: ClassVar[frozenset[str]] = frozenset()

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        summary = cls.__dict__.get("__doc__") or ""
        dataclasses.dataclass(cls, kw_only=True)
        cls.__doc__ = summary  # dataclass would put the signature there

    def refuse(self, setup: Setup) -> str | None:
        """Why this component makes no sense in `setup`, and what to change; None if it does."""
        return None

    def defaults(self) -> Mapping[str, Any]:
        """Other keys' defaults, by dotted name. Asked of the system and of the recipe."""
        return {}

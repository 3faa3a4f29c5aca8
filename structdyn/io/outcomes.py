"""What reading a run's data can end in. Nothing here needs pandas."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass, field

from structdyn.core.config.data import Data
from structdyn.core.config.words import changed, words
from structdyn.data.annotations import Annotations
from structdyn.data.recordings import Recordings
from structdyn.errors import InputError


@dataclass(frozen=True)
class Arc:
    """Two columns that swing along a circle, as a filmed pendulum's x and y do."""

    across: str
    up: str
    radius: float
    hangs: bool  # whether `up` is below the pivot's at rest; a picture's rows count downwards

    @property
    def note(self) -> str:
        return f"Took {self.across!r} and {self.up!r}, which lie on a circle, for a pendulum's bob at the angle q0."


@dataclass(frozen=True)
class Measured:
    recordings: Recordings
    notes: list[str]  # all that was skipped or reinterpreted
    files: list[str]  # absolute paths
    data: Data  # with the defaults filled in
    names: tuple[str, ...] = ()  # of all the first table's columns, used or not
    assumed: tuple[str, ...] = ()  # sentences on the columns that no key named
    arc: Arc | None = None
    annotations: Annotations = field(default_factory=Annotations)

    def fingerprint(self) -> str:
        stated = [own for own in (self.annotations.conditions, self.annotations.sigmas) if own is not None]
        return self.recordings.fingerprint(*stated)


@dataclass(frozen=True)
class Meaning:
    data: Data
    assumed: list[str] = field(default_factory=list)  # in sentences
    condition: str = ""  # under which it is the right one, if it has rivals
    lacks: str = ""  # the key that only the user can give
    arc: Arc | None = None


class Ambiguous(InputError):
    """The columns could mean several things. Whoever knows the whole command can show one for each."""

    def __init__(self, source: str, meanings: Sequence[Meaning]) -> None:
        self.source, self.meanings = source, meanings
        super().__init__(self.showing([shlex.join(words({"data": changed(own.data)})) for own in meanings]))

    def showing(self, commands: Sequence[str]) -> str:
        options = (f"\n  If {own.condition}:\n    {command}" for own, command in zip(self.meanings, commands))
        return f"{self.source}: the columns could mean more than one thing. Choose a command.{''.join(options)}"

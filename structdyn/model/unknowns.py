"""What a model declares about its weights. It is all that the trainer knows of them.

Weights are grouped into *parts*, which stay or go as a whole. A part that has gone has weights of zero.
"""

import enum
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

CORE, NETWORK, PROBE_BASIS = "core", "network", "probe_basis"
OWN, CHANGING = "own_constants", "changing_constants"  # the groups of `variation`


class Status(enum.Enum):
    REQUIRED = "always fitted"
    ASSUMED = "fitted at first, and dropped if the data do not need it"
    OPTIONAL = "fitted if the data ask for it"
    FLEXIBLE = "a network: it starts from random weights, so only training it shows what it can do"
    FORBIDDEN = "never kept, but a doubt says so if the data ask for it"
    PROBE_BASIS = "never kept; it shows cheaply whether a network is worth a trial"
    HELD = "set, not fitted"


@dataclass(frozen=True)
class Role:
    """What an array of weights is for."""

    group: str = CORE  # the name that users know it by, such as a term's
    status: Status = Status.REQUIRED
    # Each recording has a copy of its own of the weights in the block `recording`.
    block: Literal["dynamics", "sensors", "recording", "encoder"] = "dynamics"
    entrywise: int = 0  # if not zero, every so many entries are a part of their own
    unused: tuple[int, ...] = ()  # which of those entries stay zero
    nonnegative: bool = False
    bounds: tuple[tuple[float, float], ...] = ()  # the user's, for each entry
    spread: float | tuple[float, ...] = np.inf  # the standard deviation of its prior, or of each entry's
    varies: tuple[str, ...] = ()  # the constant that each entry is, where that might drift or differ by recording
    smooth: bool = True  # whether it counts in small motions about the equilibrium
    refines: bool = False  # whether it only reshapes a restoring force, and so means nothing for a free body
    restores: bool = False  # whether it is a linear spring
    supplies: bool = False  # whether it is a force from outside, which may bring energy in
    rubs: bool = False  # whether it is a term of friction
    weakens: bool = False  # whether it lessens friction, and so may stay only while friction as a whole takes energy
    mimics: bool = False  # whether it goes by the time or a shaft's turns, and so could learn a misfit by its place
    mimicking: tuple[int, ...] = ()  # the entries of which that holds, if not of all
    of_histories: bool = False  # whether training leaves it at zero, and a forecast fits it if its group was kept
    pliable: bool = False  # whether it can take nearly any shape, and so could also follow a disturbance
    # A weight that no gradient leads to from afar, so that the trainer tries several values of it.
    search: Literal["frequency", "direction", "shape", "delay", "limit", "grip", "switch"] | None = None
    at_rest: bool = False  # a held weight that the trainer keeps equal to the standardised equilibrium
    relative: bool = False  # each recording's is counted from the first's, since the model can shift them all

    @property
    def tunes(self) -> bool:
        """Whether it only shapes what the others of its group are the sizes of, and is fitted while those are."""
        return self.search in ("frequency", "direction", "shape")


@dataclass(frozen=True, eq=False)
class Part:
    name: str
    role: Role
    columns: np.ndarray  # its places in the vector of unknowns


class Unknowns:
    """The vector that is fitted: the model's weights, and then each recording's own."""

    def __init__(self, roles: dict[str, Role], places: dict[str, np.ndarray], recordings: int) -> None:
        self.roles, self.recordings = roles, recordings
        self.weights = sum(map(len, places.values()))
        own = [name for name, role in roles.items() if role.block == "recording"]
        self.own_weights = np.concatenate([np.zeros(0, int), *(places[name] for name in own)])
        self.own = self.weights + np.arange(recordings * len(self.own_weights)).reshape(recordings, -1)
        self.size = self.weights + self.own.size
        self.columns = places | {name: self.own[:, np.isin(self.own_weights, places[name])].ravel() for name in own}
        self.parts = self._parts()
        self._counted_from = [
            (own, shared)
            for own, part in enumerate(self.parts)
            if part.role.relative
            for shared in np.flatnonzero(self.in_group(part.role.group) & ~self.in_block("recording"))
        ]
        # A law has no zero of its own. A sensor's that drifts cannot be right all along, so it may then have one.
        self._drifts = self.in_block("sensors") & self.where(lambda role: role.mimics)
        plain = self.having(Status.OPTIONAL) & ~self.where(lambda role: role.relative or role.of_histories)
        self.with_drift = self.in_block("recording") & plain & (recordings == 1 and self._drifts.any())
        self.precision, (self.lower, self.upper) = np.zeros(self.size), np.outer([-1, 1], np.full(self.size, np.inf))
        self.nonnegative = np.zeros(self.size, bool)
        for name, role in roles.items():
            columns = self.columns[name]
            self.precision[columns], self.nonnegative[columns] = np.power(role.spread, -2.0), role.nonnegative
            if role.bounds:
                self.lower[columns], self.upper[columns] = np.transpose(role.bounds)
        self.lower[self.nonnegative] = 0.0
        # [recordings, any] what each recording is sure to have of its own. Like a start, it is eliminated.
        self.local = self.own[:, self.of_parts(self.having(Status.REQUIRED) & self.in_group(OWN))[self.own[0]]]

    def _parts(self) -> list[Part]:
        parts: dict[str, Part] = {}
        for name, role in self.roles.items():
            columns = self.columns[name]
            if role.status is Status.HELD or role.tunes or not len(columns):
                continue
            if role.relative and self.recordings > 1:
                columns = columns[len(columns) // self.recordings :]
            if role.entrywise:
                for i, own in enumerate(columns.reshape(-1, int(role.entrywise))):
                    if i not in role.unused:
                        mimics = role.mimics or i in role.mimicking
                        parts[f"{name}[{i}]"] = Part(f"{name}[{i}]", replace(role, mimics=mimics), own)
                continue
            label = NETWORK if role.status is Status.FLEXIBLE else name
            earlier = parts[label].columns if label in parts else columns[:0]
            parts[label] = Part(label, role, np.append(earlier, columns))
        return list(parts.values())

    def where(self, chosen: Callable[[Role], bool]) -> np.ndarray:
        """[parts]: True for those whose role is `chosen`."""
        return np.array([chosen(part.role) for part in self.parts], dtype=bool)

    def having(self, *statuses: Status) -> np.ndarray:
        return self.where(lambda role: role.status in statuses)

    def in_group(self, group: str) -> np.ndarray:
        return self.where(lambda role: role.group == group)

    def in_block(self, block: str) -> np.ndarray:
        return self.where(lambda role: role.block == block)

    def groups(self, kept: np.ndarray) -> list[str]:
        return list(dict.fromkeys(part.role.group for part, on in zip(self.parts, kept) if on))

    def make_sense(self, kept: np.ndarray) -> bool:
        """What a recording has of its own counts from what all share, and needs that."""
        if (kept & self.with_drift).any() and not (kept & self._drifts).any():
            return False
        return all(kept[shared] or not kept[own] for own, shared in self._counted_from)

    def of_parts(self, chosen: np.ndarray) -> np.ndarray:
        """[size]: True for the unknowns of the `chosen` parts."""
        mask = np.zeros(self.size, dtype=bool)
        for index in np.flatnonzero(chosen):
            mask[self.parts[index].columns] = True
        return mask

    def free(self, kept: np.ndarray) -> np.ndarray:
        """[size]: True for what is fitted while the parts `kept` are."""
        mask, groups = self.of_parts(kept), self.groups(kept)
        for name, role in self.roles.items():
            if role.tunes:
                mask[self.columns[name]] = role.group in groups
        return mask

    def within_bounds(self, values: np.ndarray) -> np.ndarray:
        return np.clip(values, self.lower, self.upper)

    def searched(self, kind: str) -> list[tuple[Role, np.ndarray]]:
        return [(role, self.columns[name]) for name, role in self.roles.items() if role.search == kind]

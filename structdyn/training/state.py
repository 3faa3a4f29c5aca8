"""Where one seed's training stands. It is all that a checkpoint holds, and all that resuming needs."""

import io
import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from structdyn.devices import Work
from structdyn.training.course import Windows
from structdyn.training.curriculum import Curriculum
from structdyn.training.task import Task

_WEIGHTS = 106


def first_weights(task: Task, seed: int) -> np.ndarray:
    return task.model.packing.initial(np.random.default_rng([task.plan.settings.seed, _WEIGHTS, seed]))


@dataclass
class SeedState:
    seed: int
    weights: np.ndarray  # the best so far: the model, if training ended here
    epoch: int = 0
    done: bool = False
    failure: str | None = None
    curve: list[list[float]] = field(default_factory=list)  # epoch, training loss, validation loss
    # The trainer's own: arrays, and plain values that JSON can hold.
    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    values: dict[str, Any] = field(default_factory=dict)


def to_bytes(states: Sequence[SeedState]) -> np.ndarray:
    """The states, exactly, as the bytes of an npz file that holds no pickle. Its checksums reveal damage."""
    arrays = {f"{i}/{key}": a for i, s in enumerate(states) for key, a in {"": s.weights, **s.arrays}.items()}
    rest = [{k: v for k, v in vars(state).items() if k not in ("weights", "arrays")} for state in states]
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, rest=np.frombuffer(json.dumps(rest).encode(), np.uint8), **arrays)
    return np.frombuffer(buffer.getvalue(), np.uint8)


def from_bytes(data: np.ndarray) -> list[SeedState]:
    states = []
    with np.load(io.BytesIO(data.tobytes()), allow_pickle=False) as stored:
        for i, rest in enumerate(json.loads(stored["rest"].tobytes())):
            arrays = {key.partition("/")[2]: stored[key] for key in stored if key.startswith(f"{i}/")}
            states.append(SeedState(weights=arrays.pop(""), arrays=arrays, **rest))
    return states


@dataclass(frozen=True)
class Fit:
    """What a finished seed tells those who use and judge the model."""

    validated: np.ndarray  # weights that were fitted without the held-out data
    validation_loss: float
    training_loss: float
    horizon: float  # the length of the windows in the end
    substeps: int  # for each of the course's steps
    emphasis: np.ndarray  # [2n] the weight of each channel
    uses_network: bool
    windows: Windows  # some that the final weights were fitted on,
    starts: np.ndarray  # and their standardised first readings


class Trainer(Protocol):
    curriculum: Curriculum

    def prepare(self) -> None:
        """Starts to compile in the background."""

    def start(self, seed: int) -> SeedState: ...

    def advance(self, state: SeedState) -> Work[SeedState]:
        """A few seconds of work at most. It depends on `state` alone, and does not change it."""
        ...

    def fit(self, state: SeedState) -> Fit: ...

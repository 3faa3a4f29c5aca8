"""Where one seed's training stands. It is all that a checkpoint holds, and all that resuming needs."""

import dataclasses
import io
import json
import typing
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

import numpy as np

if TYPE_CHECKING:
    from structdyn.fit.estimate import Estimate
    from structdyn.fit.problem import Problem
    from structdyn.fit.task import Task

T = TypeVar("T")
_FORMAT = {"format": 3}


@dataclass
class SeedState:
    seed: int
    weights: np.ndarray  # the best so far: the model, if training ended here
    epoch: int = 0
    done: bool = False
    failure: str | None = None
    curve: list[list[float]] = field(default_factory=list)  # epoch, training loss, validation loss
    # The trainer's own dataclass, taken apart into arrays and what JSON can hold. Without them, only the weights count.
    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    values: dict[str, Any] = field(default_factory=dict)

    def holding(self, progress: Any) -> "SeedState":
        arrays: dict[str, np.ndarray] = {}
        return replace(self, values=_taken_apart(progress, "", arrays), arrays=arrays)

    def progress(self, kind: type[T]) -> T:
        return _put_together(kind, self.values, "", self.arrays)


def _taken_apart(value: Any, path: str, arrays: dict[str, np.ndarray]) -> Any:
    if dataclasses.is_dataclass(value):
        return {name: _taken_apart(item, f"{path}.{name}", arrays) for name, item in vars(value).items()}
    if isinstance(value, np.ndarray):
        arrays[path] = value
        return None
    return value.item() if isinstance(value, np.generic) else value


def _put_together(kind: Any, value: Any, path: str, arrays: dict[str, np.ndarray]) -> Any:
    if not isinstance(value, dict):
        return arrays.get(path, value)
    kind = next(option for option in (kind, *typing.get_args(kind)) if dataclasses.is_dataclass(option))
    kinds = kind.__annotations__
    return kind(**{name: _put_together(kinds[name], item, f"{path}.{name}", arrays) for name, item in value.items()})


def to_bytes(states: Sequence[SeedState]) -> np.ndarray:
    """The states, exactly, as the bytes of an npz file that holds no pickle. Its checksums reveal damage."""
    arrays = {f"{i}/{key}": a for i, s in enumerate(states) for key, a in {"": s.weights, **s.arrays}.items()}
    rest = [{k: v for k, v in vars(state).items() if k not in ("weights", "arrays")} | _FORMAT for state in states]
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, rest=np.frombuffer(json.dumps(rest).encode(), np.uint8), **arrays)
    return np.frombuffer(buffer.getvalue(), np.uint8)


def from_bytes(data: np.ndarray, upgrade: Callable[[dict], dict] = dict) -> list[SeedState]:
    """`upgrade` is applied to what JSON holds of each."""
    states = []
    with np.load(io.BytesIO(data.tobytes()), allow_pickle=False) as stored:
        for i, rest in enumerate(json.loads(stored["rest"].tobytes())):
            arrays = {key.partition("/")[2]: stored[key] for key in stored if key.startswith(f"{i}/")}
            fields = {name: value for name, value in upgrade(rest).items() if name not in _FORMAT}
            states.append(SeedState(weights=arrays.pop(""), arrays=arrays, **fields))
    return states


@dataclass(frozen=True)
class Fit:
    """What a finished seed tells those who use and judge the model."""

    estimate: "Estimate"
    validated: "Estimate"  # as it was before it saw the held-out data
    validation_loss: float
    ensemble_weight: float = 1.0  # in a forecast; zero for a seed that only shows the size of the errors
    cut_short: bool = False  # by `train.epochs`
    timed_out: bool = False  # by `train.seconds`
    minima: Sequence["Estimate"] = ()  # other solutions that fit about as well


class Trainer(Protocol):
    task: "Task"

    def prepare(self) -> None:
        """Starts to compile in the background."""

    def start(self, seed: int, weights: np.ndarray | None = None) -> SeedState: ...

    def continues(self, state: SeedState) -> bool:
        """False for the state of a model that an earlier version would have built otherwise."""
        ...

    def params(self, state: SeedState) -> dict[str, Any]:
        """Its weights by name."""
        ...

    def ready(self, state: SeedState) -> bool:
        """Whether it has work of its own, and is not waiting for another seed's."""
        ...

    def activity(self, state: SeedState) -> str:
        """What it does next, in a few words."""
        ...

    def advance(self, state: SeedState) -> SeedState:
        """A few seconds of work. It depends on `state` alone, unless the time is up, and does not change it."""
        ...

    def share(self, states: list[SeedState]) -> list[SeedState]:
        """Lets the seeds learn from each other after a round."""
        ...

    def problem(self, states: list[SeedState]) -> "Problem":
        """The model that the finished seeds' weights belong to, with its data."""
        ...

    def fit(self, state: SeedState, problem: "Problem") -> Fit: ...

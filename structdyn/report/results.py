"""A run folder's contents, as the report reads them."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from structdyn.analysis.evaluation.result import Evaluation
from structdyn.core.config.options import plain
from structdyn.core.files import read_json, strict
from structdyn.report.wording import number
from structdyn.store.folder import RunFolder


@dataclass(frozen=True, eq=False)
class Results:
    path: Path
    config: dict[str, Any]  # by dotted key
    manifest: dict[str, Any]
    metrics: dict[str, Any]
    arrays: dict[str, np.ndarray]

    @staticmethod
    def read(path: Path) -> "Results":
        folder = RunFolder(path)
        manifest, evaluation = folder.manifest(), Evaluation.read(folder.path)
        return Results(folder.path, _dotted(folder.tree()), manifest, evaluation.metrics, evaluation.arrays)

    @staticmethod
    def so_far(path: Path, tree: dict[str, Any], metrics: dict[str, Any]) -> "Results":
        """Of a run that has not written its results yet."""
        return Results(path, _dotted(tree), {}, strict(plain(metrics)), {})

    def entries(self, key: str) -> dict[str, dict[str, Any]]:
        """The constants or the remainders, each under one name."""
        return {name: own for name, own in self.metric(key, default={}).items() if "same_as" not in own}

    def metric(self, *keys: str, default: Any = None) -> Any:
        """The metric under these nested keys, or `default` if any is absent or null."""
        value: Any = self.metrics
        for key in keys:
            value = value.get(key) if isinstance(value, dict) else None
        return default if value is None else value

    def component(self, group: str) -> str:
        """The chosen component's name, without its provider."""
        return str(self.config.get(f"{group}.name", "")).rpartition(":")[2]

    def provider(self, group: str) -> dict[str, str]:
        return self.manifest.get("providers", {}).get(group, {})

    @property
    def name(self) -> str:
        return self.path.resolve().name

    @property
    def simulated(self) -> bool:
        return "system.name" in self.config

    @property
    def has_law(self) -> bool:
        return any(value for key, value in self.config.items() if key.startswith("law.") and key != "law.residual")

    @property
    def subject(self) -> str:
        """What the run learned: the system's name, or the recordings' files."""
        if self.simulated:
            return self.component("system")
        paths = self.config.get("data.path") or "data in memory"
        first, *others = paths if isinstance(paths, list) else [paths]
        return Path(str(first)).name + (f" and {len(others)} more" if others else "")

    @property
    def time(self) -> str:
        return self.metric("data", "time", default="t")

    @property
    def time_unit(self) -> str:
        return self.metric("data", "units", self.time, default="")

    def ahead(self, span: str) -> str:
        return f"{span} {self.time_unit} ahead" if self.time_unit else f"{span} ahead, in units of {self.time}"

    @property
    def channels(self) -> list[str]:
        return self.metric("data", "channels", default=[])

    @property
    def coordinates(self) -> int:
        """The channels are so many positions, as many rates, the states of first order, and any further sensors."""
        return (len(self.channels) - self.first_order - len(self.metric("data", "sensors", default=[]))) // 2

    @property
    def first_order(self) -> int:
        return self.metric("data", "first_order", default=0)

    @property
    def seen(self) -> np.ndarray:
        return np.array(self.metric("data", "seen", default=[True] * len(self.channels)), dtype=bool)

    @property
    def seeds(self) -> list[dict[str, Any]]:
        return self.metric("seeds", default=[])

    @property
    def polynomial_seeds(self) -> int:
        """How many seeds left the network out."""
        return sum(seed.get("uses_network") is False for seed in self.seeds)

    @property
    def rollouts(self) -> tuple[int, int]:
        """How many of the scored rollouts diverged, and how many there were."""
        scores = "test" if self.simulated else "held_out"
        return self.metric(scores, "diverged", default=0), self.metric(scores, "rollouts", default=0)

    @property
    def seconds(self) -> float:
        return sum(map(number, self.metric("seconds", default={"unknown": None}).values()))

    def periods(self) -> np.ndarray:
        """[channels]: the period of each channel that is an angle, else 0."""
        description = self.path / "model.json"
        periods = read_json(description).get("blueprint", {}).get("periods", []) if description.exists() else []
        return np.array([*periods, *[0.0] * (len(self.channels) - len(periods))])


def _dotted(tree: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in tree.items():
        flat |= _dotted(value, f"{prefix}{key}.") if isinstance(value, dict) else {f"{prefix}{key}": value}
    return flat

"""Weights & Biases."""

from pathlib import Path
from typing import Any

from structdyn.config.schema import Wandb
from structdyn.training.state import SeedState


class Tracker:
    def __init__(self, settings: Wandb, config: dict[str, Any], run: Path) -> None:
        pass

    def __enter__(self) -> "Tracker":
        return self

    def __exit__(self, *error: object) -> None:
        pass

    def log(self, states: list[SeedState]) -> None:
        pass

    def finish(self, metrics: dict[str, Any], figures: list[Path]) -> None:
        pass

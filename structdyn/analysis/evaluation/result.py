"""What an evaluation gives: `metrics.json`, and the arrays behind the figures in `evaluation.npz`."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from structdyn.core.files import read_json, write_json, writing
from structdyn.errors import InputError


@dataclass
class Evaluation:
    metrics: dict[str, Any] = field(default_factory=dict)
    arrays: dict[str, np.ndarray] = field(default_factory=dict)

    def __or__(self, other: "Evaluation") -> "Evaluation":
        return Evaluation(self.metrics | other.metrics, self.arrays | other.arrays)

    def write(self, run: Path) -> None:
        with writing(run / "evaluation.npz") as temporary:
            np.savez(temporary, allow_pickle=False, **self.arrays)
        write_json(run / "metrics.json", self.metrics)

    @staticmethod
    def read(run: Path) -> "Evaluation":
        """Infinite metrics come back as the text "inf", and NaN as None."""
        try:
            with np.load(run / "evaluation.npz", allow_pickle=False) as stored:
                arrays = dict(stored)
        except Exception as error:
            raise InputError(f"Cannot read {run / 'evaluation.npz'}: {error}. Copy the run again.") from None
        return Evaluation(read_json(run / "metrics.json"), arrays)

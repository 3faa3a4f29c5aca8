"""`discovery.npz`: what a search for hidden bodies hands to the run of its winner, so that this can be resumed."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from structdyn.core.config.options import plain
from structdyn.core.files import writing
from structdyn.data.scales import Scales
from structdyn.errors import InputError
from structdyn.fit.guesses.initial import Opening
from structdyn.fit.state import SeedState, from_bytes, to_bytes

_NAME = "discovery.npz"


@dataclass(frozen=True)
class HeadStart:
    findings: dict[str, Any]
    states: list[SeedState]
    opening: Opening | None  # the first guess, if the configuration alone would not lead to it

    def write(self, run: Path) -> None:
        rest: dict[str, Any] = {"findings": self.findings}
        if self.opening:
            rest |= {"scales": self.opening.scales, "constants": self.opening.constants}
        text, guess = json.dumps(plain(rest)).encode(), self.opening.guess if self.opening else np.zeros(0)
        with writing(run / _NAME) as temporary:
            np.savez(temporary, rest=np.frombuffer(text, np.uint8), states=to_bytes(self.states), guess=guess)

    @staticmethod
    def read(run: Path) -> "HeadStart | None":
        """None for a run that began without a search."""
        if not (run / _NAME).exists():
            return None
        try:
            with np.load(run / _NAME, allow_pickle=False) as stored:
                rest, opening = json.loads(stored["rest"].tobytes()), None
                if "scales" in rest:
                    constants = {name: np.array(value, float) for name, value in rest["constants"].items()}
                    opening = Opening(stored["guess"], True, Scales.from_plain(rest["scales"]), constants)
                return HeadStart(rest["findings"], from_bytes(stored["states"]), opening)
        except Exception as error:
            raise InputError(f"Cannot read {run / _NAME}: {error}. Copy the run folder again, whole.") from None

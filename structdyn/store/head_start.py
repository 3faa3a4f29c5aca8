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
from structdyn.fit.guesses.initial import InitialGuess
from structdyn.fit.state import SeedState, from_bytes, to_bytes
from structdyn.store import upgrades

_NAME = "discovery.npz"


@dataclass(frozen=True)
class HeadStart:
    findings: dict[str, Any]
    states: list[SeedState]
    initial: InitialGuess | None  # the first guess, if the configuration alone would not lead to it

    def write(self, run: Path) -> None:
        rest: dict[str, Any] = {"findings": self.findings}
        if self.initial:
            rest |= {"scales": self.initial.scales, "constants": self.initial.constants}
        text, guess = json.dumps(plain(rest)).encode(), self.initial.guess if self.initial else np.zeros(0)
        with writing(run / _NAME) as temporary:
            np.savez(temporary, rest=np.frombuffer(text, np.uint8), states=to_bytes(self.states), guess=guess)

    @staticmethod
    def read(run: Path) -> "HeadStart | None":
        """None for a run that began without a search."""
        if not (run / _NAME).exists():
            return None
        try:
            with np.load(run / _NAME, allow_pickle=False) as stored:
                rest, initial = json.loads(stored["rest"].tobytes()), None
                if "scales" in rest:
                    constants = {name: np.array(value, float) for name, value in rest["constants"].items()}
                    initial = InitialGuess(stored["guess"], True, Scales.from_plain(rest["scales"]), constants)
                return HeadStart(rest["findings"], from_bytes(stored["states"], upgrades.seed_state), initial)
        except Exception as error:
            raise InputError(f"Cannot read {run / _NAME}: {error}. Copy the run folder again, whole.") from None

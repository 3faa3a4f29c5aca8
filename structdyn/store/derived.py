"""`derived/`: what a search for a formula found, and the rival formulas that a forecast's interval must cover."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from structdyn.core.config.tree import Tree
from structdyn.core.files import read_json, write_json
from structdyn.errors import InputError
from structdyn.fit.posterior import Posterior
from structdyn.inference.experience import Experience
from structdyn.model.blueprint import Blueprint
from structdyn.store.description import read_description, read_posteriors, write_description

_FOLDER, _NAME = "derived", "search.json"


@dataclass(frozen=True)
class Rival:
    keys: Tree
    weights: np.ndarray
    blueprint: Blueprint
    experience: Experience
    errors: dict[int, Posterior]


@dataclass(frozen=True)
class Derived:
    findings: dict[str, Any]
    rivals: list[Rival] = field(default_factory=list)

    def write(self, run: Path) -> None:
        (run / _FOLDER).mkdir()
        for number, rival in enumerate(self.rivals, 1):
            (folder := run / _FOLDER / str(number)).mkdir()
            write_description(folder, rival.blueprint, rival.experience, rival.errors)
        rivals = [{"keys": rival.keys, "weights": rival.weights} for rival in self.rivals]
        write_json(run / _FOLDER / _NAME, {"findings": self.findings, "rivals": rivals})

    @staticmethod
    def read(run: Path) -> "Derived | None":
        """None for a run that began without such a search."""
        if not (path := run / _FOLDER / _NAME).exists():
            return None
        stored, rivals = read_json(path), []
        try:
            for number, own in enumerate(stored["rivals"], 1):
                blueprint, experience = read_description(folder := run / _FOLDER / str(number))
                weights = np.array(own["weights"], float)
                rivals.append(Rival(own["keys"], weights, blueprint, experience, read_posteriors(folder, experience)))
            return Derived(stored["findings"], rivals)
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"{path} is damaged ({error!r}). Copy the run folder again.") from None

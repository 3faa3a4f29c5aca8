"""Other solutions and other forms that fit about as well. The constants' errors must cover them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from structdyn.analysis.constants.table import Table
from structdyn.analysis.evaluation.trained import Trained
from structdyn.fit.estimate import Estimate
from structdyn.fit.rule import evidence_between
from structdyn.fit.stages.quantify import fitted_rival, rival_forms
from structdyn.model.unknowns import CHANGING, Part, Status

_MOST_FORMS = 3
_APART = 4.0  # errors, by which a constant of another solution must differ


@dataclass(frozen=True)
class Rival:
    worth: float  # by the rule, over the reported fit
    metrics: dict[str, Any]  # its account
    added: list[Part]
    dropped: list[Part]

    @property
    def is_form(self) -> bool:
        return bool(self.added or self.dropped)

    def differing(self, table: Table) -> dict[str, float]:
        values = {name: own["value"] for name, own in self.metrics["constants"].items() if name in table.entries}
        return {
            name: value
            for name, value in values.items()
            if abs(value - table.entries[name]["value"]) > _APART * table.entries[name]["error"]
        }


def rivals_of(table: Table) -> list[Rival]:
    trained, best = table.trained, table.estimate
    if not (trained.task.measured and trained.task.chooses_parts) or trained.evidence is None:
        return []
    problem, parts = trained.problem, trained.problem.unknowns.parts

    def rival(worth: float, other: Estimate) -> Rival:
        added, dropped = (
            [parts[i] for i in np.flatnonzero(a.kept & ~b.kept)] for a, b in ((other, best), (best, other))
        )
        return Rival(worth, table.account_at(other.point.values), added, dropped)

    minima = [problem.meshed(other) for other in trained.fits[trained.best].minima]
    found = [own for other in minima if (own := rival(evidence_between(problem, best, other), other)).differing(table)]
    for worth, kept in rival_forms(trained.evidence, Status.FORBIDDEN)[:_MOST_FORMS]:
        if other := _fitted(trained, kept):
            found.append(rival(worth, other))
    return found


def _fitted(trained: Trained, kept: np.ndarray) -> Estimate | None:
    """A spare seed has mostly made that fit."""
    assert trained.evidence is not None
    made = next((fit.estimate for fit in trained.fits if np.array_equal(fit.estimate.kept, kept)), None)
    return made or (None if trained.task.out_of_time else fitted_rival(trained.evidence, kept))


def covering(error: float, value: float, others: list[float], rivals: list[Rival]) -> float:
    """The error about `value`, if each rival is as likely as its evidence says."""
    odds = np.exp(np.minimum([rival.worth for rival in rivals], 0) / 2)
    return float(np.sqrt(error**2 + odds @ np.nan_to_num(np.array(others) - value) ** 2 / (1 + odds.sum())))


def told(rival: Rival, table: Table) -> dict[str, Any]:
    """An entry of `metrics["rivals"]`."""
    constants = {name: own["value"] for name, own in rival.metrics["constants"].items() if "same_as" not in own}
    law = table.trained.problem.model.law
    return {
        "kind": "form" if rival.is_form else "constants",
        "constants": {
            name: own for name, own in constants.items() if not law or name not in law.knowledge.by_recording
        },
        "added": [name_of(part, table) for part in rival.added],
        "dropped": [name_of(part, table) for part in rival.dropped],
        "evidence": -rival.worth,
    }


def name_of(part: Part, table: Table) -> str:
    problem = table.trained.problem
    if part.role.group == CHANGING:
        drifting = dict(zip(problem.unknowns.columns[CHANGING], problem.model.variation.drifting))
        return f"a drift of {drifting[part.columns[0]].label}"
    return part.role.group if part.role.group in problem.model.term_names else part.name.partition("[")[0]

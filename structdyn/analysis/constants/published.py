"""Finishes the table: errors that cover the rivals and the misses on unseen data, intervals, and what to beware of."""

import math
from typing import Any

import numpy as np

from structdyn.analysis.constants.caveats import caveats
from structdyn.analysis.constants.profiles import bent_curves
from structdyn.analysis.constants.rivals import Rival, covering, rivals_of, told
from structdyn.analysis.constants.table import Entry, Table
from structdyn.analysis.evaluation.result import Evaluation
from structdyn.fit.noise import FEW_DEGREES, LEVEL, errors_for


def published(table: Table, metrics: dict[str, Any], widening: float) -> tuple[Evaluation, list[str]]:
    """`metrics` are those of the table's account. The sentences are doubts that do not bear on forecasts."""
    evidence, entries = table.trained.evidence, table.entries
    if evidence is None:
        return Evaluation({"rivals": []}), []
    result, errors = Evaluation(arrays=table.arrays()), errors_for(LEVEL, evidence.spare)
    local = {name: own["error"] for name, own in entries.items()}
    for own in entries.values():
        own["error"] *= widening
    _mark_bounds(table)
    rivals, curves, law = rivals_of(table), bent_curves(table, errors), table.trained.problem.model.law
    for index, (name, curve) in enumerate(curves.items()):
        assert law is not None
        own, result.arrays[f"profile.{index}"] = entries[name], np.stack([curve.values, curve.rises])
        result.arrays[f"profile.{index}.error"] = np.array(curve.error)
        own["interval"] = curve.interval(errors, law.knowledge.bounds_of(name))
        sides = np.abs(np.array(own["interval"]) - own["value"]) / errors
        own["error"] = max(own["error"], sides[np.isfinite(sides)].max(initial=0))
    doubts = caveats(table, rivals)

    for name, own in entries.items():
        if not any(name in (variant.rate, *variant.own.values()) for variant in table.variants) and rivals:
            others = [rival.metrics["constants"].get(name, {"value": 0.0})["value"] for rival in rivals]
            own["error"] = covering(own["error"], own["value"], others, rivals)
        if own["error"] > local[name]:
            own["local_error"] = local[name]
        if evidence.spare < FEW_DEGREES and np.isfinite(own["error"]):
            own.setdefault("interval", (own["value"] - errors * own["error"], own["value"] + errors * own["error"]))
    result.metrics = {"constants": table.constants, "rivals": [told(rival, table) for rival in rivals]}
    result.metrics |= {"profiled": list(curves), "degrees_of_freedom": evidence.spare}
    scattered = table.scattered_accounts()
    for key in ("modes", "time_constants"):
        if key in metrics:
            result.metrics[key] = _covered(metrics[key], key, rivals, scattered, widening)
    return result, doubts


def _mark_bounds(table: Table) -> None:
    law = table.trained.problem.model.law
    for name, (low, high) in law.knowledge.bounds.items() if law else ():
        own = next((variant.own.values() for variant in table.variants if variant.name == name), ())
        for label in (label for label in (name, *own) if label in table.entries):
            entry, near = table.entries[label], 1e-9 * np.abs(table.gradients[label]).max()
            for side, bound in (("lower", low), ("upper", high)):
                if abs(entry["value"] - bound) <= near:
                    entry |= {"value": bound, "bound": side}


def _covered(rows: list[Entry], key: str, rivals: list[Rival], scattered: list[Entry], widening: float) -> list[Entry]:
    """Modes or time constants. A rival with another number of them cannot be compared."""
    alike, rows = [rival for rival in rivals if len(rival.metrics.get(key, ())) == len(rows)], [*map(dict, rows)]
    for index, row in enumerate(rows):
        for name in [name for name in row if f"{name}_error" in row]:
            others = [rival.metrics[key][index][name] for rival in alike]
            shifts = [own[key][index][name] - row[name] for own in scattered if len(own.get(key, ())) == len(rows)]
            error = math.hypot(widening * row[f"{name}_error"], *shifts)
            row[f"{name}_error"] = covering(error, row[name], others, alike)
    return rows

"""The constants as functions of all that was fitted, with each recording's own and the rates of those that drift.

Arrays, from which `correlations` gives the correlations:
    constants.names [constants]; .root [constants, any]     independent errors that all recordings share
    constants.own [constants, any]; .recording [constants]  those of one recording alone, and which that is
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from structdyn.analysis.equations.account import Account
from structdyn.analysis.equations.naming import unused
from structdyn.analysis.equations.source import Source
from structdyn.analysis.evaluation.physics import account_of
from structdyn.analysis.evaluation.trained import Trained
from structdyn.data.units import Unit
from structdyn.fit.stages.quantify import joint_posterior
from structdyn.model.drift import DRIFT
from structdyn.model.laws.law import SIZE
from structdyn.model.unknowns import CHANGING
from structdyn.model.variation import Varied

Entry = dict[str, Any]


@dataclass(frozen=True)
class Variant:
    """A constant that is not the same throughout."""

    name: str
    own: dict[int, str]  # the name of each recording's
    rate: str | None = None  # the name of its drift


class Table:
    """`entries` are those of `metrics["constants"]`, without synonyms. `gradients` are by the estimate's values."""

    def __init__(self, trained: Trained, source: Source, account: Account) -> None:
        self.trained, self.source, self.estimate = trained, source, trained.fits[trained.best].estimate
        constants, problem = account.metrics["constants"], trained.problem
        self.entries: dict[str, Entry] = {name: dict(own) for name, own in constants.items() if "same_as" not in own}
        self.gradients = {name: np.zeros(problem.unknowns.size) for name in self.entries}
        self.variants, self._read = list[Variant](), set(self.entries)
        self._synonyms = {name: own["same_as"] for name, own in constants.items() if "same_as" in own}
        if source.posterior is None:
            return
        for name, slopes in account.slopes.items():
            self.gradients[name][source.posterior.columns] = slopes
        for varied in problem.model.variation.entries:
            self._add(varied)
        if self.variants:
            self._set_errors()

    @property
    def constants(self) -> dict[str, Entry]:
        known = {name: own for name, own in self._synonyms.items() if own in self.entries}
        return self.entries | {name: self.entries[own] | {"same_as": own} for name, own in known.items()}

    def account_at(self, values: np.ndarray) -> dict[str, Any]:
        """The metrics of other values, without errors."""
        estimate = replace(self.estimate, point=replace(self.estimate.point, values=values))
        weights = self.trained.problem.typical_weights(estimate)
        return account_of(replace(self.source, weights=weights, posterior=None)).metrics

    def scattered_accounts(self) -> list[Entry]:
        """For each constant that differs between recordings: the metrics with it one standard deviation higher."""
        problem, values, found = self.trained.problem, self.estimate.point.values, []
        for own in (problem.unknowns.columns[varied.own] for varied in problem.model.variation.entries):
            if scatter := values[own[problem.used_recordings(self.estimate)]].std():
                found.append(self.account_at(values + scatter * np.isin(np.arange(len(values)), own)))
        return found

    def value_at(self, name: str, values: np.ndarray) -> float:
        """A law's constants are linear in the values, and so are those that are added here."""
        law = self.trained.problem.model.law
        if name in self._read and not (law and name in law.constants):
            return float(self.account_at(values)["constants"].get(name, {"value": 0.0})["value"])
        return float(self.entries[name]["value"] + self.gradients[name] @ (values - self.estimate.point.values))

    def local_error(self, name: str) -> float:
        """By the curvature alone, of a constant that all recordings share. It is infinite only if that is flat."""
        assert self.trained.evidence is not None
        return float(joint_posterior(self.trained.evidence).error(self.gradients[name][self.trained.evidence.columns]))

    def arrays(self) -> dict[str, np.ndarray]:
        if self.source.posterior is None or not self.entries:
            return {}
        root, own, recording = self._roots()
        arrays = {"names": np.array([*self.entries]), "root": root, "own": own, "recording": recording}
        return {f"constants.{name}": array for name, array in arrays.items()}

    def _add(self, varied: Varied) -> None:
        problem, values = self.trained.problem, self.estimate.point.values
        model, unknowns = problem.model, problem.unknowns
        if model.law and varied.label in model.law.knowledge.conditions:
            del self.entries[varied.label], self.gradients[varied.label]
            return
        free, own = unknowns.free(self.estimate.kept), unknowns.columns[varied.own]
        drifts = [unknowns.columns[CHANGING][i] for i, other in enumerate(model.variation.drifting) if other == varied]
        drifts = [place for place in drifts if free[place]]
        if not (free[own].any() or drifts) or not (named := self._named(varied)):
            return
        (name, slope), rate, names = named, None, {}
        entry, unit = self.entries[name], np.zeros(unknowns.size)
        for place in drifts:
            middle, reach = model.blueprint.constants[DRIFT]
            gradient, rate = unit.copy(), unused(f"{name}_drift", {*self.entries})
            gradient[place] = slope / reach
            meaning = f"how fast {name} changes, which is given for {self.trained.task.when(middle)}"
            per_time = [Unit.read(text) for text in (entry["unit"], model.blueprint.columns.time_unit)]
            text = str(per_time[0] / per_time[1]) if per_time[0] and per_time[1] else ""
            self._put(rate, gradient, gradient @ values, meaning, text)
        if free[own].any():
            used, labels = problem.used_recordings(self.estimate), self.trained.task.labels
            for recording in used.tolist():
                gradient, names[recording] = self.gradients[name].copy(), f"{name}[{labels[recording]}]"
                gradient[own[recording]] = slope
                value = entry["value"] + slope * (values[own[recording]] - values[own[used]].mean())
                self._put(names[recording], gradient, value, f"{name} in recording {labels[recording]}", entry["unit"])
            self.gradients[name][own[used]] = slope / len(used)
            entry["meaning"] += ", on average over the recordings"
        self.variants.append(Variant(name, names, rate))
        if model.law and varied.label in model.law.knowledge.each:
            del self.entries[name], self.gradients[name]

    def _named(self, varied: Varied) -> tuple[str, float] | None:
        """The constant that a weight stands for, and its slope by that weight."""
        model, columns = self.trained.problem.model, self.trained.problem.unknowns.columns
        if model.law:
            return varied.label, model.blueprint.constants[SIZE][varied.entry]
        place = columns[varied.weights][varied.entry]
        slopes = {name: self.gradients[name][place] for name in self._read if name.startswith(varied.label)}
        shares = {name: abs(own) / np.abs(self.gradients[name]).max() for name, own in slopes.items() if own}
        return max(((name, slopes[name]) for name in sorted(shares)), key=lambda own: shares[own[0]], default=None)

    def _put(self, name: str, gradient: np.ndarray, value: float, meaning: str, unit: str) -> None:
        self.entries[name] = {"value": value, "error": np.nan, "meaning": meaning, "unit": unit}
        self.gradients[name] = gradient

    def _set_errors(self) -> None:
        assert self.trained.evidence is not None
        shared, own = self._through_locals()[:2]
        errors = np.hypot(joint_posterior(self.trained.evidence).error(shared), np.linalg.norm(own, axis=1))
        found = dict(zip(self.entries, errors))
        for variant in self.variants:
            undetermined = np.isinf(self.entries.get(variant.name, {"error": 0.0})["error"])
            for name in filter(None, [variant.rate, *variant.own.values()]):
                entry = self.entries[name]
                vague = name != variant.rate and found[name] > max(
                    np.abs(self.gradients[name]).max(), abs(entry["value"])
                )
                entry["error"] = np.inf if undetermined or vague else found[name]
            if variant.own and variant.name in self.entries and not undetermined:
                scatter = np.std([self.entries[name]["value"] for name in variant.own.values()], ddof=1)
                self.entries[variant.name]["error"] = np.hypot(found[variant.name], scatter)

    def _through_locals(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The gradients by the evidence's columns, the roots of what a recording's own constants add, and whose."""
        evidence, gradients = self.trained.evidence, np.array([*self.gradients.values()])
        assert evidence is not None
        shared, local = gradients[:, evidence.columns], self.trained.problem.local
        if local is None or evidence.local is None:
            return shared, np.zeros((len(shared), 0)), np.zeros(len(shared), int)
        recording = np.abs(gradients[:, local]).sum(axis=2).argmax(axis=1)
        own = np.take_along_axis(gradients, local[recording], axis=1)[:, None]
        strengths, directions = np.linalg.eigh(evidence.local.covariance)
        roots = directions * np.sqrt(strengths.clip(0))[:, None]
        return shared + (own @ evidence.local.response[recording])[:, 0], (own @ roots[recording])[:, 0], recording

    def _roots(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        assert self.trained.evidence is not None
        shared, own, recording = self._through_locals()
        root = shared @ joint_posterior(self.trained.evidence).errors
        return (np.transpose(np.linalg.qr(root.T, mode="r")) if root.shape[1] > len(root) else root), own, recording

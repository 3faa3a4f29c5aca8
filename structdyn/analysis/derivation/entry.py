"""A formula as an ordinary law on the learned model's own task, and its fit to the trajectories."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from structdyn.analysis.derivation.formula import Formula, Written, names_of
from structdyn.analysis.derivation.response import Track
from structdyn.core.config.options import plain
from structdyn.core.config.request import core_settings
from structdyn.core.config.tree import Tree, layer
from structdyn.core.registry.plan import Plan
from structdyn.data.smoothing import spread_out
from structdyn.fit import thresholds
from structdyn.fit.estimate import Estimate, lost_track
from structdyn.fit.guesses.bodies import masses_of
from structdyn.fit.minimise import minimise
from structdyn.fit.problem import Problem
from structdyn.fit.shooting.mesh import coarsest
from structdyn.fit.shooting.shots import Point
from structdyn.model.compose import law_of, mechanics, model_of
from structdyn.model.first_order import POINTS
from structdyn.model.laws.law import SIZE, START
from structdyn.model.laws.tree import Symbol
from structdyn.model.unknowns import OWN, Status
from structdyn.model.variation import MAY_CHANGE, MAY_DIFFER

_STIFFEST = 30  # steps a row, on average: a formula that needs more only fits by a quirk


@dataclass(frozen=True)
class Fit:
    problem: Problem
    estimate: Estimate

    @property
    def constants(self) -> dict[str, float]:
        """Of its law."""
        if not (law := (model := self.problem.model).law):
            return {}
        weights = self.problem.typical_weights(self.estimate)[model.packing.places["law"]]
        values = model.blueprint.constants[START] + model.blueprint.constants[SIZE] * weights
        return dict(zip(law.constants, values.tolist()))


@dataclass(frozen=True)
class Entry(Fit):
    written: Written  # with the values that the fit began from
    keys: Tree  # `law`, and `data` if it needs more states than were listed

    @functools.cached_property
    def formula(self) -> Formula:
        return self.written.with_values(self.constants)

    @property
    def masses(self) -> np.ndarray:
        model = self.problem.model
        return masses_of(mechanics(model), self.estimate.point.values) if model.n else np.zeros(0)


class Entries:
    """Makes them for one learned model."""

    def __init__(self, learned: Fit) -> None:
        self._learned, self._model = learned, learned.problem.model
        self._names, self._known = names_of(self._model.blueprint.columns), learned.constants

    def written(self, formula: Formula, steps: Mapping[str, float]) -> Written:
        law = self._model.plan.settings.law
        return Written(formula, self._model.blueprint.columns, {*self._known, *law.known}, steps)

    def keys(self, written: Written, masses: np.ndarray, values: Mapping[str, float]) -> Tree:
        """`values` has those of the user's own constants."""
        settings, blueprint = self._model.plan.settings, self._model.blueprint
        kept = {
            key: own for key, own in plain(settings.law).items() if own and key not in ("force", "rate", "residual")
        }
        law = layer({"law": kept}, {"law": written.law(self._given())})["law"]
        free = [name for name in self._known if name not in (*settings.law.prior, *blueprint.columns.conditions)]
        law["guess"] |= {name: float(f"{values[name]:.7g}") for name in free if name not in settings.law.bounds}
        unknown = [body for body, mass in enumerate(blueprint.masses or (None,) * len(masses)) if mass is None]
        if self.ignores_masses(written.formula) and len(masses) > 1:
            law["known"] = law.get("known", {}) | {f"m{body}": float(f"{masses[body]:.4g}") for body in unknown}
        else:
            law["guess"] |= {f"m{body}": float(f"{masses[body]:.7g}") for body in unknown if body or masses[0] != 1}
        listed, more = settings.data.x or [], blueprint.columns.first_order - len(settings.data.x or [])
        return {"law": law} | ({"data": {"x": [*listed, *[None] * more]}} if more else {})

    def ignores_masses(self, formula: Formula) -> bool:
        """Whether each force has a factor of its own, so that a mass could take any value."""
        blueprint = self._model.blueprint
        shared = any(len(term.place.targets) != 1 for term in formula.terms)
        return not (shared or self._model.law or blueprint.momenta_seen or any(blueprint.masses or ()))

    def entry(self, written: Written, track: Track, ground: Fit) -> Entry:
        """Not yet fitted, on the windows of the `ground`."""
        model, task, keys = self._model, self._learned.problem.task, self.keys(written, track.masses, ground.constants)
        plan = with_keys(model.plan, keys)
        law, stored = law_of(plan, model.blueprint.columns), model.blueprint.constants
        assert law is not None
        first: dict[str, Any] = {
            key: dict(zip(self._known, stored.get(key, ()))) | own
            for key, own in ((START, written.values), (SIZE, written.sizes))
        }
        constants = {key: value for key, value in stored.items() if key not in (MAY_CHANGE, MAY_DIFFER)}
        constants |= {key: np.array([own[name] for name in law.constants]) for key, own in first.items()}
        constants[POINTS] = spread_out(np.column_stack([track.q, track.v, track.z, track.u, track.t]), 64)
        masses = tuple(
            law.known_masses.get(i, own) for i, own in enumerate(model.blueprint.masses or (None,) * law.bodies)
        )
        blueprint = replace(
            model.blueprint, constants=constants | {"law.masses": track.masses}, network=False, terms=()
        )
        model = model_of(plan, replace(blueprint, masses=masses if any(masses) else None))
        problem = Problem(replace(task, plan=plan, model=model), model, self._learned.problem.effort)
        estimate = problem.first_estimate(0)
        for name, value in ground.constants.items():
            if name in self._known:
                place = law.constants.index(name)
                estimate.point.values[problem.unknowns.columns["law"][place]] = (value - first[START][name]) / first[
                    SIZE
                ][name]
        return Entry(problem, beside(ground, problem, estimate), written, keys)

    def _given(self) -> dict[str, str]:
        """The user's own formulas, by the keys that a found one would have."""
        law, keys = self._model.law, self._model.plan.settings.law
        found = {key: text for key in ("potential", "pair") if (text := getattr(keys, key))}
        for key, symbol in law.subjects.items() if law else ():
            found[f"{key.split('.')[1]}.{self._names[symbol]}"] = law.texts[key]  # type: ignore[union-attr]
        return found


def with_keys(plan: Plan, keys: Tree) -> Plan:
    settings = plan.settings
    data, terms = replace(settings.data, **keys.get("data", {})), replace(settings.model, terms=None)
    return plan.with_settings(law=core_settings({"law": keys["law"]}).law, data=data, model=terms)


def beside(ground: Fit, problem: Problem, estimate: Estimate) -> Estimate:
    """The estimate on the ground's windows, from its starts, and with its sensors and its trust in each reading."""
    theirs, own, values = ground.problem.unknowns, problem.unknowns, estimate.point.values.copy()
    for name, role in own.roles.items():
        if role.block != "dynamics" and role.group != OWN:
            values[own.columns[name]] = ground.estimate.point.values[theirs.columns[name]]
    names = {part.name for part, on in zip(theirs.parts, ground.estimate.kept) if on}
    kept = np.array([part.name in names and part.role.group != OWN for part in own.parts]) | own.having(Status.REQUIRED)
    return replace(
        ground.estimate,
        point=Point(values, ground.estimate.point.starts),
        kept=kept,
        damping=thresholds.FIRST_DAMPING,
        shorter_loss=np.inf,
        steps=0,
        lost=False,
    )


def fitted(entry: Entry, rival: float, from_afar: bool) -> Entry | None:
    """`from_afar`, it first follows the smoothed readings over shorter windows. None if it is no law to speak of."""
    problem, estimate = entry.problem, entry.estimate
    if coarsest(problem.time_grid.steps, problem.model.stable_step(estimate.point.values)).mean() > _STIFFEST:
        return None
    estimate = replace(estimate, mesh=np.ones_like(estimate.mesh)) if from_afar else estimate
    below = replace(estimate, windows=estimate.windows[:0], loss=np.inf)
    for level in range(estimate.level + 1) if from_afar else ():
        above = minimise(problem, problem.moved(below, level, "training", 0, problem.wanted_residuals(below)), True)
        if lost_track(below, above):
            break
        below = above
    if from_afar:
        estimate = problem.on_windows(below, estimate.windows, estimate.level, estimate.scope)
    estimate = minimise(problem, problem.meshed(estimate), rival=rival)
    return replace(entry, estimate=estimate) if np.isfinite([estimate.loss, *estimate.point.values]).all() else None

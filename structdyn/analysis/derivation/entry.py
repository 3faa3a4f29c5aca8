"""A formula as an ordinary law on the learned model's own task, and its fit to the trajectories."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from structdyn.analysis.derivation.formula import Formula, Written, names_of
from structdyn.analysis.derivation.response import Track, masses_are_fixed
from structdyn.analysis.discovery.candidates import Fitted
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
from structdyn.model.laws.law import SIZE, START, constants_at, weights_for
from structdyn.model.unknowns import OWN, Status
from structdyn.model.variation import MAY_CHANGE, MAY_DIFFER

_POINTS = 64  # at which a law's stiffness is judged
_STIFFEST = 30  # steps a row, on average: a formula that needs more only fits by a quirk


def constants_of(fit: Fitted) -> dict[str, float]:
    """Of its law, if it has one."""
    if not (law := (model := fit.problem.model).law):
        return {}
    weights = fit.problem.typical_weights(fit.estimate)[model.packing.places["law"]]
    return dict(zip(law.constants, constants_at(model.blueprint.constants, weights).tolist()))


@dataclass(frozen=True)
class Entry(Fitted):
    written: Written  # with the values that the fit began from

    @functools.cached_property
    def formula(self) -> Formula:
        return self.written.with_values(constants_of(self))

    @property
    def shown(self) -> dict[str, str]:
        """By key, with its fitted values in place of its constants."""
        return Written(self.formula, self.problem.model.blueprint.columns, set()).texts(
            lambda value: f"{value:#.4g}".rstrip(".")
        )


class Entries:
    """Makes them for one learned model."""

    def __init__(self, learned: Fitted, plan: Plan) -> None:
        """`plan` is that of the laws, but for their keys."""
        self._learned, self._plan, self._blueprint = learned.problem, plan, learned.problem.model.blueprint
        self._users = list(constants_of(learned))

    def keys_of(self, entry: Entry) -> Tree:
        """`law` with the fitted values as its guesses, and `data` if there are more states than were listed."""
        model = entry.problem.model
        masses = masses_of(mechanics(model), entry.estimate.point.values) if model.n else np.zeros(0)
        return self._keys(self._written(entry.formula), masses, constants_of(entry))

    def entry(self, formula: Formula, track: Track, ground: Fitted) -> Entry:
        """Not yet fitted, on the windows of the `ground`."""
        written, values, stored = self._written(formula), constants_of(ground), self._blueprint.constants
        plan = _with_keys(self._plan, self._keys(written, track.masses, values))
        law = law_of(plan, self._blueprint.columns)
        assert law is not None
        constants = {key: own for key, own in stored.items() if key not in (MAY_CHANGE, MAY_DIFFER)}
        for key, own in ((START, written.values), (SIZE, written.sizes)):
            by_name = dict(zip(self._users, stored.get(key, ()))) | own
            constants[key] = np.array([by_name[name] for name in law.constants])
        constants[POINTS] = spread_out(np.column_stack([track.q, track.v, track.z, track.u, track.t]), _POINTS)
        constants["law.masses"], given = track.masses, self._blueprint.masses or (None,) * law.bodies
        masses = tuple(law.known_masses.get(body, own) for body, own in enumerate(given))
        changes: dict[str, Any] = {"constants": constants, "masses": masses if any(masses) else None}
        model = model_of(plan, replace(self._blueprint, network=False, terms=(), **changes))
        problem = Problem(replace(self._learned.task, plan=plan, model=model), model, self._learned.effort)
        estimate = problem.first_estimate(0)
        for name in self._users:
            place = law.constants.index(name)
            weight = weights_for(constants, values[name], place)
            estimate.point.values[problem.unknowns.columns["law"][place]] = weight
        return Entry(problem, beside(ground, problem, estimate), written)

    def _written(self, formula: Formula) -> Written:
        return Written(formula, self._blueprint.columns, {*self._users, *self._plan.settings.law.known})

    def _keys(self, written: Written, masses: np.ndarray, values: Mapping[str, float]) -> Tree:
        """`values` has those of the user's own constants."""
        keys, listed, blueprint = self._plan.settings.law, self._plan.settings.data.x or [], self._blueprint
        kept = {key: own for key, own in plain(keys).items() if own and key not in ("force", "rate", "residual")}
        law = layer(kept, written.law(self._given()))
        held = {*keys.prior, *keys.bounds, *blueprint.columns.conditions}
        guesses = {name: values[name] for name in self._users if name not in held}
        unknown = [body for body, mass in enumerate(blueprint.masses or (None,) * len(masses)) if mass is None]
        # If each force has a factor of its own, a mass could take any value.
        own_factors = all(len(term.place.targets) == 1 for term in written.formula.terms)
        if own_factors and len(masses) > 1 and not masses_are_fixed(self._learned.model):
            law["known"] = {f"m{body}": float(f"{masses[body]:.4g}") for body in unknown}
        else:
            guesses |= {f"m{body}": masses[body] for body in unknown if body or not np.isclose(masses[0], 1)}
        law["guess"] = law.get("guess", {}) | {name: float(f"{value:.7g}") for name, value in guesses.items()}
        more = [None] * (blueprint.columns.first_order - len(listed))
        return {"law": law} | ({"data": {"x": [*listed, *more]}} if more else {})

    def _given(self) -> dict[str, str]:
        """The user's own formulas, by the keys that a found one would have."""
        if (law := self._learned.model.law) is None:
            return {}
        names, found = names_of(self._blueprint.columns), {}
        for key, text in law.texts.items():
            if key in law.subjects:
                found[f"{key.split('.')[1]}.{names[law.subjects[key]]}"] = text
            elif key in ("law.potential", "law.pair"):
                found[key.removeprefix("law.")] = text
        return found


def _with_keys(plan: Plan, keys: Tree) -> Plan:
    settings = plan.settings
    data, terms = replace(settings.data, **keys.get("data", {})), replace(settings.model, terms=None)
    return plan.with_settings(law=core_settings({"law": keys["law"]}).law, data=data, model=terms)


def beside(ground: Fitted, problem: Problem, estimate: Estimate) -> Estimate:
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


@np.errstate(all="ignore")  # a formula that overflows simply loses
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

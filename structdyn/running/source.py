"""Gets a run's recordings, simulated or measured, and settles the defaults that follow the data."""

import functools
import glob
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from structdyn.analysis.equations.naming import unused
from structdyn.analysis.evaluation.truth import start_sampler
from structdyn.core.config.data import Data
from structdyn.core.config.request import core_settings
from structdyn.core.config.tree import Tree, layer
from structdyn.core.registry.plan import Plan, resolve
from structdyn.data.angles import check_periods, unwrapped, wrapping_periods
from structdyn.data.recordings import Columns, Recordings
from structdyn.data.screened import Screened, screened
from structdyn.errors import InputError, warn
from structdyn.fit.guesses.initial import InitialGuess
from structdyn.fit.sighted import Sighted, sight
from structdyn.fit.task import Task, prepare, whole_starts
from structdyn.io import ahead
from structdyn.io.outcomes import Ambiguous, Measured
from structdyn.model.blueprint import Form
from structdyn.model.compose import law_of, mechanics
from structdyn.model.simulator import Simulator, complete
from structdyn.model.terms.offered import listed_elements, listed_terms
from structdyn.running.assumptions import WITH_FRICTION, WITHOUT_ENERGY, as_pendulum, full_command, likely_coordinates
from structdyn.store.folder import RunFolder
from structdyn.store.head_start import HeadStart

_TODAY = Form()
_NAMES_A_FORM = {"structure", "coords", "energy"}
_WIDTH_UNDER_NOISE = 10  # noise leaves nothing for more weights to find


@dataclass(frozen=True)
class Source:
    task: Task
    simulator: Simulator | None
    notes: list[str]
    identity: dict[str, Any]  # what `resume` checks the data against
    assumed: dict[str, Any] | None = None  # `notes` on what the keys left open, and the `command` that says it all


def open_source(tree: Tree, data: Any = None, form: Form = _TODAY, initial: InitialGuess | None = None) -> Source:
    """`initial` replaces the usual first guess for measured data."""
    settings = core_settings(tree)
    if data is None and settings.data.path is None:
        if settings.data != Data():
            raise InputError("The data.* keys describe a file, and there is none. Add data.path=FILE.")
        return _simulated(tree, form)
    reading = read_measured(tree, data, form)
    return reading.source(reading.task(form, initial))


def reopened(folder: RunFolder, tree: Tree, data: Any) -> Source:
    """As the run in `folder` began. A plugin that was installed since must not change its model."""
    head = HeadStart.read(folder.path)
    source = open_source(tree, data, folder.form(), head.initial if head else None)
    if (terms := folder.terms()) != source.task.model.blueprint.terms:
        source = replace(source, task=replace(source.task, model=source.task.model.rebuilt(terms=terms)))
    if source.identity["sha256"] != folder.manifest()["data"]["sha256"]:
        raise InputError(
            f"The training data have changed since {folder.path} was started, so it cannot go on. Restore "
            f"{source.task.plan.settings.data.path or 'them'}, or start a new run."
        )
    return source


def simulation_plan(tree: Tree) -> Plan:
    """The plan of a simulated run, with all that the system and the encoder decide filled in."""
    plan = resolve(tree, measured=False)
    observe, simulation = complete(plan["system"], plan.settings.observe, plan.settings.simulation)
    if observe.start is None:
        # Choosing an encoder that infers the start says that the start is unknown.
        observe = replace(observe, start="given_starts" in plan["encoder"].traits)
    if observe.noise or not (observe.start or (observe.momenta and not observe.hidden)):
        plan = resolve(tree, measured=False, suggested=suggestions(False, not observe.noise))
    return plan.with_settings(observe=observe, simulation=simulation)


def suggestions(whole: bool, clean: bool) -> dict[str, Any]:
    """The defaults that follow the data, given whether first rows hold whole states and there is no noise."""
    encoder = {"encoder": "structdyn:known" if whole and clean else "structdyn:fitted"}
    return encoder if clean else encoder | {"network.width": _WIDTH_UNDER_NOISE}


def _simulated(tree: Tree, form: Form) -> Source:
    plan = simulation_plan(tree)
    system, settings = plan["system"], plan.settings
    masses = tuple(system.body_masses().tolist())
    plan.setup(len(masses), system.dim, 0, masses)
    if any(own.state for own in listed_elements(settings.model.terms)):
        raise InputError("A term with a state of its own needs measured data. Give data.path, or leave the term out.")
    start_sampler(system, settings.test)
    simulator = Simulator(system, settings.engine)
    recordings = simulator.recordings(settings.observe, settings.simulation, settings.seed)
    _check_law(plan, recordings.columns)
    periods = plan["coords"].periods(recordings.columns.n)
    sighted = sight(plan, screened(recordings, None), masses, periods)
    # A close encounter can look like noise, and here it is known whether there is any.
    task = prepare(plan, replace(sighted, survey=replace(sighted.survey, clean=not settings.observe.noise)), form)
    # Simulated data follow from the configuration; their last digits may differ between machines.
    return Source(task, simulator, task.notes, {"in_memory": False, "sha256": None})


@dataclass(frozen=True)
class Reading:
    """Measured recordings, read and screened. No model has been built for them yet."""

    tree: Tree
    measured: Measured
    screened: Screened
    wraps: np.ndarray  # [n] the turn of each position that was seen to wrap, else zero
    given: Tree = field(default_factory=dict)  # `tree` without the form that was assumed
    other_forms: Sequence[Tree] = ()  # that the data might prefer
    assumes_friction: bool = False
    began: float = field(default_factory=time.monotonic)

    def in_form(self, form: Tree) -> "Reading":
        """Angles that were not seen to wrap are read alike in any form."""
        return replace(self, tree=layer(form, self.given))

    @property
    def order_is_open(self) -> bool:
        """Whether its signals were picked by their names alone, and nothing else says that they are of bodies."""
        keys, told = self.measured.data, {*self.given, *self.given.get("data", {})}
        said = told & {"q", "x", "y", "masses", "dim", "law", "coords", "energy", *["structure"] * bool(keys.q)}
        terms = listed_terms(core_settings(self.tree).model.terms)
        return bool(keys.infer) and not (said or terms or keys.v or keys.p or keys.a or self.wraps.any())

    @functools.cached_property
    def sighted(self) -> Sighted:
        plan, columns = resolve(self.tree, measured=True), self.measured.recordings.columns
        masses = tuple(self.measured.data.masses) if self.measured.data.masses else None
        sighted = sight(plan, self.screened, masses, _periods(plan, columns, masses, self.wraps))
        return replace(sighted, annotations=self.measured.annotations)

    def task(self, form: Form = _TODAY, initial: InitialGuess | None = None) -> Task:
        """`initial` replaces the usual first guess."""
        whole = whole_starts(self.screened.recordings) and not core_settings(self.tree).law.start
        whole = whole and not (core_settings(self.tree).law.each or self.measured.data.conditions)
        suggested = suggestions(whole, self.sighted.survey.clean)
        plan = resolve(self.tree, measured=True, suggested=suggested)
        files = [glob.escape(file) for file in self.measured.files]  # absolute, so the run resumes from anywhere
        plan = plan.with_settings(
            data=replace(self.measured.data, path=files[0] if len(files) == 1 else files or None, infer=None)
        )
        return replace(prepare(plan, self.sighted, form, (lambda *_: initial) if initial else None), began=self.began)

    def source(self, task: Task) -> Source:
        identity = {"in_memory": not self.measured.files, "sha256": self.measured.fingerprint()}
        return Source(task, None, self.measured.notes + task.notes, identity, self._assumed(task))

    def _assumed(self, task: Task) -> dict[str, Any] | None:
        if not self.measured.data.infer:
            return None
        notes, periods = list(self.measured.assumed), task.sighted.periods
        names = np.array(self.measured.recordings.columns.state[: len(periods)])
        if "coords" not in self.given and periods.any():
            turn = "2π" if math.isclose(periods.max(), math.tau) else f"{periods.max():g}"
            notes += [f"Took {str(name)!r} for an angle with a turn of {turn}." for name in names[periods > 0]]
        elif self.other_forms and self.other_forms[-1].get("coords") is None:
            notes.append("The force does not repeat with the angle as gravity's would, so it is taken for a spring's.")
        if self.assumes_friction:
            conserves = "energy" in task.plan["structure"].conserves(mechanics(task.model).setup)
            notes.append("The data show no friction, so energy is conserved." if conserves else "Allowed for friction.")
        return {"notes": notes, "command": full_command(self.tree, self.measured.data, "run")}


def read_measured(tree: Tree, data: Any, form: Form = _TODAY, verb: str = "run") -> Reading:
    settings = core_settings(tree)
    try:
        measured = ahead.read(settings.data, data, settings.law)
    except Ambiguous as error:
        commands = [full_command(tree, meaning.data, verb, settled=False) for meaning in error.meanings]
        raise InputError(error.showing(commands)) from None
    if (arc := measured.arc) and verb == "run" and not _NAMES_A_FORM & {*tree}:
        swinging = read_measured(layer(tree, as_pendulum(arc, measured.data)), data, form)
        return replace(swinging, measured=replace(swinging.measured, assumed=(arc.note,)))
    recordings, notes, columns = measured.recordings, list(measured.notes), measured.recordings.columns
    if not form.spells_columns:
        recordings = replace(recordings, columns=(columns := replace(columns, spellings={})))

    wraps, given, forms = wrapping_periods(recordings), tree, list[Tree]([{}])
    left_open = bool(measured.data.infer and columns.n) and not settings.law.given
    if not (columns.n or settings.law.given):
        tree = given = layer(WITHOUT_ENERGY, tree)
    friction = left_open and "name" not in tree.get("structure", {})
    if left_open:
        forms = likely_coordinates(recordings, wraps) if "coords" not in tree else forms
        forms = [own | (WITH_FRICTION if friction else {}) for own in forms]
        tree = layer(forms[0], given)
    plan = resolve(tree, measured=True)
    _check_law(plan, columns)
    if not (columns.n or settings.law.given) and "energy_based" in plan["structure"].traits:
        raise InputError(
            f"structure={plan['structure'].name} moves bodies by an energy, and the states in data.x have none. Leave "
            "the structure out, or list positions in data.q."
        )
    if wraps.any():
        names = ", ".join(np.array(columns.state[: columns.n])[wraps > 0])
        notes.append(f"{names} jump by whole turns, and are read as angles that wrap")
        if str(tree.get("coords", {}).get("name", "angle")).endswith("angle"):
            options = {} if math.isclose(wraps.max(), 2 * math.pi) else {"period": float(wraps.max())}
            if "coords" not in tree and not wraps.all():
                options["only"] = np.flatnonzero(wraps).tolist()  # type: ignore[assignment]
            tree = layer({"coords": {"name": "structdyn:angle", **options}}, tree)
            plan = resolve(tree, measured=True)
    recordings = unwrapped(recordings, _periods(plan, columns, measured.data.masses, wraps))
    recordings = _with_states_of_terms(recordings, plan, measured.names)
    if (sigmas := measured.annotations.sigmas) is not None:
        added = np.full(recordings.columns.layout.size - columns.layout.size, columns.layout.size)
        measured = replace(
            measured, annotations=replace(measured.annotations, sigmas=np.insert(sigmas, added, np.nan, 1))
        )
    check_periods(recordings, plan["coords"].periods(columns.n))

    by_hand = measured.data.start is not None or measured.data.end is not None or bool(plan.settings.law.start)
    cured = screened(recordings, measured.data if form.offers_parts else None, by_hand=by_hand)
    return Reading(tree, replace(measured, notes=notes), cured, wraps, given, forms[1:], friction)


def _with_states_of_terms(recordings: Recordings, plan: Plan, taken: Sequence[str]) -> Recordings:
    columns, names, used = recordings.columns, list[str](), {*taken, *recordings.columns.channels}
    for element in listed_elements(plan.settings.model.terms) if columns.n else ():
        count = element.count(columns.n, len(columns.inputs))
        names += [unused(f"{element.state}{i if count > 1 else ''}", used) for i in range(count)]
    if names and plan.settings.law.rate:
        raise InputError("A term with a state of its own cannot be added to law.rate. Write that state's rate too.")
    if names and columns.origin is not None:
        raise InputError("A term with a state of its own cannot stand beside data.origin. Leave one of them out.")
    wider = replace(columns, state=(*columns.state, *names), first_order=columns.first_order + len(names))
    return recordings.with_hidden(np.full(len(names), columns.layout.size), wider) if names else recordings


def _check_law(plan: Plan, columns: Columns) -> None:
    """Refuses a bad formula, and warns of a doubtful one, before any work."""
    for slip in law.formulas.slips if (law := law_of(plan, columns)) else ():
        warn(slip)


def _periods(plan: Plan, columns: Columns, masses: Any, wraps: np.ndarray) -> np.ndarray:
    """Each position's turn, as declared or else as seen. Raises if a component refuses these bodies."""
    given = tuple(masses) if masses and None not in masses else None
    plan.setup(columns.n // columns.dim, columns.dim, len(columns.inputs), given)
    declared = plan["coords"].periods(columns.n)
    return np.where(declared > 0, declared, wraps)

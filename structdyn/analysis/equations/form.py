"""A model's equations in words: which constants they have, and how each is read off the weights."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from structdyn.analysis.equations.naming import Variables, unused
from structdyn.analysis.equations.units import units_of, unstated
from structdyn.analysis.equations.view import View
from structdyn.data.units import Unit
from structdyn.model.drift import DRIFT, Drift
from structdyn.model.laws.tree import Symbol
from structdyn.model.sensors import BIAS, CROSSTALK, DELAY, DIRECT


@dataclass(frozen=True)
class Constant:
    name: str
    meaning: str
    read: Callable[[View], Any]
    probed: bool  # whether reading it takes an expansion of the model, which is slow for a large one
    unit: Unit | None = None
    scaled_by: tuple[int, ...] = ()  # the coordinates whose scale it changes with
    zero_of: int | None = None  # the coordinate whose zero it changes with


class Form:
    """Collects the constants, and the parts of each coordinate's force, from those who know them."""

    def __init__(self, view: View) -> None:
        self.view, self.model = view, view.model
        columns, law = view.model.blueprint.columns, view.model.law
        self.variables = variables = Variables.of(columns).plain(columns.spellings, law.constants if law else ())
        self.by_index, self.units = Variables.of(columns).plain({}), units_of(view.model)
        self.synonyms: dict[str, str] = {}  # what each name would be if columns went by their indices
        self.constants: list[Constant] = []
        self.inertia: list[list[str]] = [[] for _ in variables.positions]
        self.forces: list[list[str]] = [[] for _ in variables.positions]
        self.pushes: list[list[str]] = [[] for _ in variables.positions]  # of states of first order; they come last
        self.acting = variables  # with what acts in each input's place
        self.rests: dict[int, str] = {}  # the names of the positions of rest that are constants
        self.above: list[str] = []  # lines that come before the equations,
        self.below: list[str] = []  # and after
        self._taken = {"t", *variables.positions, *variables.velocities, *variables.inputs, *variables.states}

    def add(self, name: str, meaning: str, read: Callable[[View], Any], probed: bool = False, **more: Any) -> str:
        """Returns the name that the constant got."""
        self.constants.append(Constant(unused(name, self._taken), meaning, read, probed, **more))
        return self.constants[-1].name

    def label(self, name: str) -> str:
        """For a quantity that is no constant."""
        return unused(name, self._taken)

    def name(self, stem: str, *coordinates: int, of_input: int | None = None) -> str:
        """`stem` at these coordinates. A lone coordinate goes without saying, and so does a lone input."""
        inputs = [of_input] if of_input is not None and len(self.variables.inputs) > 1 else []
        name, synonym = (
            "_".join(
                [stem, *(own.positions[i] for i in coordinates if self.model.n > 1), *(own.inputs[j] for j in inputs)]
            )
            for own in (self.variables, self.by_index)
        )
        self.synonyms[name] = synonym
        return name

    def with_synonyms(self, entries: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
        """Programs may look an entry up by its name with indices, so it stands under that too."""
        others = {self.synonyms.get(name, name): entry | {"same_as": name} for name, entry in entries.items()}
        return entries | {name: entry for name, entry in others.items() if name not in entries}

    def body(self, index: int) -> range:
        """Its coordinates."""
        return range(index * self.model.setup.dim, (index + 1) * self.model.setup.dim)


def add_masses(form: Form) -> list[str]:
    """Each body's mass as it is written: a name if it was learned, else a number."""
    model, texts = form.model, []
    absolute = "absolute_masses" in model.setup.traits
    for body, given in enumerate(model.blueprint.masses or (None,) * model.setup.bodies):
        used = model.kit.learned_masses is not None and (model.law is None or body in model.law.used_masses)
        if given is not None or not used or not (body or absolute):
            texts.append(f"{given or 1:.6g}")
            continue
        meaning = f"mass of {', '.join(form.variables.positions[i] for i in form.body(body))}"
        meaning += "" if absolute else ", over the first mass"

        def mass(view: View, body: int = body) -> float:
            return view.masses[body] / (1.0 if absolute else view.masses[0])

        unit = form.units.energy / (form.units.positions[form.body(body)[0]] / form.units.time) ** 2
        unit = form.units.of_law.get(Symbol("mass", body), unstated("mass")) if model.law else unit
        texts.append(form.add(f"m{body}", meaning, mass, unit=unit, scaled_by=tuple(form.body(body))))
    return texts


def add_sensors(form: Form) -> None:
    model, params, columns = form.model, form.view.params, form.model.blueprint.columns
    for i, name in enumerate(form.variables.inputs if DELAY in params else ()):
        if params[DELAY][i]:
            label, meaning = form.name("delay", of_input=i), f"how late {name} acts"
            form.add(label, meaning, lambda view, i=i: model.scales.time * view.params[DELAY][i], unit=form.units.time)  # type: ignore[misc]
    if model.sensors.drift:
        _add_drift(form, model.sensors.drift)
    for index, (i, j) in enumerate(model.sensors.crossed.tolist()):

        def crosstalk(view: View, index: int = index) -> float:
            return model.sensors.crosstalk(view.params)[index]

        if params[CROSSTALK][index]:
            meaning = f"how much of {form.variables.positions[j]} the sensor of {form.variables.positions[i]} reads"
            form.add(
                form.name(CROSSTALK, i, j), meaning, crosstalk, unit=form.units.positions[i] / form.units.positions[j]
            )
    for i, coordinate in enumerate(columns.accelerations):
        center, spread = model.blueprint.sensor_scales[:, i]

        def bias(view: View, i: int = i, center: float = center, spread: float = spread) -> float:
            return center + spread * view.params[BIAS][i]

        form.add(
            form.name(BIAS, coordinate),
            f"what {columns.sensors[i]} reads at rest",
            bias,
            unit=(unit := Unit.read(columns.units.get(columns.sensors[i], ""))),
        )
        for j in np.flatnonzero(params[DIRECT][:, i]).tolist() if DIRECT in params else ():

            def direct(view: View, i: int = i, j: int = j, spread: float = spread) -> float:
                return spread * view.params[DIRECT][j, i] / model.scales.u[j]

            meaning = f"what {columns.sensors[i]} reads besides, per unit of {form.variables.inputs[j]}"
            form.add(
                form.name(DIRECT, coordinate, of_input=j), meaning, direct, unit=unit and unit / form.units.inputs[j]
            )


def _add_drift(form: Form, drift: Drift) -> None:
    columns = form.model.blueprint.columns
    for index in np.flatnonzero(drift.rates(form.view.params)).tolist():

        def rate(view: View, index: int = index) -> float:
            return drift.rates(view.params)[index]

        column, channel = columns.channels[drift.channels[index]], drift.channels[index]
        stem = form.variables.positions[channel] if channel < columns.n else column if column.isidentifier() else index
        unit = Unit.read(columns.units.get(column, ""))
        name = f"{DRIFT}_{stem}" if len(drift.channels) > 1 else DRIFT
        form.add(name, f"how fast the zero of {column} moves, on average", rate, unit=unit and unit / form.units.time)

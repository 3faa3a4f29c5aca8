"""A model's equations in words: which constants they have, and how each is read off the weights."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from structdyn.analysis.equations.naming import Variables, unused
from structdyn.analysis.equations.view import View
from structdyn.model.sensors import BIAS, DELAY


@dataclass(frozen=True)
class Constant:
    name: str
    meaning: str
    read: Callable[[View], Any]
    probed: bool  # whether reading it takes an expansion of the model, which is slow for a large one
    scaled_by: tuple[int, ...] = ()  # the coordinates whose scale it changes with
    zero_of: int | None = None  # the coordinate whose zero it changes with


class Form:
    """Collects the constants, and the parts of each coordinate's force, from those who know them."""

    def __init__(self, view: View) -> None:
        self.view, self.model = view, view.model
        self.variables = variables = Variables.of(view.model.blueprint.columns).plain()
        self.constants: list[Constant] = []
        self.inertia: list[list[str]] = [[] for _ in variables.positions]
        self.forces: list[list[str]] = [[] for _ in variables.positions]
        self.rests: dict[int, str] = {}  # the names of the positions of rest that are constants
        self.above: list[str] = []  # lines that come before the equations,
        self.below: list[str] = []  # and after
        self._taken = {"t", *variables.positions, *variables.velocities, *variables.inputs}

    def add(self, name: str, meaning: str, read: Callable[[View], Any], probed: bool = False, **gauge: Any) -> str:
        """Returns the name that the constant got."""
        self.constants.append(Constant(unused(name, self._taken), meaning, read, probed, **gauge))
        return self.constants[-1].name

    def name(self, stem: str, *coordinates: int) -> str:
        """`stem` at these coordinates. A lone coordinate goes without saying."""
        return "_".join([stem, *(self.variables.positions[i] for i in coordinates if self.model.n > 1)])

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

        texts.append(form.add(f"m{body}", meaning, mass, scaled_by=tuple(form.body(body))))
    return texts


def add_sensors(form: Form) -> None:
    model, params, columns = form.model, form.view.params, form.model.blueprint.columns
    for i, name in enumerate(form.variables.inputs if DELAY in params else ()):
        if params[DELAY][i]:
            label, meaning = "delay" + f"_{name}" * (len(columns.inputs) > 1), f"how late {name} acts"
            form.add(label, meaning, lambda view, i=i: model.scales.time * view.params[DELAY][i])  # type: ignore[misc]
    for i, coordinate in enumerate(columns.accelerations):
        center, spread = model.blueprint.sensor_scales[:, i]

        def bias(view: View, i: int = i, center: float = center, spread: float = spread) -> float:
            return center + spread * view.params[BIAS][i]

        form.add(form.name(BIAS, coordinate), f"what {columns.sensors[i]} reads at rest", bias)

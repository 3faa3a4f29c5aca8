"""A model's masses and its law's constants, read from its weights without compiling anything."""

import numpy as np

from structdyn.fit.guesses.orbit_scan import Bodies
from structdyn.model.compose import Composition
from structdyn.model.laws.law import constants_at


def mass_columns(model: Composition) -> dict[int, int]:
    """For each body whose mass is learned: the place among the weights of that mass's logarithm."""
    columns = model.packing.unknowns(1).columns.get("log_masses", np.zeros(0, int))
    masses = model.blueprint.masses or (None,) * model.setup.bodies
    # Where the first mass is the unit, it has no weight.
    unknown = [body for body, mass in enumerate(masses) if mass is None]
    return dict(zip(unknown[::-1], columns[::-1].tolist()))


def masses_of(model: Composition, values: np.ndarray) -> np.ndarray:
    rough = model.blueprint.constants.get("law.masses", model.scales.mass[:: model.setup.dim])
    masses = np.array([given or own for given, own in zip(model.blueprint.masses or [None] * len(rough), rough)])
    for body, column in mass_columns(model).items():
        masses[body] *= np.exp(values[column])
    return masses


def bodies_of(model: Composition, values: np.ndarray) -> Bodies:
    """Of a model with a pair law."""
    assert model.law is not None and model.law.formulas.pair is not None
    stored, columns = model.blueprint.constants, model.packing.unknowns(1).columns["law"]
    constants = dict(zip(model.law.constants, constants_at(stored, values[columns]).tolist()))
    return Bodies(model.law.formulas.pair, constants, masses_of(model, values), np.arange(model.setup.bodies))

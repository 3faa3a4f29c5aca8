"""All that can be read off one set of weights. Each part is worked out when it is first asked for."""

import functools
from typing import Any

import numpy as np

from structdyn.analysis.equations.expansion import Expansion, expand
from structdyn.analysis.equations.modes import Modes, modes_of
from structdyn.model.beside import COUPLING
from structdyn.model.compose import Composition, mechanics
from structdyn.model.probe import Prober
from structdyn.model.unknowns import CHANGING


class View:
    def __init__(self, prober: Prober, weights: np.ndarray, y: np.ndarray) -> None:
        """`y` is the standardised state of rest."""
        self.prober, self.model, self.weights, self.y = prober, mechanics(prober.model), weights, y
        self.params = self.model.packing.unpack(weights)

    @property
    def positions(self) -> np.ndarray:
        return self.model.scales.center + self.model.scales.q * self.y[: self.model.n]

    @functools.cached_property
    def bare_weights(self) -> np.ndarray:
        """Those of the structure alone, without the terms."""
        return self.weights * self.model.packing.where(
            lambda role: role.group not in (*self.model.term_names, COUPLING, CHANGING)
        )

    @functools.cached_property
    def smooth(self) -> Expansion:
        return expand(self.prober, self.prober.smooth(self.weights), self.y)

    @functools.cached_property
    def bare(self) -> Expansion:
        if np.array_equal(self.bare_weights, self.prober.smooth(self.weights)):
            return self.smooth
        return expand(self.prober, self.bare_weights, self.y)

    @functools.cached_property
    def modes(self) -> Modes:
        return modes_of(self.smooth)

    @functools.cached_property
    def masses(self) -> np.ndarray:
        """[bodies], for a model that learns some."""
        assert self.model.kit.learned_masses is not None
        return np.asarray(self.model.kit.learned_masses(self.params))

    @functools.cached_property
    def unit(self) -> float:
        """The mass that forces are divided by: the first, if the data fix only ratios."""
        return 1.0 if self.model.law or has_absolute_masses(self.model) else float(self.bare.mass[0, 0])

    @functools.cached_property
    def terms(self) -> dict[str, dict[str, Any]]:
        effects = self.model.terms.effects if self.model.terms else {}
        return {name: effect.constants(self.params) for name, (_, effect) in effects.items()}


def has_absolute_masses(model: Composition) -> bool:
    """Given masses fix the unit only of point masses. A learned mass matrix merely starts from them."""
    blueprint = model.blueprint
    if model.kit.point_masses is None and model.law is None and any(blueprint.masses or ()):
        return blueprint.momenta_seen
    return "absolute_masses" in model.setup.traits

"""Models whose weights are set by hand, so that what they should tell is known without training."""

import jax
import numpy as np
import pytest

from structdyn.analysis.equations.account import Source, analyse
from structdyn.core.config.request import single
from structdyn.core.registry.plan import resolve
from structdyn.data.recordings import Columns
from structdyn.data.scales import Scales
from structdyn.fit.posterior import Posterior
from structdyn.model.blueprint import Blueprint, History
from structdyn.model.compose import Composition, law_of
from structdyn.model.kit import Examples
from structdyn.model.probe import Prober


class Rig:
    """A law's constants are its weights. Unless `units` is off, no scale is one."""

    def __init__(self, words, names="x", inputs="", masses=None, terms=(), dim=1, network=False, units=True, seen=True):
        self.plan, n, rng = resolve(single(["network.width=3", *words]), True), len(names), np.random.default_rng(0)
        columns = Columns("t", (*names, *(f"v{i}" for i in range(n))), tuple(inputs), "v", dim)
        q, time, center, u = (0.7 + 0.1 * np.arange(n), 0.6, 0.1, 3.0) if units else (np.ones(n), 1.0, 0.0, 1.0)
        scales = Scales(np.full(n, center), q, q / time, np.ones(n), np.full(len(inputs), u), time)
        law, history = law_of(self.plan, columns), History(1, 0.1, np.resize(seen, 2 * n))
        count = len(law.constants) if law else 0
        constants = {"law.start": np.zeros(count), "law.size": np.ones(count)}
        periods, offered = self.plan["coords"].periods(n), tuple(f"structdyn:{name}" for name in terms)
        blueprint = Blueprint(columns, masses, scales, history, periods, constants, network=network, terms=offered)
        self.states = rng.normal(size=(64, 2 * n))
        with jax.enable_x64(True):
            self.model = Composition(
                self.plan, blueprint, Examples(center + q * self.states[:, :n], np.zeros((0, 1, 1)))
            )
        self.weights, self.prober = self.model.packing.initial(rng), Prober(self.model)

    def set(self, values):
        for name, value in values.items():
            self.weights[self.model.packing.places[name]] = value
        return self

    def shaken(self):
        fitted = self.model.packing.where(lambda role: role.status.name not in ("HELD", "PROBE_BASIS"))
        self.weights += fitted * np.random.default_rng(1).uniform(0.02, 0.2, len(fitted))
        return self

    def told(self, name=None, errors=None, left_open=None, others=()):
        """With a posterior on the weights called `name`."""
        posterior = None
        if name:
            columns = self.model.packing.places[name]
            none = np.zeros((len(columns), 0))
            posterior = Posterior(columns, np.array(errors), none if left_open is None else np.array(left_open), none)
        return analyse(Source(self.prober, self.weights, self.states, posterior, others)).metrics


@pytest.fixture
def rig():
    return Rig

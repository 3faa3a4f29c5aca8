"""The stages know neither mechanics nor which likelihood they serve: two tanks of first order, one of them hidden."""

from dataclasses import replace
from types import SimpleNamespace

import jax.numpy as jnp
import numpy as np
import pytest
from rigs import trained
from scipy.integrate import solve_ivp
from scipy.signal import lfilter

from structdyn.core.config.request import single
from structdyn.core.registry.plan import resolve
from structdyn.data.recordings import Columns, Recordings
from structdyn.data.screened import screened
from structdyn.engines.shooting import Summary, following, summarise
from structdyn.fit.likelihood import Jacobian, Likelihood, Outcome
from structdyn.fit.rule import Evidence
from structdyn.fit.sighted import sight
from structdyn.fit.simulation_error import SimulationError
from structdyn.fit.stages.quantify import posterior
from structdyn.fit.task import prepare
from structdyn.model.general import StateSpaceModel
from structdyn.model.parameters import Parameters
from structdyn.model.unknowns import Role, Status

TRUE = np.array([0.8, 0.3])  # the rates at which the upper and the lower tank drain
LEAK, MEMORY = 0.1, 0.9


class Tanks(StateSpaceModel):
    def __init__(self, plan, blueprint, examples=None):
        parameters = Parameters()
        self._drains = parameters.parameter("drains", np.array([1.3, 0.15]))
        self._leak, self._seep = (
            parameters.declare(name, np.zeros(1), Role(name, Status.OPTIONAL)) for name in ("leak", "seep")
        )
        super().__init__(plan, blueprint, parameters)

    def rate_pieces(self, params, x, u, t=0.0):
        (upper, lower), drained = x, self._drains(params) * x
        lost = self._leak(params)[0] * lower**2 + self._seep(params)[0] * jnp.sin(3 * lower)
        return (jnp.stack([u[0] - self._drains(params)[0] * upper, drained[0] - drained[1] - lost]),)


def pump(t):
    return 1 + 0.8 * np.sin(0.4 * t) + 0.6 * np.sin(1.3 * t)


def task_with(noise, engine="auto"):
    def rates(t, x):
        return pump(t) - TRUE[0] * x[0], TRUE[0] * x[0] - TRUE[1] * x[1] - LEAK * x[1] ** 2

    t = np.linspace(0, 60, len(noise))
    levels = solve_ivp(rates, t[[0, -1]], [0.5, 1.0], t_eval=t, rtol=1e-11, atol=1e-11).y.T + noise[:, None]
    columns, mask = Columns("t", ("upper", "lower"), ("pump",), first_order=2), np.tile([False, True], (len(t), 1))
    recordings = Recordings(columns, t, levels, mask, pump(t)[:, None], np.array([0, len(t)]))
    words = ["encoder=fitted", "model.terms=[]", "data.u_delay=0", "data.u_interpolation=cubic", f"engine={engine}"]
    plan = resolve(single(words), measured=True)

    def guess(time_grid, initial):
        return replace(initial, guess=np.nan_to_num(initial.guess, nan=1.0))

    return prepare(plan, sight(plan, screened(recordings, None), None, np.zeros(0)), guess_anew=guess, build=Tanks)


def fitted(task):
    """The parts that were kept, the drains and the leak with their errors, and the hidden level."""
    trainer = task.plan["recipe"].trainer(task)
    states = trained(trainer)
    problem = trainer.problem(states)
    estimate = trainer.fit(states[0], problem).estimate
    errors = posterior(Evidence(problem, estimate))
    rows, track = problem.track(estimate)
    hidden = problem.model.reading_center[0] + problem.model.reading_scale[0] * track[:, 0]
    return SimpleNamespace(
        kept=problem.unknowns.groups(estimate.kept),
        values=estimate.point.values[:3],
        errors=errors.error(1.0 * (errors.columns == np.arange(3)[:, None])),
        t=problem.time_grid.recordings.t[rows],
        hidden=hidden,
    )


@pytest.mark.parametrize("engine", ["native", "xla"])
def test_a_system_of_first_order_is_fitted_with_its_hidden_state(engine):
    found = fitted(task_with(0.005 * np.random.default_rng(0).normal(size=500), engine))
    assert found.kept == ["core", "leak"]
    assert np.all(np.abs(found.values - [*TRUE, LEAK]) < 3 * found.errors) and np.all(found.errors < 0.01)
    upper = solve_ivp(lambda t, x: pump(t) - TRUE[0] * x, [0, 60], [0.5], dense_output=True, rtol=1e-9).sol(found.t)
    np.testing.assert_allclose(found.hidden, upper[0], atol=0.03)


class Innovations(Likelihood):
    """For a sensor's noise that remembers its last value: what is new in each error."""

    def __init__(self, shots, targets):
        super().__init__(shots, targets)
        self._plain = SimulationError(shots, targets)
        self._kept = MEMORY * (np.diff(self.window, prepend=-1) == 0)

    def _new(self, rows):
        sizes = np.where(self._kept, 1, np.sqrt(1 - MEMORY**2))
        return (sizes * (rows.T - self._kept * np.roll(rows, 1, axis=0).T)).T

    def along(self, path):
        residuals = self._new(self._plain.along(path).residuals)
        errors = residuals / self.factors
        summary = Summary(*summarise(errors, residuals, following(self.channel), np))
        return Outcome(path, SimpleNamespace(summary=summary, errors=errors, residuals=residuals))

    def jacobian(self, outcome, columns):
        return Jacobian(*map(self._new, self._plain.jacobian(self._plain.along(outcome.path), columns)))


def test_another_likelihood_goes_through_the_same_stages():
    task = task_with(lfilter([0.002], [1, -MEMORY], np.random.default_rng(1).normal(size=500)))
    plain, found = fitted(task), fitted(replace(task, likelihood=Innovations))
    assert found.kept == ["core", "leak"] and not np.allclose(found.values, plain.values, rtol=1e-5)
    assert np.all(np.abs(found.values - [*TRUE, LEAK]) < 3 * found.errors) and np.all(found.errors < 0.02)

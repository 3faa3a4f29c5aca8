import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import reference

from structdyn.core.config.schema import ADAPTIVE, SOLVERS
from structdyn.engines import tableau
from structdyn.engines.native.pairs import TABLEAUS
from structdyn.engines.xla import differentiable, flow
from structdyn.engines.xla.flow import solver_named


def energy(x):
    """Not separable, so that no splitting method would be symplectic on it."""
    return 0.5 * (1 + 0.5 * x[0] ** 2) * x[1] ** 2 + 0.5 * x[0] ** 2


def field(x):
    return jnp.array([(1 + 0.5 * x[0] ** 2) * x[1], -x[0] * (1 + 0.5 * x[1] ** 2)])


X0 = np.array([1.0, 0.5])


def stepped(name, x0, intervals, steps):
    counts, inputs = np.full(len(intervals), steps), np.zeros((len(intervals), 4, 0))
    return flow.stepped(name, lambda s, y, u: field(y), x0, np.cumsum(intervals) - intervals, intervals, counts, inputs)


@pytest.mark.parametrize(("name", "order"), [("gauss4", 4), ("gauss6", 6), ("kvaerno3", 3), ("heun", 2)])
def test_order(name, order):
    exact = reference(lambda t, x: np.asarray(field(x)), X0, [0, 4])[-1]
    errors = [np.abs(stepped(name, X0, np.array([4.0]), steps)[0] - exact).max() for steps in (16, 32)]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.3)


@pytest.mark.parametrize("name", SOLVERS)
def test_every_solver_has_the_order_that_it_is_listed_with(name):
    assert solver_named(name).order(None) == SOLVERS[name]
    assert isinstance(solver_named(name), diffrax.AbstractAdaptiveSolver) >= (name in ADAPTIVE)


@pytest.mark.parametrize("name", ["dopri5", "bosh3", "kvaerno5"])
def test_adaptive_rollouts_meet_their_tolerance_either_way_in_time(name):
    solve = jax.jit(lambda ts: flow.adaptive(name, lambda s, y: field(y), X0, ts, 1e-9, 10**5))
    for ts in (np.linspace(1, 5, 9), np.linspace(1, -3, 9)):
        np.testing.assert_allclose(solve(ts), reference(lambda t, x: np.asarray(field(x)), X0, ts), atol=1e-6)


def test_a_stiff_solver_needs_few_steps_where_another_gives_up():
    def rates(s, y):
        return -1e7 * (y - jnp.cos(s))

    ts = np.linspace(0, 3, 4)
    stiff, plain = (flow.adaptive(name, rates, np.ones(1), ts, 1e-6, 500)[:, 0] for name in ("kvaerno5", "tsit5"))
    np.testing.assert_allclose(stiff, np.cos(ts), atol=1e-5)
    assert np.isnan(plain[1:]).all()


def test_the_native_pair_of_order_eight_is_that_of_diffrax():
    ours, theirs = TABLEAUS["dopri8"], diffrax.Dopri8.tableau
    rows = [np.pad(row, (0, len(ours.a) - len(row))) for row in (np.zeros(0), *theirs.a_lower)]
    np.testing.assert_array_equal([*ours.a, ours.c, ours.error], [*rows, np.append(0, theirs.c), theirs.b_error])


def test_the_tableau_is_that_of_diffrax():
    theirs = diffrax.Tsit5.tableau
    for row, expected in enumerate(theirs.a_lower, 1):
        np.testing.assert_allclose(tableau.A[row], np.pad(expected, (0, 7 - row)), atol=1e-14)
    np.testing.assert_allclose(np.append(tableau.B, 0), theirs.b_sol, atol=1e-14)
    np.testing.assert_allclose(tableau.C[1:], theirs.c, atol=1e-14)
    np.testing.assert_allclose(tableau.ERROR, theirs.b_error, atol=1e-14)


def test_energy_error_stays_bounded_over_a_million_steps():
    def drift(name):
        path = stepped(name, X0, np.full(1000, 250.0), 1000)
        return np.abs(jax.vmap(energy)(path) - energy(X0))

    errors = drift("gauss4")
    assert errors.max() < 1e-4
    assert errors[-100:].max() < 1.2 * errors[:100].max()


def test_a_step_keeps_area():
    corners = [
        stepped("gauss4", X0 + shift, np.array([0.5]), 1)[0] for shift in 1e-5 * np.vstack([np.eye(2), -np.eye(2)])
    ]
    assert np.linalg.det((np.array(corners[:2]) - np.array(corners[2:])) / 2e-5) == pytest.approx(1, abs=1e-8)


def test_a_rollout_that_blows_up_is_nan_from_then_on():
    path = flow.adaptive("tsit5", lambda s, y: y**2, np.ones(1), np.array([0, 0.5, 2.0]), 1e-9, 4096)[:, 0]
    np.testing.assert_allclose(path, [1, 2, np.nan], rtol=1e-7)


def test_the_differentiable_solver_under_pmap():
    ts = np.linspace(0, 2, 9)

    def decay(rate, attempts):
        def solve(x0):
            return differentiable.solve(lambda x: -rate * x, x0, jnp.asarray(ts), 1e-8, 1e-10, attempts)

        return jax.vmap(solve, axis_name=differentiable.LANES)(np.ones((1, 1)))

    gradient = jax.pmap(jax.grad(lambda rate: decay(rate, 40)[0].sum()))(np.array([1.5]))
    assert gradient[0] == pytest.approx(np.sum(-ts * np.exp(-1.5 * ts)), rel=1e-6)
    assert not decay(1.5, 3)[1][0, -1]

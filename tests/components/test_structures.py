"""What holds by construction holds for any weights, and what is not built in does not hold."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import untrained

from structdyn import InputError
from structdyn.engines.precision import cast, in_float32
from structdyn.model.algebra import positive_factor, solve_positive

NO_INPUT = np.zeros(0)
E, P, L = "energy", "linear_momentum", "angular_momentum"


def states(count=20, size=12):
    return np.random.default_rng(1).normal(size=(count, size))


def rates_of_change(model, params):
    """The largest rate of each quantity along the field, over some random states."""

    def quantities(x):
        q, p = model.read(params, x, "p").reshape(2, -1, 2)
        found = {P: p.sum(axis=0), L: jnp.sum(q[:, 0] * p[:, 1] - q[:, 1] * p[:, 0])}
        return found | ({E: model.dynamics.energy(params, x[:6], x[6:])} if model.dynamics.energy else {})

    def along_field(x):
        field = model.field(params, x, NO_INPUT)
        return jax.jvp(quantities, (x,), (field / jnp.linalg.norm(field),))[1]

    rates = jax.jit(jax.vmap(along_field))(states())
    return {name: np.abs(rate).max() for name, rate in rates.items()}


@pytest.mark.parametrize(
    ("structure", "energy", "coords", "conserved"),
    [
        ("hamiltonian", "potential", "pairwise", {E, P, L}),
        ("hamiltonian", "potential", "abs", {E}),
        ("hamiltonian", "total", "pairwise", {E, P}),
        ("hamiltonian", "total", "abs", {E}),
        ("node", "potential", "pairwise", set()),
        ("node", "potential", "abs", set()),
        ("node", "total", "pairwise", set()),
        ("node", "total", "abs", set()),
        ("lagrangian", "potential", "pairwise", {E, P, L}),
        ("lagrangian", "total", "pairwise", {E, P}),
        ("port_hamiltonian", "potential", "pairwise", set()),
    ],
)
def test_conservation_table(structure, energy, coords, conserved):
    model, params = untrained([f"structure={structure}", f"energy={energy}", f"coords={coords}"])
    assert model.conserves == conserved
    for name, rate in rates_of_change(model, params).items():
        assert rate < 1e-9 if name in conserved else rate > 1e-3, (name, rate)


@pytest.mark.parametrize("energy", ["potential", "mechanical"])
def test_a_lagrangian_moves_as_the_matching_hamiltonian(energy):
    options = {"masses": (1.0, 2.0), "dim": 1, "inputs": 1}
    hamiltonian, params = untrained([f"energy={energy}", "coords=angle"], **options)
    lagrangian, _ = untrained([f"energy={energy}", "coords=angle", "structure=lagrangian"], **options)
    u = np.array([0.7])

    def both(x):
        state = lagrangian.lift(params, x, "p")
        moved = jax.jvp(lambda s: lagrangian.read(params, s, "p"), (state,), (lagrangian.field(params, state, u),))[1]
        energies = [m.dynamics.energy(params, s[:2], s[2:]) for m, s in ((hamiltonian, x), (lagrangian, state))]
        return jnp.append(hamiltonian.field(params, x, u), energies[0]), jnp.append(moved, energies[1])

    np.testing.assert_allclose(*jax.jit(jax.vmap(both))(states(size=4)), atol=1e-10)


@pytest.mark.parametrize("dissipation", ["constant", "state"])
def test_without_input_the_energy_cannot_rise(dissipation):
    model, _ = untrained(["structure=port_hamiltonian", f"structure.dissipation={dissipation}"], (1.0, 2.0), dim=1)

    def power(weights, x):
        params = model.packing.unpack(weights)
        return jax.grad(lambda x: model.dynamics.energy(params, x[:2], x[2:]))(x) @ model.field(params, x, NO_INPUT)

    weights = 3 * np.random.default_rng(0).normal(size=(200, model.packing.size))
    assert np.max(jax.jit(jax.vmap(power))(weights, 3 * states(200, 4))) < 0


def test_a_given_input_matrix_is_the_force():
    model, params = untrained(["structure.input_matrix=[[2,0],[1,-1]]"], (1.0, 2.0), dim=1, inputs=2)
    x = states(1, 4)[0]
    force = model.field(params, x, np.array([3.0, 5.0])) - model.field(params, x, np.zeros(2))
    np.testing.assert_allclose(force, [0, 0, 6, -2], atol=1e-12)


def test_any_symmetric_matrix_gives_a_positive_definite_mass():
    halves = np.random.default_rng(0).normal(size=(200, 6, 6))
    factors = np.asarray(jax.vmap(positive_factor)(3 * (halves + halves.mT)))
    eigenvalues = np.linalg.eigvalsh(factors @ factors.mT)
    assert eigenvalues.min() > 0.999e-3 and eigenvalues.max() < 1e5
    safe = halves @ halves.mT + np.eye(6)
    np.testing.assert_allclose(jax.vmap(positive_factor)(safe), np.linalg.cholesky(safe), atol=1e-10)
    np.testing.assert_allclose(solve_positive(safe[0], halves[1, 0]), np.linalg.solve(safe[0], halves[1, 0]))


@pytest.mark.parametrize("standardise", [True, False])
def test_coincident_bodies_give_finite_gradients(standardise):
    model, params = untrained(["coords=pairwise", f"model.standardise={standardise}"])
    gradients = jax.jit(jax.grad(lambda p, x: jnp.sum(model.field(p, x, NO_INPUT) ** 2), (0, 1)))(params, np.ones(12))
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(gradients))


def test_a_pair_energy_does_not_care_how_bodies_are_numbered():
    order, x = [2, 0, 1], states(1)[0].reshape(2, 3, 2)
    model, params = untrained(["coords=pairwise", "network=pair"], (1.0, 2.0, 0.5))
    swapped, _ = untrained(["coords=pairwise", "network=pair"], (0.5, 1.0, 2.0))
    energy = float(model.dynamics.energy(params, *x.reshape(2, -1)))
    assert swapped.dynamics.energy(params, *x[:, order].reshape(2, -1)) == pytest.approx(energy, abs=1e-12)
    assert model.dynamics.energy(params, x[0, order].ravel(), x[1].ravel()) != pytest.approx(energy, abs=1e-4)


def test_angles_repeat():
    model, params = untrained(["coords=angle", "coords.period=360", "coords.only=[1]"], (1.0, 1.0), dim=1)
    fields = [model.field(params, states(1, 4)[0] + shift, NO_INPUT) for shift in 360 * np.eye(4, k=-1)[:3]]
    np.testing.assert_allclose(fields[2], fields[0], atol=1e-12)
    assert np.abs(fields[1] - fields[0]).max() > 1e-3


@pytest.mark.parametrize(
    ("words", "bodies"), [(["energy=mechanical"], 2), (["coords=pairwise", "network=pair"], 9)], ids=["few", "indexed"]
)
def test_float32_replay_matches_float64(words, bodies):
    model, params = untrained(words, tuple(np.linspace(1.0, 2.0, bodies).tolist()), dim=1)
    arguments = (params, states(1, 2 * bodies)[0], NO_INPUT)
    narrow = jax.jit(in_float32(model.field, *arguments))
    assert "f64" not in narrow.lower(*cast(arguments, np.float32)).as_text()
    np.testing.assert_allclose(narrow(*cast(arguments, np.float32)), model.field(*arguments), atol=1e-5)


@pytest.mark.parametrize(
    ("words", "masses", "fix"),
    [
        (["coords=pairwise"], (1.0,), "at least two bodies"),
        (["network=pair"], (1.0, 1.0), "coords=pairwise"),
        (["network=pair", "coords=pairwise", "energy=total"], (1.0, 1.0), "energy=potential"),
        (["structure.input_matrix=[[1]]"], (1.0, 1.0), "needs 4 rows"),
    ],
)
def test_impossible_pairings_are_refused(words, masses, fix):
    with pytest.raises(InputError, match=fix):
        untrained(words, masses)

"""`equations`, `field`, `linearise` and the exported module all describe the same motion."""

import json
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import FREQUENCIES, two_mass_exact

import structdyn
from structdyn.analysis.equations.exact import exact_equations
from structdyn.analysis.equations.field import Field
from structdyn.analysis.equations.state_space import state_space
from structdyn.analysis.symbolic.abbreviations import written_size
from structdyn.cli.main import main

pytestmark = pytest.mark.traced
FORMAT_1 = Path(__file__).parents[1] / "running" / "formats" / "1"
ARM = [
    "law.kinetic=x_dot^2 + y_dot^2/2 + a*x_dot*y_dot*cos(x - y)",
    "law.potential=-g*cos(x)",
    "law.force.y=b*u*cos(t)",
]


def module(source):
    exec(source, names := {})
    return names["rhs"]


@pytest.mark.parametrize(
    ("terms", "most"), [(["cubic", "drag"], 60), (["cubic", "dry"], 400)], ids=["smooth", "with dry friction"]
)
def test_a_lab_models_equation_is_short_and_exact_everywhere(rig, terms, most):
    spring = rig(["structure=port_hamiltonian"], inputs="u", terms=terms).shaken()
    equations = exact_equations(spring.model, spring.weights)
    assert written_size(equations.accelerations[0]) < most
    assert {str(symbol) for symbol in equations.accelerations[0].free_symbols} == {"x", "x_dot", "u"}
    rhs, field = module(equations.module("")), Field(spring.plan, spring.model, spring.weights)
    points = np.random.default_rng(0).normal(size=(90, 3)) * np.repeat([0.01, 1, 100], 30)[:, None]
    found = [rhs(0, point[:2], point[2:]) for point in points]
    np.testing.assert_allclose(found, field(points[:, :2], points[:, 2:], 0.0), rtol=1e-10, atol=1e-13)


def test_a_total_energy_is_exported_though_its_momenta_come_from_a_loop(rig):
    free = rig(["structure=hamiltonian", "energy=total"]).shaken()
    rhs, state = module(exact_equations(free.model, free.weights).module("")), np.array([0.3, 0.2])
    with jax.enable_x64(True):
        params, none = free.model.packing.unpack(free.weights), np.zeros(0)
        exact = free.model.acceleration(params, free.model.lift(params, state, "v"), none)
    np.testing.assert_allclose(rhs(0, state), [0.2, exact[0]], rtol=1e-8)


def test_a_contact_in_a_law_survives_tidying(rig):
    wall = rig(["law.potential=x^2/2 + k*max(0, min(x - 1.9, 2 - x))"]).set({"law": 7})
    assert module(exact_equations(wall.model, wall.weights).module(""))(0, [1.92, 0])[1] == pytest.approx(-8.92)


@pytest.mark.parametrize("x64", [False, True])
def test_the_field_under_jax_and_its_linearisation(rig, x64):
    arm = rig(ARM, "xy", "u").set({"law": [3, 0.5, 2]})
    field, x, u = Field(arm.plan, arm.model, arm.weights), np.array([0.3, -0.5, 0.4, 0.2]), np.array([0.7])
    exact, tolerance = field(x, u, 0.2), 1e-12 if x64 else 1e-5
    mass = np.array([[2, 0.5 * np.cos(0.8)], [0.5 * np.cos(0.8), 1]])
    v = np.linalg.solve(mass, x[2:])
    coupling = 0.5 * v[0] * v[1] * np.sin(0.8)
    np.testing.assert_allclose(exact, [*v, -3 * np.sin(0.3) - coupling, coupling + 1.4 * np.cos(0.2)], rtol=1e-12)
    with jax.enable_x64(x64):
        many = jax.jit(jax.vmap(lambda x, u, t: field(x, u, t)))(x[None], u[None], np.array([0.2]))
        slopes = jax.jit(jax.jacrev(lambda x: field(x, None, 0.0)))(x)
    assert many.dtype == (np.float64 if x64 else np.float32)
    np.testing.assert_allclose(many[0], exact, rtol=tolerance)
    system = state_space(arm.prober, arm.weights, arm.prober.standardised(np.append(x[:2], v))).for_scipy()
    np.testing.assert_allclose(system.A, slopes, atol=1e-5)
    np.testing.assert_allclose(system.C[2:, 2:], np.linalg.inv(mass), atol=1e-7)


@pytest.mark.filterwarnings("ignore:This run has no error estimates")
def test_a_run_of_format_1_tells_its_physics(tmp_path, capsys):
    model, x0, t = structdyn.load(FORMAT_1), np.array([0.5, 1.2, 0.1, -0.2]), np.linspace(0, 3, 7)
    stiffness = model.constants.value[["stiffness_q0", "stiffness_q0_q1", "stiffness_q1"]]
    np.testing.assert_allclose(stiffness, [8, -5, 5], rtol=1e-4)
    np.testing.assert_allclose(model.modes.frequency, FREQUENCIES, rtol=1e-4)
    assert model.modes.frequency_error.isna().all()
    np.testing.assert_allclose(np.sort(np.linalg.eigvals(model.linearise().A).imag)[2:], FREQUENCIES, rtol=1e-4)
    assert float(model.equations()["q1"].diff("q0")) == pytest.approx(5 / 1.2, rel=1e-4)
    path = solve_ivp(lambda t, x: model.field(x, t=t), (0, 3), x0, t_eval=t, rtol=1e-8).y.T
    np.testing.assert_allclose(path, two_mass_exact(x0, t), atol=1e-3)
    with pytest.raises(structdyn.InputError, match="lambda t, x"):
        model.field(0.0, x0)

    assert main(["show", str(FORMAT_1), "--json"]) == 0
    shown = json.loads(capsys.readouterr().out)
    assert (shown["errors_from"], shown["doubts"], len(shown["modes"])) == ("nothing", [], 2)
    assert main(["export", str(FORMAT_1), "--out", str(tmp_path / "carts.txt")]) == 2
    assert main(["export", str(FORMAT_1), "--out", str(tmp_path / "carts.py")]) == 0
    masses = np.array([1, 1, 1, 1.2])
    np.testing.assert_allclose(module((tmp_path / "carts.py").read_text())(0, x0 / masses), model.field(x0) / masses)

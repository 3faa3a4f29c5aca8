"""Constants, modes and their errors, against what is known by hand."""

import numpy as np
import pytest

OSCILLATOR = ["law.potential=k*x^2/2 - f*x", "law.force.x=-b*x_dot - c*sign(x_dot) - d*x_dot*abs(x_dot)"]


def column(table, key):
    return [row[key] for row in (table.values() if isinstance(table, dict) else table)]


@pytest.mark.parametrize("b", [0.0, 0.3, 9.0], ids=["undamped", "swinging", "overdamped"])
def test_a_mode_and_its_errors_leave_dry_friction_out(rig, b):
    told = rig(OSCILLATOR).set({"law": [4, 1, b, 0.5, 2]}).told("law", np.diag([0.04, 0.1, 0.01, 0.1, 0.1]))
    assert told["equations"] == ["x'' = -k*x + f - b*x_dot - c*sign(x_dot) - d*x_dot*abs(x_dot)"]
    np.testing.assert_allclose(column(told["constants"], "error"), [0.04, 0.1, 0.01, 0.1, 0.1], rtol=1e-6)
    (mode,) = told["modes"]
    np.testing.assert_allclose([*mode.values()], [2, b / 4, 0.01, np.hypot(0.0025, b / 800)], rtol=1e-3, atol=1e-8)
    np.testing.assert_allclose(told["small_oscillations"]["equilibrium"], 0.25)
    assert len(told["small_oscillations"]["angular_frequencies"]) == (b < 4)
    assert told["telling"]["without_dry_friction"]


def test_the_errors_follow_an_equilibrium_that_moves_and_a_forcing_does_not_move_it(rig):
    swing = rig(["law.potential=-k*cos(x) - f*x", "law.force.x=2*cos(3*t)"]).set({"law": [5, 3]})
    (mode,) = swing.told("law", [[0], [0.01]])["modes"]  # its square is the root of k² - f²
    np.testing.assert_allclose([mode["frequency"], mode["frequency_error"]], [2, 0.01 * 3 / 16], rtol=1e-3)


def test_two_factors_are_undetermined_and_their_product_is_not(rig):
    told = rig(["law.potential=a*b*x^2/2"]).set({"law": [2, 2]}).told("law", [[0.01], [0.01]], [[0.707], [-0.707]])
    assert column(told["constants"], "error") == [np.inf, np.inf]
    assert told["modes"][0]["frequency_error"] == pytest.approx(0.01, rel=1e-3)


def test_a_mode_that_was_never_excited_is_undetermined(rig):
    carts = rig(["law.potential=k*(x^2 + y^2)/2 + c*(x - y)^2/2"], "xy", masses=(1.0, 1.0)).set({"law": [1, 4]})
    told = carts.told("law", [[0.01], [0]], [[0], [1]])
    np.testing.assert_allclose(column(told["modes"], "frequency"), [1, 3], rtol=1e-6)
    np.testing.assert_allclose(column(told["modes"], "frequency_error"), [0.005, np.inf], rtol=1e-3)


@pytest.mark.parametrize(
    ("pair", "squares", "free"),
    [("-k*mi*mj/sqrt(r^2 + 0.36)", [3 / 0.216] * 4, 2), ("k*(r - 1)^2/2", [1.5, 1.5, 3], 3)],
    ids=["softened gravity", "a triangle of springs"],
)
def test_free_translations_and_rotations_are_no_modes(rig, pair, squares, free):
    told = rig([f"law.pair={pair}"], "abcdef", masses=(1.0,) * 3, dim=2).set({"law": 1}).told()
    np.testing.assert_allclose(column(told["modes"], "frequency"), np.sqrt(squares), rtol=1e-5)
    assert (told["small_oscillations"]["free"], told["small_oscillations"]["stable"]) == (free, True)


def test_bodies_without_an_equilibrium_still_have_constants(rig):
    told = rig(["law.pair=-G*mi*mj/r"], "abcd", dim=2).set({"law": 2, "log_masses": np.log(3)}).told("law", [[0.1]])
    assert (list(told["constants"]), told["modes"]) == (["G", "m1"], [])
    np.testing.assert_allclose(column(told["constants"], "value"), [2, 3])


def test_a_free_body_has_no_stiffness_and_no_rest(rig):
    stage = rig(["structure=port_hamiltonian"], inputs="u", terms=["dry", "cubic"], units=False)
    stage.set({"friction": 0.5, "input_matrix": 2, "term.dry": 0.3, "potential.polynomial.linear": [0, 0.1]})
    told = stage.told()
    assert told["equations"] == ["x'' = -damping*x_dot + gain*u + force - dry*sign(x_dot)"]
    np.testing.assert_allclose(
        column(told["constants"], "value"), [0.5, 2, -0.1 / stage.states[:, 0].std(), 0.3], rtol=1e-6
    )
    assert told["modes"] == []
    assert np.isnan(column(told["constants"], "error")).all()


@pytest.mark.parametrize("words", [[], ["coords=angle"], ["coords=angle", "coords.period=8"]], ids=str)
def test_the_displayed_equations_are_the_models(rig, words):
    carts = rig(["structure=port_hamiltonian", *words], "xy", "u", terms=["cubic", "drag", "periodic"]).shaken()
    springs = {"potential.polynomial.quadratic": [1, -0.3, 1]}
    gravity = {"potential.polynomial.first": [0, 1, 0, 2], "potential.polynomial.harmonics": 0, "term.rest": 0}
    carts.set({"term.periodic.own": 0} | (gravity if words else springs))
    told, y = carts.told(), np.array([0.5, -0.8, 0.4, 0.9])
    scales, probe = carts.model.scales, carts.prober.at(carts.weights, y[None], 0.7, 1.3)
    values = dict(zip(["x", "y", "x_dot", "y_dot"], [*(scales.center + scales.q * y[:2]), *probe.velocity[0]]))
    values |= {"u": 0.7, "t": 1.3, "sin": np.sin, "cos": np.cos} | {k: c["value"] for k, c in told["constants"].items()}
    left, right = zip(*(line.split(" = ") for line in told["equations"]))
    assert left == ("x''", "m1*y''")
    np.testing.assert_allclose([eval(text, values) for text in right], probe.field[0, 2:], rtol=1e-4)


def test_what_changes_with_a_hidden_coordinates_scale_is_undetermined(rig):
    carts = rig([], "xy", seen=[True, False]).set({"potential.polynomial.quadratic": [1, -0.3, 1]})
    told = carts.told("potential.polynomial.quadratic", 0.01 * np.eye(3))
    assert [name for name, own in told["constants"].items() if np.isfinite(own["error"])] == ["stiffness_x", "rest_x"]
    assert np.isfinite(column(told["modes"], "frequency_error")).all()


def test_given_masses_do_not_fix_the_unit_of_a_mass_matrix(rig):
    arm = rig(["energy=mechanical"], "xy", masses=(2.0, 3.0)).set({"potential.polynomial.quadratic": [1, 0, 1]})
    told = arm.told()
    assert not told["telling"]["absolute_masses"]
    assert told["constants"]["inertia_y"]["value"] == pytest.approx(1.5)


def test_a_remainder_has_its_share_of_the_force(rig):
    swing = rig(["coords=angle"], units=False).set({"potential.polynomial.first": [0, 1]})
    assert swing.told()["remainder"] == {}
    told = swing.set({"potential.polynomial.harmonics": [0.02, 0.05]}).told()
    force = swing.prober.at(swing.weights, swing.states).field[:, 1]
    stiffness, rest = (told["constants"][name]["value"] for name in ("stiffness", "rest"))
    left = force + stiffness * np.sin(swing.states[:, 0] - rest)
    assert told["equations"] == ["x'' = -stiffness*sin(x - rest) + remainder"]
    assert told["remainder"]["remainder"]["share"] == pytest.approx(np.linalg.norm(left) / np.linalg.norm(force), 1e-4)


def test_without_a_posterior_the_errors_are_the_seeds_spread(rig):
    spring = rig(["law.potential=k*x^2/2"])
    others = [spring.set({"law": k}).weights.copy() for k in (3.9, 4.1)]
    told = spring.set({"law": 4}).told(others=others)
    assert (told["constants"]["k"]["error"], told["telling"]["errors_from"]) == (pytest.approx(0.1), "seeds")

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from structdyn import InputError
from structdyn.core.config.law import LawKeys
from structdyn.model.laws.law import read_law


def law(positions=("theta",), inputs=(), dim=1, **keys):
    return read_law(LawKeys(**keys), positions, [f"v{i}" for i in range(len(positions))], inputs, dim)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-x^2", -9),
        ("2^x^2", 512),
        ("2**-x * 8", 1),
        ("12/x/2 - 1 - -1", 2),
        ("(-x)^3 + 1e1 + .5", -16.5),
        ("atan2(x, 3)*4/pi + max(x, 0) + step(x - 4)", 4),
        ("lambda*gamma + E*I + S*ω", 12),
        ("q0*x_dot + q0_dot + t*u", 55),
    ],
)
def test_formulas_mean_what_they_do_on_paper(text, value):
    given = law(["x"], ["u"], force={"x": text})
    c = dict.fromkeys(given.constants, 2.0)
    assert given.force(c, [1.0], np.array([3.0]), np.array([5.0]), [7.0], 5.0, np) == pytest.approx([value])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"potential": "cos(Theta)"}, "Did you mean theta"),
        ({"potential": "cos(thetha)"}, "Did you mean theta"),
        ({"force": {"theta": "-b*thetadot"}}, "Did you mean theta_dot"),
        ({"force": {"theta": "-b*phi_dot"}}, "no velocity"),
        ({"force": {"thet": "1"}}, "Did you mean theta"),
        ({"force": {"theta": "a", "0": "b"}}, "two forces"),
        ({"potential": "q7^2"}, "coordinates are theta"),
        ({"potential": "k*x^2"}, "does not hold any position"),
        ({"potential": "theta*theta_dot"}, "cannot hold the velocity"),
        ({"potential": "m1*theta"}, "count from zero"),
        ({"potential": "coss(theta)"}, "Did you mean cos"),
        ({"potential": "atan2(theta)"}, "takes 2"),
        ({"potential": "2 theta"}, "operator is missing"),
        ({"potential": "(theta"}, "brackets"),
        ({"potential": "theta +"}, "at its end"),
        ({"potential": "theta.real"}, "not allowed"),
        ({"potential": "__import__('os')"}, "not allowed"),
        ({"potential": "theta*9**9**9**9"}, "too large"),
        ({"potential": "theta^1e9"}, "limit"),
        ({"potential": "(" * 500 + "theta" + ")" * 500}, "nested"),
        ({"potential": "theta+" * 500 + "1"}, "characters"),
        ({"potential": "theta/k", "known": {"k": 0}}, "undefined"),
        ({"potential": "kappa*theta", "guess": {"kapa": 1}}, "Did you mean kappa"),
        ({"pair": "1/r"}, "two bodies"),
    ],
)
def test_refusals_name_the_cause(keys, message):
    with pytest.raises(InputError, match=message):
        law(**keys)


def test_names_that_resemble_variables_are_constants():
    given = law(potential="V0*cos(theta - theta0) + beta*theta", force={"q0": "T*tanh(theta_dot/v0) + theta_e"})
    assert given.constants == ("V0", "theta0", "beta", "T", "v0", "theta_e")


def test_a_column_goes_by_its_name_however_odd():
    given = law(["Pos (m)", "x.1"], force={"x.1": "Pos (m) - x.1_dot"})
    assert list(given.force({}, [1, 1], np.array([5.0, 0]), np.array([0, 2.0]), [], 0.0, np)) == [0, 3]


def test_whole_powers_have_gradients_at_zero_and_below():
    given = law(potential="theta^n + theta^2", known={"n": 3})
    curvature = jax.hessian(lambda q: given.potential({}, None, q, None, 0.0, jnp))
    assert [curvature(jnp.array([x])).item() for x in (0.0, -1.0)] == [2, -4]


def test_a_pair_law_is_summed_over_pairs():
    given = law(list("abcdef"), dim=2, pair="-G*mi*mj/r")
    q = np.array([0.0, 0, 3, 0, 0, 4])
    assert given.potential({"G": 2.0}, [1.0, 2, 3], q, [], 0.0, np) == pytest.approx(-2 * (2 / 3 + 3 / 4 + 6 / 5))
    assert given.kinetic({}, [1.0, 2, 3], q, q, np) == 33
    assert given.isolated


def test_slip_replaces_only_a_coordinates_own_sign():
    given = law(["x", "y"], force={"x": "-2*sign(x_dot) + sign(y_dot)"})
    assert given.has_dry and not law(["x", "y"], force={"x": "sign(y_dot)"}).has_dry
    assert list(given.force({}, [1, 1], np.zeros(2), np.ones(2), [], 0.0, np, slip=-1)) == [3, 0]


@pytest.mark.parametrize(
    ("keys", "unit"),
    [
        ({"pair": "-G*mi*mj/sqrt(r^2 + eps^2)"}, True),
        ({"pair": "-G*mi*mj/sqrt(r^2 + eps^2)", "known": {"G": 1}}, False),
        ({"potential": "k*x^2", "known": {"k": 1}}, True),
        ({"potential": "k*x^2 + m0*9.81*x"}, True),
        ({"potential": "k*x^2 + m0*9.81*x", "known": {"k": 1}}, False),
        ({"potential": "k*x^2", "known": {"m1": 2}}, False),
    ],
)
def test_the_first_mass_is_learned_only_where_the_law_tells_it(keys, unit):
    assert law(["x", "y"], **keys).first_mass_is_unit is unit

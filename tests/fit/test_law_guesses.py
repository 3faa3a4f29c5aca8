"""Each rig's accelerations are written out by hand, with random constants, in random units, and with noise."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from structdyn.core.config.law import LawKeys
from structdyn.fit.guesses.laws.guess import guess_constants
from structdyn.fit.guesses.laws.motion import Motion
from structdyn.fit.guesses.laws.sensors import guess_from_sensors
from structdyn.model.laws.calculus import derivative
from structdyn.model.laws.formula import parse
from structdyn.model.laws.law import read_law
from structdyn.model.laws.tree import FUNCTIONS, Symbol, evaluate


def make_law(n, dim=1, **keys):
    return read_law(LawKeys(**keys), [f"q{i}" for i in range(n)], [f"v{i}" for i in range(n)], ["u"], dim)


def drive(t):
    return np.sin(1.3 * t) + np.cos(0.47 * t + 1)


def record(acceleration, start, rng, length, time, duration=20, noise=0.03):
    """The motion, in units in which one of length and one of time measure `length` and `time`."""
    n, t = len(start) // 2, np.linspace(0, duration, 600)
    x = solve_ivp(lambda t, x: [*x[n:], *acceleration(x[:n], x[n:], t)], (0, duration), start, t_eval=t, rtol=1e-5).y.T
    a = np.array([acceleration(row[:n], row[n:], now) for row, now in zip(x, t)])
    q, v, a = (y + noise * y.std(axis=0) * rng.normal(size=y.shape) for y in (x[:, :n], x[:, n:], a))
    return Motion(q * length, v * length / time, a * length / time**2, drive(t)[:, None], t * time)


def pendulum(rng, L, T):
    w, b, c, rest = rng.uniform([2, 0.1, 0.05, -3], [4, 0.15, 0.1, 3])
    law = make_law(1, potential="-w^2*cos(q0 - rest)", force={"0": "-b*q0_dot - c*sign(q0_dot)"})
    motion = record(lambda q, v, t: -(w**2) * np.sin(q - rest) - b * v - c * np.sign(v), [rest + 2, 0], rng, 1, T, 10)
    return law, motion, {"w": w / T, "rest": (rest, 0.05)}


def duffing(rng, L, T):
    k, c, b, g = rng.uniform([-1, 1, 0.3, 1], [-0.5, 2, 0.5, 2])
    law = make_law(1, potential="k*q0^2/2 + c*q0^4/4", force={"0": "g*u - b*q0_dot"})
    motion = record(lambda q, v, t: -k * q - c * q**3 - b * v + g * drive(t), [1, 0], rng, L, T)
    return law, motion, {"k": (k / T**2, 0.3 / T**2), "c": c / (L * T) ** 2, "g": g * L / T**2}


def forced(rng, L, T):
    k, A, W, phase = rng.uniform([1, 1, 0.5, -3], [4, 2, 6, 3])
    law = make_law(1, potential="w^2*q0^2/2 + c*q0^4", force={"0": "A*sin(2*pi*t/P + phase) - b*q0_dot"})
    motion = record(lambda q, v, t: -k * q - q**3 - 0.1 * v + A * np.sin(W * t + phase), [2, 0], rng, L, T, 40)
    return law, motion, {"P": 2 * np.pi * T / W, "A": A * L / T**2, "phase": (phase, 0.2)}


def carts(rng, L, T):
    k1, k2, m, a, b = rng.uniform([2, 2, 0.4, -50, 3], [6, 6, 2.5, 50, 20])
    law = make_law(2, potential="k1*(q0 - a)^2/2 + k2*(q1 - q0 - b)^2/2")

    def acceleration(q, v, t):
        return [-k1 * (q[0] - a) + k2 * (q[1] - q[0] - b), -k2 * (q[1] - q[0] - b) / m]

    motion = record(acceleration, [a + 1, a + b, 0, 1], rng, L, T)
    return law, motion, {"k1": k1 / T**2, "k2": k2 / T**2, "m1": m, "a": (a * L, 0.1 * L)}


def double_pendulum(rng, L, T):
    m, l0, l1 = rng.uniform([0.3, 0.6, 0.6], [2, 1.5, 1.5])
    law = make_law(
        2,
        kinetic="(m0 + m1)*l0^2*q0_dot^2/2 + m1*l1^2*q1_dot^2/2 + m1*l0*l1*q0_dot*q1_dot*cos(q0 - q1)",
        potential="-(m0 + m1)*g*l0*cos(q0) - m1*g*l1*cos(q1)",
        known={"g": 9.81 * L / T**2},
    )

    def acceleration(q, v, t):
        cos, sin = np.cos(q[0] - q[1]), np.sin(q[0] - q[1])
        force = [-m * l1 * v[1] ** 2 * sin - (1 + m) * 9.81 * np.sin(q[0]), l0 * v[0] ** 2 * sin - 9.81 * np.sin(q[1])]
        return np.linalg.solve([[(1 + m) * l0, m * l1 * cos], [l0 * cos, l1]], force)

    return law, record(acceleration, [1, -0.3, 0, 0], rng, 1, T, 10, 0.02), {"l0": l0 * L, "l1": l1 * L, "m1": m}


def gravity(rng, L, T):
    masses, eps = rng.uniform(0.5, 2, 3), rng.uniform(0.5, 0.8)
    law = make_law(6, 2, pair="-G*mi*mj/sqrt(r^2 + eps^2)", known={"G": L**3 / T**2})

    def acceleration(q, v, t):
        apart = q.reshape(1, 3, 2) - q.reshape(3, 1, 2)
        return (masses[:, None] * apart / ((apart**2).sum(axis=2, keepdims=True) + eps**2) ** 1.5).sum(axis=1).ravel()

    motion = record(acceleration, [1, 0, -0.5, 0.9, -0.5, -0.9, 0, 0.5, -0.4, -0.3, 0.4, -0.2], rng, L, T, 8, 0.01)
    return law, motion, {"eps": eps * L, **{f"m{i}": mass for i, mass in enumerate(masses)}}


def check(guess, truth):
    found = guess.values | {f"m{i}": mass for i, mass in enumerate(guess.masses)}
    for name, value in truth.items():
        value, slack = value if isinstance(value, tuple) else (value, 0.2 * abs(value))
        assert abs(found[name] - value) < slack, (name, found[name], value, guess.misfit)
    assert all(0 < size < np.inf for size in guess.sizes.values())


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("rig", [pendulum, duffing, forced, carts, double_pendulum, gravity])
def test_constants_are_found_in_any_units(rig, seed):
    rng = np.random.default_rng(seed)
    law, motion, truth = rig(rng, *10 ** rng.uniform(-6, 6, 2))
    check(guess_constants(law, motion, [None] * law.bodies, np.zeros(motion.q.shape[1], bool))[0], truth)


@pytest.mark.parametrize("seed", range(3))
def test_a_hidden_cart_is_rescaled_and_unmixed(seed):
    rng = np.random.default_rng(seed)
    law, motion, truth = carts(rng, *10 ** rng.uniform(-6, 6, 2))
    rough = np.array([[1, 0], rng.choice([-1, 1]) * 10 ** rng.uniform(-4, 4) * np.array([rng.uniform(-0.5, 0.5), 1])]).T
    seen = Motion(motion.q @ rough + [0, 7], motion.v @ rough, motion.a @ rough, motion.u, motion.t)
    guess = guess_constants(law, seen, [None, None], np.array([False, True]))[0]

    def frequencies(k1, k2, m1, **_):
        return np.sort(np.linalg.eigvals([[k1 + k2, -k2], [-k2 / m1, k2 / m1]]).real) ** 0.5

    # One cart alone shows the two frequencies, and no more.
    assert frequencies(**guess.values, m1=guess.masses[1]) == pytest.approx(frequencies(**truth), rel=0.05)
    assert 0.1 < guess.masses[1] / truth["m1"] < 10
    q, a = seen.q @ guess.matrix.T + guess.shift, seen.a @ guess.matrix.T
    pull = -guess.values["k2"] * (q[:, 1] - q[:, 0] - guess.values["b"]) / guess.masses[1]
    assert np.sqrt(np.mean((pull - a[:, 1]) ** 2)) < 0.25 * a[:, 1].std()


def test_a_guess_decides_what_the_data_leave_open():
    motion = record(lambda q, v, t: -36 * q, [1, 0], np.random.default_rng(0), 1, 1)
    law = make_law(1, potential="a*w^2*q0^2/2", guess={"a": 4, "w": -3})
    guess = guess_constants(law, motion, [None], np.zeros(1, bool))[0]
    assert guess.values == pytest.approx({"a": 4, "w": -3}, rel=0.03)


@pytest.mark.parametrize("function", [*FUNCTIONS, "^"])
def test_derivatives_agree_with_differences(function):
    text = "x^(2*x)" if function == "^" else f"{function}({', '.join(['x/2', 'x^3'][: FUNCTIONS[function]])})"
    node = parse(text)
    above, below = (evaluate(node, {"name": {"x": 0.6 + h}}, np) for h in (1e-6, -1e-6))
    slope = evaluate(derivative(node, Symbol("name", "x")), {"name": {"x": 0.6}}, np)
    assert slope == pytest.approx((above - below) / 2e-6, abs=1e-7)


def film(sensors, angles, readings, rng):
    unseen = np.full(angles.shape, np.nan)
    noisy = readings + 0.003 * readings.std(axis=0).max() * rng.normal(size=readings.shape)
    motion = Motion(unseen, unseen, unseen, np.zeros((len(angles), 1)), np.arange(len(angles), dtype=float))
    return guess_from_sensors(make_law(angles.shape[1], sensors=sensors), noisy, motion)


@pytest.mark.parametrize("swing", [0.5, 2.5, 9])
def test_two_sensors_give_the_pivot_and_the_angle(swing, seed=0):
    rng = np.random.default_rng(seed)
    L, q = 10 ** rng.uniform(-6, 6), swing * np.sin(np.linspace(0, 20, 500))[:, None]
    x0, y0 = L * rng.uniform(-20, 20, 2)
    readings = np.hstack([L * np.sin(q) + x0, y0 - L * np.cos(q)])
    best = film({"x": "L*sin(q0) + x0", "y": "-L*cos(q0) + y0"}, q, readings, rng)[0]
    assert best.values == pytest.approx({"L": L, "x0": x0, "y0": y0}, abs=0.05 * L)
    assert np.abs(best.q - q).max() < 0.1


def test_a_filmed_double_pendulum_gives_both_angles(seed=0):
    rng, t = np.random.default_rng(seed), np.linspace(0, 20, 500)
    q, lengths = rng.uniform(0.5, 2.5, 2) * np.sin(np.outer(t, [1, 2.3])), rng.uniform(100, 300, 2)
    readings = np.hstack([400 + np.cumsum(lengths * np.sin(q), axis=1), 50 - np.cumsum(lengths * np.cos(q), axis=1)])
    first = {"xa": "x0 + a*sin(q0)", "ya": "y0 - a*cos(q0)"}
    sensors = {
        "xa": first["xa"],
        "xb": first["xa"] + " + b*sin(q1)",
        "ya": first["ya"],
        "yb": first["ya"] + " - b*cos(q1)",
    }
    assert np.abs(film(sensors, q, readings, rng)[0].q - q).max() < 0.1


def test_one_sine_leaves_the_swing_open():
    q = 0.9 * np.sin(np.linspace(0, 20, 500))[:, None]
    guesses = film({"x": "L*sin(q0) + x0"}, q, 250 * np.sin(q) + 600, np.random.default_rng(0))
    assert len(guesses) == 4
    assert all(guess.misfit < 0.01 and np.abs(guess.q).max() < np.pi / 2 for guess in guesses)
    assert min(np.abs(guess.q - q).max() for guess in guesses) < 0.2

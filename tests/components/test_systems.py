"""Each system against SciPy, on forces that are written out here by hand."""

import itertools

import numpy as np
import pytest
from support import reference, two_mass_exact

from structdyn.components.systems.double_pendulum import DoublePendulum
from structdyn.components.systems.gravity import NBody, ThreeBody
from structdyn.components.systems.spring_triangle import SpringTriangle
from structdyn.components.systems.two_mass import TwoMass
from structdyn.core.config.schema import Observe, Simulation
from structdyn.model.simulator import Simulator, draw_starts

TS = np.linspace(0, 3, 31)


def central(masses, dim, pull):
    """`pull(i, j, r)` is the attraction between two bodies over their distance."""

    def field(t, x):
        q, p = x.reshape(2, -1, dim)
        force = np.zeros_like(q)
        for i, j in itertools.permutations(range(len(q)), 2):
            force[i] += pull(i, j, np.linalg.norm(q[j] - q[i])) * (q[j] - q[i])
        return np.concatenate([p / np.array(masses)[:, None], force]).ravel()

    return field


def chain(t, x):
    first, second = 2.0 * (x[0] - 0.3), 7.0 * (x[1] - x[0] - 0.9)
    return [x[2] / 0.5, x[3] / 3.0, second - first, -second]


M = (1.0, 2.0, 0.5, 1.5)
CASES = {
    "two_mass": (TwoMass(masses=(0.5, 3.0), stiffness=(2.0, 7.0), rest_length=(0.3, 0.9)), chain),
    "spring_triangle": (
        SpringTriangle(masses=M[:3], stiffness=2.0, rest_length=0.7),
        central(M[:3], 2, lambda i, j, r: 2.0 * (r - 0.7) ** 3 / r),
    ),
    "three_body": (
        ThreeBody(masses=M[:3], gravity=1.3, softening=0.4),
        central(M[:3], 3, lambda i, j, r: 1.3 * M[i] * M[j] / (r**2 + 0.16) ** 1.5),
    ),
    "n_body": (NBody(masses=M), central(M, 3, lambda i, j, r: M[i] * M[j] / (r**2 + 0.36) ** 1.5)),
}


@pytest.mark.parametrize("name", CASES)
def test_against_scipy(name):
    system, field = CASES[name]
    starts = draw_starts(system, 2, np.random.default_rng(0))
    for start, path in zip(starts, Simulator(system).paths(starts, TS)):
        np.testing.assert_allclose(path, reference(field, start, TS), atol=1e-8)


def test_double_pendulum_against_its_equations_in_velocities():
    (m1, m2), (l1, l2), (c1, c2), g = (1.5, 0.7), (0.8, 1.1), (0.2, 0.1), 9.81
    system = DoublePendulum(masses=(m1, m2), lengths=(l1, l2), friction=(c1, c2))

    def field(t, x):
        a, b, va, vb = x
        coupling, swing, joint = m2 * l1 * l2 * np.cos(a - b), m2 * l1 * l2 * np.sin(a - b), c2 * (vb - va)
        torques = [
            -swing * vb**2 - (m1 + m2) * g * l1 * np.sin(a) - c1 * va + joint,
            swing * va**2 - m2 * g * l2 * np.sin(b) - joint,
        ]
        return [va, vb, *np.linalg.solve([[(m1 + m2) * l1**2, coupling], [coupling, m2 * l2**2]], torques)]

    q, v = np.array([[1.0], [-0.5]]), np.array([[0.3], [0.4]])
    (path,) = Simulator(system).paths(np.append(q, system.momentum(q, v))[None], TS)
    np.testing.assert_allclose(path[:, :2], reference(field, np.append(q, v), TS)[:, :2], atol=1e-8)


def test_three_bodies_start_centred_and_at_rest_overall():
    q, p = draw_starts(ThreeBody(masses=M[:3]), 20, np.random.default_rng(1)).reshape(20, 2, 3, 3).swapaxes(0, 1)
    np.testing.assert_allclose(np.array(M[:3]) @ q, 0, atol=1e-14)
    np.testing.assert_allclose(p.sum(axis=1), 0, atol=1e-14)


def test_observation_masks_and_noise():
    simulator, sizes = Simulator(TwoMass()), Simulation(40, 50, 1.0)
    clean = simulator.recordings(Observe([0], momenta=False, start=True), sizes, seed=3)
    assert clean.mask[clean.first].all()
    assert np.delete(clean.mask, clean.first, axis=0).tolist() == [[False, True, False, False]] * (40 * 49)
    np.testing.assert_allclose(clean.values[:50, 1], two_mass_exact(clean.values[0], clean.t[:50])[:, 1], atol=1e-10)
    noisy = simulator.recordings(Observe([0], momenta=False, noise=0.01, start=False), sizes, seed=3)
    assert not noisy.mask[:, 0].any()
    assert (noisy.values - clean.values)[:, 1].std() == pytest.approx(0.01, rel=0.1)

import numpy as np
import pytest
from structdyn_orbits import Gyroscopic, HenonHeiles

from structdyn.testing import check, provided_by


@pytest.mark.parametrize("component", provided_by("structdyn-orbits"))
def test_conforms(component):
    check(component)


@pytest.mark.parametrize("component", [Gyroscopic(field="varying"), HenonHeiles(magnetic=0.7, masses=(1.0, 2.0))])
def test_conforms_with_options(component):
    check(component)


@pytest.mark.parametrize("coupling", [0.2, 1.0, 5.0])
def test_no_start_can_escape(coupling):
    system, rng = HenonHeiles(coupling=coupling, fill=0.99, masses=(1.0, 3.0)), np.random.default_rng(0)
    saddle = system.potential(np.array([[0.0], [1 / coupling]]))
    for q, v in (system.sample(rng) for _ in range(200)):
        assert system.potential(q) + np.sum(system.momentum(q, v) * v) / 2 < saddle
        assert np.linalg.norm(q) < 1 / coupling

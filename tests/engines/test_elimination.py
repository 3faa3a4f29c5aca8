import jax
import numpy as np
import pytest

from structdyn.engines.xla.elimination import solved
from structdyn.engines.xla.normal import _eliminate
from structdyn.model.algebra import solve_positive


@pytest.mark.parametrize("n", [1, 4, 20])
def test_it_solves_as_numpy_does(n):
    root, columns = np.random.default_rng(n).normal(size=(2, n, n))
    matrix = root @ root.T + 0.01 * np.eye(n)
    with jax.enable_x64(True):
        np.testing.assert_allclose(solved(matrix, columns), np.linalg.solve(matrix, columns), rtol=1e-8)


def test_no_batch_goes_to_lapack_where_it_could_hang():
    def calls_lapack(function, *shapes):
        return "lapack" in jax.jit(function).lower(*map(np.ones, shapes)).as_text()

    assert calls_lapack(jax.numpy.linalg.inv, (64, 12, 12))
    assert not calls_lapack(_eliminate, (64, 12, 20), (64,))
    assert not calls_lapack(jax.vmap(solve_positive), (64, 20, 20), (64, 20))

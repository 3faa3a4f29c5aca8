import jax
import jax.numpy as jnp
import numpy as np

from structdyn.model.pairs import summed_over_pairs


def test_the_shortcut_over_pairs_has_the_derivatives_of_the_plain_sum():
    def plain(params, z):
        return (jnp.tanh(z[:, None] * params["in"] + params["bias"]) @ params["out"]).sum(keepdims=True)

    def derivatives(function):
        def energy(params, q):
            return function(params, q**2 + q[::-1])[0]

        return jax.tree.leaves(
            (jax.value_and_grad(energy, (0, 1))(params, q), jax.jacrev(jax.grad(energy, 1), (0, 1))(params, q))
        )

    rng = np.random.default_rng(0)
    params, q = {name: rng.normal(size=3) for name in ("in", "bias", "out")}, rng.normal(size=5)
    with jax.enable_x64(True):
        for found, expected in zip(derivatives(summed_over_pairs(plain)), derivatives(plain), strict=True):
            np.testing.assert_allclose(found, expected, atol=1e-12)

"""Small linear systems by plain arithmetic, for use under `jax.vmap`.

On a CPU, JAX shares a batch of LAPACK calls out to the threads that also run the devices, and waits for them. If all
devices do so at once, no thread is left, and they wait for ever. So no kernel may hold such a batch.
"""

import jax
import jax.numpy as jnp
from jax import Array


def solved(matrix: Array, columns: Array) -> Array:
    """Gauss-Jordan elimination, which needs no pivoting on a positive-definite matrix."""
    n = len(matrix)

    def eliminate(i: Array, table: Array) -> Array:
        row = table[i] / table[i, i]
        return jnp.where((jnp.arange(n) == i)[:, None], row, table - jnp.outer(table[:, i], row))

    return jax.lax.fori_loop(0, n, eliminate, jnp.hstack([matrix, columns]))[:, n:]

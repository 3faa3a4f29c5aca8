"""Times a follower beside dynamax's extended filter, if that is installed, and `estimate` on long recordings.

python -m benchmarks.following
"""

import functools
import importlib.util
import resource
import sys
import time
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd

from .family import fitted
from .shaken import Rig, draw

_SEED = 3  # two bodies, so four states


def seconds_each(update: Callable, rows: list) -> float:
    turns = []
    for own in np.array_split(np.arange(len(rows)), 5):
        began = time.perf_counter()
        for index in own.tolist():
            update(rows[index])
        turns.append((time.perf_counter() - began) / len(own))
    return float(np.median(turns))


def dynamax_step(rig: Rig) -> Callable[[dict], None]:
    """Its own steps of conditioning and predicting, jitted together, with one step of Runge and Kutta's."""
    import jax
    import jax.numpy as jnp
    from dynamax.nonlinear_gaussian_ssm.inference_ekf import _condition_on, _predict

    slopes = jnp.asarray(rig.slopes(np.zeros(1)))
    force, noise = jnp.diag(jnp.append(0 * rig.strengths, rig.strengths**2)) * rig.step, jnp.eye(1) * rig.noise**2

    def moved(x: jax.Array, _: None) -> jax.Array:
        change = x
        for order in (4, 3, 2, 1):
            change = x + rig.step / order * slopes @ change
        return change

    def read(x: jax.Array, _: None) -> jax.Array:
        return x[:1]

    @jax.jit
    def step(mean: jax.Array, covariance: jax.Array, reading: float) -> tuple:
        mean, covariance = _predict(mean, covariance, moved, jax.jacfwd(moved), force, None)
        return _condition_on(mean, covariance, read, jax.jacfwd(read), noise, None, jnp.atleast_1d(reading), 1)

    belief = [jnp.zeros(4), jnp.eye(4)]

    def update(row: dict) -> None:
        belief[:] = step(*belief, row["x"])
        belief[0].block_until_ready()

    return update


def main() -> None:
    warnings.simplefilter("ignore")
    say = functools.partial(print, file=sys.stdout, flush=True)  # `fitted` swallows what is printed
    rng = np.random.default_rng(0)
    rig, words, _ = draw(_SEED, rng)
    table = rig.record(rng, 10_000)[0]
    with fitted(words, table) as (model, _):
        rows = table.to_dict("records")
        say(f"update: {1e6 * seconds_each(model.follower().update, rows):.1f} µs")
        if importlib.util.find_spec("dynamax"):
            say(f"dynamax: {1e6 * seconds_each(dynamax_step(rig), rows):.1f} µs")
        for count in (10_000, 100_000, 1_000_000):
            readings = pd.DataFrame({"t": rig.step * np.arange(count), "x": np.resize(table.x, count)})
            began = time.perf_counter()
            model.estimate(readings)
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
            say(f"estimate on {count:,} rows: {time.perf_counter() - began:.1f} s; peak {peak:.2f} GB")


if __name__ == "__main__":
    main()

"""The baseline: the published recipe, written the plain way, with nothing of structdyn's trainer.

`diffeqsolve` with its defaults, `vmap`, Optax and float32. It prints the seconds a step as JSON.

    python benchmarks/baseline.py SYSTEM [STEPS]
"""

import json
import sys
import time

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax

from structdyn.core.registry.catalog import catalog
from structdyn.model.simulator import draw_starts

WARM_UP, BATCH, EPOCHS, TRAINING_SHARE = 20, 64, 1200, 0.85


def main(name: str, steps: int = 20) -> None:
    system = catalog().find("system", name).component()
    rtol, atol = (1e-5, 1e-6) if name == "three_body" else (1e-6, 1e-8)
    masses = np.repeat(system.body_masses(), system.dim).astype(np.float32)
    bodies, n = len(system.masses), len(masses)
    seen = np.flatnonzero(np.tile(np.repeat(~np.isin(np.arange(bodies), system.hidden), system.dim), 2))
    first, second = np.triu_indices(bodies, 1)
    ts = jnp.linspace(0, system.duration, system.samples)

    def features(q: jax.Array) -> jax.Array:
        if name == "two_mass":
            return q
        q = q.reshape(bodies, -1)
        return jnp.linalg.norm(q[first] - q[second], axis=1)

    def solve(field: object, x0: jax.Array) -> jax.Array:
        return diffrax.diffeqsolve(
            diffrax.ODETerm(field),
            diffrax.Tsit5(),
            0.0,
            system.duration,
            None,
            x0,
            saveat=diffrax.SaveAt(ts=ts),
            stepsize_controller=diffrax.PIDController(rtol, atol),
            max_steps=16_384 if name == "three_body" else 4096,
        ).ys

    def loss(network: eqx.nn.MLP, batch: jax.Array) -> jax.Array:
        def field(t: float, x: jax.Array, _: None) -> jax.Array:
            return jnp.concatenate([x[n:] / masses, -jax.grad(lambda q: network(features(q)))(x[:n])])

        paths = jax.vmap(lambda x0: solve(field, x0))(batch[:, 0])
        return jnp.mean((paths[..., seen] - batch[..., seen]) ** 2)

    @eqx.filter_jit
    def step(network: eqx.nn.MLP, state: object, batch: jax.Array) -> tuple:
        value, gradient = eqx.filter_value_and_grad(loss)(network, batch)
        updates, state = optimiser.update(gradient, state)
        return eqx.apply_updates(network, updates), state, value

    rng = np.random.default_rng(0)
    count = int(TRAINING_SHARE * system.trajectories)
    starts = draw_starts(system, count, rng).astype(np.float32)
    data = np.asarray(jax.jit(jax.vmap(lambda x0: solve(lambda t, x, _: system.field(x), x0)))(starts))
    epoch_steps = count // BATCH
    network = eqx.nn.MLP(len(features(starts[0, :n])), "scalar", 128, 4, jnp.tanh, key=jax.random.key(0))
    optimiser = optax.adam(optax.exponential_decay(1e-3, 10 * epoch_steps, 0.95, staircase=True))
    state = optimiser.init(eqx.filter(network, eqx.is_array))
    times = []
    for _ in range(WARM_UP + steps):
        began = time.perf_counter()
        network, state, value = step(network, state, data[rng.choice(count, BATCH, replace=False)])
        value.block_until_ready()
        times.append(time.perf_counter() - began)
    seconds = float(np.median(times[WARM_UP:]))
    print(json.dumps({"step": seconds, "extrapolated": seconds * epoch_steps * EPOCHS, "loss": float(value)}))


if __name__ == "__main__":
    main(sys.argv[1], *map(int, sys.argv[2:]))

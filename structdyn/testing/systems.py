"""Checks of a system: its sampler, and that its energy, motion and momenta agree."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from structdyn.model.simulator import complete, draw_starts
from structdyn.testing.subject import Subject
from structdyn.testing.verdict import NUDGE, compiled, require, require_close, require_shape, require_transformable

_STARTS = 8


def shapes(subject: Subject) -> None:
    system, settings = subject.component, subject.plan.settings
    masses = system.body_masses()
    require(np.ndim(masses) == 1 and np.all(masses > 0), "body_masses() must give one positive mass a body.")
    complete(system, settings.observe, settings.simulation)
    subject.plan.setup(len(masses), system.dim, 0, tuple(masses))
    shape = (len(masses), system.dim)
    q, v = map(np.asarray, system.sample(np.random.default_rng(0)))
    require_shape(q, shape, "The sampled positions")
    require_shape(v, shape, "The sampled velocities")
    require_shape(system.momentum(q, v), shape, "The momentum")
    require_shape(jax.eval_shape(system.potential, q), (), "The potential")
    require_shape(jax.eval_shape(system.kinetic, q, v), (), "The kinetic energy")
    require_shape(jax.eval_shape(system.friction_force, q, v), shape, "The friction force")


def sampler(subject: Subject) -> None:
    first, again, other = (_starts(subject.component, seed) for seed in (0, 0, 1))
    require(np.isfinite(first).all(), "It samples starts that are not finite.")
    require(np.array_equal(first, again), "One seed gives different starts. Draw only from the generator passed in.")
    require(
        not np.array_equal(first, other), "Different seeds give the same starts. Draw from the generator passed in."
    )


def transforms(subject: Subject) -> None:
    require_transformable(subject.component.field, _starts(subject.component)[0])


def gradients(subject: Subject) -> None:
    system = subject.component
    x, energy = _starts(system), compiled(jax.vmap(jax.value_and_grad(system.energy)))
    step = NUDGE * (np.abs(x).mean(axis=0) + NUDGE) * np.random.default_rng(0).normal(size=x.shape)
    (values, slopes), change = energy(x), (energy(x + step)[0] - energy(x - step)[0]) / 2
    require(np.isfinite(slopes).all(), "The energy's gradient is not finite at a sampled start.")
    complaint = "The energy's gradient differs from finite differences"
    require_close(np.sum(slopes * step, axis=1), change, complaint, NUDGE * np.abs(values).max())


def energy_balance(subject: Subject) -> None:
    system = subject.component

    def powers(x: jax.Array) -> tuple[jax.Array, ...]:
        field, q = system.field(x), x.reshape(2, -1, system.dim)[0]
        v, terms = field.reshape(2, -1, system.dim)[0], jax.grad(system.energy)(x) * field
        return terms.sum(), jnp.sum(system.friction_force(q, v) * v), jnp.abs(terms).sum()

    change, friction, sizes = compiled(jax.vmap(powers))(_starts(system))
    require_close(change, friction, "Its energy changes by other means than friction_force", sizes.max())
    require_close(np.maximum(friction, 0), 0.0, "Its friction_force adds energy", sizes.max())


def momentum(subject: Subject) -> None:
    system, rng = subject.component, np.random.default_rng(0)
    q = np.asarray(system.sample(rng)[0], dtype=float)
    velocity = compiled(jax.grad(system.kinetic, argnums=1))
    # A sampler may start from rest, where any momentum() is right. Small speeds suit any kinetic energy.
    for v in (np.asarray(system.sample(rng)[1], dtype=float), 0.01 * rng.normal(size=q.shape)):
        complaint = "momentum(q, v) does not move at v under its kinetic energy. Override both, or neither"
        require_close(velocity(q, system.momentum(q, v)), v, complaint)


def _starts(system: Any, seed: int = 0) -> np.ndarray:
    return draw_starts(system, _STARTS, np.random.default_rng(seed))

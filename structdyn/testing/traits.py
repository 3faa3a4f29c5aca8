"""Checks that a component has the traits that it declares. Other components rely on them unseen."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from structdyn.coords.pairwise import distances
from structdyn.model.kit import Layers
from structdyn.testing.bench import Bench
from structdyn.testing.subject import Subject
from structdyn.testing.verdict import compiled, require, require_close


def declared(subject: Subject) -> None:
    require(isinstance(subject.component.traits, frozenset | set), 'Write traits as frozenset({"trait", ...}).')
    if of_group := _BY_GROUP.get(subject.group):
        of_group(subject.component, subject.bench)


def _coordinates(coords: Any, bench: Bench) -> None:
    features, dim = compiled(coords.features), bench.size.dim
    q = bench.rng.normal(size=(bench.size.bodies, dim))
    moved = {"translation_invariant": q + bench.rng.normal(size=dim), "rotation_invariant": q @ _rotation(bench)}
    for trait in sorted(coords.traits & moved.keys()):
        require_close(features(moved[trait]), features(q), f"It declares {trait}, and its features change")
    if "pair_distances" in coords.traits:
        require_close(features(q), compiled(distances)(q), "It declares pair_distances, and its features are others")
    for index, shift in enumerate(np.diag(coords.periods(bench.n))):
        complaint = f"Its features do not repeat after the period of coordinate {index}"
        require_close(features(q + shift.reshape(q.shape)), features(q), complaint)


def _energy(energy: Any, bench: Bench) -> None:
    q, p, other = bench.rng.normal(size=(3, bench.n))
    if energy.traits & {"isotropic", "linear_momenta"}:
        hamiltonian = compiled(jax.value_and_grad(_at_random_weights(energy.hamiltonian, bench), argnums=1))
        value, velocity = hamiltonian(q, p)
        if "isotropic" in energy.traits:
            turned = (p.reshape(-1, bench.size.dim) @ _rotation(bench)).reshape(-1)
            require_close(hamiltonian(q, turned)[0], value, "It declares isotropic, and turning the momenta changes it")
        if "linear_momenta" in energy.traits:
            summed = velocity + hamiltonian(q, other)[1]
            require_close(hamiltonian(q, p + other)[1], summed, "It declares linear_momenta, and velocities do not add")
    if "lagrangian" in energy.traits:
        mass_matrix = compiled(jax.hessian(_at_random_weights(energy.lagrangian, bench), argnums=1))(q, p)
        positive = np.isfinite(mass_matrix).all() and np.linalg.eigvalsh(mass_matrix).min() > 0
        require(positive, "It declares lagrangian, and the Hessian in the velocities is not positive definite.")


def _network(network: Any, bench: Bench) -> None:
    if "any_bodies" not in network.traits:
        return

    def sizes(bodies: int) -> list[tuple[int, ...]]:
        setup = replace(bench.model.setup, bodies=bodies, masses=(1.0,) * bodies, relative_masses=None)
        count = jax.eval_shape(bench.plan["coords"].features, np.zeros((bodies, setup.dim))).size
        layers = Layers("network", network.module(setup), (count,))
        weights = layers.initialise(bench.rng)
        return [(layers.width,), *(leaf.shape for leaf in jax.tree.leaves(weights))]

    require(sizes(3) == sizes(4), "It declares any_bodies, and its weights depend on the number of bodies.")


def _structure(structure: Any, bench: Bench) -> None:
    if "energy_based" in structure.traits:
        require(bench.model.dynamics.energy, "It declares energy_based, and its Dynamics has no energy.")


def _at_random_weights(build: Callable[..., Any], bench: Bench) -> Callable[..., Any]:
    function = build(kit := bench.kit())
    return functools.partial(function, bench.params(kit))


def _rotation(bench: Bench) -> np.ndarray:
    matrix = np.linalg.qr(bench.rng.normal(size=(bench.size.dim,) * 2))[0]
    matrix[0] *= np.linalg.det(matrix)  # a reflection is not asked for
    return matrix


_BY_GROUP = {"coords": _coordinates, "energy": _energy, "network": _network, "structure": _structure}

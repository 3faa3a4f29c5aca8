"""Checks that a component has the traits that it declares. Other components rely on them unseen."""

import copy
import functools
import inspect
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from structdyn.components.coords.pairwise import distances
from structdyn.fit.recipes.gauss_newton import Fast
from structdyn.model.layers import Layers
from structdyn.model.packing import Packing
from structdyn.model.unknowns import Status
from structdyn.testing import functions, terms
from structdyn.testing.bench import Bench
from structdyn.testing.subject import Subject
from structdyn.testing.verdict import ConformanceError, compiled, require, require_close

# An oscillator may gain energy only when it is nearly at rest, or only when it is fast, or only once it is trained.
_SIZES_OF_STATES, _SHAKES_OF_WEIGHTS, _TRIALS = (0.01, 0.1, 1.0, 3.0, 10.0), (0.0, 0.1, 1.0), 600
_ROUNDING = 1e-8  # of a sum of powers, as a share of their sizes
_OF_THE_DATA = ("absolute_masses", "measured_forces", "measured_velocities")


def declared(subject: Subject) -> None:
    component = subject.component
    require(isinstance(component.traits, frozenset | set), 'Write traits as frozenset({"trait", ...}).')
    for trait in sorted(component.traits):
        require(trait not in _OF_THE_DATA, f"It declares {trait}, which only the data can give. Leave it out.")
        if trait in CHECKS:  # any other is the plugin's own
            group, check = CHECKS[trait]
            require(group == subject.group, f"It declares {trait}, which only the group {group} can promise.")
            try:
                check(component, None if group == "function" else subject.bench)  # it is no part of a model
            except ConformanceError as error:
                raise ConformanceError(f"It declares {trait}, and {error}") from None
    if subject.group == "coords":
        _periods(component, subject.bench)


def _periods(coords: Any, bench: Bench) -> None:
    features, q = compiled(coords.features), _positions(bench)
    for index, shift in enumerate(np.diag(coords.periods(bench.n))):
        complaint = f"Its features do not repeat after the period of coordinate {index}"
        require_close(features(q + shift.reshape(q.shape)), features(q), complaint)


def _translation_invariant(coords: Any, bench: Bench) -> None:
    features, q = compiled(coords.features), _positions(bench)
    require_close(features(q + bench.rng.normal(size=bench.size.dim)), features(q), "its features change")


def _rotation_invariant(coords: Any, bench: Bench) -> None:
    features, q = compiled(coords.features), _positions(bench)
    require_close(features(q @ _rotation(bench)), features(q), "its features change")


def _pair_distances(coords: Any, bench: Bench) -> None:
    q = _positions(bench)
    require_close(compiled(coords.features)(q), compiled(distances)(q), "its features are others")


def _isotropic(energy: Any, bench: Bench) -> None:
    q, p = bench.rng.normal(size=(2, bench.n))
    turned = (p.reshape(-1, bench.size.dim) @ _rotation(bench)).reshape(-1)
    for build in _forms(energy):
        function = compiled(_at_random_weights(build, bench))
        require_close(function(q, turned), function(q, p), "turning the momenta changes it")


def _linear_momenta(energy: Any, bench: Bench) -> None:
    q, p, other = bench.rng.normal(size=(3, bench.n))
    for build in _forms(energy):
        slope = compiled(jax.grad(_at_random_weights(build, bench), argnums=1))
        require_close(slope(q, p + other), slope(q, p) + slope(q, other), "velocities do not add as momenta do")


def _lagrangian(energy: Any, bench: Bench) -> None:
    hessian = jax.vmap(jax.hessian(_at_random_weights(energy.lagrangian, bench), argnums=1))
    matrices = compiled(hessian)(*_states(bench))
    positive = np.isfinite(matrices).all() and np.linalg.eigvalsh(matrices).min() > 0
    require(positive, "the Hessian in the velocities is not positive definite.")


def _potential_only(energy: Any, bench: Bench) -> None:
    q, other, p = bench.rng.normal(size=(3, bench.n))
    for build in _forms(energy):
        kit = bench.kit()
        kit.function = functools.partial(_only_potentials, kit.function)  # type: ignore[method-assign]
        slope = compiled(jax.grad(build(kit), argnums=2))
        params, redrawn = bench.params(kit), bench.params(kit)
        redrawn = {
            name: (redrawn if kit.weights[name].role.status is Status.FLEXIBLE else params)[name] for name in params
        }
        require_close(slope(params, other, p), slope(params, q, p), "its kinetic energy depends on the positions")
        require_close(slope(redrawn, q, p), slope(params, q, p), "a network has a part in its kinetic energy")


def _only_potentials(function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    asked = inspect.signature(function).bind(*arguments, **options).arguments
    scalar = asked.get("outputs", 1) == 1 and asked.get("positions", True) and asked.get("extra") is None
    require(scalar, f"its learned function {asked['name']!r} is not a scalar of the positions alone.")
    return function(*arguments, **options)


def _any_bodies(network: Any, bench: Bench) -> None:
    def sizes(bodies: int) -> list[tuple[int, ...]]:
        setup = replace(bench.model.setup, bodies=bodies, masses=(1.0,) * bodies, relative_masses=None)
        count = jax.eval_shape(bench.plan["coords"].features, np.zeros((bodies, setup.dim))).size
        layers = Layers("network", network.module(setup), (count,))
        weights = layers.initialise(bench.rng)
        return [(layers.width,), *(leaf.shape for leaf in jax.tree.leaves(weights))]

    require(sizes(3) == sizes(4), "its weights depend on the number of bodies.")


def _energy_based(structure: Any, bench: Bench) -> None:
    """A potential that is added to the split must show in the structure's energy, and in its motion."""

    def bump(q: Array) -> Array:
        return jnp.sum(jnp.cos(q))

    def with_bump(build: Callable[..., Any], sign: int, kit: Any) -> Callable[..., Array]:
        function = build(kit)
        return lambda params, q, w: function(params, q, w) + sign * bump(q)

    split, bumped = bench.plan["energy"], copy.copy(bench.plan["energy"])
    bumped.hamiltonian = functools.partial(with_bump, split.hamiltonian, 1)
    bumped.lagrangian = functools.partial(with_bump, split.lagrangian, -1)
    plain, changed = structure.build(kit := bench.kit(), split), structure.build(bench.kit(), bumped)
    require(plain.energy, "its Dynamics has no energy.")
    params, u = bench.params(kit), np.zeros(bench.size.inputs)

    def differences(q: Array, w: Array) -> tuple[Array, Array, Array]:
        fields = [jnp.concatenate(dynamics.field(params, q, w, u)) for dynamics in (changed, plain)]
        return changed.energy(params, q, w) - plain.energy(params, q, w), bump(q), fields[0] - fields[1]

    gained, added, push = compiled(differences)(*bench.rng.normal(size=(2, bench.n)))
    require_close(gained, added, "its energy is not the energy split's")
    require(np.abs(push).max() > _ROUNDING, "its motion does not depend on the energy split's potential.")


def _hamiltons_velocity(structure: Any, bench: Bench) -> None:
    dynamics = structure.build(kit := bench.kit(), bench.plan["energy"])
    require(dynamics.energy, "its Dynamics has no energy.")
    params, u = bench.params(kit), np.zeros(bench.size.inputs)

    def both(q: Array, w: Array) -> tuple[Array, Array]:
        slope = w if dynamics.momentum else jax.grad(dynamics.energy, argnums=2)(params, q, w)
        return dynamics.field(params, q, w, u)[0], slope

    velocity, slope = compiled(both)(*bench.rng.normal(size=(2, bench.n)))
    require_close(velocity, slope, "its dq/dt is not the energy's slope")


def _passive(structure: Any, bench: Bench) -> None:
    dynamics = structure.build(kit := bench.kit(), bench.plan["energy"])
    require(dynamics.energy, "its Dynamics has no energy.")
    packing, u = Packing(kit.weights) if kit.weights else None, np.zeros(bench.size.inputs)

    def powers(weights: Array, q: Array, w: Array) -> Array:
        """The terms of dE/dt, one for each channel."""
        params = packing.unpack(weights) if packing else {}
        slopes = jax.grad(dynamics.energy, argnums=(1, 2))(params, q, w)
        return jnp.concatenate(slopes) * jnp.concatenate(dynamics.field(params, q, w, u))

    first = bench.weights(packing, shake=0.0) if packing else np.zeros(0)
    shakes = bench.rng.choice(_SHAKES_OF_WEIGHTS, (_TRIALS, 1)) * bench.rng.normal(size=(_TRIALS, len(first)))
    terms = compiled(jax.vmap(powers))(first + shakes, *_states(bench))
    terms = terms[np.isfinite(terms).all(axis=1)]
    require(len(terms), "its energy's rate of change is not finite.")
    gains = int(np.sum(terms.sum(axis=1) > _ROUNDING * np.abs(terms).sum(axis=1)))
    require(not gains, f"without input it gains energy in {gains} of {len(terms)} random states and weights.")


def _infers_nothing(encoder: Any, bench: Bench) -> None:
    require(not {"given_starts", "fitted_starts"} <= encoder.traits, "a start cannot be both given and fitted.")
    require(encoder.rows() == 1, f"it asks for a history of {encoder.rows()} rows to infer the start from.")
    require(encoder.build(bench.kit(), bench.blueprint.history) is None, "its own function would replace the start.")


def _chooses_parts(recipe: Any, bench: Bench) -> None:
    require(isinstance(recipe, Fast), "only a GaussNewtonRecipe can choose them.")


def _promises_nothing(component: Any, bench: Bench) -> None:
    """The trait only asks for less to be assumed."""


def _forms(energy: Any) -> list[Callable[..., Any]]:
    """A structure may use either, so a trait must hold of both."""
    return [energy.hamiltonian, *([energy.lagrangian] if "lagrangian" in energy.traits else [])]


def _at_random_weights(build: Callable[..., Any], bench: Bench) -> Callable[..., Any]:
    function = build(kit := bench.kit())
    return functools.partial(function, bench.params(kit))


def _positions(bench: Bench) -> np.ndarray:
    return bench.rng.normal(size=(bench.size.bodies, bench.size.dim))


def _states(bench: Bench) -> np.ndarray:
    """Positions and rates [2, trials, n] of many sizes."""
    return bench.rng.choice(_SIZES_OF_STATES, (2, _TRIALS, 1)) * bench.rng.normal(size=(2, _TRIALS, bench.n))


def _rotation(bench: Bench) -> np.ndarray:
    matrix = np.linalg.qr(bench.rng.normal(size=(bench.size.dim,) * 2))[0]
    matrix[0] *= np.linalg.det(matrix)  # a reflection is not asked for
    return matrix


# Every trait that structdyn knows: the group that may declare it, and its check.
CHECKS: dict[str, tuple[str, Callable[[Any, Any], None]]] = {
    "translation_invariant": ("coords", _translation_invariant),
    "rotation_invariant": ("coords", _rotation_invariant),
    "pair_distances": ("coords", _pair_distances),
    "isotropic": ("energy", _isotropic),
    "linear_momenta": ("energy", _linear_momenta),
    "lagrangian": ("energy", _lagrangian),
    "potential_only": ("energy", _potential_only),
    "any_bodies": ("network", _any_bodies),
    "energy_based": ("structure", _energy_based),
    "hamiltons_velocity": ("structure", _hamiltons_velocity),
    "passive": ("structure", _passive),
    "given_starts": ("encoder", _infers_nothing),
    "fitted_starts": ("encoder", _infers_nothing),
    "chooses_parts": ("recipe", _chooses_parts),
    "dissipative": ("term", terms.dissipative),
    "driving": ("term", terms.driving),
    "weakening": ("term", terms.weakening),
    "signed": ("term", terms.signed),
    "external": ("term", terms.external),
    "linear": ("term", terms.linear),
    "nonsmooth": ("term", _promises_nothing),
    "symmetric": ("function", functions.symmetric),
    "periodic": ("function", functions.periodic),
    "scale_free": ("function", functions.scale_free),
    "shift_free": ("function", functions.shift_free),
}

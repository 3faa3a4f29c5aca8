"""Each conformance check catches a component with just the flaw that it looks for."""

import dataclasses
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from structdyn import InputError
from structdyn.components.coords.pairwise import Pairwise
from structdyn.components.encoders.mlp import MlpEncoder
from structdyn.components.energies.potential import Potential
from structdyn.components.energies.total import Total
from structdyn.components.networks.mlp import Mlp
from structdyn.components.structures.hamiltonian import Hamiltonian
from structdyn.components.structures.port_hamiltonian import PortHamiltonian
from structdyn.components.systems.two_mass import TwoMass
from structdyn.core.registry.catalog import catalog
from structdyn.plugin import AdamRecipe, Coordinates, Dynamics, Encoder, Function, Structure, System, Term
from structdyn.testing import ConformanceError, check, provided_by
from structdyn.testing.run import _OF_MODEL_PARTS, _OF_OTHERS
from structdyn.testing.traits import CHECKS

COUNTER = itertools.count()


def flawed(base, **members):
    return type("Flawed", (base,), {"name": "flawed", "__doc__": "Has one flaw.", **members})


def coords(features, **members):
    return flawed(Coordinates, features=lambda self, q: features(q), **members)


def flat(q):
    return q.reshape(-1)


def energy(kinetic):
    def build(self, kit):
        weight = kit.parameter("weight", np.ones(()))
        return lambda params, q, p: weight(params) * kinetic(p)

    return lambda *traits: flawed(Potential, hamiltonian=build, lagrangian=build, traits=frozenset(traits))


class Drifting(Coordinates):
    """Its option changes each time that it is read."""

    name = "flawed"
    size: float = 1.0

    def __post_init__(self):
        self.size *= 2

    def features(self, q):
        return flat(q)


class Leaky(Hamiltonian):
    """Conserves energy only while its last layer is zero, as it is before training."""

    name = "flawed"

    def build(self, kit, energy):
        sound, leak = super().build(kit, energy), kit.readout("leak", kit.setup.n, kit.setup.n)

        def field(params, q, p, u):
            velocity, force = sound.field(params, q, p, u)
            return velocity, force + leak(params, p)

        return dataclasses.replace(sound, field=field)


class Forgetful(Structure):
    """Keeps a number outside the kit."""

    name = "flawed"

    def build(self, kit, energy):
        offset, weight = next(COUNTER), kit.parameter("weight", np.ones(()))
        return Dynamics(lambda params, q, p, u: (p, offset - weight(params) * q))


class Unseeded(AdamRecipe):
    """Its first weights do not follow from the seed."""

    name = "flawed"

    def trainer(self, task):
        trainer = super().trainer(task)
        start = trainer.start
        trainer.start = lambda seed: start(next(COUNTER))
        return trainer


def frozen(value):
    return jax.lax.stop_gradient(value)


def claims(*laws):
    return flawed(Hamiltonian, conserves=lambda self, setup: frozenset(laws))


def changed(base, trait, **changes):
    """A structure with only this trait, whose Dynamics' members are `changes[name](sound Dynamics)`."""

    def build(self, kit, energy):
        sound = base.build(self, kit, energy)
        return dataclasses.replace(sound, **{name: change(sound) for name, change in changes.items()})

    return flawed(base, build=build, traits=frozenset({trait}))


def pumped(gain):
    """Adds the force gain(p) p to a structure that loses energy, or else keeps it."""
    return lambda sound: (
        lambda params, q, p, u: (sound.field(params, q, p, u)[0], sound.field(params, q, p, u)[1] + gain(p) * p)
    )


def bent(self, kit):
    potential = Potential.hamiltonian(self, kit)
    return lambda params, q, p: potential(params, q, p) + (q @ p) ** 2


def system(**members):
    return flawed(TwoMass, **members)


def friction(resistance, *traits, formula="{v}"):
    return flawed(Term, resistance=lambda self, x, v: resistance(x, v), traits=frozenset(traits), formula=formula)


def spring(energy, *traits):
    return flawed(Term, energy=lambda self, x: energy(x), traits=frozenset(traits), formula="{x}")


class Unstored(Term):
    """A spring whose energy is left out of the model's."""

    name = "flawed"

    def energy(self, x):
        return x**2

    def attach(self, kit, sites, role):
        effect = super().attach(kit, sites, role)
        return dataclasses.replace(effect, force=lambda params, motion: -motion.x)


def function(formula, *traits):
    return flawed(Function, formula=formula, traits=frozenset(traits))


CASES = [
    ("traits", "symmetric.*neither odd nor even", function("exp({x})", "symmetric")),
    ("traits", "periodic.*does not repeat", function("sin({x}/2)", "periodic")),
    ("traits", "scale_free.*changes its shape", function("tanh({x})", "scale_free")),
    ("traits", "shift_free.*changes its shape", function("log({x})", "shift_free")),
    ("options", "no options", flawed(Term, __annotations__={"power": float}, power=2.0)),
    ("shapes", "either energy or resistance", flawed(Term)),
    ("shapes", "Its result", spring(lambda x: jnp.sum(x**2))),
    ("shapes", "depends on the others", friction(lambda x, v: v - v.mean())),
    ("jit", "Tracer", friction(lambda x, v: np.tanh(v))),
    ("gradients", "finite differences", friction(lambda x, v: v * frozen(v))),
    ("finite", "with no stretch", friction(lambda x, v: v * jnp.sqrt(x**2))),
    ("formula", "needs a formula", friction(lambda x, v: v, formula="")),
    ("formula", "not the force", spring(lambda x: x**2)),
    ("smooth", "nonsmooth", friction(lambda x, v: jnp.sign(v))),
    ("smooth", "corner", spring(lambda x: x * abs(x))),
    ("traits", "dissipative.*pushes along", friction(lambda x, v: v**3 - 1e-3 * v, "dissipative")),
    ("traits", "dissipative.*spring", spring(lambda x: x**2, "dissipative")),
    ("traits", "driving.*no energy", spring(lambda x: x**2, "driving")),
    ("traits", "weakening.*never pushes", friction(lambda x, v: v, "weakening")),
    ("traits", "signed.*together", friction(lambda x, v: v, "signed")),
    ("traits", "external.*momentum", spring(lambda x: x**2, "external")),
    ("traits", "linear.*do not add", friction(lambda x, v: v**3, "linear")),
    ("traits", "nonsmooth.*only the group term", flawed(Hamiltonian, traits=frozenset({"nonsmooth"}))),
    ("traits", "chooses_parts.*GaussNewtonRecipe", flawed(AdamRecipe, traits=frozenset({"chooses_parts"}))),
    ("conservation", "conserve energy, which", Unstored),
    ("options", "comes back as", Drifting),
    ("options", "docstring", coords(flat, __doc__=None)),
    ("shapes", "The features", coords(lambda q: q)),
    ("shapes", "The energy", energy(lambda p: p[:1] ** 2)()),
    ("shapes", "encoder's result", flawed(Encoder, build=lambda self, kit, history: lambda params, rows: rows[0])),
    ("shapes", "never fits", coords(flat, refuse=lambda self, setup: "it never fits.")),
    ("jit", "Tracer", energy(lambda p: p @ p if p[0] > 0 else p[0])()),
    ("gradients", "finite differences", coords(lambda q: flat(q + frozen(q)))),
    ("finite", "coincide", coords(lambda q: jnp.linalg.norm(q[1:] - q[0], axis=1))),
    ("traits", "translation_invariant", coords(flat, traits=frozenset({"translation_invariant"}))),
    ("traits", "rotation_invariant", coords(flat, traits=frozenset({"rotation_invariant"}))),
    ("traits", "pair_distances", flawed(Pairwise, features=lambda self, q: Pairwise.features(self, q) ** 2)),
    ("traits", "period", coords(flat, periods=lambda self, n: np.ones(n))),
    ("traits", "isotropic", energy(lambda p: p[0] ** 2)("isotropic")),
    ("traits", "linear_momenta", energy(lambda p: (p @ p) ** 2)("linear_momenta")),
    ("traits", "lagrangian.*positive definite", energy(lambda v: -v @ v)("lagrangian")),
    ("traits", "any_bodies", flawed(Mlp, traits=frozenset({"any_bodies"}))),
    (
        "traits",
        "hamiltons_velocity.*not the energy's slope",
        changed(Hamiltonian, "hamiltons_velocity", field=lambda sound: lambda params, q, p, u: (p + q, -q)),
    ),
    ("traits", "energy_based", flawed(Forgetful, traits=frozenset({"energy_based"}))),
    (
        "traits",
        "energy_based.*not the energy split's",
        changed(Hamiltonian, "energy_based", energy=lambda sound: lambda params, q, p: p @ p),
    ),
    (
        "traits",
        "energy_based.*motion",
        changed(Hamiltonian, "energy_based", field=lambda sound: lambda params, q, p, u: (p, -q)),
    ),
    ("traits", "passive.*no energy", flawed(Forgetful, traits=frozenset({"passive"}))),
    ("traits", "passive.*gains", changed(PortHamiltonian, "passive", field=pumped(lambda p: 0.05))),
    ("traits", "passive.*gains energy", changed(Hamiltonian, "passive", field=pumped(lambda p: 0.01 - p @ p))),
    ("traits", "passive.*without input", changed(Hamiltonian, "passive", field=pumped(lambda p: p @ p - 100))),
    ("traits", "passive.*random", flawed(Leaky, traits=frozenset({"passive"}))),
    ("traits", "potential_only.*not a scalar", flawed(Total, traits=frozenset({"potential_only"}))),
    ("traits", "potential_only.*positions", flawed(Potential, hamiltonian=bent, traits=frozenset({"potential_only"}))),
    ("traits", "given_starts.*history", flawed(MlpEncoder, traits=frozenset({"given_starts"}))),
    ("traits", "fitted_starts.*replace", flawed(MlpEncoder, rows=lambda self: 1, traits=frozenset({"fitted_starts"}))),
    ("traits", "both", flawed(Encoder, traits=frozenset({"given_starts", "fitted_starts"}))),
    ("traits", "only the group coords", flawed(Hamiltonian, traits=frozenset({"translation_invariant"}))),
    ("traits", "only the group structure", system(traits=frozenset({"passive"}))),
    ("traits", "only the data", coords(flat, traits=frozenset({"absolute_masses"}))),
    ("conservation", "conserve energy", Leaky),
    ("conservation", "linear_momentum", claims("linear_momentum")),
    ("conservation", "angular_momentum", claims("angular_momentum")),
    ("reload", "saving and loading", Forgetful),
    ("trainer", "one seed", Unseeded),
    ("shapes", "The potential", system(potential=lambda self, q: q**2)),
    ("shapes", "sampled positions", system(sample=lambda self, rng: rng.normal(size=(2, 3, 1)))),
    ("sampler", "One seed", system(sample=lambda self, rng: np.full((2, 2, 1), next(COUNTER)))),
    ("sampler", "Different seeds", system(sample=lambda self, rng: np.ones((2, 2, 1)))),
    ("jit", "Tracer", system(potential=lambda self, q: np.cos(q).sum())),
    ("gradients", "finite differences", system(potential=lambda self, q: jnp.sum(q * frozen(q)))),
    ("energy", "other means", system(field=lambda self, x: System.field(self, x) - 0.1 * x)),
    ("energy", "adds energy", system(friction_force=lambda self, q, v: 0.1 * v)),
    ("momentum", "does not move at v", system(kinetic=lambda self, q, p: jnp.sum(p**2))),
]


@pytest.mark.parametrize(("name", "complaint", "component"), CASES, ids=[f"{a}-{b}" for a, b, _ in CASES])
def test_a_flaw_is_caught(name, complaint, component):
    with pytest.raises(ConformanceError, match=f"=flawed fails the check '{name}'.*{complaint}"):
        check(component, only=name)
    assert all(entry.component is not component for entry in catalog().entries)


def test_no_check_is_without_a_flaw():
    assert {name for name, _, _ in CASES} == set(_OF_MODEL_PARTS).union(*_OF_OTHERS.values())


def test_every_known_trait_has_a_flaw_and_every_built_in_trait_is_known():
    assert {complaint.partition(".")[0] for name, complaint, _ in CASES if name == "traits"} >= CHECKS.keys()
    assert set().union(*(component.traits for component in provided_by("structdyn"))) <= CHECKS.keys()


@pytest.mark.parametrize(
    "component",
    [
        coords(flat, traits=frozenset({"my_own"})),
        changed(Hamiltonian, "passive"),
        changed(Hamiltonian, "passive", field=pumped(lambda p: -(p @ p))),
        PortHamiltonian(dissipation="state"),
    ],
)
def test_true_and_private_traits_pass(component):
    check(component, only="traits")


def test_the_first_failure_is_named_with_the_partners():
    with pytest.raises(ConformanceError, match=r"'shapes' \(with structure=node "):
        check(coords(lambda q: q), ["structure=node"])


def test_an_instance_is_checked_with_its_options():
    with pytest.raises(ConformanceError, match=r"system\.speed=-1"):
        check(TwoMass(speed=-1))


def test_a_typo_cannot_pass_for_success():
    with pytest.raises(InputError, match="gradients"):
        check(TwoMass, only="gradient")
    with pytest.raises(InputError, match="Did you mean structdyn"):
        provided_by("structdin")

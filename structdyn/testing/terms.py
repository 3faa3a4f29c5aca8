"""Checks of a term: of its own function, and of what it does in a model."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from structdyn.model.interfaces.term import Term
from structdyn.model.kit import TIME
from structdyn.model.laws.formula import parse
from structdyn.model.laws.tree import evaluate
from structdyn.model.terms.sites import Motion
from structdyn.testing.bench import Bench
from structdyn.testing.subject import Subject
from structdyn.testing.verdict import NUDGE, compiled, require, require_close, require_shape

# Friction may push only when the body is nearly at rest, or only when it is fast.
_SIZES, _TRIALS, _SITES = (1e-3, 0.1, 1.0, 10.0), 600, 3
_KINK = 0.03  # of the force at a stretch or speed of one; |x|^1.5 stays below it over a nudge, and |x| does not


def options(subject: Subject) -> None:
    require(subject.entry.summary, "It needs a docstring, whose first line `structdyn list` shows.")
    names = ", ".join(option.name for option in dataclasses.fields(subject.component))
    require(not names, f"A {subject.group} has no options, and it has {names}. Leave out the type annotation.")


def shapes(subject: Subject) -> None:
    term = subject.component
    if not _has_one_shape(term):
        return
    resists = type(term).resistance is not Term.resistance
    require(term.is_spring != resists, "It must define either energy or resistance.")
    for shape in ((_SITES,), (5, _SITES)):
        x = np.ones(shape)
        require_shape(term.resistance(x, x) if resists else term.energy(x), shape, "Its result")
    for slopes in compiled(jax.jacfwd(_force(term), (0, 1)))(*np.random.default_rng(0).normal(size=(2, _SITES))):
        require_close(slopes, np.diag(slopes.diagonal()), "Its force at one site depends on the others")


def formula(subject: Subject) -> None:
    term = subject.component
    require(term.formula, 'It needs a formula, which users are shown, such as `formula = "{v}*abs({v})"`.')
    if _has_one_shape(term):
        x, v = np.random.default_rng(0).normal(size=(2, _TRIALS))
        written = evaluate(parse(term.formula.format(x="(x)", v="(v)")), {"name": {"x": x, "v": v}}, np)
        require_close(written, compiled(_force(term))(x, v), "Its formula is not the force that it computes")


def smooth(subject: Subject) -> None:
    """Modes and the equilibrium come from the slopes at rest of every term that does not opt out."""
    term = subject.component
    if term.traits & {"nonsmooth", "weakening"} or not _has_one_shape(term):
        return
    force, directions = compiled(_force(term)), np.array([[1.0, 0, 1, 1], [0, 1, 1, -1]])
    ahead, here, behind, near, far, back = (force(*h * directions) for h in (NUDGE, 0.0, -NUDGE, 10 * NUDGE, 1.0, -1.0))
    bend = np.maximum(np.abs(ahead - 2 * here + behind), np.abs(ahead - here - (near - here) / 10)) / NUDGE
    complaint = "Its force has a jump or a corner at rest. Declare the trait nonsmooth."
    require(bend.max() <= _KINK * np.abs([far, back]).max(), complaint)


def dissipative(term: Term, bench: Bench) -> None:
    require(not term.is_spring, "a spring gives back what it takes.")
    gains = int(np.sum(_powers(term, bench) > 0))
    require(not gains, f"it pushes along the motion in {gains} random states.")


def driving(term: Term, bench: Bench) -> None:
    require("dissipative" not in term.traits, "a term cannot be both driving and dissipative.")
    require(not term.is_spring and np.any(_powers(term, bench) > 0), "it brings no energy in.")


def weakening(term: Term, bench: Bench) -> None:
    require(not term.is_spring and np.any(_powers(term, bench) > 0), "it never pushes along the motion.")


def signed(term: Term, bench: Bench) -> None:
    require("weakening" in term.traits, "that has a meaning only together with weakening.")


def external(term: Term, bench: Bench) -> None:
    require(not term.is_spring, "a spring to the ground would break a structure's conservation of momentum.")


def linear(term: Term, bench: Bench) -> None:
    force, (first, second) = compiled(_force(term)), bench.rng.normal(size=(2, 2, _TRIALS))
    require_close(force(*(first + second)), force(*first) + force(*second), "forces do not add as motions do")


def _has_one_shape(term: Term) -> bool:
    """False for the built-in terms that need more than a function of x and v."""
    return type(term).attach is Term.attach


def _force(term: Any) -> Callable[[Array, Array], Array]:
    """Over minus the constant."""
    return (lambda x, v: jax.grad(lambda x: jnp.sum(term.energy(x)))(x)) if term.is_spring else term.resistance


def _powers(term: Term, bench: Bench) -> np.ndarray:
    """[trials, sites]: what it adds to the energy in the model, with weights of either sign and any other forces."""
    model, rng = bench.model, bench.rng
    assert model.terms is not None
    force, shape = model.terms.effects[term.name][1].force, (3, _TRIALS, len(model.terms.sites))
    assert force is not None

    def power(weights: Array, x: Array, v: Array, load: Array) -> Array:
        return v * force(model.packing.unpack(weights) | {TIME: 0.0}, Motion(x, v, 1.0, load))

    weights = rng.normal(size=(_TRIALS, model.packing.size))
    return compiled(jax.vmap(power))(weights, *rng.choice(_SIZES, shape) * rng.normal(size=shape))

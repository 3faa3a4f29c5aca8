"""Friction: in proportion to the speed, to its square, or to neither."""

from dataclasses import replace

import numpy as np
from jax import Array

from structdyn.model.algebra import magnitude
from structdyn.model.interfaces.term import Effect, Term
from structdyn.model.kit import Kit, Params
from structdyn.model.terms.gripping import gripping
from structdyn.model.terms.sites import Motion, Sites
from structdyn.model.unknowns import Role


class Viscous(Term):
    """Friction in proportion to the speed, for a law that lacks it."""

    name = "viscous"
    formula = "{v}"
    traits = frozenset({"dissipative", "linear"})

    def resistance(self, x: Array, v: Array) -> Array:
        return v


class Stribeck(Term):
    """Friction that falls off with the speed, as in a bearing. It stays only where other friction outweighs it."""

    name = "stribeck"
    formula = "-{v}"
    traits = frozenset({"weakening"})

    def resistance(self, x: Array, v: Array) -> Array:
        return -v


class OneWay(Term):
    """Viscous friction that differs with the direction, as in a valve. It stays only if friction takes energy."""

    name = "one_way"
    formula = "abs({v})"
    traits = frozenset({"weakening", "signed"})

    def resistance(self, x: Array, v: Array) -> Array:
        return abs(v)


class Drag(Term):
    """Friction that grows with the square of the speed, as in air."""

    name = "drag"
    formula = "{v}*abs({v})"
    traits = frozenset({"dissipative", "nonsmooth"})

    def resistance(self, x: Array, v: Array) -> Array:
        return v * abs(v)


class Dry(Term):
    """Coulomb friction, which holds a body still while the other forces are too weak."""

    name = "dry"
    formula = "sign({v})"
    traits = frozenset({"dissipative", "nonsmooth"})

    def attach(self, kit: Kit, sites: Sites, role: Role) -> Effect:
        weights = kit.declare("term.dry", np.zeros(len(sites)), replace(role, nonnegative=True, search="grip"))

        def force(params: Params, motion: Motion) -> Array:
            return gripping(sites.force_size * magnitude(weights(params)), motion, sites.force_size, sites.time)

        return Effect(lambda params: {"dry": sites.force_size * weights(params)}, force=force, holds=True)

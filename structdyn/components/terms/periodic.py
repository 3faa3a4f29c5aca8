"""A sinusoidal force that nobody logged."""

from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from structdyn.model.interfaces.term import Effect, Term
from structdyn.model.kit import TIME, Kit, Params
from structdyn.model.terms.sites import Motion, Sites
from structdyn.model.unknowns import Role, Status


class Periodic(Term):
    """A sinusoidal force that nobody logged, such as a motor's hum."""

    name = "periodic"
    formula = "cos(periodic_frequency*t + periodic_phase)"
    traits = frozenset({"driving", "external", "nonsmooth"})

    def attach(self, kit: Kit, sites: Sites, role: Role) -> Effect:
        # From the middle of the data, a change of frequency leaves the phase as it is.
        middle = float(kit.constant("term.periodic.middle", lambda e: np.mean(0.0 if e.t is None else e.t)))
        count, role = int(sites.grounded.sum()), replace(role, entrywise=False)
        shared = kit.declare("term.periodic", np.zeros((2, count)), role)
        # Recordings need not share a clock with the motor, so each may have its own phase.
        status = role.status if role.status is Status.FORBIDDEN else Status.OPTIONAL
        apart = replace(role, block="recording", status=status, relative=True)
        own = kit.declare("term.periodic.own", np.zeros((2, count)), apart)
        rate = kit.declare("term.periodic.frequency", np.array(1.0), Role(role.group, search="frequency"))

        def force(params: Params, motion: Motion) -> Array:
            phase, amplitudes = rate(params) * (params[TIME] - middle) / sites.time, shared(params) + own(params)
            pushes = amplitudes[0] * jnp.cos(phase) + amplitudes[1] * jnp.sin(phase)
            return sites.force_size * jnp.pad(pushes, (0, len(sites) - count))

        def constants(params: Params) -> dict[str, Any]:
            (cosine, sine), frequency = np.pad(shared(params), ((0, 0), (0, len(sites) - count))), rate(params)
            phase = np.arctan2(sine, -cosine) - frequency * middle / sites.time
            return {
                "periodic": sites.force_size * np.hypot(cosine, sine),
                "periodic_frequency": frequency / sites.time,
                "periodic_phase": np.angle(np.exp(1j * phase)),
            }

        return Effect(constants, force=force)

"""Puts a model of pairs to another number of bodies, or to other masses."""

from dataclasses import replace

import jax
import numpy as np

from structdyn.components.encoders.direct import Known
from structdyn.core.registry.plan import Plan
from structdyn.data.recordings import Columns
from structdyn.errors import InputError
from structdyn.model.compose import Composition


def with_bodies(plan: Plan, model: Composition, name: str, size: int, masses: tuple[float, ...] | None) -> Composition:
    """The model for states of length `size`. `name` is what the caller knows those states as."""
    blueprint, dim = model.blueprint, model.setup.dim
    trained, (bodies, rest) = blueprint.given_masses, divmod(size, 2 * dim)
    if "any_bodies" not in model.setup.traits or trained is None or model.setup.inputs:
        misfit = f"{name} must end in an axis of {2 * model.n} (all q, then all p), and has {size}. "
        raise InputError(
            misfit * (size != 2 * model.n)
            + "Only a model trained with network=pair, given masses and no inputs takes other bodies or masses."
        )
    if rest or bodies < 2:
        raise InputError(f"{name} must hold {2 * dim} numbers a body, for two or more bodies, and has {size}.")
    alike = len(set(trained)) == 1
    if masses is None and alike:
        masses = trained[:1] * bodies
    if masses is None or len(masses) != bodies or min(masses) <= 0:
        raise InputError(f"Give masses=[...], a positive number for each of the {bodies} bodies.")
    if alike and set(masses) != set(trained):
        raise InputError(
            f"All bodies in training had the mass {trained[0]:g}, so the model cannot know how the force depends "
            "on mass. Train it on masses that differ."
        )
    n = bodies * dim
    other = replace(
        blueprint,
        columns=Columns("t", tuple(map(str, range(size))), rates=model.rates, dim=dim),
        masses=masses,
        trained_masses=trained,
        periods=np.zeros(n),
        scales=blueprint.scales.for_coordinates(n),
    )
    # The encoder's weights come last in the vector, and no rollout needs them.
    plan = replace(plan, parts=plan.parts | {"encoder": Known()})
    with jax.enable_x64(True):
        return Composition(plan, other)

"""Completes positions and momenta with the states that terms brought, which a caller need not know of."""

from typing import Any

import jax
import numpy as np

from structdyn.model.general import StateSpaceModel
from structdyn.model.interfaces.element import Element


def with_term_states(elements: list[Element], model: StateSpaceModel, x: Any, u: Any = None) -> Any:
    """`x` itself, unless it lacks just those. Then a state that follows an input is `u`, and any other is zero."""
    counts = [element.count(model.n, model.inputs) for element in elements]
    if not any(counts) or 2 * model.n + sum(counts) != model.size or np.shape(x)[-1:] != (2 * model.n,):
        return x
    xp: Any = jax.numpy if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves((x, u))) else np
    parts = [xp.asarray(x, dtype=float)] + [
        xp.atleast_1d(xp.asarray(u, dtype=float)) if element.on_inputs and u is not None else xp.zeros(count)
        for element, count in zip(elements, counts)
    ]
    batch = np.broadcast_shapes(*(part.shape[:-1] for part in parts))
    return xp.concatenate([xp.broadcast_to(part, (*batch, part.shape[-1])) for part in parts], axis=-1)

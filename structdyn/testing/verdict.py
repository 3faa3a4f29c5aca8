"""How a check fails, and the numerical comparisons that checks share."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from structdyn.engines.xla.mapped import Mapped

NUDGE = 1e-5  # central differences over this are good to about 1e-10 in float64
_TOLERANCE = 1e-6


class ConformanceError(AssertionError):
    """A component breaks its contract. The message names the component, the check and its partners."""


def require(condition: Any, complaint: str) -> None:
    if not condition:
        raise ConformanceError(complaint)


def require_shape(value: Any, shape: tuple[int, ...], what: str) -> None:
    found = getattr(value, "shape", None)
    require(
        found == shape, f"{what} must be an array of shape {shape}, and is {type(value) if found is None else found}."
    )


def require_close(found: Any, expected: Any, complaint: str, size: float = 0.0) -> None:
    """Equal to a millionth of the larger of the two, or of `size` where both may be zero."""
    found, expected = np.asarray(found), np.asarray(expected)
    error = np.abs(found - expected).max(initial=0)
    size = max(size, np.abs(found).max(initial=0), np.abs(expected).max(initial=0))
    require(np.isfinite(error) and error <= _TOLERANCE * size, f"{complaint} (off by {error:.1e} in {size:.1e}).")


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function` from NumPy arrays to NumPy arrays, compiled the way that the trainer's kernels are."""
    kernel = Mapped(function, load="light")
    return lambda *arguments: kernel(*jax.tree.map(np.asarray, arguments))


def require_transformable(function: Callable[[Any], Any], argument: np.ndarray) -> None:
    """Traces all that training does to a function: jit, vmap, and derivatives in both modes."""
    jitted = jax.jit(function)
    jax.eval_shape(jax.vmap(jitted), argument[None])
    jax.eval_shape(lambda z: jax.jvp(jitted, (z,), (z,)), argument)
    jax.eval_shape(jax.grad(lambda z: sum(leaf.sum() for leaf in jax.tree.leaves(jitted(z)))), argument)

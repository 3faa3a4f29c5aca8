"""Shortens the derivative of tanh, which JAX writes as c + c t with c = g (1 - t).

As g (1 - t²) it names g and t once each, which makes a network's printed gradient several times shorter.
"""

from collections.abc import Mapping
from typing import Any

from jax.extend.core import Literal


def tanh_slope(equation: Any, makers: Mapping[Any, Any]) -> list[Any] | None:
    """The variables g and t, if `equation` is that sum. `makers` has the equation that made each variable."""

    def operands(variable: Any, primitive: str) -> list[Any]:
        maker = None if isinstance(variable, Literal) else makers.get(variable)
        return maker.invars if maker is not None and maker.primitive.name == primitive else [None, None]

    if equation.primitive.name != "add_any":
        return None
    c, product = equation.invars
    (same, t), (g, difference) = operands(product, "mul"), operands(c, "mul")
    one, subtracted = operands(difference, "sub")
    return [g, t] if same is c and subtracted is t and isinstance(one, Literal) and one.val == 1 else None

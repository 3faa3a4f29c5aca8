"""The `data.*` keys: where measured recordings are, and what their columns mean."""

from dataclasses import dataclass
from typing import Literal

from pydantic import PositiveFloat, PositiveInt

Column = int | str


@dataclass(frozen=True)
class Data:
    path: str | list[str] | None = None
    time: Column | None = None
    dt: PositiveFloat | None = None
    run: Column | None = None
    q: list[Column | None] | None = None
    v: list[Column | None] | None = None
    p: list[Column | None] | None = None
    u: list[Column] | None = None
    u_interpolation: Literal["cubic", "linear", "hold"] = "cubic"
    dim: PositiveInt = 1
    masses: list[PositiveFloat] | None = None

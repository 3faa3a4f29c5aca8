"""The `data.*` keys: where measured recordings are, and what their columns mean."""

from dataclasses import dataclass
from typing import Literal

from pydantic import FiniteFloat, NonNegativeInt, PositiveFloat, PositiveInt

Column = int | str


@dataclass(frozen=True)
class Data:
    path: str | list[str] | None = None
    # One column for all, one for each measured column, or a mapping from a column to its times.
    time: Column | list[Column | None] | dict[Column, Column] | None = None
    dt: PositiveFloat | None = None
    run: Column | None = None
    q: list[Column | None] | None = None
    v: list[Column | None] | None = None
    p: list[Column | None] | None = None
    a: list[Column | None] | None = None
    x: list[Column | None] | None = None  # states of first order
    y: list[Column] | None = None  # readings of an unknown function of the state and the inputs
    u: list[Column] | None = None
    conditions: list[Column] | None = None  # constant within a recording, for a law's formulas
    sigma: dict[str, float | str] | None = None  # by column, its readings' standard deviation: 0.1, 0.1+2%, or a column
    u_interpolation: Literal["auto", "cubic", "linear", "hold"] = "auto"
    u_delay: FiniteFloat | None = None  # None: fitted if the data ask for it
    dim: PositiveInt = 1
    masses: list[PositiveFloat | None] | None = None
    origin: NonNegativeInt | None = None  # the body that positions and velocities were measured from
    infer: bool | None = None  # whether the data settle what the keys leave open; None: if columns are lacking

    # The span of time to train on: one number for all recordings, or one for each.
    start: FiniteFloat | list[FiniteFloat | None] | None = None
    end: FiniteFloat | list[FiniteFloat | None] | None = None

    # How a file is read. None means that it is detected.
    encoding: str | None = None
    delimiter: str | None = None  # one character, "tab", or "space" for any run of blanks
    decimal: Literal[".", ",", "point", "comma"] | None = None
    skip: NonNegativeInt | None = None  # lines above the header, or above the data if there is none
    header: bool | None = None
    sheet: int | str | None = None
    variable: list[str] | None = None  # the parts to take from a file that holds several
    dayfirst: bool | None = None
    excel_dates: bool | None = None  # whether times are Excel's counts of days, such as 45413.4167
    missing: list[float | str] | None = None  # what else marks a cell as empty

    # What to do with recordings that look wrong.
    backwards: Literal["refuse", "sort", "split"] = "refuse"
    repeats: Literal["refuse", "mean"] = "refuse"
    allow_constant: bool = False

    # The cures for mishaps, each of which can be turned off.
    glitches: bool = True
    clipping: bool = True
    free_motion: bool = True
    offsets: bool = True
    drift: bool = True
    strays: bool = True
    knocks: bool = True
    uneven_noise: bool = True
    differences: bool = True

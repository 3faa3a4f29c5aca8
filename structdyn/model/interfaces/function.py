"""A function of one argument, which `structdyn derive` may put into a formula.

The search gives the argument a scale and a shift. Traits that spare it some of that:
    scale_free   a scale of the argument only changes the result by a factor or a constant
    shift_free   so does a shift
    symmetric    it is odd or even, so the scale need not be negative
    periodic     it takes an angle, so it is also tried with no scale
"""

from typing import ClassVar

from structdyn.core.registry.component import Component


class Function(Component):
    group = "function"

    formula: ClassVar[str]  # as in a law, with {x} for the argument
    integral: ClassVar[str] = ""  # likewise, if a potential needs it and no other function gives it

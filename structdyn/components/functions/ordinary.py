"""The functions of a first course in calculus, and two with a corner."""

from structdyn.model.interfaces.function import Function


class Exp(Function):
    """The exponential."""

    name = "exp"
    formula = "exp({x})"
    traits = frozenset({"shift_free"})


class Log(Function):
    """The natural logarithm."""

    name = "log"
    formula = "log({x})"
    traits = frozenset({"scale_free"})


class Sin(Function):
    """The sine."""

    name = "sin"
    formula = "sin({x})"
    traits = frozenset({"periodic", "symmetric"})


class Cos(Function):
    """The cosine."""

    name = "cos"
    formula = "cos({x})"
    traits = Sin.traits


class Tanh(Function):
    """The hyperbolic tangent, which levels off quickly."""

    name = "tanh"
    formula = "tanh({x})"
    integral = "log(cosh({x}))"
    traits = frozenset({"symmetric"})


class Arctan(Function):
    """The inverse tangent, which levels off slowly."""

    name = "arctan"
    formula = "arctan({x})"
    integral = "{x}*arctan({x}) - log(1 + {x}^2)/2"
    traits = Tanh.traits


class Softsign(Function):
    """A ratio that levels off alike on both sides."""

    name = "softsign"
    formula = "{x}/(1 + abs({x}))"
    integral = "abs({x}) - log(1 + abs({x}))"
    traits = Tanh.traits


class Abs(Function):
    """The magnitude."""

    name = "abs"
    formula = "abs({x})"
    integral = "{x}*abs({x})"
    traits = frozenset({"scale_free", "symmetric"})


class Ramp(Function):
    """The positive part, as at an end stop."""

    name = "ramp"
    formula = "max({x}, 0)"
    integral = "max({x}, 0)^2"
    traits = frozenset({"scale_free"})

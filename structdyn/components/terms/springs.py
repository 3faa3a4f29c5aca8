"""Springs whose force is a power of the stretch, and a constant force."""

from jax import Array

from structdyn.model.interfaces.term import Term


class Linear(Term):
    """A spring that obeys Hooke's law, for a law that lacks one."""

    name = "linear"
    formula = "{x}"
    traits = frozenset({"linear"})

    def energy(self, x: Array) -> Array:
        return x**2 / 2


class Quadratic(Term):
    """A spring that is stiffer on one side: a force in x²."""

    name = "quadratic"
    formula = "{x}**2"

    def energy(self, x: Array) -> Array:
        return x**3 / 3


class Cubic(Term):
    """A spring that hardens or softens: a force in x³."""

    name = "cubic"
    formula = "{x}**3"

    def energy(self, x: Array) -> Array:
        return x**4 / 4


class Quartic(Term):
    """A spring's force in x⁴."""

    name = "quartic"
    formula = "{x}**4"

    def energy(self, x: Array) -> Array:
        return x**5 / 5


class Quintic(Term):
    """A spring's force in x⁵."""

    name = "quintic"
    formula = "{x}**5"

    def energy(self, x: Array) -> Array:
        return x**6 / 6


class Bias(Term):
    """A constant force, where the potential cannot hold one."""

    name = "bias"
    formula = "1"
    traits = frozenset({"driving", "external"})

    def resistance(self, x: Array, v: Array) -> Array:
        return 1 + 0 * v

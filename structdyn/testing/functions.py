"""The check of a function for `structdyn derive`."""

import numpy as np

from structdyn.analysis.derivation.grammar import ARGUMENT, read
from structdyn.model.laws.calculus import derivative
from structdyn.model.laws.tree import evaluate
from structdyn.testing.subject import Subject
from structdyn.testing.verdict import ConformanceError


def formula(subject: Subject) -> None:
    """It can be read, and its integral has its shape as a slope."""
    function, integral = read(subject.component)
    with np.errstate(all="ignore"):
        values, slopes = (
            evaluate(node, {"name": {"x": np.linspace(-2.05, 2, 41)}}, np)
            for node in (function, derivative(integral, ARGUMENT) if integral else function)
        )
    if (finite := np.isfinite(values)).sum() < 3 or not np.ptp(values[finite]) > 0:
        raise ConformanceError("its formula must be finite, and change, somewhere between -2 and 2.")
    if not abs(np.corrcoef(values[finite], slopes[finite])[0, 1]) > 1 - 1e-9:
        raise ConformanceError("the slope of its integral is no multiple of its formula. Correct it, or leave it out.")

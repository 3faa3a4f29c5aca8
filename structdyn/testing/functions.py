"""The check of a function for `structdyn derive`."""

from typing import Any

import numpy as np

from structdyn.analysis.derivation.grammar import ARGUMENT, read
from structdyn.model.laws.calculus import derivative
from structdyn.model.laws.tree import evaluate
from structdyn.testing.subject import Subject
from structdyn.testing.verdict import require

_ARGUMENTS = np.linspace(-2.05, 2, 41)


def formula(subject: Subject) -> None:
    """It can be read, and its integral has its shape as a slope."""
    function, integral = read(subject.component)
    with np.errstate(all="ignore"):
        values, slopes = (
            evaluate(node, {"name": {"x": _ARGUMENTS}}, np)
            for node in (function, derivative(integral, ARGUMENT) if integral else function)
        )
    finite = np.isfinite(values)
    require(
        finite.sum() >= 3 and np.ptp(values[finite]) > 0,
        "its formula must be finite, and change, somewhere between -2 and 2.",
    )
    alike = abs(np.corrcoef(values[finite], slopes[finite])[0, 1]) > 1 - 1e-9
    require(alike, "the slope of its integral is no multiple of its formula. Correct it, or leave it out.")


def symmetric(function: Any, _: object) -> None:
    here, there = _values(function, -_ARGUMENTS)
    require(np.allclose(here, there) or np.allclose(here, -there), "it is neither odd nor even.")


def periodic(function: Any, _: object) -> None:
    require(np.allclose(*_values(function, _ARGUMENTS + 2 * np.pi)), "it does not repeat after a turn.")


def scale_free(function: Any, _: object) -> None:
    require(_same_shape(*_values(function, 2 * _ARGUMENTS)), "a scale of the argument changes its shape.")


def shift_free(function: Any, _: object) -> None:
    require(_same_shape(*_values(function, _ARGUMENTS + 1)), "a shift of the argument changes its shape.")


def _values(function: Any, moved: np.ndarray) -> np.ndarray:
    """[2, points] at the usual arguments and at the moved ones, where both are finite."""
    with np.errstate(all="ignore"):
        values = np.array([evaluate(read(function)[0], {"name": {"x": x}}, np) for x in (_ARGUMENTS, moved)])
    finite = np.isfinite(values).all(axis=0)
    require(finite.sum() >= 3, "it is not finite where that would take its argument.")
    return values[:, finite]


def _same_shape(here: np.ndarray, there: np.ndarray) -> bool:
    return np.allclose(np.polyval(np.polyfit(here, there, 1), here), there)

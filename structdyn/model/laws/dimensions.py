"""Dimensional analysis: the terms of a sum are alike, and a sine's argument is a pure number.

A dimension is a vector of exponents, so each of those rules is a linear equation.
"""

from collections.abc import Callable

import numpy as np

from structdyn.model.laws.tree import Call, Node, Symbol


def dimension(node: Node, of: Callable[[Symbol | float], np.ndarray], zeros: list[np.ndarray]) -> np.ndarray:
    """The dimension of `node`, given that `of` each leaf. What must vanish for it to have one joins `zeros`."""
    if not isinstance(node, Call):
        return of(node)
    # The 0 in max(x, 0) has any dimension.
    parts = [dimension(argument, of, zeros) for argument in node.arguments if argument != 0.0]
    pure = np.zeros_like(parts[0])
    if node.function == "*":
        return sum(parts, pure)
    if node.function == "^" and isinstance(node.arguments[1], float):
        return node.arguments[1] * parts[0]
    if node.function == "sqrt":
        return parts[0] / 2
    if node.function in ("+", "abs", "hypot", "minimum", "maximum", "arctan2"):
        zeros += [part - parts[0] for part in parts[1:]]
        return pure if node.function == "arctan2" else parts[0]
    if node.function not in ("sign", "step"):
        zeros += parts
    return pure


def mass_unit_is_free(dynamics: list[Node], pure: list[Node], constants: tuple[str, ...], own_kinetic: bool) -> bool:
    """Whether the constants can make up for doubling every mass. `dynamics` are the energies and forces."""
    # The unknowns are each constant's power of mass and that of an energy. The last entry is the known part.
    *basis, energy, mass = np.eye(len(constants) + 2)

    def of(leaf: Symbol | float) -> np.ndarray:
        if isinstance(leaf, Symbol) and leaf.kind == "constant":
            return basis[constants.index(str(leaf.key))]
        return mass * (isinstance(leaf, Symbol) and (leaf.kind == "mass" or leaf.key in ("mi", "mj")))

    zeros = [0 * mass if own_kinetic else energy - mass]
    for nodes, wanted in ((dynamics, energy), (pure, 0 * mass)):
        for node in nodes:
            if node != 0.0:
                zeros.append(dimension(node, of, zeros) - wanted)
    rules = np.array(zeros)
    return bool(np.linalg.matrix_rank(rules[:, :-1]) == np.linalg.matrix_rank(rules))

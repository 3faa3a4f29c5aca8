"""The force G u with which inputs drive a structure that has an energy."""

from collections.abc import Callable

import numpy as np
from jax import Array

from structdyn.core.registry.component import Setup
from structdyn.model.interfaces.structure import Structure
from structdyn.model.kit import Kit, Params
from structdyn.model.unknowns import Role, Status


class Driven(Structure):
    """A structure whose inputs are forces."""

    traits = frozenset({"energy_based", "hamiltons_velocity"})

    # G: a row for each coordinate, a column for each input. Learned if not given.
    input_matrix: tuple[tuple[float, ...], ...] | None = None

    def refuse(self, setup: Setup) -> str | None:
        given = self.input_matrix
        if given is not None and [len(row) for row in given] != [setup.inputs] * setup.n:
            return (
                f"structure.input_matrix needs {setup.n} rows (coordinates) of {setup.inputs} numbers "
                "(the inputs in data.u). Leave it out to have it learned."
            )
        return None

    def input_force(self, u: np.ndarray) -> np.ndarray | None:
        return None if self.input_matrix is None else np.abs(self.input_matrix) @ u

    def drive(self, kit: Kit) -> Callable[[Params, Array], Array | float]:
        """The force (params, u) -> [n]."""
        if not kit.setup.inputs:
            return lambda params, u: 0.0
        if self.input_matrix is not None:
            given = np.array(self.input_matrix)
            return lambda params, u: given @ u
        sparse = kit.blueprint.form.sparse_gains and kit.setup.n > 1  # an input seldom pushes on every coordinate
        role = Role(status=Status.ASSUMED, entrywise=True) if sparse else Role()
        gains = kit.declare("input_matrix", np.zeros((kit.setup.n, kit.setup.inputs)), role)
        return lambda params, u: kit.scales.force * (gains(params) @ (u / kit.scales.u))

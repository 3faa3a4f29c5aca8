"""The two encoders that have no weights."""

from structdyn.model.interfaces.encoder import Encoder


class Known(Encoder):
    """Each trajectory's first row holds its whole state, exactly."""

    name = "known"
    traits = frozenset({"given_starts"})


class Fitted(Encoder):
    """The first state of each trajectory is an unknown of the fit."""

    name = "fitted"
    traits = frozenset({"fitted_starts"})

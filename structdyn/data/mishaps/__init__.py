"""What went wrong in a recording, as far as it can be told without a model: glitches, clipping and a hand."""

from structdyn.data.mishaps.screening import Screening, screen

__all__ = ["Screening", "screen"]

"""The seed that stands for all, as the equations are read off it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from structdyn.fit.posterior import Posterior
from structdyn.model.probe import Prober


@dataclass(frozen=True)
class Source:
    prober: Prober
    weights: np.ndarray
    states: np.ndarray  # [points, state] standardised, along the training data
    posterior: Posterior | None
    others: Sequence[np.ndarray] = ()  # the weights of seeds whose spread must stand in for a posterior
    glimpsed: np.ndarray | None = None  # [2n] the channels with any reading, if more than those that are followed
    inputs: Any = 0.0  # [points, inputs] that went with the states, if they are known

"""What a table says about its recordings besides their readings."""

from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True)
class Annotations:
    labels: tuple[str, ...] = ()  # by which the user knows each recording
    conditions: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))  # [recordings, conditions]
    sigmas: np.ndarray | None = None  # [rows, channels] the readings' standard deviations; NaN where none is stated

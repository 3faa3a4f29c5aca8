"""All that a model takes from the training data. With the plan, it rebuilds the model."""

from dataclasses import dataclass, field

import numpy as np

from structdyn.data.recordings import Columns
from structdyn.data.scales import Scales

# How the built-in components turn weights into a model. Runs of format 1 have edition 1: their polynomials are
# unbounded, their friction matrix is F Fᵀ, and they have neither terms nor weights for the sensors.
EDITION = 2


@dataclass(frozen=True)
class History:
    """The layout of what an encoder is shown."""

    rows: int
    step: float
    seen: np.ndarray  # [2n], True for the channels that it is shown
    inputs: int = 0

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, int(self.seen.sum()) + self.inputs


@dataclass(frozen=True)
class Blueprint:
    columns: Columns
    masses: tuple[float | None, ...] | None  # None for a mass that is learned
    scales: Scales
    history: History
    periods: np.ndarray  # [n] the turn of each position that is an angle, else zero
    constants: dict[str, np.ndarray]
    trained_masses: tuple[float, ...] | None = None  # only where the model is put to other bodies
    edition: int = EDITION
    network: bool = True  # whether learned functions have their networks
    terms: tuple[str, ...] = ()  # the candidates, each as provider:name
    offsets: tuple[int, ...] = ()  # the channels whose zero may differ between recordings
    sensor_scales: np.ndarray = field(default_factory=lambda: np.zeros((2, 0)))  # centre and spread of further sensors

    @property
    def given_masses(self) -> tuple[float, ...] | None:
        """The masses, if none of them is learned."""
        known = tuple(mass for mass in self.masses or () if mass is not None)
        return known if self.masses and len(known) == len(self.masses) else None

    @property
    def reading_center(self) -> np.ndarray:
        return np.concatenate([self.scales.center, np.zeros(self.columns.n)])

    @property
    def reading_scale(self) -> np.ndarray:
        return np.concatenate([self.scales.q, self.scales.p if self.columns.rates == "p" else self.scales.v])

    @property
    def channel_center(self) -> np.ndarray:
        return np.append(self.reading_center, self.sensor_scales[0])

    @property
    def channel_scale(self) -> np.ndarray:
        return np.append(self.reading_scale, self.sensor_scales[1])

    @property
    def channel_periods(self) -> np.ndarray:
        return np.pad(self.periods, (0, len(self.columns.channels) - len(self.periods)))

"""The sizes of things in the user's units. Dividing by them makes a fit independent of those units."""

from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True)
class Scales:
    center: np.ndarray  # [n] mean position
    q: np.ndarray  # [n] spread of each position
    v: np.ndarray  # [n] typical speed
    mass: np.ndarray  # [n] a rough mass: from measured momenta, else as given, else in units of the first
    u: np.ndarray  # [inputs] typical size of each input
    time: float  # about one radian of the motion
    first_order: np.ndarray = field(
        default_factory=lambda: np.zeros((2, 0))
    )  # the centre and spread of each such state

    @property
    def p(self) -> np.ndarray:
        return self.mass * self.v

    @property
    def force(self) -> np.ndarray:
        return self.p / self.time

    @property
    def energy(self) -> float:
        return float(np.mean(self.mass * self.v**2))

    def for_coordinates(self, n: int) -> "Scales":
        """The scales of a system of like bodies with `n` coordinates."""

        def spread(values: np.ndarray) -> np.ndarray:
            return np.full(n, values.mean())

        # The energy scale multiplies the learned functions, so it must stay exactly as it was.
        v = np.full(n, np.sqrt(self.energy / self.mass.mean()))
        return Scales(spread(self.center), spread(self.q), v, spread(self.mass), self.u, self.time)

    @staticmethod
    def from_plain(values: dict) -> "Scales":
        arrays = {key: np.asarray(value, dtype=float) for key, value in values.items() if key != "time"}
        return Scales(**arrays, time=float(values["time"]))

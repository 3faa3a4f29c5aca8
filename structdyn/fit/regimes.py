"""What limits a fit decides how it is best made. This table has all that follows from that.

Under noise, every sample averages some of it away, and the fit ends at the noise. Without noise, a few samples
say all, and the fit ends at a tolerance. A few constants reach their minimum, but a network always finds a little more.
"""

from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True)
class Regime:
    residuals_per_unknown: int = 30  # that a step sees before the last horizon
    plenty: float = np.inf  # times those, at the end
    ends_at_noise: bool = True  # and not at a tolerance
    tolerance: float = 1e-9  # of `recipe.tolerance`: a few constants are fitted this closely, at little cost
    # The integrator's error as a share of the loss: two independent residuals' worth, so it biases no constant.
    step_error: tuple[float, float] = (1e-4, 0.02)
    remesh_after: float = np.inf  # a fall of the loss by this factor, within one fit
    creeps: bool = False  # whether the fit is ended by what its steps gain, since they always promise more
    winds: bool = False  # whether its last steps follow a long valley, and gain little each
    closeness: float = 1.0  # times what a final fit may leave to gain
    stops_by_validation: bool = False  # which also says when it needs more data

    @staticmethod
    def of(clean: bool, network: bool, pliable: bool = False, small: bool = False) -> "Regime":
        regime, coarse = Regime(), (0.1, 0.1)  # where no constant's error bar is at stake
        if small and not (clean or network or pliable):  # a short table costs nothing to fit to its last digit
            regime = replace(regime, closeness=1e-7, step_error=(1e-9, 1e-9))
        if clean:
            regime = replace(
                regime, residuals_per_unknown=10, plenty=4, ends_at_noise=False, step_error=coarse, remesh_after=30
            )
        if pliable:
            regime = replace(regime, step_error=coarse, winds=True)
        if network:
            regime = replace(regime, tolerance=1.0, step_error=coarse, creeps=True, stops_by_validation=clean)
        return regime

"""What a fit's residuals say about the step size and about the sensors."""

import numpy as np

from structdyn.devices import Work
from structdyn.training.objective import Objective, Point

_MOST_SET_ASIDE = 0.1  # of the windows


def integration_error(objective: Objective, point: Point, substeps: int, loss: float) -> Work[tuple[float, np.ndarray]]:
    """The loss that the step alone causes, and the starts of a few windows that it is counted without.

    A close encounter can need a step ten times finer than all the rest. It costs less to set it aside.
    """
    coarse = yield from objective.residuals(point, substeps)
    fine = yield from objective.residuals(point, 2 * substeps)
    errors = np.bincount(objective.window, (fine - coarse)[: objective.size] ** 2, len(objective.windows))
    worst = np.argsort(errors)[::-1][: int(_MOST_SET_ASIDE * len(errors))]
    worst = worst[errors[worst] > loss / len(errors)]
    return float(np.delete(errors, worst).sum()), objective.windows.starts[worst]


def channel_emphasis(objective: Objective, residuals: np.ndarray) -> np.ndarray:
    """[2n]: trusts each channel by how well it can be fitted, as maximum likelihood would."""
    emphasis = np.ones(2 * objective.kernels.model.n)
    counts = np.bincount(objective.channel, minlength=len(emphasis))
    squares = np.bincount(objective.channel, (residuals[: objective.size] / objective.factors) ** 2, len(emphasis))
    # A channel with few samples in each window is fitted by the window's start, however noisy it is.
    judged = (counts >= 4 * len(objective.windows)) & (squares > 0)
    if judged.any():
        errors = np.sqrt(squares[judged] / counts[judged])
        emphasis[judged] = np.clip(np.exp(np.log(errors).mean()) / errors, 0.1, 10)
    return emphasis

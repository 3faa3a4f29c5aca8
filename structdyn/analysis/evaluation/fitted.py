"""The saved model over the recordings that it was fitted to.

Arrays of the first recordings:
    fit.N.t [rows]; .recording (its number, from 1); .window [rows] (each is followed from a start of its own)
    fit.N.observed, .residual [rows, channels]     the readings, and the fit less those; NaN where none was used
"""

import numpy as np

from structdyn.analysis.evaluation.result import Evaluation
from structdyn.analysis.evaluation.trained import Trained

_MOST_RECORDINGS, _MOST_ROWS = 3, 3000


def fit_shown(trained: Trained) -> Evaluation:
    task, estimate, result = trained.task, trained.fits[trained.best].estimate, Evaluation()
    if not task.measured:
        return result
    objective, recordings = trained.problem.objective(estimate), task.time_grid.recordings
    residuals = np.full((len(objective.shots.rows), recordings.mask.shape[1]), np.nan)
    residuals[objective.place, objective.channel] = objective(estimate.point).errors
    residuals *= task.model.blueprint.channel_scale
    # Where two windows share a row, the later one has it.
    rows, last = np.unique(objective.shots.rows[::-1], return_index=True)
    places = len(residuals) - 1 - last
    numbers = np.array(task.numbers)[recordings.owner[rows]]
    for index, number in enumerate(np.unique(numbers)[:_MOST_RECORDINGS]):
        own = np.flatnonzero(numbers == number)[:_MOST_ROWS]
        arrays = {"t": recordings.t[rows[own]], "observed": recordings.observed[rows[own]], "recording": number}
        arrays |= {"residual": residuals[places[own]], "window": objective.shots.window[places[own]]}
        result.arrays |= {f"fit.{index}.{name}": np.asarray(array) for name, array in arrays.items()}
    return result

"""Which hidden channels the data pin down.

Two things can show that a hidden motion is free. One is a direction in the unknowns that moves it while
the fit stays as good: the posterior, linearised, under a broad prior. The other is seeds that disagree.
"""

import numpy as np

from structdyn.devices import Work, finish_all
from structdyn.evaluation.result import Evaluation
from structdyn.evaluation.trained import Trained, observed
from structdyn.training.levenberg import Normal
from structdyn.training.objective import Objective, Point, Targets

PINNED_BELOW = 0.1  # the uncertainty, over the size of the channel's own motion
_POOR_FIT = 0.1
_MOST_WEIGHTS = 2000
_PROBED_ROWS = 1000
_PRIOR_VARIANCE = 100.0
_SMALLEST_VARIANCE = 1e-10  # the Jacobian's own rounding must not pass for information


def identifiability(trained: Trained) -> Evaluation:
    task = trained.task
    hidden = np.flatnonzero(~task.survey.seen)
    if not len(hidden):
        return Evaluation()
    motion = np.nanstd(trained.tracks[trained.best][1], axis=0).clip(1e-12)
    measures = {"disagreement": _disagreement(trained) / motion, "sensitivity": np.full(len(motion), np.nan)}
    if task.model.packing.size <= _MOST_WEIGHTS:
        (spread,) = finish_all([_sensitivity(trained)])
        if not isinstance(spread, Exception):
            measures["sensitivity"] = spread / motion
    # A wrong model can be very sure of itself.
    misfits = trained.fits[trained.best].validation_loss > _POOR_FIT
    verdicts = {}
    for channel in hidden:
        own = {name: values[channel] for name, values in measures.items()}
        worst = np.fmax(*own.values())
        verdicts[task.model.blueprint.columns.state[channel]] = own | {
            "pinned": None if np.isnan(worst) or (misfits and worst < PINNED_BELOW) else bool(worst < PINNED_BELOW)
        }
    return Evaluation({"hidden": verdicts})


def _disagreement(trained: Trained) -> np.ndarray:
    """The root-mean-square distance of the other seeds from the best, on the rows that they share."""
    rows, best = trained.tracks[trained.best]
    differences = []
    for place, (other_rows, other) in enumerate(trained.tracks):
        _, here, there = np.intersect1d(rows, other_rows, return_indices=True)
        if place != trained.best and len(here):
            differences.append(np.sqrt(np.mean((best[here] - other[there]) ** 2, axis=0)))
    return np.median(differences, axis=0) if differences else np.full(best.shape[1], np.nan)


def _sensitivity(trained: Trained) -> Work[np.ndarray]:
    """[2n]: each hidden channel's standardised posterior deviation, as a root mean square along the data."""
    task, curriculum, fit = trained.task, trained.curriculum, trained.fits[trained.best]
    point = Point(trained.weights[trained.best], fit.starts)
    free = ~task.model.packing.is_network | fit.uses_network
    objective = observed(curriculum, fit.windows, fit.emphasis)
    residuals = yield from objective.residuals(point, fit.substeps)
    normal = Normal(objective, (yield from objective.jacobian(point, fit.substeps, free, residuals)), task.fits_starts)
    variance = max(residuals @ residuals / objective.size, _SMALLEST_VARIANCE)
    prior = variance / _PRIOR_VARIANCE
    matrix, inverse, response = normal.reduced(np.full(free.sum(), prior), prior / len(fit.windows))
    strengths, directions = np.linalg.eigh(matrix)
    root = directions * np.sqrt(variance / strengths.clip(prior))

    count = int(np.searchsorted(np.cumsum(fit.windows.stops - fit.windows.starts), _PROBED_ROWS)) + 1
    shape, point = task.course.guess.shape, Point(point.weights, point.starts[:count])
    targets = Targets(np.broadcast_to(0.0, shape), np.broadcast_to(~task.survey.seen, shape), np.ones(shape[1]))
    probe = Objective(curriculum.kernels, curriculum.shape, task.course, fit.windows[:count], targets)
    variances = np.zeros(probe.size)
    for block in (yield from probe.jacobian(point, fit.substeps, free, np.zeros(probe.size))):
        for window, rows in probe.spans(block) if task.fits_starts else ():
            by_start = block.by_starts[rows]
            block.by_weights[rows] -= by_start @ response[window]
            variances[block.rows][rows] = variance * np.sum(by_start @ inverse[window] * by_start, axis=1)
        variances[block.rows] += np.sum((block.by_weights @ root) ** 2, axis=1)
    counts = np.bincount(probe.channel, minlength=shape[1])
    return np.sqrt(np.bincount(probe.channel, variances / probe.factors**2, shape[1]) / counts)

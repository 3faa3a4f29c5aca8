"""Which hidden channels the data pin down.

Two things can show that a hidden motion is free. One is a direction in the unknowns that moves it while
the fit stays as good: the posterior, linearised, under a broad prior. The other is seeds that disagree.
"""

from dataclasses import replace

import numpy as np

from structdyn.analysis.evaluation.result import Evaluation
from structdyn.analysis.evaluation.trained import Trained
from structdyn.fit.task import Task
from structdyn.model.compose import mechanics

PINNED_BELOW = 0.1  # the uncertainty, over the size of the channel's own motion
_POOR_FIT = 0.1
_PROBED_ROWS = 1000
_UNSEEN = 10.0  # spreads: how far a start or a weight could be where the data say nothing of it


def identifiability(trained: Trained) -> Evaluation:
    task = trained.task
    columns, unknown = task.model.blueprint.columns, ~task.model.layout.implied(task.model.blueprint.history.seen)
    if columns.origin is not None:  # it stands still by definition
        unknown &= np.arange(len(unknown)) % columns.n // columns.dim != columns.origin
    hidden = np.flatnonzero(unknown).tolist()
    if not hidden:
        return Evaluation()
    motion = np.nanstd(trained.tracks[trained.best][1], axis=0).clip(1e-12)
    measures = {"disagreement": _disagreement(trained) / motion, "sensitivity": np.full(len(motion), np.nan)}
    if trained.members[trained.best].errors:
        measures["sensitivity"] = _sensitivity(trained) / motion
    # A wrong model can be very sure of itself.
    misfits = trained.fits[trained.best].validation_loss > _POOR_FIT
    verdicts = {}
    for channel in hidden:
        own = {name: values[channel] for name, values in measures.items()}
        worst = np.fmax(*own.values())
        anchored = task.model.law is not None or _is_anchored(task, channel)
        unchecked = misfits or np.isnan(own["sensitivity"])
        pinned = False if worst >= PINNED_BELOW or not anchored else None if unchecked else True
        verdicts[task.model.blueprint.columns.state[channel]] = own | {"pinned": pinned, "anchored": bool(anchored)}
    return Evaluation({"hidden": verdicts})


def _is_anchored(task: Task, channel: int) -> bool:
    """Errors are local. A mirror image fits as well unless some reading, or a given law, tells it from the truth."""
    if channel >= 2 * task.model.n + len(task.plan.settings.data.x or ()):  # a term's own state
        return True
    if channel >= 2 * task.model.n:
        return bool(task.time_grid.source.mask[:, channel].any())
    model, n = mechanics(task.model), task.model.n
    read = task.time_grid.source.mask[:, channel % n : 2 * n : n].any()
    in_space = "translation_invariant" in model.setup.traits and model.setup.dim > 1
    return bool(read or channel - n in model.blueprint.columns.accelerations or in_space)


def _disagreement(trained: Trained) -> np.ndarray:
    """The root-mean-square distance of the other seeds from the best, on the rows that they share."""
    rows, best = trained.tracks[trained.best]
    differences = []
    for place, (other_rows, other) in enumerate(trained.tracks):
        _, here, there = np.intersect1d(rows, other_rows, return_indices=True)
        if place != trained.best and trained.fits[place].ensemble_weight and len(here):
            differences.append(np.sqrt(np.mean((best[here] - other[there]) ** 2, axis=0)))
    return np.median(differences, axis=0) if differences else np.full(best.shape[1], np.nan)


def _sensitivity(trained: Trained) -> np.ndarray:
    """[state]: each channel's standardised standard error, as a root mean square along the data."""
    problem, estimate, errors = (
        trained.problem,
        trained.fits[trained.best].estimate,
        trained.members[trained.best].errors,
    )
    assert errors is not None and trained.evidence is not None
    if estimate.disturbance.size:
        source = problem.time_grid.source
        head = source.spans([0], [min(source.bounds[1], _PROBED_ROWS)])
        variances = trained.forecaster.estimate(trained.members[trained.best], head, head.t)[1]
        return np.sqrt(variances.mean(axis=0))[: problem.model.size] / problem.model.reading_scale
    count = int(np.searchsorted(np.cumsum(estimate.windows.stops - estimate.windows.starts), _PROBED_ROWS)) + 1
    point = replace(estimate.point, starts=estimate.point.starts[:count])
    objective = problem.objective(replace(estimate, windows=estimate.windows[:count], point=point))
    outcome, variance, size = objective(point), trained.evidence.noise.variance, problem.model.size
    normal = objective.dense(objective.jacobian(outcome, errors.columns), problem.task.fits_starts)
    inverse = normal.inverse_starts(variance / _UNSEEN**2)
    response, root = -inverse @ normal.mixed, np.hstack([errors.errors, _UNSEEN * errors.open])
    shots = objective.shots.reading(size)
    variances = np.zeros(len(shots.place))

    def take(run: np.ndarray, by_values: np.ndarray, by_starts: np.ndarray) -> None:
        windows = shots.window[shots.place[run]]
        for window in np.unique(windows) if len(response) else ():
            own = windows == window
            by_values[own] += by_starts[own] @ response[window]
            variances[run[own]] = variance * np.sum(by_starts[own] @ inverse[window] * by_starts[own], axis=1)
        variances[run] += np.sum((by_values @ root) ** 2, axis=1)

    shots.roll(point).derive(errors.columns, take)
    return np.sqrt(variances.reshape(-1, size).mean(axis=0))

"""Whether the residuals are noise, and if not, where and why the fit broke."""

from statistics import NormalDist
from typing import Any

import numpy as np

from structdyn.analysis.evaluation.trained import Trained
from structdyn.fit.noise import chi_square_score
from structdyn.fit.stages.knocks import jumps_in

_LAGS, _FEWEST = 20, 10
_SUDDEN = 0.6  # of the pattern, that one jump explains
_OWN_FREQUENCY = 0.5  # of the pattern's power
_SHARES = np.array([0.7, 1.4])  # of the motion's frequency


def whiteness(trained: Trained) -> dict[str, dict[str, Any]]:
    """Ljung and Box's test for each column: the chance `p` that white noise is as correlated over so many `lags`."""
    estimate, found = trained.fits[trained.best].estimate, {}
    objective = trained.problem.objective(estimate)
    residuals = objective(estimate.point).residuals[: objective.size]
    for channel in np.unique(objective.channel):
        own = residuals[objective.channel == channel]
        if len(own) >= _FEWEST and (own := own - own.mean()).any():
            lags = np.arange(1, min(_LAGS, len(own) // 5) + 1)
            alike = np.array([own[lag:] @ own[:-lag] for lag in lags]) / (own @ own)
            score = chi_square_score(len(own) * (len(own) + 2) * np.sum(alike**2 / (len(own) - lags)), len(lags))
            name = trained.task.model.blueprint.columns.channels[channel]
            found[name] = {"p": NormalDist().cdf(-score), "lags": len(lags), "neighbours": alike[0]}
    return found


def likely_cause(trained: Trained) -> str:
    """Of a pattern in the residuals, as a sentence."""
    evidence, task = trained.evidence, trained.task
    assert evidence is not None
    objective, recordings = trained.problem.objective(evidence.estimate), task.time_grid.recordings
    residuals = evidence.residuals[: objective.size]
    pattern = evidence.patterned * float(residuals @ residuals)
    for jumps in (
        jumps_in(evidence, evidence.estimate.kept)[:1]
        if task.fits_starts and not evidence.estimate.disturbance.size
        else ()
    ):
        if jumps.gain > _SUDDEN * pattern and jumps.stand_out(objective):
            return f"The fit breaks {place_of(trained, jumps.rows[0])}, as after a knock or a lost sample."
    some = np.array_split(np.arange(objective.size), min(20, objective.size))
    worst = max(some, key=lambda own: np.mean(residuals[own] ** 2))
    where = f"It is largest {place_of(trained, objective.row[worst[len(worst) // 2]])}"
    own = (objective.channel == objective.channel[worst[0]]) & (objective.window == objective.window[worst[0]])
    if not task.model.n or task.model.inputs or own.sum() < _FEWEST:
        return f"{where}, and a disturbance or a missing part is the likely cause."
    motion = recordings.values[objective.row[own], objective.channel[own]]
    seen, left = (np.abs(np.fft.rfft(signal - signal.mean())) ** 2 for signal in (motion, residuals[own]))
    low, high = (np.argmax(seen) * _SHARES).astype(int) + np.array([0, 1])
    excess = (left - np.median(left) / np.log(2)).clip(0)
    if excess[low:high].sum() > _OWN_FREQUENCY * evidence.patterned * left.sum():
        return f"{where}. It has the motion's own frequency, so a random force or a wandering constant is likely."
    return f"{where}. It lies off the motion's frequency, so a missing force or a hidden body is likely."


def place_of(trained: Trained, row: int) -> str:
    task, recordings = trained.task, trained.task.time_grid.recordings
    which = f" of recording {task.numbers[recordings.owner[row]]}" * (len(task.sighted.screened.raw) > 1)
    return f"at {recordings.columns.time} = {task.when(recordings.t[row])}{which}"

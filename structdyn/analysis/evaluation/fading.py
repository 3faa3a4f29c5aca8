"""Tells a periodic force from the mode of a body that was not listed: a mode dies away, and a motor does not."""

import numpy as np

from structdyn.fit.likelihood import Jacobian
from structdyn.fit.rule import Evidence, penalty


def fades(evidence: Evidence) -> bool:
    """Whether the rule would let a force that is kept grow weaker in the course of each recording."""
    problem, estimate = evidence.problem, evidence.estimate
    groups = [problem.unknowns.in_group(role.group) for role, _ in problem.unknowns.searched("frequency")]
    if not (sizes := problem.unknowns.of_parts(estimate.kept & np.any(groups, axis=0))).any():
        return False
    objective, columns = problem.objective(estimate), problem.freedom(estimate).columns
    outcome, recordings = objective(estimate.point), problem.time_grid.recordings
    by_values, by_starts = objective.jacobian(outcome, columns)
    elapsed = (recordings.t - recordings.t[recordings.first][recordings.owner])[
        objective.row
    ] / recordings.durations.max()
    # The response also rings at the listed bodies' own modes. Only its steady part is to fade.
    frequency = estimate.point.values[problem.unknowns.searched("frequency")[0][1][0]] / problem.model.scales.time
    response = (by_values @ (estimate.point.values * sizes)[columns])[: objective.size]
    phases, steady = frequency * recordings.t[objective.row], np.zeros(objective.size)
    series = recordings.owner[objective.row] * recordings.mask.shape[1] + objective.channel
    for own in (series == index for index in np.unique(series)):
        waves = np.column_stack([np.cos(phases[own]), np.sin(phases[own])])
        steady[own] = waves @ np.linalg.lstsq(waves, response[own])[0]
    wider = Jacobian(np.column_stack([by_values[: objective.size], -elapsed * steady]), by_starts)
    left = objective.dense(wider, problem.task.fits_starts).without_starts(1e-6 * evidence.noise.variance)[0]
    residuals = outcome.residuals[: objective.size]
    before, after = (np.linalg.lstsq(own, -residuals, rcond=1e-8)[0] for own in (left[:, :-1], left))
    found = evidence.noise.evidence(residuals + left[:, :-1] @ before, residuals + left @ after)
    return bool(after[-1] > 0 and found > penalty(1))

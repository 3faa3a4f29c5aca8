"""What a search has found, as the entries of `metrics["discovery"]`."""

from typing import TYPE_CHECKING, Any

import numpy as np

from structdyn.analysis.discovery.candidates import Candidate, learns_pair_law, unknowns_of
from structdyn.analysis.discovery.contest import OUT_OF_TIME, UNCLEAR, Entry
from structdyn.fit import thresholds
from structdyn.fit.guesses.bodies import mass_columns, masses_of
from structdyn.model.compose import mechanics

if TYPE_CHECKING:
    from structdyn.analysis.evaluation.trained import Trained

_NETWORK_REACH = 1e-4  # a loss that a network which is still in training may leave with nothing amiss


def winner(entries: list[Entry]) -> Candidate:
    return [entry.candidate for entry in entries if entry.candidate and entry.supported][-1]


def findings(entries: list[Entry]) -> dict[str, Any]:
    best, doubts = winner(entries), list[str]()
    close = [e for e in entries[best.hidden :] if UNCLEAR[0] * e.penalty < e.evidence < UNCLEAR[1] * e.penalty]
    doubts += [unclear("bodies", own.against, own.hidden, own.evidence, own.penalty) for own in close[:1]]
    unfinished = best.problem.has_network(best.estimate) and best.estimate.loss < _NETWORK_REACH
    leaves = (best.structure > thresholds.MOSTLY_STRUCTURE and not unfinished) or best.estimate.lost
    if leaves and best.hidden == entries[-1].hidden:
        doubts.append(largest_tried("bodies", best.hidden))
    elif any(entry.skipped == OUT_OF_TIME for entry in entries):
        doubts.append("The time ran out before all numbers of hidden bodies were tried. Raise train.seconds.")
    elif leaves and entries[best.hidden + 1].candidate is None:
        doubts.append(
            f"The fit with {best.hidden} hidden still leaves structure in the residuals, and no path for a further "
            "body was found, so it is unclear whether there is one. Check the law, or record for longer."
        )
    return {
        "hidden": best.hidden,
        "unclear": bool(close),
        "leaves_structure": bool(leaves),
        "candidates": [_row(entry) for entry in entries],
        "doubts": doubts,
    }


def unclear(kind: str, fewer: int | None, more: int, evidence: float, penalty: float) -> str:
    return (
        f"It is unclear whether the number of hidden {kind} is {fewer} or {more}: the evidence, {evidence:.3g}, is "
        f"near its penalty, {penalty:.3g}. Record for longer, with less noise, or from other starts."
    )


def largest_tried(kind: str, hidden: int) -> str:
    return (
        f"The largest number of hidden {kind} tried, {hidden}, still leaves structure in the residuals. "
        "More may be hidden: raise discover.max_hidden. The law, or the noise, may also be other than assumed."
    )


def hidden_bodies(trained: "Trained", hidden: int) -> list[dict[str, Any]]:
    """Each added body's mass with its standard error, and its place at the end of the last recording that was used.

    Springs tell neither: a heavier body that moves less would pull alike. Then the entries are None.
    """
    if not trained.task.model.n:
        return []
    problem, estimate, errors = (
        trained.problem,
        trained.fits[trained.best].estimate,
        trained.members[trained.best].errors,
    )
    model, values, dim = mechanics(problem.model), estimate.point.values, mechanics(problem.model).setup.dim
    objective, names = problem.objective(estimate), model.blueprint.columns.state
    last = objective.shots.reading().roll(estimate.point).readings[-len(model.blueprint.channel_scale) :]
    last = model.blueprint.channel_center + model.blueprint.channel_scale * last
    told, found = model.law is not None or learns_pair_law(problem.task), []
    for body in range(model.setup.bodies - hidden, model.setup.bodies):
        own, column = range(body * dim, (body + 1) * dim), mass_columns(model).get(body)
        entry: dict[str, Any] = {"body": body, "columns": [names[i] for i in own]}
        entry |= dict.fromkeys(("mass", "mass_error", "time", "position"))
        if told and column is not None:
            mass = masses_of(model, values)[body]
            known = errors is not None and column in errors.columns
            share = float(errors.error(1.0 * (errors.columns == column))) if errors and known else np.inf
            entry |= {"mass": mass, "mass_error": mass * share}
        if told:
            entry |= {"time": problem.time_grid.recordings.t[objective.shots.rows[-1]], "position": last[list(own)]}
        found.append(entry)
    return found


def _row(entry: Entry) -> dict[str, Any]:
    row = {"hidden": entry.hidden, "supported": entry.supported, "skipped": entry.skipped or None}
    if (candidate := entry.candidate) is None:
        return row
    problem, estimate = candidate.problem, candidate.estimate
    errors = problem.objective(estimate)(estimate.point).errors
    return row | {
        "unknowns": unknowns_of(problem, estimate),
        "horizon": problem.schedule.horizons[estimate.level],
        "misfit": np.sqrt(np.mean(errors**2)),
        "structure": candidate.structure,
        "against": entry.against,
        "evidence": entry.evidence,
        "price": entry.penalty,
    }

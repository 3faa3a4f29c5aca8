"""Counts the modes, or the states of first order, by the order of the best linear model. That takes seconds."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from structdyn.analysis.discovery.candidates import Candidate, from_usual_guess, unknowns_of
from structdyn.analysis.discovery.contest import UNCLEAR, Entry
from structdyn.analysis.discovery.findings import findings, largest_tried, unclear
from structdyn.fit import thresholds
from structdyn.fit.guesses.linear.poles import Poles, by_order, supported, weighed
from structdyn.fit.guesses.linear.signals import Even
from structdyn.fit.task import Task

MOST_MODES = 12
_DECAYS = 0.2  # the exponent over a recording; with less, a line in the spectrum may as well be a hum


def by_linear_order(task: Task, most_hidden: int | None) -> dict[str, Any] | None:
    """The findings, as the contest gives them. None for bodies whose recordings are not plainly a sum of modes."""
    model, columns = task.model, task.time_grid.source.columns
    if columns.n and (model.law or not task.sighted.is_on_a_line(task.plan)):
        return None
    each, listed = 2 if columns.n else 1, columns.n or model.size
    most = max(MOST_MODES, listed) if most_hidden is None else listed + most_hidden
    even = Even(task.time_grid.source, np.flatnonzero(task.seen), task.survey)
    tried: list[Poles] = []

    def orders() -> Iterator[Poles]:
        for poles in by_order(even.pieces(task.time_grid.training_ends)):
            tried.append(poles)
            yield poles

    *_, best = supported(orders(), each * most)
    hidden = max(0, best.order // each - listed)
    if columns.n and not (best.order >= each * listed and _are_modes(best)):
        return None
    if hidden and not columns.n and (simpler := _with_terms(task, best)):
        return findings([Entry(0, simpler)])

    fits = tried[each * listed :: each]
    rows = [_row(fits, index, hidden, even.step) for index in range(len(fits))]
    close = [
        row for row in rows[max(1, hidden) :] if UNCLEAR[0] * row["price"] < row["evidence"] < UNCLEAR[1] * row["price"]
    ]
    kind, leaves = "bodies" if columns.n else "states", best.structure > thresholds.MOSTLY_STRUCTURE
    doubts = [unclear(kind, row["against"], row["hidden"], row["evidence"], row["price"]) for row in close[:1]]
    doubts += [largest_tried(kind, hidden)] * bool(leaves and hidden == most - listed)
    return {
        "hidden": hidden,
        "unclear": bool(close),
        "leaves_structure": leaves,
        "candidates": rows,
        "doubts": doubts,
        "by_linear_order": True,
    }


def _with_terms(task: Task, linear: Poles) -> Candidate | None:
    """The listed states alone, if terms leave only noise with fewer unknowns. Enough poles can mimic any curve."""
    with np.errstate(all="ignore"):
        fit = from_usual_guess(task, 0)
        follows = fit.structure < thresholds.MOSTLY_STRUCTURE and not fit.estimate.lost
        return fit if follows and unknowns_of(fit.problem, fit.estimate) < linear.unknowns else None


def _are_modes(poles: Poles) -> bool:
    decays = -np.log(np.abs(poles.values)) * poles.signals.y.shape[1] > _DECAYS
    return poles.are_modes and bool(decays.all()) and poles.structure < thresholds.MOSTLY_STRUCTURE


def _row(fits: list[Poles], hidden: int, best: int, step: float) -> dict[str, Any]:
    poles, against = fits[hidden], min(hidden - 1, best)
    row: dict[str, Any] = {"hidden": hidden, "supported": True, "skipped": None, "unknowns": poles.unknowns}
    row |= {"horizon": step * poles.signals.y.shape[1], "misfit": poles.cost**0.5, "structure": poles.structure}
    if not hidden:
        return row
    evidence, price = weighed(fits[against], poles)
    return row | {"supported": evidence > price, "against": against, "evidence": evidence, "price": price}

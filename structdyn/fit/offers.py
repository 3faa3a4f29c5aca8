"""What a model offers the trainer to choose from."""

from dataclasses import replace

import numpy as np

from structdyn.core.registry.catalog import Entry
from structdyn.core.registry.plan import Plan
from structdyn.data.recordings import Recordings
from structdyn.errors import InputError
from structdyn.model.blueprint import Blueprint
from structdyn.model.drift import DRIFT
from structdyn.model.interfaces.element import Element
from structdyn.model.terms.offered import all_terms, listed_terms, named_terms
from structdyn.model.variation import MAY_CHANGE, MAY_DIFFER

_MOST_OFFSETS = 200  # each is a column of every Jacobian
_LEVELS = 20  # sizes of an input that count as different
_FEWEST_SWINGS, _MOST_DRIFTING = 4, 12  # of a recording in which something may drift; and how many recordings


def with_offers(blueprint: Blueprint, plan: Plan, source: Recordings, clean: bool, suffices: bool) -> Blueprint:
    """With `suffices`, the first guess leaves only noise."""
    settings, measured, layout = plan.settings, "system" not in plan.parts, blueprint.columns.layout
    chooses, key = "chooses_parts" in plan.traits, settings.model.terms
    entries = named_terms(listed_terms(key))
    if entries and not layout.coordinates:
        raise InputError(
            "model.terms lists forces on bodies, and this system has none. Write them into law.rate, or leave the "
            "choice of terms to the data."
        )
    any_bodies = "any_bodies" in plan.traits and not settings.law.given
    if entries and any_bodies:
        raise InputError(
            "model.terms have a constant for each body, and this network is for any number. Use network=mlp."
        )
    auto = measured and not suffices if key is None else key == "auto" or "auto" in key
    if auto and chooses and layout.coordinates and not any_bodies:
        forced = {entry.component.name for entry in entries}
        shaped = _has_levels(source.inputs) if blueprint.form.counts_levels else bool(blueprint.columns.inputs)
        entries += [own for own in all_terms() if own.component.name not in forced and _is_free_to_offer(own, shaped)]
    zeroed = np.flatnonzero(blueprint.history.seen & ~layout.rates)
    zeroed = np.append(zeroed, np.arange(layout.size, source.mask.shape[1]))
    offered = (
        measured and chooses and settings.data.offsets and "fitted_starts" in plan.traits and blueprint.columns.dim == 1
    )
    offered = offered and len(zeroed) * len(source) <= _MOST_OFFSETS
    drifts = offered and settings.data.drift and blueprint.form.offers_drift and _can_show_drift(blueprint, source)
    span = {DRIFT: np.array([source.t.max() + source.t.min(), np.ptp(source.t)]) / 2} if drifts else {}
    varies = offered and blueprint.form.varies_constants and not clean
    differs = varies and settings.data.differences and 1 < len(source) <= _MOST_DRIFTING
    flags = {name: np.ones(()) for name, on in ((MAY_CHANGE, varies and drifts), (MAY_DIFFER, differs)) if on}
    return replace(
        blueprint,
        constants=blueprint.constants | span | flags,
        # Without noise a simulation nearly always needs its network, and building it at once spares a compilation.
        network=not chooses or (clean and not measured),
        terms=tuple(f"{entry.provider}:{entry.component.name}" for entry in entries),
        offsets=tuple(zeroed.tolist()) if offered else (),
    )


def _can_show_drift(blueprint: Blueprint, source: Recordings) -> bool:
    swings = source.durations.max() / (2 * np.pi * blueprint.scales.time)
    return bool(blueprint.columns.n and swings > _FEWEST_SWINGS and len(source) <= _MOST_DRIFTING)


def _is_free_to_offer(entry: Entry, shapes_inputs: bool) -> bool:
    """A term with a state changes the model's size, so it takes a fit of its own."""
    return not issubclass(entry.component, Element) or (shapes_inputs and not entry.component.state)


def _has_levels(inputs: np.ndarray) -> bool:
    """Whether an input has more than two sizes besides zero. A straight line goes through the responses to any two."""
    levels = np.round(_LEVELS * np.abs(inputs) / np.abs(inputs).max(axis=0).clip(1e-300))
    return any(np.count_nonzero(np.unique(own)) > 2 for own in levels.T)

"""Puts together what one seed tells, as entries of `metrics.json` and arrays for the report.

Arrays, where the equations have a remainder:
    remainder.positions, .force, .whole [points, n]     see `Remainder`
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from structdyn.analysis.equations.errors import fitted_columns, gradients
from structdyn.analysis.equations.expansion import points_needed
from structdyn.analysis.equations.form import Constant, Form, add_masses, add_sensors
from structdyn.analysis.equations.naming import Variables, summed
from structdyn.analysis.equations.of_beside import add_couplings, add_elements
from structdyn.analysis.equations.of_law import add_law
from structdyn.analysis.equations.of_structure import add_inertia, add_linear
from structdyn.analysis.equations.of_terms import add_terms
from structdyn.analysis.equations.remainder import Remainder, remainder_of
from structdyn.analysis.equations.rest import Rest, find_rest
from structdyn.analysis.equations.source import Source
from structdyn.analysis.equations.steady import modes_about, steady_state
from structdyn.analysis.equations.units import as_text
from structdyn.analysis.equations.view import View, has_absolute_masses
from structdyn.model.compose import mechanics
from structdyn.model.probe import rest_near
from structdyn.model.unknowns import NETWORK

_MOST_WRITTEN_OUT = 8  # coordinates; nobody reads a larger matrix as an equation
_MOST_POINTS = 100_000  # at which the model is probed for the errors; a second or two
_VAGUE_FREQUENCY = 0.25  # with an error of this share, its square is within two errors of zero


@dataclass
class Account:
    rest: Rest
    metrics: dict[str, Any] = field(default_factory=dict)
    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    slopes: dict[str, np.ndarray] = field(default_factory=dict)  # of each constant, by the posterior's columns


def rest_of(source: Source) -> Rest:
    model = source.prober.model
    if model.layout.first_order:
        return steady_state(replace(source, weights=source.prober.smooth(source.weights)))
    return find_rest(source.prober, source.weights, source.states[:, : model.n])


def analyse(source: Source) -> Account:
    rest, beside = rest_of(source), source.prober.model.layout.first_order > 0
    view, account = View(source.prober, source.weights, rest.y), Account(rest)
    try:
        smooth = not view.smooth.kinked and not view.bare.kinked
        form, remainder = _form(view, source.states, rest.balanced, smooth)
    except FloatingPointError:  # as between point masses under gravity, which all have the same mean position
        smooth, form, remainder = False, _form_without_rest(view), None
    count = len(view.modes.frequencies) if smooth and rest.balanced and not beside else 0
    values, errors, slopes = _measured(source, view, form.constants, count, rest.balanced and smooth)
    account.slopes = {own.name: row for own, row in zip(form.constants, slopes)}
    errors[: len(form.constants)][_by_convention(source, form.constants)] = np.inf
    (frequencies, dampings), mode_errors = (part[len(form.constants) :].reshape(2, -1) for part in (values, errors))
    mode_errors[:, mode_errors[0] > _VAGUE_FREQUENCY * frequencies] = np.inf
    mode_errors[1, (dampings == 0) & ("energy" in view.model.conserves)] = 0.0

    metrics, names = account.metrics, form.variables.positions
    metrics["remainder"] = {}
    if remainder is not None and remainder.shares.any():
        for i in np.flatnonzero(remainder.shares).tolist():
            form.forces[i].append(form.name("remainder", i))
            metrics["remainder"][form.forces[i][-1]] = {"coordinate": i, "share": remainder.shares[i]}
        account.arrays = {f"remainder.{key}": getattr(remainder, key) for key in ("positions", "force", "whole")}
    lines = [f"{summed(form.inertia[i])} = {summed(form.forces[i] + form.pushes[i])}" for i in range(len(names))]
    metrics["equations"] = [*form.above, *lines, *form.below]
    metrics["remainder"] = form.with_synonyms(metrics["remainder"])
    metrics["constants"] = form.with_synonyms(
        {
            own.name: {
                "value": value,
                "error": error,
                "meaning": own.meaning,
                "unit": as_text(own.unit) if own.unit else "",
            }
            for own, value, error in zip(form.constants, values, errors)
        }
    )
    keys = ("frequency", "damping", "frequency_error", "damping_error")
    metrics["modes"] = [dict(zip(keys, row)) for row in zip(frequencies, dampings, *mode_errors)]
    if smooth and rest.balanced and beside:
        metrics |= modes_about(source, rest.y)
    elif smooth and rest.balanced:
        metrics["small_oscillations"] = _small_oscillations(view)
    columns = Variables.of(view.model.blueprint.columns)
    metrics["telling"] = {
        "errors_from": "fit" if source.posterior else "seeds" if source.others else "nothing",
        "absolute_masses": has_absolute_masses(view.model),
        "equilibrium": "none" if not rest.balanced else "smooth" if smooth else "kinked",
        "without_dry_friction": _has_dry_friction(view),
        "aliases": {
            alias: name
            for own in (form.variables, form.by_index)
            for alias, name in zip(
                own.positions + own.inputs + own.states, columns.positions + columns.inputs + columns.states
            )
            if alias != name
        },
    }
    return account


def _form(view: View, states: np.ndarray, balanced: bool, smooth: bool) -> tuple[Form, Remainder | None]:
    form, model, remainder = Form(view), view.model, None
    add_elements(form)
    if model.law is not None:
        add_law(form)
        if _has_network(view):
            remainder = remainder_of(view, states, False)
    else:
        add_inertia(form, add_masses(form))
        remainder = remainder_of(view, states, True)
        # A linear force that misses by more than the whole force tells nothing of the recorded motion.
        if smooth and model.n <= _MOST_WRITTEN_OUT and remainder.shares.mean() < 1:
            add_linear(form, balanced)
        else:
            remainder = remainder_of(view, states, False)
    add_terms(form)
    add_couplings(form)
    add_sensors(form)
    return form, remainder


def _form_without_rest(view: View) -> Form:
    form = Form(view)
    if view.model.law is not None:
        add_elements(form)
        add_law(form)
        add_terms(form)
        add_couplings(form)
    else:
        add_masses(form)
        form.inertia = [[f"{name}''"] for name in form.variables.positions]
    for i in range(view.model.n) if view.model.law is None or _has_network(view) else ():
        form.forces[i].append(form.name("remainder", i))
    add_sensors(form)
    return form


def _measured(
    source: Source, view: View, constants: list[Constant], modes: int, follows_rest: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The constants, the frequencies and the dampings; their errors; and any slopes that those come from."""

    def read(view: View, probing: bool = True) -> np.ndarray:
        found = [constant.read(view) if probing or not constant.probed else np.nan for constant in constants]
        if modes and probing and len(view.modes.frequencies) == modes:
            return np.concatenate([found, view.modes.frequencies, view.modes.dampings])
        return np.append(found, np.full(2 * modes, np.nan))

    values, posterior = read(view), source.posterior
    if posterior is None:
        if not source.others:
            return values, np.full(len(values), np.nan), np.zeros(0)
        others = [read(View(view.prober, w, rest_of(replace(source, weights=w)).y)) for w in source.others]
        errors = np.std([values, *others], axis=0, ddof=1)
        return values, np.where(np.isnan(errors), np.inf, errors), np.zeros(0)
    probed = np.array([constant.probed for constant in constants] + [True] * (2 * modes), dtype=bool)
    probing = bool(probed.any()) and len(fitted_columns(posterior)) * points_needed(view.model) <= _MOST_POINTS
    if view.model.layout.first_order and follows_rest and probing:  # those states move with the rest too
        slopes = gradients(view, posterior, lambda view: read(_settled(view)), False)
    else:
        slopes = gradients(view, posterior, lambda view: read(view, probing), follows_rest and probing)
    # A slow mode is a small difference of stiff springs, so its slopes are rough.
    errors = posterior.error(slopes, np.repeat([1e-4, 1e-2], [len(constants), 2 * modes]))
    # Weights are of order one, so the change that one of them makes is a quantity's natural size.
    vague = ~(errors <= np.maximum(np.abs(slopes).max(axis=1, initial=0), np.abs(values)))
    return values, np.where(probed & (not probing), np.nan, np.where(vague, np.inf, errors)), slopes


def _settled(view: View) -> View:
    rest = rest_near(view.prober, view.prober.smooth(view.weights), view.y)
    return view if rest is None else View(view.prober, view.weights, rest)


def _by_convention(source: Source, constants: list[Constant]) -> np.ndarray:
    """Which constants change with the scale or the zero of a coordinate that nothing ever measured.

    A structure fits as well at any such scale. Only its priors, which are no data, prefer one.
    """
    model = mechanics(source.prober.model)
    blueprint, n = model.blueprint, model.n
    if model.law is not None or "translation_invariant" in model.setup.traits or blueprint.periods.all():
        return np.zeros(len(constants), dtype=bool)
    read = blueprint.history.seen if source.glimpsed is None else source.glimpsed
    weighed = np.repeat([mass is not None for mass in blueprint.masses or [None] * model.setup.bodies], model.setup.dim)
    scaled = (
        read[:n] | read[n : 2 * n] | np.isin(np.arange(n), blueprint.columns.accelerations) | (blueprint.periods > 0)
    )
    scaled |= weighed & (model.kit.point_masses is not None)
    return np.array(
        [not scaled[list(c.scaled_by)].all() or (c.zero_of is not None and not read[c.zero_of]) for c in constants],
        dtype=bool,
    )


def _small_oscillations(view: View) -> dict[str, Any]:
    """The modes that swing, at their damped frequencies."""
    modes = view.modes
    swings = np.abs(modes.dampings) < 1
    frequencies = modes.frequencies[swings] * np.sqrt(1 - modes.dampings[swings] ** 2)
    return {
        "equilibrium": view.positions,
        "angular_frequencies": np.sort(frequencies),
        "damping_ratios": modes.dampings[swings][np.argsort(frequencies)],
        "stable": modes.stable,
        "free": modes.free,
    }


def _has_network(view: View) -> bool:
    """Networks end in a layer that is zero if they were left out."""
    packing = view.model.packing
    readouts = [name for name, role in packing.roles.items() if role.group == NETWORK and name.endswith(".readout")]
    return any(view.params[name].any() for name in readouts)


def _has_dry_friction(view: View) -> bool:
    law = view.model.law
    kept = [np.any(view.terms.get(name, {}).get(name, 0)) for name in ("dry", "stribeck", "one_way")]
    return bool(law and law.has_dry) or any(kept)

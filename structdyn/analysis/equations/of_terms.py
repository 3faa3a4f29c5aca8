"""The textbook terms that a model has kept, site by site."""

import re
from dataclasses import dataclass

import numpy as np

from structdyn.analysis.equations.form import Form
from structdyn.analysis.equations.naming import as_angle, filled, less, product, summed
from structdyn.analysis.equations.of_structure import origin
from structdyn.analysis.equations.view import View, has_absolute_masses
from structdyn.model.interfaces.term import Term

_LEVER = "term.lever"


@dataclass(frozen=True)
class _Site:
    label: tuple[int, ...]  # the coordinates that it is named for
    x: str
    v: str
    shares: dict[int, str]  # what each coordinate's force is, times the site's; it may start with a minus
    slope: str = "1"  # of `x` by the stretch, which a spring's force has as a factor


def add_terms(form: Form) -> None:
    attached, sites = form.model.terms, {}
    for name, (term, _) in attached.effects.items() if attached else ():
        values, shared = form.view.terms[name], dict[str, str]()
        for index in np.flatnonzero(values.get(name, next(iter(values.values()), 0))).tolist():
            if index not in sites:
                sites[index] = _site(form, index)
            force = _force(form, term, index, sites[index], shared)
            for coordinate, share in sites[index].shares.items():
                form.forces[coordinate].append("-" * (share[0] != "-") + product(share.lstrip("-"), force))


def _force(form: Form, term: Term, index: int, site: _Site, shared: dict[str, str]) -> str:
    """Minus the force at one site. `shared` holds the names of the constants that all sites have in common."""
    values, names = form.view.terms[term.name], {}
    size = term.name if term.name in values else next(iter(values))
    units = form.units.of_term(term, size, site.label[-1])
    for key, value in values.items():

        def read(view: View, key: str = key) -> float:
            own = np.asarray(view.terms[term.name][key])
            return (own[index] if own.ndim else own) / (view.unit if key == size else 1.0)

        probed = key == size and not (form.model.law or has_absolute_masses(form.model))
        meaning = f"{'size' if key == size else key.removeprefix(f'{term.name}_')} of the term {term.name}"
        if np.ndim(value):
            names[key] = form.add(
                form.name(key, *site.label), meaning, read, probed, unit=units.get(key), scaled_by=site.label
            )
        else:
            names[key] = shared[key] = shared.get(key) or form.add(key, meaning, read, probed, unit=units.get(key))
    words = names | {"{x}": site.x, "{v}": site.v}
    formula = term.formula or f"{term.name}_shape({{x}}, {{v}})"
    shape = filled(formula, words)
    is_sum = re.search(r"[-+]", re.sub(r"\([^()]*\)", "", formula))
    shape = f"({shape})" if is_sum else re.sub(r"\(\(([^()]*)\)\)", r"(\1)", shape)
    return product(product(names[size], shape), site.slope if term.is_spring else "1")


def _site(form: Form, index: int) -> _Site:
    assert form.model.terms is not None
    model, sites, names = form.model, form.model.terms.sites, form.variables
    ends = sites.ends[index]
    if sites.distances and len(ends) == 2:
        return _distance(form, index)
    centre = model.scales.center + model.scales.q * form.view.params["term.rest"]
    moved = [less(names.positions[i], origin(form, i, centre[i])) for i in ends]
    x, v, shares = moved[0], names.velocities[ends[0]], {ends[0]: "1"}
    if len(ends) == 2:
        lever = _lever(form, index)
        x, v = f"({x} - {product(lever, moved[1])})", f"({v} - {product(lever, names.velocities[ends[1]])})"
        shares[ends[1]] = f"-{lever}"
    if radius := sites.periods[index] / (2 * np.pi):
        turned = x if abs(radius - 1) < 1e-9 else f"({x}/{radius:.6g})"
        cosine = f"cos{turned}" if turned.startswith("(") else f"cos({turned})"
        return _Site(ends[::-1], as_angle(x, radius), v, shares, cosine)
    return _Site(ends[::-1], x, v, shares)


def _lever(form: Form, index: int) -> str:
    """What a gap's second end is multiplied by."""
    assert form.model.terms is not None
    sites = form.model.terms.sites
    (_, second), gap = sites.ends[index], index - int(sites.grounded.sum())
    conversion = float(np.sqrt(sites.mobility[index, second]))
    if _LEVER not in form.view.params or not form.view.params[_LEVER][gap]:
        return f"{conversion:.6g}"
    label = sites.ends[index][::-1]
    meaning = f"how far {form.variables.positions[second]} counts in the gap"
    return form.add(
        form.name("lever", *label),
        meaning,
        lambda view: conversion * (1 + view.params[_LEVER][gap]),
        unit=form.units.positions[label[1]] / form.units.positions[second],
        scaled_by=label,
    )


def _distance(form: Form, index: int) -> _Site:
    """Between two bodies in a plane or in space. Its stretch is counted from the mean distance in the data."""
    assert form.model.terms is not None
    far, near = form.model.terms.sites.ends[index]
    q, r = form.variables.positions, f"r{near}_{far}"
    pairs = list(zip(form.body(far), form.body(near)))
    form.below.append(f"{r} = sqrt({summed(f'({q[i]} - {q[j]})**2' for i, j in pairs)})")
    shares = {i: f"({q[i]} - {q[j]})/{r}" for pair in pairs for i, j in (pair, pair[::-1])}
    mean = float(form.model.blueprint.constants["term.sample"][0, index])
    return _Site(pairs[0][::-1], less(r, mean), f"{r}_dot", shares)

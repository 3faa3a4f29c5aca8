"""Picks the first guess that suits a model. Each is imported only if it is needed."""

import functools

from structdyn.core.registry.plan import Plan
from structdyn.data.guess import guess_followed
from structdyn.data.recordings import Recordings
from structdyn.data.scales import Scales
from structdyn.errors import InputError
from structdyn.fit.guesses.beside import with_law_of_both, with_states
from structdyn.fit.guesses.initial import InitialGuess, Masses, first_guess, with_law
from structdyn.fit.shooting.time_grid import TimeGrid
from structdyn.fit.sighted import Sighted
from structdyn.model.blueprint import Form
from structdyn.model.compose import law_of
from structdyn.model.laws.law import Law
from structdyn.model.terms.offered import listed_elements


def guessed(
    plan: Plan, sighted: Sighted, time_grid: TimeGrid, state: Recordings, scales: Scales, form: Form
) -> InitialGuess:
    """`state` stands in for the time grid's source."""
    found, columns, law = sighted.survey, time_grid.source.columns, law_of(plan, time_grid.source.columns)
    masses, initial = (
        sighted.masses or (None,) * (columns.n // columns.dim),
        InitialGuess(time_grid.guess, False, scales),
    )
    if columns.n and columns.first_order and not found.followed.any() and not columns.accelerations:
        if not (law and law.formulas.rates):
            raise InputError("No body is measured. Name a position in data.q, or give law.force and law.rate.")
        first = guess_followed(state, found.seen, found.clean, scales, time_grid.origin)
        initial = InitialGuess(first, True, scales)
    elif "given_starts" not in plan["encoder"].traits:
        modal = None if law or not form.starts_from_modes else _from_modes(plan, sighted, time_grid, scales, masses)
        isolated = law.isolated if law else "pair_distances" in plan["coords"].traits
        initial = modal or first_guess(time_grid, state, found, scales, masses, isolated)
    if law:
        from structdyn.fit.guesses.laws.known import with_knowledge

        initial = with_knowledge(functools.partial(_of_law, initial, sighted, state), law, time_grid, masses)
        if law.formulas.rates:
            return initial
    elif not columns.n:
        from structdyn.fit.guesses.linear.states import with_linear_rates

        return with_linear_rates(initial, time_grid, found)
    if columns.first_order:
        initial = with_states(initial, time_grid, found, listed_elements(plan.settings.model.terms))
    return initial


def _of_law(
    initial: InitialGuess, sighted: Sighted, state: Recordings, law: Law, time_grid: TimeGrid, masses: Masses
) -> InitialGuess:
    if not law.formulas.rates:
        return with_law(initial, law, time_grid, state, sighted.survey, masses, sighted.sensed)
    if law.bodies:
        return with_law_of_both(initial, law, time_grid, sighted.survey, masses)
    from structdyn.fit.guesses.laws.rates import with_rates

    return with_rates(initial, law, time_grid, sighted.survey)


def _from_modes(
    plan: Plan, sighted: Sighted, time_grid: TimeGrid, scales: Scales, masses: Masses
) -> InitialGuess | None:
    found, columns = sighted.survey, time_grid.source.columns
    partly_seen = not found.followed.all() or (columns.accelerations and columns.n > 1)
    if not (partly_seen and sighted.is_on_a_line(plan)) or plan["structure"].input_force(scales.u) is not None:
        return None
    if "potential_only" not in plan["energy"].traits:  # its coordinates are those of point masses
        return None
    from structdyn.fit.guesses.linear.bodies import from_modes

    return from_modes(time_grid, found, scales, masses)

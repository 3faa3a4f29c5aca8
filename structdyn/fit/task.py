"""From recordings and a plan to the task that a trainer works on: a model, a time grid and a split."""

import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from structdyn.core.registry.plan import Plan
from structdyn.data import split
from structdyn.data.angles import centred
from structdyn.data.proportional import names_a_column
from structdyn.data.recordings import Recordings
from structdyn.data.screened import rows_of
from structdyn.data.smoothing import spread_out
from structdyn.data.survey import Survey, input_sizes, scales_of
from structdyn.data.units import moment
from structdyn.errors import InputError
from structdyn.fit.guesses.chosen import guessed
from structdyn.fit.guesses.initial import InitialGuess
from structdyn.fit.likelihood import Likelihood
from structdyn.fit.offers import with_offers
from structdyn.fit.shooting.time_grid import TimeGrid, lay_out
from structdyn.fit.sighted import Sighted
from structdyn.fit.simulation_error import SimulationError
from structdyn.model.blueprint import Blueprint, Form, History
from structdyn.model.compose import law_of, model_of
from structdyn.model.general import StateSpaceModel
from structdyn.model.harmonics import SPINS
from structdyn.model.kit import Examples
from structdyn.model.laws.knowledge import Knowledge
from structdyn.model.laws.law import Law

_BREAK = 100  # a gap of this many time scales ends a recording
_MOST_ROWS = 100_000  # of a time grid whose starts must be guessed
_TURNS = 1.5  # of an angle that spins; a swing that goes over the top and back has less
_SPLIT = 104


@dataclass(frozen=True)
class Task:
    plan: Plan
    model: StateSpaceModel
    time_grid: TimeGrid
    sighted: Sighted
    initial: InitialGuess
    notes: list[str]  # on data that training leaves out
    numbers: list[int]  # of the time grid's recordings, as the user counts them: from 1, in the order of the data
    likelihood: type[Likelihood] = SimulationError
    began: float = field(default_factory=time.monotonic)  # `train.seconds` count from here

    @property
    def out_of_time(self) -> bool:
        return time.monotonic() - self.began > (self.plan.settings.train.seconds or np.inf)

    @property
    def survey(self) -> Survey:
        return self.sighted.survey

    @property
    def measured(self) -> bool:
        return "system" not in self.plan.parts

    @property
    def chooses_parts(self) -> bool:
        """Whether the recipe is one of Gauss-Newton. The others are plain JAX."""
        return "chooses_parts" in self.plan.traits

    @property
    def fits_starts(self) -> bool:
        return "fitted_starts" in self.plan.traits

    @property
    def seen(self) -> np.ndarray:
        """[channels]: True for those that were measured often enough to follow."""
        sensors = self.time_grid.source.mask[:, self.model.size :].any(axis=0)
        return np.append(self.model.blueprint.history.seen, sensors)

    @property
    def seen_all(self) -> bool:
        """Whether the whole state follows from what is measured."""
        return bool(self.model.layout.implied(self.seen).all())

    @property
    def foresees_network(self) -> bool:
        """Whether the model was built with its networks, since it is nearly sure to need them."""
        return self.model.blueprint.network and self.survey.clean

    @property
    def holds_out_whole(self) -> bool:
        return bool(self.time_grid.held_out[self.time_grid.recordings.first].any())

    def when(self, t: float) -> str:
        return moment(t, 10 * self.survey.step, self.time_grid.source.columns.time_unit)

    def names(self, recordings: np.ndarray) -> str:
        """Some of the time grid's recordings, for the user. A long log may have been cut into several."""
        t, first, last = self.time_grid.source.t, self.time_grid.source.first, self.time_grid.source.last
        return ", ".join(
            f"{self.numbers[i]}"
            + f" (from {self.when(t[first[i]])} to {self.when(t[last[i]])})" * (self.numbers.count(self.numbers[i]) > 1)
            for i in sorted(recordings)
        )

    @property
    def labels(self) -> list[str]:
        """Of the time grid's recordings. The later pieces of one that was cut are numbered."""
        given, met = self.sighted.annotations.labels, Counter[int]()
        labels = []
        for number in self.numbers:
            met[number] += 1
            labels.append((given[number - 1] if given else str(number)) + f", part {met[number]}" * (met[number] > 1))
        return labels

    @property
    def cures_glitches(self) -> bool:
        return self.measured and self.plan.settings.data.glitches

    @property
    def cures_uneven_noise(self) -> bool:
        noisy = self.measured and not self.survey.clean
        return noisy and self.plan.settings.data.uneven_noise and self.model.blueprint.form.varies_constants

    @property
    def disturbance(self) -> bool | str:
        """Whether a random force is part of the model, or `auto`."""
        wish = self.plan.settings.model.disturbance
        possible = self.chooses_parts and self.fits_starts and not self.out_of_time
        return possible and (self.measured and not self.survey.clean and "auto" if wish in (None, "auto") else wish)

    @property
    def cures_strays(self) -> bool:
        return self.measured and self.plan.settings.data.strays


def whole_starts(recordings: Recordings) -> bool:
    return bool(recordings.mask[recordings.first, : recordings.columns.layout.size].all())


def prepare(
    plan: Plan,
    sighted: Sighted,
    form: Form = Form(),  # noqa: B008 (it is frozen)
    guess_anew: Callable[[TimeGrid, InitialGuess], InitialGuess] | None = None,
    build: Callable[[Plan, Blueprint, Examples], StateSpaceModel] = model_of,
) -> Task:
    """`guess_anew` takes the place of the first guess, as a search for hidden bodies does."""
    encoder, settings, found, masses = plan["encoder"], plan.settings, sighted.survey, sighted.masses
    recordings, columns = sighted.screened.recordings, sighted.screened.recordings.columns
    _check_starts(plan, recordings, found)
    scales = scales_of(sighted.state, found, masses, plan["structure"].input_force(input_sizes(recordings)))
    scales = replace(scales, center=centred(sighted.state, scales.center, sighted.periods))
    given, law = "given_starts" in encoder.traits, law_of(plan, columns)

    source = split.split_at_breaks(recordings, _BREAK * max(found.time, found.step))
    _check_knowledge(plan, law)
    averages = not any(map(names_a_column, (settings.data.sigma or {}).values()))
    spacing = _spacing(source, found, plan["recipe"].spacing(found)) * averages
    spans = split.limited(source, len(source.t) if given else _MOST_ROWS * max(1, int(spacing / found.step)))
    numbers = (sighted.screened.numbers[recordings.owner[spans[0]]] + 1).tolist()
    state, sides = replace(sighted.state, bounds=source.bounds), sighted.screened.sides
    if np.sum(spans[1] - spans[0]) < len(source.t):
        source, state, sides = source.spans(*spans), state.spans(*spans), rows_of(sides, *spans)
    opens = np.isin(spans[0], recordings.first)
    if law and law.formulas.starts and (early := _before_first_rows(plan, law, source, opens)).any():
        sides = np.insert(sides, source.first[early], 0, axis=0)
        source, state = (own.begun_at(law.formulas.start_time or 0.0, early) for own in (source, state))
    time_grid = lay_out(source, spacing, max(1.5 * max(spacing, min(found.step, found.time)), 0.3 * found.time), sides)
    rng = np.random.default_rng([settings.seed, _SPLIT])
    held_out = split.held_out(time_grid.recordings, settings.train.validation, rng, form.holds_typical_tails)
    if settings.law.each:  # a recording that was held out whole would have no constants
        held_out = split.tails(time_grid.recordings, settings.train.validation)
    time_grid = _annotated(time_grid, sighted, np.array(numbers) - 1)
    time_grid = replace(time_grid, held_out=held_out, openings=tuple(time_grid.recordings.first[opens].tolist()))

    history = History(
        encoder.rows(), found.step, found.seen & source.mask[:, : columns.layout.size].any(axis=0), len(scales.u)
    )
    if guess_anew:
        initial = guess_anew(time_grid, InitialGuess(time_grid.guess, False, scales))
    else:
        initial = guessed(plan, sighted, time_grid, state, scales, form)
    if history.rows > 1:
        t, owner = time_grid.recordings.t, time_grid.recordings.owner
        initial.guess[t[time_grid.recordings.last][owner] - t < (history.rows - 1.5) * history.step, 0] = np.nan
    time_grid = replace(time_grid, guess=initial.guess)

    constants = dict(initial.constants)
    if columns.rates == "p" and source.mask[:, : columns.layout.size][:, columns.layout.rates].any():
        constants["momenta_seen"] = np.ones(())
    if columns.inputs and form.knows_shafts and (spins := _spins(time_grid, sighted.periods)).any():
        constants[SPINS] = 1.0 * spins
    blueprint = Blueprint(columns, masses, initial.scales, history, sighted.periods, constants, form=form)
    blueprint = replace(blueprint, sensor_scales=_sensor_scales(source))
    if form.offers_parts:
        blueprint = with_offers(blueprint, plan, source, found.clean, initial.suffices)
    model = build(plan, blueprint, _examples(time_grid, blueprint, rng))
    return Task(plan, model, time_grid, sighted, initial, _left_out(recordings, time_grid), numbers)


def _check_knowledge(plan: Plan, law: Law | None) -> None:
    by_gauss_newton = "chooses_parts" in plan.traits
    if not by_gauss_newton and (plan.settings.data.sigma or (law and law.knowledge != Knowledge())):
        raise InputError(
            "law.bounds, law.prior, law.each, data.conditions and data.sigma need recipe=fast or precise. Use one."
        )
    if plan.settings.model.disturbance is True and not (by_gauss_newton and "fitted_starts" in plan.traits):
        raise InputError("model.disturbance=true needs recipe=fast or precise, and encoder=fitted. Set those.")
    if law and law.knowledge.by_recording and "fitted_starts" not in plan.traits:
        raise InputError("law.each and data.conditions need measured data and encoder=fitted.")


def _annotated(time_grid: TimeGrid, sighted: Sighted, owners: np.ndarray) -> TimeGrid:
    """`owners` has the raw recording of each of the time grid's."""
    stated, raw, recordings = sighted.annotations, sighted.screened.raw, time_grid.recordings
    if stated.conditions.size:
        time_grid = replace(time_grid, conditions=stated.conditions[owners])
    if stated.sigmas is None:
        return time_grid
    rows = [
        raw.first[owner] + np.searchsorted(raw.t[raw.first[owner] : raw.last[owner]], recordings.t[first : last + 1])
        for owner, first, last in zip(owners, recordings.first, recordings.last)
    ]
    return replace(time_grid, sigmas=stated.sigmas[np.concatenate(rows)])


def _before_first_rows(plan: Plan, law: Law, source: Recordings, opens: np.ndarray) -> np.ndarray:
    """[recordings]: True where the law's starts hold before the first row. `opens` is False for a later piece."""
    if "chooses_parts" not in plan.traits or "fitted_starts" not in plan.traits:
        raise InputError("law.start needs recipe=fast or precise, and encoder=fitted. Leave those keys out.")
    firsts, time = source.t[source.first], law.formulas.start_time
    if time is not None and firsts[opens].min() < time:
        raise InputError(
            f"law.start.t={time:g} lies after a recording's first row, at {firsts[opens].min():g}. "
            f"Set data.start={time:g}."
        )
    return opens & (firsts > (np.inf if time is None else time))


def _spins(time_grid: TimeGrid, periods: np.ndarray) -> np.ndarray:
    """[n]: True for an angle that goes round several times in a recording."""
    angles, first = time_grid.guess[:, : len(periods)], time_grid.recordings.first
    ranges = np.fmax.reduceat(angles, first) - np.fmin.reduceat(angles, first)
    return (ranges > _TURNS * periods).any(axis=0) & (periods > 0)


def _sensor_scales(source: Recordings) -> np.ndarray:
    columns = [source.values[source.mask[:, i], i] for i in range(source.columns.layout.size, source.mask.shape[1])]
    return np.array([(y.mean(), y.std() or 1.0) if len(y) else (0.0, 1.0) for y in columns]).reshape(-1, 2).T


def _left_out(recordings: Recordings, time_grid: TimeGrid) -> list[str]:
    notes = []
    if len(time_grid.source.t) < len(recordings.t):
        notes.append(
            f"training draws on {len(time_grid.source.t):,} of {len(recordings.t):,} rows, in pieces from all over"
        )
    if unused := int(
        np.sum(~np.logical_or.reduceat(np.isfinite(time_grid.guess).all(axis=1), time_grid.recordings.first))
    ):
        notes.append(
            f"{unused} of {len(time_grid.recordings)} recordings show too little to start from, and are not used"
        )
    return notes


def _check_starts(plan: Plan, recordings: Recordings, found: Survey) -> None:
    encoder = plan["encoder"]
    if "given_starts" in encoder.traits and not whole_starts(recordings):
        lacking = np.array(recordings.columns.state)[~recordings.mask[recordings.first].all(axis=0)[: len(found.seen)]]
        raise InputError(
            f"encoder={encoder.name} needs the whole state in each trajectory's first row, which lacks "
            f"{', '.join(lacking)}. Use encoder=fitted, or leave the encoder to the default."
        )
    if encoder.rows() > 1:
        if recordings.columns.first_order:
            raise InputError(f"encoder={encoder.name} cannot infer states of first order. Use encoder=fitted.")
        if found.seen.all():
            raise InputError(f"encoder={encoder.name} infers what is hidden, and nothing is. Leave it out.")
        longest = int(recordings.durations.max() / found.step + 1.5)
        if longest < encoder.rows():
            raise InputError(
                f"encoder={encoder.name} needs {encoder.rows()} samples, and the longest recording has "
                f"{longest}. Lower encoder.samples, or use encoder=fitted."
            )


def _spacing(recordings: Recordings, found: Survey, wanted: float) -> float:
    """The time between the samples that are kept, as a whole number of the data's steps."""
    jumps = (np.abs(np.diff(recordings.inputs, axis=0)) > recordings.inputs.std(axis=0)).any()
    if jumps and not recordings.columns.n and len(recordings.t) <= _MOST_ROWS:
        return 0.0  # a jump puts a corner into a state of first order, which averaging would round off
    stride = int(min(wanted, float(np.median(recordings.durations)) / 2) / found.step + 1e-6)
    return stride * found.step if stride > 1 else 0.0


def _examples(time_grid: TimeGrid, blueprint: Blueprint, rng: np.random.Generator) -> Examples:
    recordings, scales, n = time_grid.recordings, blueprint.scales, blueprint.columns.n
    rows = spread_out(np.flatnonzero(~time_grid.held_out), 2000)
    q = time_grid.guess[rows, :n]
    starts = time_grid.guess[recordings.first[recordings.owner[rows]], :n]
    # Where a hidden body is unknown, it has strayed from its start about as far as the seen ones stray.
    strayed = np.where(np.isfinite(starts), starts, scales.center) + scales.q * rng.normal(size=q.shape)
    whole = rows[np.isfinite(time_grid.guess[rows]).all(axis=1)][:500]
    largest = np.abs(recordings.inputs).max(axis=0)
    return Examples(
        np.where(np.isfinite(q), q, strayed), time_grid.histories(whole, blueprint), recordings.t[rows], largest
    )

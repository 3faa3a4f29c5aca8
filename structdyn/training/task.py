"""From recordings and a plan to the task that a trainer works on: a model, a course and a split."""

from dataclasses import dataclass, replace

import numpy as np

from structdyn.encoders.base import History
from structdyn.errors import InputError
from structdyn.model.compose import Blueprint, Composition
from structdyn.model.kit import Examples
from structdyn.recordings.guess import guess_followed, guess_hidden
from structdyn.recordings.recordings import Recordings
from structdyn.recordings.scales import Scales
from structdyn.recordings.smoothing import spread_out
from structdyn.recordings.survey import Survey, input_sizes, scales_of
from structdyn.registry.plan import Plan
from structdyn.training.course import Course, lay_out

_FEWEST_TO_HOLD_WHOLE = 5  # with fewer recordings, each one's tail is held out
_BREAK = 100  # a gap of this many time scales ends a recording
_MOST_ROWS = 100_000  # of a course whose starts must be guessed
_SPLIT = 104


@dataclass(frozen=True)
class Task:
    plan: Plan
    model: Composition
    course: Course
    survey: Survey
    guided: bool  # whether there is a guess of the whole state all along, to warm up on
    notes: list[str]  # on data that training leaves out

    @property
    def fits_starts(self) -> bool:
        return "fitted_starts" in self.model.setup.traits


def whole_starts(recordings: Recordings) -> bool:
    return bool(recordings.mask[recordings.first].all())


def prepare(
    plan: Plan, recordings: Recordings, found: Survey, masses: tuple[float, ...] | None, periods: np.ndarray
) -> Task:
    encoder, settings = plan["encoder"], plan.settings
    _check_starts(plan, recordings, found)
    scales = scales_of(recordings, found, masses, plan["structure"].input_force(input_sizes(recordings)))
    given = "given_starts" in encoder.traits
    source = _split_at_breaks(recordings, _BREAK * max(found.time, found.step))
    spacing = _spacing(source, found, plan["recipe"].spacing(found), settings.data.u_interpolation)
    longest = max(1.5 * max(spacing, min(found.step, found.time)), 0.3 * found.time)
    if not given:
        source = _limited(source, _MOST_ROWS * max(1, int(spacing / found.step)))
    course = lay_out(source, spacing, longest, settings.data.u_interpolation)
    rng = np.random.default_rng([settings.seed, _SPLIT])
    course = replace(course, held_out=_held_out(course.recordings, settings.train.validation, rng))
    history = History(encoder.rows(), found.step, found.seen, len(scales.u))
    guided = False
    if not given:
        guess, guided = _guess(course, found, scales, "pair_distances" in plan["coords"].traits)
        if history.rows > 1:
            t, owner = course.recordings.t, course.recordings.owner
            guess[t[course.recordings.last][owner] - t < (history.rows - 1.5) * history.step, 0] = np.nan
        course = replace(course, guess=guess)
    blueprint = Blueprint(recordings.columns, masses, scales, history, periods, {})
    model = Composition(plan, blueprint, _examples(course, blueprint, rng))
    return Task(plan, model, course, found, guided, _left_out(recordings, course))


def histories(course: Course, blueprint: Blueprint, rows: np.ndarray) -> np.ndarray:
    center = np.append(blueprint.reading_center, np.zeros_like(blueprint.scales.u))
    return course.histories(rows, blueprint.history, center, np.append(blueprint.reading_scale, blueprint.scales.u))


def _left_out(recordings: Recordings, course: Course) -> list[str]:
    notes = []
    if len(course.source.t) < len(recordings.t):
        notes.append(
            f"training draws on {len(course.source.t):,} of {len(recordings.t):,} rows, in pieces from all over"
        )
    if unused := int(np.sum(~np.logical_or.reduceat(np.isfinite(course.guess).all(axis=1), course.recordings.first))):
        notes.append(f"{unused} of {len(course.recordings)} recordings show too little to start from, and are not used")
    return notes


def _check_starts(plan: Plan, recordings: Recordings, found: Survey) -> None:
    encoder = plan["encoder"]
    if "given_starts" in encoder.traits and not whole_starts(recordings):
        lacking = np.array(recordings.columns.state)[~recordings.mask[recordings.first].all(axis=0)]
        raise InputError(
            f"encoder={encoder.name} needs the whole state in each trajectory's first row, which lacks "
            f"{', '.join(lacking)}. Use encoder=fitted, or leave the encoder to the default."
        )
    if encoder.rows() > 1:
        if found.seen.all():
            raise InputError(f"encoder={encoder.name} infers what is hidden, and nothing is. Leave it out.")
        longest = int(recordings.durations.max() / found.step + 1.5)
        if longest < encoder.rows():
            raise InputError(
                f"encoder={encoder.name} needs {encoder.rows()} samples, and the longest recording has "
                f"{longest}. Lower encoder.samples, or use encoder=fitted."
            )


def _split_at_breaks(recordings: Recordings, gap: float) -> Recordings:
    breaks = np.flatnonzero(np.diff(recordings.t) > gap) + 1
    bounds = np.union1d(recordings.bounds, breaks)
    return recordings if len(bounds) == len(recordings.bounds) else replace(recordings, bounds=bounds)


def _limited(recordings: Recordings, rows: int) -> Recordings:
    """No more than about `rows` rows, in pieces from all over the data."""
    if len(recordings.t) <= rows:
        return recordings
    cuts = np.union1d(recordings.bounds, np.arange(0, len(recordings.t), rows // 50))
    chosen = spread_out(np.arange(len(cuts) - 1), int((len(cuts) - 1) * rows / len(recordings.t)))
    return recordings.spans(cuts[chosen], cuts[chosen + 1])


def _spacing(recordings: Recordings, found: Survey, wanted: float, interpolation: str) -> float:
    """The time between the samples that are kept, as a whole number of the data's steps."""
    spacing = min(wanted, float(np.median(recordings.durations)) / 2)
    if recordings.inputs.size:
        if interpolation != "cubic":
            return 0.0  # every corner of the input must end a step
        changes = np.delete(np.diff(recordings.inputs, axis=0), recordings.first[1:] - 1, axis=0)
        roughness = np.max(np.abs(changes).max(axis=0) / input_sizes(recordings))
        spacing = min(spacing, 0.5 * found.step / max(roughness, 1e-12))
    stride = int(spacing / found.step + 1e-6)
    return stride * found.step if stride > 1 else 0.0


def _held_out(recordings: Recordings, share: float, rng: np.random.Generator) -> np.ndarray:
    owner, sizes = recordings.owner, np.diff(recordings.bounds)
    if len(recordings) >= _FEWEST_TO_HOLD_WHOLE:
        order = rng.permutation(len(recordings))
        # Very long recordings stay in training, and the rest must still make up a fair share.
        order = order[sizes[order] <= 2 * share * sizes.sum()]
        held = order[np.cumsum(sizes[order]) - sizes[order] / 2 <= share * sizes.sum()]
        if sizes[held].sum() >= share * sizes.sum() / 2:
            return np.isin(owner, held)
    return recordings.bounds[1:][owner] - np.arange(len(owner)) <= np.maximum(share * sizes, 2 * (sizes > 4))[owner]


def _guess(course: Course, found: Survey, scales: Scales, apart: bool) -> tuple[np.ndarray, bool]:
    """The guess, and whether it is whole all along the recordings."""
    recordings, n = course.recordings, course.recordings.columns.n
    rows, inverse = np.unique(course.origin, return_inverse=True)
    guess = guess_followed(course.source, found.seen, found.clean, scales, rows)[inverse]
    real = recordings.mask.any(axis=1)
    guess[~real] = np.nan
    if found.followed.all():
        return guess, True
    hidden = np.tile(~found.followed, 2)
    firsts = recordings.mask[recordings.first]
    # A known start says more about a hidden body than a linear model can.
    if firsts[:, hidden].all(axis=1).mean() > 0.5 or (
        recordings.columns.dim > 1 and firsts[:, :n][:, ~found.followed].all(axis=1).mean() > 0.5
    ):
        guess[recordings.first, n:] = np.nan_to_num(guess[recordings.first, n:])
        return guess, False
    return guess_hidden(recordings, guess, found, scales, apart), True


def _examples(course: Course, blueprint: Blueprint, rng: np.random.Generator) -> Examples:
    recordings, scales, n = course.recordings, blueprint.scales, blueprint.columns.n
    rows = spread_out(np.flatnonzero(~course.held_out), 2000)
    q = course.guess[rows, :n]
    starts = course.guess[recordings.first[recordings.owner[rows]], :n]
    # Where a hidden body is unknown, it has strayed from its start about as far as the seen ones stray.
    strayed = np.where(np.isfinite(starts), starts, scales.center) + scales.q * rng.normal(size=q.shape)
    openings = rows[np.isfinite(course.guess[rows]).all(axis=1)][:500]
    return Examples(np.where(np.isfinite(q), q, strayed), histories(course, blueprint, openings))

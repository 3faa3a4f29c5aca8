"""From one history to each seed's channels at any times, with their errors."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from structdyn.core.config.data import Data
from structdyn.core.config.schema import Solver
from structdyn.data.angles import unwrapped
from structdyn.data.inputs import input_polynomials
from structdyn.data.recordings import Recordings
from structdyn.data.screened import screened
from structdyn.engines.devices import side_by_side
from structdyn.errors import InputError
from structdyn.fit import thresholds
from structdyn.fit.posterior import Posterior
from structdyn.fit.shooting.kernels import Kernels
from structdyn.fit.shooting.shots import Point
from structdyn.fit.shooting.time_grid import TimeGrid
from structdyn.inference.experience import Experience
from structdyn.inference.onwards import Course, Onwards, with_step
from structdyn.inference.predictor import Predictor
from structdyn.inference.smoother import UNKNOWN_START, Beginning, Smoother
from structdyn.inference.spread import WHOLE_SWING
from structdyn.inference.state_estimation import StateEstimator, StateFit
from structdyn.model.general import StateSpaceModel

Stretch = Callable[[int, int], TimeGrid]  # of a history, from its first row and its end

# In time scales of the motion.
_LONGEST_STRETCH = 60.0
_REMEMBERED = 1000.0  # by a filter
_SHORTEST_STRETCH = 6.0
_LONGEST_INPUT_GAP = 5  # samples
_STEP_ERROR = 1e-4  # of the noise; a step's estimated error is that of a method of lower order, and far too large
_DIVERGED = 1e12  # spreads of the training data


@dataclass(frozen=True)
class Member:
    seed: int
    weights: np.ndarray
    errors: Posterior | None = None  # without them, no variance is worked out
    ensemble_weight: float = 1.0

    def under(self, model: StateSpaceModel, conditions: np.ndarray) -> "Member":
        weights = self.weights.copy()
        for name, value in zip(model.blueprint.columns.conditions, conditions):
            own = model.variation.named(name)
            weights[model.packing.places[own.weights][own.entry]] = model.own_weight(name, value)
        return replace(self, weights=weights)


@dataclass(frozen=True)
class Forecast:
    """Arrays are [members, times, ...], in the user's units."""

    members: list[Member]
    states: np.ndarray
    channels: np.ndarray
    variances: np.ndarray  # of the channels, by the weights and the start; NaN for a member without errors
    magnification: np.ndarray  # of an error in the start
    misfit: float  # the standardised mean square left on the history
    surprise: float  # the same over what training left

    def at(self, rows: np.ndarray) -> "Forecast":
        arrays = ("states", "channels", "variances", "magnification")
        return replace(self, **{name: getattr(self, name)[:, rows] for name in arrays})


class Forecaster:
    def __init__(
        self, predictor: Predictor, kernels: Kernels, experience: Experience, solver: Solver, data: Data | None
    ) -> None:
        """`data` says which cures to try on a history."""
        self.predictor, self.model, self.experience = predictor, predictor.model, experience
        self.solver, self._data = solver, data
        self._cures_knocks = self.model.plan.settings.data.knocks and self.model.blueprint.form.varies_constants
        self._cures_knocks &= experience.limits is not None
        quietest = experience.loss**0.5 if experience.noise is None else float(experience.noise.min())
        self.estimator = StateEstimator(kernels, experience, max(100 * solver.tolerance, _STEP_ERROR * quietest))
        self.smoother = Smoother(kernels, experience)

    def without_cures(self) -> "Forecaster":
        """For histories that have been screened already."""
        return Forecaster(self.predictor, self.estimator.kernels, self.experience, self.solver, None)

    def paths(
        self, weights: np.ndarray, x0: np.ndarray, ts: np.ndarray, u: np.ndarray | None, solver: Solver
    ) -> np.ndarray:
        """`Predictor.paths` under the inputs `u` at `ts`. Any fixed step is as fine as training's."""
        solver = with_step(solver, self.experience.step, driven=u is not None)
        if u is None:
            return self.predictor.paths(weights, x0, ts, solver, None)
        cubics = (
            input_polynomials(ts, u, ts, self.model.sensors.timing(self.model.packing.unpack(w))) for w in weights
        )
        return np.concatenate(
            [self.predictor.paths(w[None], x[None], ts, solver, c) for w, x, c in zip(weights, x0, cubics)]
        )

    def last_states(self, members: list[Member], histories: Recordings) -> np.ndarray:
        """The state in each history's last row, [members, histories, state]."""
        time_grid = self.estimator.time_grid(histories)

        def last(member: Member) -> np.ndarray:
            found = self.estimator.fit_state(time_grid, member.weights, member.seed)
            shots = found.objective.shots
            return found.outcome.path.states[np.diff(shots.window, append=-1) != 0]

        return self.model.reading_center + self.model.state_scale * np.stack(side_by_side(last, members))

    def forecast(self, members: list[Member], history: Recordings, times: np.ndarray, inputs: np.ndarray) -> Forecast:
        self.check(history)
        history = unwrapped(history, self.model.blueprint.periods)
        if times.min() < history.t[0]:
            raise InputError(
                f"A time to predict, {times.min():g}, lies before the history's first, {history.t[0]:g}. "
                "Give both on the same clock."
            )
        self._check_inputs(history, times, inputs)
        future = times > history.t[-1]
        samples, index = np.unique(np.append(history.t, times[future]), return_index=True)
        drive = history.blank(samples, np.vstack([history.inputs, inputs[future]])[index])
        cured = screened(history, self._data, self.experience.limits)
        if cured.recordings.mask.sum() < 3 * self.model.size or times.min() < cured.recordings.t[0]:
            cured = screened(history, self._data and replace(self._data, free_motion=False), self.experience.limits)

        @functools.cache  # smoothing a stretch takes longer than fitting it, and is the same for all members
        def stretch(first: int, stop: int) -> TimeGrid:
            return self.estimator.time_grid(cured.recordings.spans([first], [stop]), cured.sides[first:stop], drive)

        stated = replace(cured.recordings, mask=cured.recordings.mask & (cured.sides == 0))

        def one(member: Member) -> tuple:
            if self.experience.disturbance is None:
                return self._undisturbed(member, cured.recordings, stated, stretch, drive, times)
            return self._disturbed(member, stated, drive, times)

        states, channels, variances, magnification, *fits = map(np.stack, zip(*side_by_side(one, members)))
        model, blueprint, order = self.model, self.model.blueprint, np.argsort(times)
        lost = np.logical_or.accumulate(~(np.abs(states[:, order]) < _DIVERGED).all(axis=2, keepdims=True), axis=1)
        lost = lost[:, np.argsort(order)]
        states = np.where(lost, np.nan, model.reading_center + model.state_scale * states)
        channels = np.where(lost, np.nan, blueprint.channel_center + blueprint.channel_scale * channels)
        variances = variances * blueprint.channel_scale**2
        return Forecast(members, states, channels, variances, magnification, *np.median(fits, axis=1).tolist())

    def estimate(self, member: Member, readings: Recordings, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The channels at `times` among the readings, and the variances of their true values."""
        self.check(readings)
        blueprint, experience = self.model.blueprint, self.experience
        if experience.limits is not None:
            readings = replace(
                readings, mask=readings.mask & (readings.values != experience.limits[:, None]).all(axis=0)
            )
        begun = self.smoother.guess(member.weights, member.seed, _first_values(readings))
        if experience.disturbance is None and times.min() >= readings.t[0]:
            # With next to no force, a filter would never make up for a start at which its slopes were wrong.
            span = min(experience.horizon, _LONGEST_STRETCH * self.model.scales.time)
            stop = min(
                len(readings.t), max(np.searchsorted(readings.t, readings.t[0] + span), self._shortest(readings))
            )
            head = unwrapped(readings.spans([0], [stop]), blueprint.periods)
            found = self.estimator.fit_state(self.estimator.time_grid(head), member.weights, member.seed)
            begun = begun._replace(point=found.outcome.point)
        smoothed = self.smoother(begun, member.errors, readings, readings, times)
        variances = smoothed.variances + (0.0 if experience.misfit is None else experience.misfit**2)
        return (
            blueprint.channel_center + blueprint.channel_scale * smoothed.channels,
            variances * blueprint.channel_scale**2,
        )

    def check(self, history: Recordings) -> None:
        layout, size = self.model.blueprint.history, self.model.size
        if history.mask[-1, :size].all() or history.mask[0, :size].all():
            return
        if len(history.t) < layout.rows:
            raise InputError(
                f"The history has {len(history.t)} rows, and this model's encoder needs {layout.rows}. "
                "Give a longer one."
            )
        if history.mask.sum() < size or len(history.t) == 1:
            needed = -(-size // max(1, int(history.mask.any(axis=0).sum())))
            raise InputError(
                f"The history holds {history.mask.sum()} values, too few to fix a state of {size}. Give at least "
                f"{needed} rows (many more are better), or one row with all of {', '.join(history.columns.state)}."
            )

    def _check_inputs(self, history: Recordings, times: np.ndarray, inputs: np.ndarray) -> None:
        future = times[times > history.t[-1]]
        if inputs.size and len(future):
            usual = max(self.model.blueprint.history.step, *np.diff(future[:2]), *np.diff(history.t[-2:]))
            if future[0] - history.t[-1] > _LONGEST_INPUT_GAP * usual:
                raise InputError(
                    f"The inputs are unknown between the history's end, {history.t[-1]:g}, and the first time to "
                    f"predict, {future[0]:g}. Add rows with the inputs for that span."
                )

    def _undisturbed(
        self,
        member: Member,
        history: Recordings,
        stated: Recordings,
        stretch: Stretch,
        drive: Recordings,
        times: np.ndarray,
    ) -> tuple:
        """A course, and the history's misfit and surprise. `stated` is the history without its clipped readings."""
        size, channels = self.model.size, history.mask.shape[1]
        results = [np.full((len(times), *shape), np.nan) for shape in ((size,), (channels,), (channels,), ())]
        left, end, fits = np.ones(len(times), dtype=bool), len(history.t), []
        while left.any():  # more than once only for times inside the history
            fits.append(found := self._latest(member, history, stretch, end))
            shots = found.objective.shots
            first = int(np.searchsorted(history.t, shots.time_grid.recordings.t[shots.windows.starts[0]]))
            if (now := left & (times >= shots.time_grid.recordings.t[shots.windows.starts[0]])).any():
                course = self._course(member, found, stated.spans([first], [end]), drive, times[now])
                for result, part in zip(results, course):
                    result[now] = part
            left &= ~now
            end = max(1, min(max(first + 1, self._shortest(history)), end - 1))
        return *results, fits[0].misfit, self.estimator.surprise(fits[0])

    def _course(
        self, member: Member, found: StateFit, readings: Recordings, drive: Recordings, times: np.ndarray
    ) -> Course:
        """What a model misses acts as a small random force. If it misses nothing, the smoother would repeat `found`."""
        onwards = Onwards(self.predictor, self.estimator, found, drive, times)
        if self.experience.patterned and not self.solver.is_chosen:
            course = self._smoothed(member, Beginning(found.outcome.point, UNKNOWN_START), readings, drive, times)[0]
            # Errors are carried along linearly, which means nothing beyond the reach of the motion itself.
            reach = WHOLE_SWING + np.fmax.reduce(course.channels**2, initial=0.0)
            course = course._replace(variances=np.minimum(course.variances, reach))
        else:
            course = onwards.course(member.errors, self.solver)
        return course._replace(variances=course.variances + onwards.friction_variance())

    def _disturbed(self, member: Member, history: Recordings, drive: Recordings, times: np.ndarray) -> tuple:
        first = np.searchsorted(history.t, min(times.min(), history.t[-1]) - _REMEMBERED * self.model.scales.time)
        history = history.spans([first], [len(history.t)])
        begun = self.smoother.guess(member.weights, member.seed, _first_values(history))
        course, surprise = self._smoothed(member, begun, history, drive, times)
        return *course, surprise * self.experience.loss, surprise

    def _smoothed(
        self, member: Member, begun: Beginning, history: Recordings, drive: Recordings, times: np.ndarray
    ) -> tuple[Course, float]:
        found = self.smoother(begun, member.errors, history, drive, times)
        doubts = np.sqrt(found.variances[:, self.model.blueprint.measured].max(axis=1))
        growth = doubts / max(doubts[np.argmin(times)], 1e-300)
        return Course(found.states, found.channels, found.variances, growth), found.surprise

    def _shortest(self, history: Recordings) -> int:
        """The fewest rows that a stretch may have."""
        values_per_row = history.mask.sum() / len(history.t)
        return max(self.model.blueprint.history.rows, int(np.ceil(3 * self.model.size / values_per_row)))

    def _latest(self, member: Member, history: Recordings, stretch: Stretch, end: int) -> StateFit:
        """A fit to the longest stretch before row `end` that the model can follow."""
        time, t, experience = self.model.scales.time, history.t[:end], self.experience

        def fit_state(first: int, stop: int = end) -> StateFit:
            return self.estimator.fit_state(stretch(first, stop), member.weights, member.seed)

        if end < self.model.blueprint.history.rows:  # too short for the encoder, so one row is whole
            row = end - 1 if history.mask[end - 1, : self.model.size].all() else 0
            return fit_state(row, row + 1)
        length = experience.horizon if experience.chaotic else max(2 * experience.horizon, _LONGEST_STRETCH * time)
        latest, best = max(0, end - self._shortest(history)), None
        while True:
            first = min(int(np.searchsorted(t, t[-1] - length)), latest)
            found, length = fit_state(first), (t[-1] - t[first]) / thresholds.GROWTH
            # A shorter stretch always fits a little better. Only a great gain shows that the longer was lost.
            best = found if best is None or found.misfit < best.misfit / thresholds.LOST_JUMP else best
            followed = best.misfit < max(thresholds.LOST_TRACK / 3, thresholds.LOST_JUMP * experience.loss)
            if followed or length < _SHORTEST_STRETCH * time / thresholds.GROWTH or first == latest:
                return self._after_jumps(best) if self._cures_knocks else best

    def _after_jumps(self, found: StateFit) -> StateFit:
        """One jump may hide another."""
        for _ in range(thresholds.MOST_JUMPS):
            if not (rows := self.estimator.jumps(found)):
                break
            found = self._after(found, np.array(rows))
        return found

    def _after(self, found: StateFit, rows: np.ndarray) -> StateFit:
        """From the last of these rows on. Its own weights, which the jumps have bent, are fitted to all the pieces."""
        estimator, shots, values = self.estimator, found.objective.shots, found.outcome.point.values
        pieces = shots.windows.cut_at(rows)
        states = found.outcome.path.states[pieces.starts - shots.rows[0]]
        point = Point(values, self.predictor.prober.readings(values[: self.model.packing.size], states))
        if len(found.own):
            whole = estimator.fitted(estimator.objective(shots.time_grid, pieces, found.mesh), point)
            point = estimator.refined(whole, found.own, thresholds.NETWORK_STEPS).point
        objective = estimator.objective(shots.time_grid, pieces[-1:], found.mesh)
        return estimator.fitted(objective, Point(point.values, point.starts[-1:]), found.own)


def _first_values(recording: Recordings) -> np.ndarray:
    """Of each channel; NaN if it has none."""
    rows, channels = np.argmax(recording.mask, axis=0), np.arange(recording.mask.shape[1])
    return np.where(recording.mask[rows, channels], recording.values[rows, channels], np.nan)

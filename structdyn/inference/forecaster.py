"""From one history to each seed's readings at any times."""

from dataclasses import dataclass, replace

import numpy as np

from structdyn.config.schema import Solver
from structdyn.devices import finish_all
from structdyn.errors import InputError
from structdyn.inference.estimate import Estimator
from structdyn.inference.predictor import Predictor
from structdyn.recordings.angles import unwrapped
from structdyn.recordings.inputs import input_polynomials
from structdyn.recordings.recordings import Recordings
from structdyn.solvers.integrate import ADAPTIVE
from structdyn.store.description import Experience

# In time scales of the motion.
_LONGEST_STRETCH = 60.0
_SHORTEST_STRETCH = 6.0
_LONGEST_INPUT_GAP = 5  # samples
POOR_FIT = 0.05  # a standardised mean square on the history
_MARGIN = 0.1  # of the training data's range, before a forecast counts as outside it


@dataclass(frozen=True)
class Forecast:
    states: np.ndarray  # [seeds, times, 2n]
    readings: np.ndarray  # the same as the recordings would hold them
    misfit: float  # the standardised mean square left on the history


class Forecaster:
    def __init__(self, predictor: Predictor, experience: Experience, solver: Solver, interpolation: str) -> None:
        self.predictor, self.model, self.experience = predictor, predictor.model, experience
        self.solver, self.interpolation = solver, interpolation
        self.estimator = Estimator(self.model, experience, interpolation)

    def paths(
        self, weights: np.ndarray, x0: np.ndarray, ts: np.ndarray, inputs: np.ndarray | None, solver: Solver
    ) -> np.ndarray:
        """`Predictor.paths`, with a step as fine as training's wherever a fixed one is needed."""
        if solver.step is None and (inputs is not None or solver.name not in ADAPTIVE):
            finer = {"dopri8": 1, "tsit5": 2, "gauss6": 2, "gauss4": 4}[solver.name]
            solver = replace(solver, step=self.experience.step / finer)
        return self.predictor.paths(weights, x0, ts, solver, inputs)

    def starts(self, weights: np.ndarray, seeds: np.ndarray, histories: Recordings) -> tuple[np.ndarray, np.ndarray]:
        """The state in each history's first row [seeds, histories, 2n], and the misfits [seeds, histories]."""
        if len(histories.t) == len(histories):
            readings, losses = np.tile(histories.values, (len(weights), 1, 1)), np.zeros((len(weights), 1))
        else:
            course = self.estimator.course(histories)
            fits = finish_all([self.estimator.fit(course, w, s) for w, s in zip(weights, seeds)])
            failed = (np.full((len(histories), 2 * self.model.n), np.nan), np.full(len(histories), np.inf))
            readings, losses = map(np.stack, zip(*(failed if isinstance(f, Exception) else f for f in fits)))
        return self.predictor.lift(weights, readings, self.model.rates), losses

    def forecast(
        self, weights: np.ndarray, seeds: np.ndarray, history: Recordings, times: np.ndarray, inputs: np.ndarray
    ) -> Forecast:
        self.check(history)
        history = unwrapped(history, self.model.blueprint.periods)
        if times.min() < history.t[0]:
            raise InputError(
                f"A time to predict, {times.min():g}, lies before the history's first, {history.t[0]:g}. "
                "Give both on the same clock."
            )
        self._check_inputs(history, times, inputs)
        states, left = np.empty((len(weights), len(times), 2 * self.model.n)), np.ones(len(times), dtype=bool)
        misfits, stretch = [], history
        while left.any():  # more than once only for times inside the history
            first, x0, misfit = self._latest_state(weights, seeds, stretch)
            misfits.append(misfit)
            if (now := left & (times >= history.t[first])).any():
                states[:, now] = self._roll(weights, x0, history, first, times[now], inputs[now])
            left &= ~now
            stretch = history.spans([0], [max(1, min(max(first + 1, self._shortest(history)), len(stretch.t) - 1))])
        return Forecast(states, self.predictor.read(weights, states, self.model.rates), misfits[0])

    def _check_inputs(self, history: Recordings, times: np.ndarray, inputs: np.ndarray) -> None:
        future = times[times > history.t[-1]]
        if inputs.size and len(future):
            usual = max(self.model.blueprint.history.step, *np.diff(future[:2]), *np.diff(history.t[-2:]))
            if future[0] - history.t[-1] > _LONGEST_INPUT_GAP * usual:
                raise InputError(
                    f"The inputs are unknown between the history's end, {history.t[-1]:g}, and the first time to "
                    f"predict, {future[0]:g}. Add rows with the inputs for that span."
                )

    def check(self, history: Recordings) -> None:
        layout, size = self.model.blueprint.history, 2 * self.model.n
        if history.mask[-1].all() or history.mask[0].all():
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

    def outside(self, weights: np.ndarray, seeds: np.ndarray, forecast: Forecast, inputs: np.ndarray) -> np.ndarray:
        """[times]: True where most seeds are beyond what they met in training."""
        met = self.whereabouts(weights, forecast.readings, inputs)
        low, high = (self.experience.region[seeds, side, None] for side in (0, 1))
        margin = _MARGIN * (high - low)
        return ((met < low - margin) | (met > high + margin)).any(axis=2).mean(axis=0) >= 0.5

    def whereabouts(self, weights: np.ndarray, readings: np.ndarray, u: np.ndarray) -> np.ndarray:
        """What the learned functions see: features, each body's speed or momentum, and the inputs."""
        rates = readings[..., self.model.n :].reshape(*readings.shape[:-1], -1, self.model.setup.dim)
        sizes = np.linalg.norm(rates, axis=-1) if self.model.setup.dim > 1 else rates[..., 0]
        features = self.predictor.probe(weights, readings).features  # of the positions, which both share
        return np.concatenate([features, sizes, np.broadcast_to(u, (*sizes.shape[:-1], u.shape[-1]))], axis=-1)

    def _shortest(self, history: Recordings) -> int:
        """The fewest rows that a stretch may have."""
        values_per_row = history.mask.sum() / len(history.t)
        return max(self.model.blueprint.history.rows, int(np.ceil(6 * self.model.n / values_per_row)))

    def _latest_state(
        self, weights: np.ndarray, seeds: np.ndarray, history: Recordings
    ) -> tuple[int, np.ndarray, float]:
        """A row, the state there and its misfit, from the longest last stretch that the model can follow."""
        end, time = len(history.t), self.model.scales.time
        if end < self.model.blueprint.history.rows:  # too short for the encoder, so one row is whole
            row = end - 1 if history.mask[-1].all() else 0
            return row, self.starts(weights, seeds, history.spans([row], [row + 1]))[0], 0.0
        length, latest = max(self.experience.horizon, _LONGEST_STRETCH * time), max(0, end - self._shortest(history))
        best: tuple[int, np.ndarray, float] | None = None
        while True:
            first = min(int(np.searchsorted(history.t, history.t[-1] - length)), latest)
            x0, losses = self.starts(weights, seeds, history.spans([first], [end]))
            misfit, length = float(np.median(losses)), (history.t[-1] - history.t[first]) / 3
            # A shorter stretch always fits a little better. Only a great gain shows that the longer was too long.
            if best is None or misfit < best[2] / 4:
                best = (first, x0, misfit)
            elif best[2] < POOR_FIT:
                return best
            if best[2] <= 3 * self.experience.loss or length < _SHORTEST_STRETCH * time or first == latest:
                return best

    def _roll(
        self, weights: np.ndarray, x0: np.ndarray, history: Recordings, first: int, times: np.ndarray, u: np.ndarray
    ) -> np.ndarray:
        knots, polynomials = np.union1d(history.t[first], times), None
        if u.size:
            future = times > history.t[-1]
            samples, index = np.unique(np.append(history.t, times[future]), return_index=True)
            knots = np.union1d(knots, samples[(samples > knots[0]) & (samples < knots[-1])])
            values = np.vstack([history.inputs, u[future]])[index]
            polynomials = input_polynomials(samples, values, knots, self.interpolation)
        return self.paths(weights, x0, knots, polynomials, self.solver)[:, 0, np.searchsorted(knots, times)]

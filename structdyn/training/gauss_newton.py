"""The Gauss-Newton trainer: one Levenberg-Marquardt step an epoch, and the decisions between steps.

It climbs the curriculum's horizons. At each it fits the model's `core` (masses, friction and
polynomials), then gives the network a `trial`, and keeps it (`full`) only if validation improves. At the
last horizon it takes more data as needed and stops on validation. Scarce data end with a `refit` on all of it.
"""

import copy
import functools
from dataclasses import dataclass

import numpy as np

from structdyn.devices import Work
from structdyn.training.curriculum import Curriculum
from structdyn.training.diagnostics import channel_emphasis, integration_error
from structdyn.training.levenberg import descend, fit_starts
from structdyn.training.objective import Objective, Point
from structdyn.training.state import Fit, SeedState, first_weights
from structdyn.training.task import Task

_FIRST_DAMPING = 1e-3
_TRIAL_EPOCHS = 8
_REFIT_EPOCHS = 5
_FORECAST_HORIZON = 20  # time scales
_MOST_SUBSTEPS = 16
_INTEGRATION_SHARE = 0.1  # of the loss
_LOST_TRACK = 0.03  # a loss that says the horizon is too long to follow, if a shorter one did far better
_OFF_TRACK = 0.3  # a residual that says the same of one window


@dataclass(frozen=True)
class Effort:
    most_residuals: int
    tolerance: float
    patience: int
    progress: float
    decay: float


class GaussNewton:
    def __init__(self, task: Task, effort: Effort) -> None:
        self.task, self.effort = task, effort
        self.curriculum = Curriculum(task, effort.most_residuals)
        self.objective = functools.lru_cache(2 * task.plan.settings.seeds + 4)(self._objective)
        self.epochs = task.plan.settings.train.epochs
        self.is_network = task.model.packing.is_network
        # A model with no polynomial has nothing to start from but its network.
        self.has_core = any(".polynomial" in name for name in task.model.dynamics_names)

    def prepare(self) -> None:
        self.curriculum.prepare(jacobian=True)

    def start(self, seed: int) -> SeedState:
        model, weights = self.task.model, first_weights(self.task, seed)
        values = {"stage": -1, "phase": "core" if self.has_core else "full", "damping": _FIRST_DAMPING, "substeps": 1}
        values["last"] = len(self.curriculum.stages) - 1
        return SeedState(
            seed,
            weights,
            arrays={"weights": weights, "emphasis": np.ones(2 * model.n), "aside": np.zeros(0, dtype=int)},
            values=values,
        )

    def advance(self, state: SeedState) -> Work[SeedState]:
        seed = _Seed(self, copy.deepcopy(state))
        yield from seed.epoch()
        return seed.state

    def fit(self, state: SeedState) -> Fit:
        seed = _Seed(self, copy.deepcopy(state))
        best = seed.values["best"]
        if seed.values["phase"] != "refit":
            seed.recall("best")
        return Fit(
            seed.arrays["best.weights"],
            best["validation"],
            best["training"],
            self.curriculum.stages[best["stage"]].horizon,
            seed.values["substeps"],
            seed.arrays["emphasis"],
            best["network"],
            seed.training().windows,
            seed.arrays["starts"],
        )

    def _objective(self, seed: int, stage: int, part: str, count: int | None, emphasis: bytes) -> Objective | None:
        curriculum = self.curriculum
        windows = curriculum.windows(stage, part) if count is None else curriculum.ordered(stage, part, seed)[:count]
        return curriculum.objective(stage, part, windows, np.frombuffer(emphasis), seed) if len(windows) else None


class _Seed:
    """One epoch's work on a private copy of a seed's state."""

    def __init__(self, trainer: GaussNewton, state: SeedState) -> None:
        self.trainer, self.task, self.state = trainer, trainer.task, state
        self.stages = trainer.curriculum.stages
        self.values, self.arrays = state.values, state.arrays

    def epoch(self) -> Work[None]:
        values, trainer = self.values, self.trainer
        if values["stage"] < 0:
            yield from self._enter(0)
        training = self.training()
        free = ~trainer.is_network | values["network"]
        decay = trainer.effort.decay * trainer.is_network / training.size
        point, substeps = self._point(), values["substeps"]
        residuals = yield from training.residuals(point, substeps)
        followed = self._followed(training, residuals)
        if followed is not training:
            residuals = yield from followed.residuals(point, substeps)
        step = yield from descend(
            followed, point, residuals, substeps, values["damping"], free, decay, self.task.fits_starts
        )
        self.arrays.update(weights=step.point.weights, starts=step.point.starts)
        values.update(loss=step.loss, damping=step.damping, age=values["age"] + 1)
        if followed is not training:
            yield from self._measure()
        loss, gain = values["loss"], step.gain
        self.state.epoch += 1
        if values["phase"] == "refit":
            self.state.weights = step.point.weights
            self.state.curve.append([self.state.epoch, loss, float("nan")])
            self.state.done = gain < 1e-3 or values["age"] >= _REFIT_EPOCHS
        else:
            validation = yield from self._validate()
            self.state.curve.append([self.state.epoch, loss, validation])
            yield from self._decide(gain, validation)
        self.state.done |= self.state.epoch >= trainer.epochs

    def _followed(self, training: Objective, residuals: np.ndarray) -> Objective:
        """Each window only as far as the model keeps track of it. What comes after would mislead the step."""
        shorter = self.values.get("shorter")
        if not shorter or not self.values["network"] or self.values["loss"] < 10 * shorter["training"]:
            return training
        return training.until_off_by(max(_OFF_TRACK, 10 * shorter["training"] ** 0.5), residuals)

    def _decide(self, gain: float, validation: float) -> Work[None]:
        values, effort = self.values, self.trainer.effort
        stage, phase = values["stage"], values["phase"]
        last = stage == values["last"]
        best = values["best"]["validation"] if values["age"] > 1 or phase == "trial" else np.inf
        if phase == "trial" and validation < self._margin(last) * best:
            phase, values["mark"] = "full", np.inf
            values["phase"] = phase
        if phase == "core" or (phase == "full" and (validation < best or not last)):
            self._remember("best", validation)
            self.state.weights = self.arrays["weights"]
        values["idle"] += 1
        if validation < (effort.progress if self.task.survey.clean else 0.99) * values["mark"]:
            values.update(idle=0, mark=validation)
        if (yield from self._refine()):
            return

        exact = max(validation, values["loss"]) < self._tolerance()
        # Early stages may use half of the epochs between them.
        late = not last and self.state.epoch >= self.trainer.epochs / 2 * (stage + 1) / (len(self.stages) - 1)
        if phase == "trial":
            hopeless = values["age"] >= 3 and gain < 0.02 and values["damping"] < values["loss"]
            if values["age"] >= _TRIAL_EPOCHS or gain == 0 or hopeless or late:
                self.recall("best")
                yield from self._leave()
        elif last and phase == "full" and not exact:
            overfits = validation > 3 * values["loss"]
            stalled = values["idle"] >= effort.patience or gain == 0
            if (overfits or stalled or gain < 0.15) and (yield from self._take_more()):
                return
            if stalled:
                yield from self._leave()
        elif exact or late or self._settled(gain, last):
            if phase == "core" and not exact and not late and not self.stages[stage].guided:
                values.update(
                    phase="trial", network=True, age=0, idle=0, damping=max(values["damping"], values["loss"] / 100)
                )
            else:
                yield from self._leave()

    def _tolerance(self) -> float:
        """A loss that is good enough. Errors grow with time, so a short window must be followed more closely."""
        horizon = self.stages[self.values["stage"]].horizon / self.task.model.scales.time
        return self.trainer.effort.tolerance * min(1.0, horizon / _FORECAST_HORIZON) ** 2

    def _settled(self, gain: float, last: bool) -> bool:
        values = self.values
        if gain == 0:
            return True
        if values["age"] < 2 or (values["damping"] > values["loss"] and values["age"] < 12):
            return False  # the steps are still being held back
        if self.stages[values["stage"]].guided:
            # Its windows are so short that a weak mode hardly shows in the loss until the damping has fallen.
            return gain < 0.03 and values["age"] >= (2 if self.task.survey.followed.all() else 8)
        if values["phase"] == "full":
            return gain < 0.1 or values["age"] >= 10
        return gain < (0.003 if last and not self.task.survey.clean else 0.1)

    def _margin(self, last: bool) -> float:
        """How far the network must lower the validation loss: more than luck could, on so few samples."""
        validation = self._validation()
        luck = np.exp(-6 / np.sqrt(validation.size)) if validation else 0.5
        return float(luck * (0.95 if last else 0.7))

    def _leave(self) -> Work[None]:
        """On to the next horizon, back to finish at the one before, or to the end."""
        values, curriculum = self.values, self.trainer.curriculum
        self.recall("best")
        shorter = values.get("shorter")
        if shorter and values["loss"] > max(_LOST_TRACK, 5 * shorter["training"]) and values["network"]:
            self.recall("shorter")
            self._remember("best", shorter["validation"])
            self.state.weights = self.arrays["weights"]
            values.update(last=values["stage"], shorter=None)
            yield from self._enter(values["stage"])
            return
        if values["stage"] < values["last"]:
            if not self.stages[values["stage"]].guided:
                self._remember("shorter", values["best"]["validation"])
            yield from self._enter(values["stage"] + 1)
            return
        everything = curriculum.ordered(values["stage"], "all", self.state.seed)
        scarce = len(everything) == len(curriculum.windows(values["stage"], "all"))
        if scarce and not self.task.survey.clean:
            yield from self._move(phase="refit", count=len(everything), age=0)
        else:
            self.state.done = True

    def _enter(self, stage: int) -> Work[None]:
        values, task = self.values, self.task
        windows = self.trainer.curriculum.ordered(stage, "training", self.state.seed)
        counts = np.cumsum(self.trainer.curriculum.residual_counts(windows, "training"))
        wanted = task.model.packing.size * (10 if task.survey.clean else 30)
        if stage == values["last"] and not task.survey.clean:
            wanted = counts[-1]  # every sample averages some noise away
        count = min(len(windows), max(16, int(np.searchsorted(counts, wanted)) + 1))
        if values["stage"] >= 0 and not task.survey.clean and not self.stages[values["stage"]].guided:
            yield from self._weigh_channels()
        damping = max(values["damping"], 1e-2 * values.get("loss", 0))
        network = values["phase"] == "full"
        yield from self._move(stage=stage, count=count, age=0, idle=0, mark=np.inf, damping=damping, network=network)

    def _take_more(self) -> Work[bool]:
        values = self.values
        available = len(self.trainer.curriculum.ordered(values["stage"], "training", self.state.seed))
        if values["count"] >= available:
            return False
        yield from self._move(count=min(available, 2 * values["count"]), idle=0)
        return True

    def _move(self, **changes: object) -> Work[None]:
        """Changes the windows. A new one starts where the model already passes, or else from its guess."""
        fits, passes = self.task.fits_starts, []
        if fits and self.values["stage"] >= 0:
            for key, objective in (("starts", self.training()), ("held", self._validation())):
                if objective:
                    point = Point(self.arrays["weights"], self.arrays[key])
                    passes.append((yield from objective.path(point, self.values["substeps"])))
        self.values.update(changes)
        for key, objective in (("held", self._validation()), ("starts", self.training())):
            starts = objective.guessed_starts() if objective else np.zeros((0, 2 * self.task.model.n))
            if objective and passes:
                track = np.full(self.task.course.guess.shape, np.nan)
                for rows, readings in passes:
                    track[rows] = readings
                known = track[objective.windows.starts]
                starts = np.where(np.isfinite(known).all(axis=1, keepdims=True), known, starts)
                point = Point(self.arrays["weights"], starts)
                starts = (yield from fit_starts(objective, point, self.values["substeps"], 2))[0].starts
            self.arrays[key] = starts
        yield from self._measure()

    def _measure(self) -> Work[None]:
        residuals = yield from self.training().residuals(self._point(), self.values["substeps"])
        self.values["loss"] = float(residuals @ residuals) + 1e-300

    def _validate(self) -> Work[float]:
        objective = self._validation()
        if objective is None:
            return self.values["loss"]
        point, substeps = Point(self.arrays["weights"], self.arrays["held"]), self.values["substeps"]
        if self.task.fits_starts:
            point, losses = yield from fit_starts(objective, point, substeps, 2)
            self.arrays["held"] = point.starts
            return float(losses.sum())
        residuals = yield from objective.residuals(point, substeps)
        return float(residuals @ residuals)

    def _refine(self) -> Work[bool]:
        """Shortens the step once the integrator's error comes near the loss. Returns whether it did."""
        values, loss, substeps = self.values, self.values["loss"], self.values["substeps"]
        key = [values["stage"], values["count"], substeps, values["network"]]
        checked, then = values.get("checked", (None, 0))
        if loss < self._tolerance() / 100 or (checked == key and then < 4 * loss):
            return False
        values["checked"], before, self.arrays["aside"] = [key, loss], self.arrays["aside"], np.zeros(0, dtype=int)
        error, aside = yield from integration_error(self.training(), self._point(), substeps, loss)
        if error > _INTEGRATION_SHARE * loss and substeps < _MOST_SUBSTEPS:
            values["substeps"] += 1 + substeps // 3
        elif self.task.survey.clean:
            if validation := self._validation():
                point = Point(self.arrays["weights"], self.arrays["held"])
                aside = np.append(aside, (yield from integration_error(validation, point, substeps, loss))[1])
            self.arrays["aside"] = aside
        if values["substeps"] == substeps and np.array_equal(before, self.arrays["aside"]):
            return False
        yield from self._measure()
        return values["substeps"] > substeps

    def _weigh_channels(self) -> Work[None]:
        objective = self.training()
        residuals = yield from objective.residuals(self._point(), self.values["substeps"])
        self.arrays["emphasis"] = channel_emphasis(objective, residuals)

    def _remember(self, label: str, validation: float) -> None:
        kept = ("stage", "phase", "network", "count", "damping")
        self.values[label] = {key: self.values[key] for key in kept}
        self.values[label] |= {"training": self.values["loss"], "validation": validation}
        self.arrays |= {f"{label}.{key}": self.arrays[key] for key in ("weights", "starts", "held", "emphasis")}

    def recall(self, label: str) -> None:
        kept = dict(self.values[label])
        del kept["validation"]
        self.values.update(loss=kept.pop("training"), **kept)
        self.arrays |= {key: self.arrays[f"{label}.{key}"] for key in ("weights", "starts", "held", "emphasis")}

    def _point(self) -> Point:
        return Point(self.arrays["weights"], self.arrays["starts"])

    def training(self) -> Objective:
        values, emphasis = self.values, self.arrays["emphasis"].tobytes()
        part = "all" if values["phase"] == "refit" else "training"
        objective = self.trainer.objective(self.state.seed, values["stage"], part, values["count"], emphasis)
        assert objective is not None
        return objective.without(self.arrays["aside"])

    def _validation(self) -> Objective | None:
        emphasis = self.arrays["emphasis"].tobytes()
        objective = self.trainer.objective(0, self.values["stage"], "validation", None, emphasis)
        return objective and objective.without(self.arrays["aside"])

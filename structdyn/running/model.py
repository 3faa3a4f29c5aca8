"""The trained model, as users hold it."""

import functools
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from structdyn.analysis.equations.account import analyse, rest_of
from structdyn.analysis.equations.correlation import correlations
from structdyn.analysis.equations.field import Field
from structdyn.analysis.equations.rest import Rest
from structdyn.analysis.equations.shapes import Linear, mode_shapes
from structdyn.analysis.equations.source import Source
from structdyn.analysis.equations.state_space import state_space
from structdyn.analysis.evaluation.physics import account_of, shifts_of_constants
from structdyn.analysis.evaluation.result import Evaluation
from structdyn.core.config.options import build, plain
from structdyn.core.config.request import core_settings
from structdyn.core.config.schema import Solver
from structdyn.core.files import read_json
from structdyn.core.registry.plan import Plan
from structdyn.engines.devices import numerics
from structdyn.errors import InputError, nearest, remark, warn
from structdyn.fit.noise import errors_for
from structdyn.fit.posterior import Posterior
from structdyn.fit.shooting.kernels import Kernels
from structdyn.fit.state import SeedState
from structdyn.inference.doubts import doubts_about, summed_up
from structdyn.inference.experience import Experience
from structdyn.inference.forecaster import Forecaster, Member
from structdyn.inference.other_bodies import with_bodies
from structdyn.inference.predictor import Predictor
from structdyn.inference.rivals import covering
from structdyn.inference.table import Band, forecast_table, interval, median_and_range
from structdyn.io.measured import ForecastInputs, read_forecast_inputs
from structdyn.model.compose import mechanics, model_of
from structdyn.model.general import StateSpaceModel
from structdyn.model.terms.offered import listed_elements
from structdyn.report import as_html
from structdyn.report.results import Results
from structdyn.running import exporting
from structdyn.running.synonyms import SynonymDict, index_with_synonyms
from structdyn.running.term_states import with_term_states
from structdyn.store.checkpoints import Checkpoints
from structdyn.store.derived import Derived
from structdyn.store.description import read_description, read_posteriors
from structdyn.store.folder import RunFolder

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from scipy.signal import StateSpace

    from structdyn.analysis.equations.exact import Equations
    from structdyn.analysis.evaluation.trained import Trained
    from structdyn.inference.follower import Follower


class Model:
    """A trained ensemble. Get one from `structdyn.run` or `structdyn.load`.

    A state is all positions and then all momenta, body by body, in the user's units. States of first order
    follow, in the order of `data.x`. Results are NumPy arrays with the seeds first; they are NaN for a seed that
    failed, and after a rollout has diverged.
    """

    def __init__(
        self,
        path: Path,
        plan: Plan,
        forecaster: Forecaster,
        states: list[SeedState],
        errors: dict[int, Posterior],
        trained: "Trained | None" = None,
    ) -> None:
        self.path = path.absolute()  #: the run folder
        self._plan, self._forecaster, self._model = plan, forecaster, forecaster.model
        self._weights = np.stack([state.weights for state in states])
        self._trained = np.flatnonzero([state.failure is None for state in states])
        self._errors, self._with_data = errors, trained
        self._elements = [own for own in listed_elements(plan.settings.model.terms) if own.state]
        self._others: dict[tuple, Forecaster] = {}

    def __repr__(self) -> str:
        return f"<structdyn.Model of {len(self._weights)} seeds in {self.path}>"

    def _repr_html_(self) -> str:
        return as_html(self._results)

    @functools.cached_property
    def config(self) -> dict[str, Any]:
        """The run's `config.yaml`."""
        return RunFolder(self.path).tree()

    @functools.cached_property
    def metrics(self) -> dict[str, Any]:
        """The run's `metrics.json`."""
        return read_json(self.path / "metrics.json")

    @property
    def best(self) -> int:
        """The index of the seed that stands for the ensemble wherever one model must."""
        if self._forecaster.experience.noise is None:  # format 1 does not store it
            losses = [float(self.metrics["seeds"][seed]["validation_loss"]) for seed in self._trained]
            return int(self._trained[np.argmin(losses)])
        return self._forecaster.experience.best

    @property
    def constants(self) -> pd.DataFrame:
        """The constants of the equations by name, with their `value`, one standard `error`, and `unit` if it is known.

        The error is infinite for a constant that the data leave open. Its value is then one of many that fit.
        """
        synonyms = {name: own["same_as"] for name, own in self._analysis["constants"].items() if "same_as" in own}
        constants = {name: own for name, own in self._analysis["constants"].items() if name not in synonyms}
        found = self._table(list(constants.values()), ["value", "error"])
        found["unit"] = pd.Series([own.get("unit", "") for own in constants.values()], dtype=str)
        found.index = index_with_synonyms(list(constants), synonyms)
        return found

    @property
    def covariance(self) -> pd.DataFrame:
        """Of the `constants`, with the squares of their errors on its diagonal.

        The row and the column of a constant that the data leave open are NaN, but for the infinite diagonal.
        """
        errors, arrays = self.constants.error, Evaluation.read(self.path).arrays
        if "constants.root" not in arrays and (posterior := self._source.posterior):  # an earlier version's run
            with numerics():
                slopes = account_of(self._source).slopes
            root, none = (
                np.reshape([*slopes.values()], (len(slopes), -1)) @ posterior.errors,
                np.zeros((len(slopes), 0)),
            )
            stored = {"names": np.array([*slopes]), "root": root, "own": none, "recording": np.zeros(len(slopes))}
            arrays = {f"constants.{name}": array for name, array in stored.items()}
        names, matrix = correlations(arrays) if "constants.root" in arrays else ([], np.zeros((0, 0)))
        found = pd.DataFrame(matrix, names, names).reindex(index=errors.index, columns=errors.index).to_numpy(copy=True)
        known = errors.where(np.isfinite(errors)).to_numpy()
        found *= np.outer(known, known)
        np.fill_diagonal(found, errors**2)
        return pd.DataFrame(found, errors.index, errors.index)

    def profile(self, name: str, data: Any = None) -> pd.DataFrame:
        """The profile likelihood of one of the `constants`: all else is fitted again while it is held at each `value`.

        `chi_square` is the rise over the best fit, and `parabola` is what the fit's error alone would give. A loaded
        model that was trained on data in memory needs those as `data`.
        """
        from structdyn.running.profiling import profile_of, with_its_data

        constants = self._analysis["constants"]
        if name not in constants:
            raise InputError(f"The model has no constant {name!r}. {nearest(str(name), constants)}")
        name, widening = constants[name].get("same_as", name), self._forecaster.experience.widening
        error = float(constants[name]["local_error"]) * widening if "local_error" in constants[name] else None
        with numerics():
            if self._with_data is None or data is not None:
                self._with_data = with_its_data(self.path, data)
            return profile_of(self._with_data, name, error or float(constants[name]["error"] or np.nan))

    @property
    def modes(self) -> pd.DataFrame:
        """Small motions about the equilibrium, slowest first, without dry friction.

        `frequency` is undamped, in radians a unit of time, and `damping` is the ratio. Each has its standard error.
        For states of first order, the modes that do not swing follow, each with a `time_constant` in place of those.
        """
        columns = ["frequency", "damping", "frequency_error", "damping_error"]
        columns += ["time_constant", "time_constant_error"] * bool(self._model.layout.first_order)
        return self._table([*self._analysis["modes"], *self._analysis.get("time_constants", [])], columns)

    @property
    def mode_shapes(self) -> pd.DataFrame:
        """How far each sensor's place moves in each of `modes`, beside the one that moves most.

        Rates, momenta and accelerations are turned into displacements. A negative entry moves against the largest.
        """
        modes, blueprint, n = self.modes, self._model.blueprint, self._model.n
        rates = modes.frequency * (np.sqrt(modes.damping.to_numpy(complex) ** 2 - 1) - modes.damping)
        rates = rates.fillna(-1 / modes.time_constant) if "time_constant" in modes else rates
        counts = [n, n, blueprint.columns.first_order, len(blueprint.columns.accelerations)]
        derivatives = np.repeat([0, 1, 0, 2, 0], [*counts, len(blueprint.measured) - sum(counts)])[blueprint.measured]
        names = np.array(blueprint.columns.channels)[blueprint.measured].tolist()
        if not len(modes):
            return pd.DataFrame(columns=names)
        linear = self._at_rest
        if blueprint.columns.rates == "p":  # a momentum would weigh its displacement by the mass
            places = np.eye(len(blueprint.measured), len(linear.a), -n)[blueprint.measured]
            linear = linear._replace(c=np.where(derivatives[:, None] == 1, places, linear.c))
            derivatives[derivatives == 1] = 0
        return pd.DataFrame(mode_shapes(linear, rates.to_numpy(), derivatives), columns=names)

    def equations(self) -> dict[str, Any]:
        """Each coordinate's acceleration or state's rate, exactly, in SymPy's NAME, NAME_dot, the inputs and t."""
        if not self._exact.printable:
            remark("These expressions are too long to print. To evaluate them, use field or `structdyn export`.")
        columns = self._model.blueprint.columns
        synonyms = {other: name for name, others in columns.spellings.items() for other in others}
        return SynonymDict(
            dict(zip(columns.state[: columns.n] + columns.state[2 * columns.n :], self._exact.accelerations)), synonyms
        )

    def export(self, path: str | Path) -> None:
        """Writes the equations for Python (`.py`), MATLAB and Octave (`.m`) or LaTeX (`.tex`)."""
        exporting.check_target(self.path, path, "export to")
        exporting.export(self._results, lambda: self._exact, path)

    def field(self, x: ArrayLike, u: ArrayLike | None = None, t: ArrayLike = 0.0) -> Any:
        """dx/dt of the state `x` [..., state] under the inputs `u`, for `solve_ivp`, `jax.jit`, `vmap` and `grad`."""
        if (whole := with_term_states(self._elements, self._model, x, u)) is x:
            return self._field(x, u, t)
        lacking = ", ".join(self._model.blueprint.columns.state[2 * self._model.n :])
        warn(f"x lacks the model's state {lacking}, so its term is left out. Append it to x, or use rollout.")
        return self._field(whole, u, t)[..., : 2 * self._model.n]

    def linearise(self, x: ArrayLike | None = None) -> "StateSpace":
        """Small changes about the state `x`, or the equilibrium, from the inputs to the measured columns.

        Where nothing moves, dry friction has no slope, so it is left out.
        """
        predictor, weights, n = self._forecaster.predictor, self._weights[self.best], self._model.n
        size = self._model.size
        if x is None:
            if not self._rest.balanced:
                remark("The model has no equilibrium near the data, so it is linearised at rest in their middle.")
            return self._at_rest.for_scipy()
        state = with_term_states(self._elements, self._model, _numbers(x, "x"))
        if state.shape != (size,):
            order = ", ".join(self._model.blueprint.columns.state) if size > 2 * n else "positions and then momenta"
            raise InputError(f"x must be one state of {size} values, {order}, not {state.shape}.")
        y = predictor.prober.standardised(predictor.lift(weights[None], state[None], "p")[0])
        return state_space(
            predictor.prober, weights if state[self._model.layout.rates].any() else predictor.prober.smooth(weights), y
        ).for_scipy()

    def rollout(
        self,
        x0: ArrayLike,
        ts: ArrayLike,
        u: ArrayLike | None = None,
        *,
        solver: str | None = None,
        step: float | None = None,
        masses: Sequence[float] | None = None,
    ) -> np.ndarray:
        """The states [seeds, ..., len(ts), state] that follow from `x0` [..., state] at `ts[0]`.

        `u` [len(ts), inputs] holds the inputs at `ts`; without it, the system moves freely. `solver` and `step`
        override the run's `solver.*` keys. A model of pairs takes any number of bodies, and their `masses`.
        """
        starts, times = _numbers(x0, "x0"), _numbers(ts, "ts")
        if times.ndim != 1 or not len(times) or (np.diff(times).min(initial=0) < 0 < np.diff(times).max()):
            raise InputError("ts must be a list of times in order. Its first is the time of x0.")
        given = {key: value for key, value in (("name", solver), ("step", step)) if value is not None}
        chosen = build(Solver, plain(self._plan.settings.solver) | given, "solver.")
        inputs, size = self._inputs(u, times), starts.shape[-1] if starts.ndim else 0
        starts = with_term_states(self._elements, self._model, starts, None if inputs is None else inputs[0])
        forecaster, weights = self._for_states(starts, "x0", masses), self._weights[self._trained]
        if not starts.size:
            return np.empty((len(self._weights), *starts.shape[:-1], len(times), size))
        flat = np.tile(starts.reshape(-1, starts.shape[-1]), (len(weights), 1, 1))
        paths = forecaster.paths(weights, forecaster.predictor.lift(weights, flat, "p"), times, inputs, chosen)
        paths = forecaster.predictor.with_momenta(weights, paths)[..., :size]
        return self._for_all_seeds(paths.reshape(len(weights), *starts.shape[:-1], *paths.shape[2:]))

    def energy(self, x: ArrayLike, *, masses: Sequence[float] | None = None) -> np.ndarray:
        """The learned energy [seeds, ...] of states `x` [..., state]. Its zero is arbitrary."""
        if not self._model.has_energy:
            kind = f"structure={self._plan['structure'].name}" if self._model.n else "A model of first order"
            raise InputError(f"{kind} has no energy. Train with one that has.")
        points = with_term_states(self._elements, self._model, _numbers(x, "x", finite=False))
        predictor, weights = self._for_states(points, "x", masses).predictor, self._weights[self._trained]
        states = predictor.lift(weights, np.broadcast_to(points, (len(weights), *points.shape)), "p")
        return self._for_all_seeds(predictor.probe(weights, states).energy)

    def forecast(self, history: Any, at: Any, level: float | None = 0.95, noise: bool = True) -> pd.DataFrame:
        """Estimates the state from `history`, and predicts every column for each row of `at`.

        Both are paths or DataFrames. `NAME_low` and `NAME_high` hold the share `level` of future readings, or with
        `noise=False` of the true motion. With `level=None` they are the seeds' extremes.
        A `StructdynWarning` tells of anything that makes the forecast doubtful.
        """
        if at is None:
            raise InputError("at is missing. Give the times to predict, as a file, a DataFrame or a list.")
        if level is not None and not (isinstance(level, float | np.floating) and 0 < level < 1):
            raise InputError(f"level={level!r} must be a share between 0 and 1, such as 0.95, or None.")
        return self._forecast(self._read(history, at), level, noise)

    def estimate(self, readings: Any, level: float = 0.95) -> pd.DataFrame:
        """Every channel, hidden ones too, at each row of `readings`, from all of its rows.

        That is a path or a DataFrame. `NAME_low` and `NAME_high` hold the share `level` of the true motion.
        """
        width, timed = self._width(level), self._plan.settings.data.dt is None
        given = self._read(readings, readings if timed else None)
        times, labels = (given.times, given.labels) if timed else (given.history.t,) * 2
        self._tell_notes(given)
        with numerics():
            middle, variance = self._forecaster.estimate(
                self._best.under(self._model, given.conditions), given.history, times
            )
        self._tell_doubts()
        half = width * np.sqrt(variance)
        return forecast_table(self._model.blueprint.columns, labels, Band(middle, middle - half, middle + half))

    def follower(self, level: float = 0.95) -> "Follower":
        """An object whose `update(row)` gives every channel from the rows so far, and an `alarm`."""
        from structdyn.inference.follower import Follower

        width = self._width(level)
        self._tell_doubts()
        with numerics():
            return Follower(self._forecaster, self._best, shifts_of_constants(self._source), width)

    def plot(self, history: Any, forecast: pd.DataFrame) -> "Figure":
        """A matplotlib Figure of `history`, given as to `forecast`, and of the `forecast` with its interval."""
        from structdyn.report.forecast_plot import plot_read_forecast

        return plot_read_forecast(lambda at: self._read(history, at), forecast)

    @property
    def _best(self) -> Member:
        return Member(self.best, self._weights[self.best], self._errors.get(self.best))

    def _width(self, level: float) -> float:
        if not (isinstance(level, float | np.floating) and 0 < level < 1):
            raise InputError(f"level={level!r} must be a share between 0 and 1, such as 0.95.")
        return errors_for(level, self._forecaster.experience.spare)

    def _tell_notes(self, given: ForecastInputs) -> None:
        for note in given.notes:
            (warn if "counted as not observed" in note else remark)(note)

    def _tell_doubts(self) -> None:
        for doubt in self._forecaster.experience.doubts:
            warn(doubt)

    @functools.cached_property
    def _source(self) -> Source:
        predictor, experience, best = self._forecaster.predictor, self._forecaster.experience, self.best
        states = predictor.standardised(self._weights[best], experience.visited[best])
        # In format 1 the seeds were fitted to different halves of the data, so their spread is a standard error.
        others = [self._weights[seed] for seed in self._trained if seed != best and experience.noise is None]
        source = Source(predictor.prober, self._weights[best], states, self._errors.get(best), others)
        # A run does not keep its inputs, and a model of first order is described at some.
        return source if self._model.n else replace(source, inputs=np.zeros((len(states), self._model.inputs)))

    @functools.cached_property
    def _rivals(self) -> list[tuple[Forecaster, Member]]:
        """Other formulas that `derive` found to fit alike."""
        derived, found = Derived.read(self.path), []
        for rival in derived.rivals if derived else ():
            model = model_of(self._plan.with_settings(law=core_settings(rival.keys).law), rival.blueprint)
            found.append((_forecaster(model, rival.experience), Member(0, rival.weights, rival.errors.get(0))))
        return found

    @functools.cached_property
    def _rest(self) -> Rest:
        return rest_of(self._source)

    @functools.cached_property
    def _at_rest(self) -> Linear:
        prober = self._source.prober
        return state_space(prober, prober.smooth(self._source.weights), self._rest.y)

    @functools.cached_property
    def _analysis(self) -> dict[str, Any]:
        """The metrics on equations, constants and modes. An earlier version's run does not hold them."""
        return self.metrics if "telling" in self.metrics else plain(analyse(self._source).metrics)

    @property
    def _results(self) -> Results:
        return replace(Results.read(self.path), metrics=self.metrics | self._analysis)

    def _table(self, rows: list[dict[str, Any]], columns: list[str]) -> pd.DataFrame:
        if self._analysis["telling"]["errors_from"] != "fit":
            remark("This run has no error estimates. Its errors are the seeds' spread, or NaN if that says nothing.")
        values = np.array([[row.get(column) for column in columns] for row in rows], dtype=float)
        return pd.DataFrame(values.reshape(-1, len(columns)), columns=columns)

    @functools.cached_property
    def _exact(self) -> "Equations":
        from structdyn.analysis.equations.exact import exact_equations

        return exact_equations(self._model, self._weights[self.best])

    @functools.cached_property
    def _field(self) -> Field:
        return Field(self._plan, self._model, self._weights[self.best])

    def _read(self, history: Any, at: Any) -> ForecastInputs:
        blueprint = self._model.blueprint
        hidden = [name for name, seen in zip(blueprint.columns.state, blueprint.history.seen) if not seen]
        return read_forecast_inputs(self._plan.settings.data, blueprint.columns, history, at, hidden)

    def _forecast(self, given: ForecastInputs, level: float | None, noise: bool) -> pd.DataFrame:
        self._tell_notes(given)
        if level is not None and not self._errors:
            remark(
                "This run has no error estimates, so the interval is only the seeds' range. Train it again to get them."
            )
            level = None
        forecaster, says = self._forecaster, self._forecaster.experience.ensemble_weights
        members = [
            Member(seed, self._weights[seed], self._errors.get(seed), 1.0 if says is None else says[seed])
            for seed in self._trained.tolist()
        ]
        members = [own.under(self._model, given.conditions) for own in members if own.ensemble_weight or level is None]
        with numerics():
            forecast = forecaster.forecast(members, given.history, given.times, given.inputs)
            doubts = doubts_about(forecaster, forecast, given.times, given.labels, given.inputs)
            middle, variance = summed_up(forecaster, forecast, noise)
            if level is None:
                band = Band(middle, *median_and_range(forecast.channels)[1:])
            else:
                band = interval(middle, variance, level, forecaster.experience.spare)
                rivals = [(own, member.under(own.model, given.conditions)) for own, member in self._rivals]
                band, parted = covering(band, rivals, given.history, given.times, given.inputs, level, noise)
                doubts += parted
        if failed := len(self._weights) - len(self._trained):
            warn(f"{failed} of {len(self._weights)} seeds failed in training and are not in this forecast.")
        for doubt in doubts:
            warn(doubt)
        return forecast_table(self._model.blueprint.columns, given.labels, band)

    def _inputs(self, u: ArrayLike | None, times: np.ndarray) -> np.ndarray | None:
        if u is None:
            return None
        values, count = _numbers(u, "u"), self._model.inputs
        values = values[:, None] if values.ndim == 1 else values
        if values.shape != (len(times), count) or np.diff(times).min(initial=1) <= 0:
            raise InputError(f"u needs the shape {(len(times), count)} and rising ts; its shape is {values.shape}.")
        return values

    def _for_states(self, x: np.ndarray, name: str, masses: Sequence[float] | None) -> Forecaster:
        size = x.shape[-1] if x.ndim else 0
        if size == self._model.size and masses is None:
            return self._forecaster
        if self._model.layout.first_order:
            states = ", ".join(self._model.blueprint.columns.state)
            raise InputError(f"{name} must end in an axis of {self._model.size} ({states}), and there are no masses.")
        key = (size, masses if masses is None else tuple(_numbers(masses, "masses").reshape(-1).tolist()))
        if key not in self._others:
            own = self._forecaster
            other = with_bodies(self._plan, mechanics(self._model), name, *key)
            self._others[key] = Forecaster(Predictor(other), Kernels(other), own.experience, own.solver, None)
        return self._others[key]

    def _for_all_seeds(self, results: np.ndarray) -> np.ndarray:
        whole = np.full((len(self._weights), *results.shape[1:]), np.nan)
        whole[self._trained] = results
        return whole


def load(path: str | Path) -> Model:
    """Opens a run folder. It needs neither the training data nor the devices that it was trained on."""
    folder = RunFolder(path)
    folder.check_finished()
    plan = folder.plan(with_system=False)
    blueprint, experience = read_description(folder.path)
    states = Checkpoints(folder.path).newest()
    if states is None:
        raise InputError(f"{folder.path} has no whole checkpoint. Copy it again, or `structdyn resume` it.")
    if not all(state.done for state in states):
        warn(f"These weights are from before the end of training. `structdyn resume {path}` trains the rest again.")
    with jax.enable_x64(True):
        model = model_of(plan, folder.with_installed_terms(blueprint))
    if model.packing.size != len(states[0].weights):
        raise InputError(
            f"{folder.path} holds {len(states[0].weights)} weights, and its configuration now makes a model of "
            f"{model.packing.size}. Restore its config.yaml, or the versions of the plugins listed in run.json."
        )
    return Model(folder.path, plan, _forecaster(model, experience), states, read_posteriors(folder.path, experience))


def _forecaster(model: StateSpaceModel, experience: Experience) -> Forecaster:
    settings = model.plan.settings
    cures = settings.data if experience.limits is not None else None
    return Forecaster(Predictor(model), Kernels(model), experience, settings.solver, cures)


def _numbers(values: Any, name: str, finite: bool = True) -> np.ndarray:
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers.") from None
    if finite and not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinity. For a state that is partly unknown, use forecast.")
    return array

"""All the judgements of one run.

Arrays of its own:
    curve.SEED [epochs, 3]     epoch, training loss, validation loss (NaN where the held-out data were not scored)
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from structdyn.analysis.constants.published import published
from structdyn.analysis.constants.table import Table
from structdyn.analysis.evaluation.cures import cures
from structdyn.analysis.evaluation.doubts import doubts, held_out_doubts
from structdyn.analysis.evaluation.fitted import fit_shown
from structdyn.analysis.evaluation.held_out import against_held_out
from structdyn.analysis.evaluation.identifiability import identifiability
from structdyn.analysis.evaluation.physics import account_of, physics, source_of
from structdyn.analysis.evaluation.residuals import whiteness
from structdyn.analysis.evaluation.result import Evaluation
from structdyn.analysis.evaluation.trained import Trained, before_held_out
from structdyn.analysis.evaluation.trials import can_tell, tried, without_mishaps
from structdyn.analysis.evaluation.trust import foresee, reach, seen_in_tests, seen_in_trials, widening
from structdyn.analysis.evaluation.truth import against_truth
from structdyn.engines.devices import meanwhile
from structdyn.model.simulator import Simulator


def evaluate(
    trained: Trained, simulator: Simulator | None, known: Callable[[dict[str, Any]], None] = lambda _: None
) -> tuple[Trained, Evaluation]:
    """The model with what the held-out data say of its intervals and its doubts, and the judgements.

    `known` gets the metrics on the equations as soon as there are any.
    """
    result, sealed, trials, seen = _training(trained), trained, [], None
    judged = meanwhile(functools.partial(_of_the_model, trained))

    def told(widening: float) -> tuple[Evaluation, list[str]]:
        learned, table = judged.result()
        constants, caveats = published(table, learned.metrics, widening)
        known(result.metrics | learned.metrics | constants.metrics)
        return learned | constants | cures(trained, table), caveats

    if simulator is None:
        sealed = before_held_out(trained)
        trials = tried(sealed, sealed.members, trained.task.time_grid)
        result |= against_held_out(sealed, trials, trained.fits[trained.best].estimate.strays)
        trials = without_mishaps(trained, sealed, trials)
        trained = trained.knowing(widening=widening(trained, sealed, trials))
        constants = meanwhile(functools.partial(told, trained.forecaster.experience.widening))
        if (scores := result.metrics.get("held_out")) and can_tell(trials):
            seen = seen_in_trials(sealed, trials, min(own["nrmse"]["model"] for own in scores["columns"].values()))
        foreseen = foresee(trained)
    else:
        constants, ahead = meanwhile(functools.partial(told, 1.0)), meanwhile(functools.partial(foresee, trained))
        result |= against_truth(trained, simulator)
        seen = seen_in_tests(trained, result.arrays["test.t"], result.arrays["test.error.observed"][0])
        foreseen = ahead.result()
    learned, caveats = constants.result()
    result |= learned | reach(trained, foreseen, seen)
    found = doubts(trained, held_out_doubts(sealed, trials, result.metrics), result.metrics)
    result.metrics["doubts"] = [*_failures(result.metrics), *(doubt.text for doubt in found), *caveats]
    return trained.knowing(doubts=[doubt.text for doubt in found if doubt.on_forecasts]), result


def _of_the_model(trained: Trained) -> tuple[Evaluation, Table]:
    account = account_of(source := source_of(trained))
    learned = identifiability(trained) | physics(trained, source, account) | fit_shown(trained)
    learned.metrics["whiteness"] = whiteness(trained) if trained.task.measured else {}
    return learned, Table(trained, source, account)


def _failures(metrics: dict[str, Any]) -> list[str]:
    """Doubts that a forecast raises for itself, where they bear on it."""
    found = [
        f"Seed {seed['seed']} failed in epoch {seed['epochs'] + 1}: {seed['failure']}. It counts as diverged, and "
        "forecasts do without it. Try another seed or recipe."
        for seed in metrics["seeds"]
        if seed["failure"]
    ]
    scores = metrics.get("test") or metrics.get("held_out") or {"diverged": 0, "rollouts": 0}
    if scores["diverged"] * len(metrics["seeds"]) > scores["rollouts"] * len(found):
        found.append(
            f"{scores['diverged']} of {scores['rollouts']} scored rollouts diverged, and long forecasts may too. Train "
            "on data that cover more of the motion, or use a structure with an energy."
        )
    return found


def _training(trained: Trained) -> Evaluation:
    task, fits = trained.task, dict(zip(trained.seeds, trained.fits))
    model, source = trained.problem.model, task.time_grid.source
    seeds = []
    for state in trained.states:
        fit = fits.get(state.seed)
        seeds.append(
            {
                "seed": state.seed,
                "epochs": state.epoch,
                "training_loss": fit.estimate.loss if fit else np.inf,
                "validation_loss": fit.validation_loss if fit else np.inf,
                "horizon": fit and trained.problem.schedule.horizons[fit.estimate.level],
                "uses_network": fit and trained.problem.has_network(fit.estimate),
                "terms": fit and _terms(trained, fit.estimate.kept),
                "say": fit and fit.ensemble_weight,
                "failure": state.failure,
            }
        )
    metrics = {key: np.median([seed[key] for seed in seeds]) for key in ("validation_loss", "training_loss")}
    metrics |= {"seeds": seeds, "failed_seeds": len(seeds) - len(fits), "weights": model.packing.size}
    metrics |= {"best": trained.seeds[trained.best], "terms": _terms(trained, trained.fits[trained.best].estimate.kept)}
    own = trained.fits[trained.best].estimate.kept & trained.problem.unknowns.in_block("recording")
    metrics["terms_by_recording"] = _terms(trained, own)
    metrics["refitted"] = trained.fits[trained.best].estimate.scope != trained.fits[trained.best].validated.scope
    metrics["engine"] = (
        trained.problem.kernels.shooter(model.steers_starts).engine if trained.task.chooses_parts else "xla"
    )
    if (strengths := trained.forecaster.experience.disturbance) is not None:
        forced = np.flatnonzero(~model.layout.positions)
        sizes = strengths * model.reading_scale[forced] / np.sqrt(model.scales.time)
        metrics["disturbance"] = {source.columns.state[index]: size for index, size in zip(forced, sizes)}
    metrics["conserves"] = sorted(model.conserves)
    metrics["data"] = {
        "recordings": len(source),
        "rows": len(source.t),
        "time": source.columns.time,
        "units": source.columns.units,
        "channels": source.columns.channels,
        "sensors": source.columns.sensors,
        "seen": task.seen,
        "rates": source.columns.rates,
        "inputs": source.columns.inputs,
        "first_order": source.columns.first_order,
        "dim": source.columns.dim,
        "masses": model.blueprint.masses,
    }
    curves = {f"curve.{state.seed}": np.array(state.curve).reshape(-1, 3) for state in trained.states}
    return Evaluation(metrics, curves)


def _terms(trained: Trained, kept: np.ndarray) -> list[str]:
    return [name for name in trained.problem.unknowns.groups(kept) if name in trained.problem.model.term_names]

"""All the judgements of one run.

Arrays of its own:
    curve.SEED [epochs, 3]     epoch, training loss, validation loss (NaN while refitting on all the data)
"""

import numpy as np

from structdyn.evaluation.held_out import against_held_out
from structdyn.evaluation.identifiability import identifiability
from structdyn.evaluation.physics import physics
from structdyn.evaluation.result import Evaluation
from structdyn.evaluation.trained import Trained
from structdyn.evaluation.truth import against_truth
from structdyn.systems.simulate import Simulator


def evaluate(trained: Trained, simulator: Simulator | None) -> Evaluation:
    with np.errstate(all="ignore"):  # a diverged rollout is counted, not warned of
        result = _training(trained)
        result |= against_held_out(trained) if simulator is None else against_truth(trained, simulator)
        result |= identifiability(trained)
        result |= physics(trained)
    return result


def _training(trained: Trained) -> Evaluation:
    task, fits = trained.task, dict(zip(trained.seeds, trained.fits))
    model, source = task.model, task.course.source
    seeds = []
    for state in trained.states:
        fit = fits.get(state.seed)
        seeds.append(
            {
                "seed": state.seed,
                "epochs": state.epoch,
                "training_loss": fit.training_loss if fit else np.inf,
                "validation_loss": fit.validation_loss if fit else np.inf,
                "horizon": fit and fit.horizon,
                "uses_network": fit and fit.uses_network,
                "failure": state.failure,
            }
        )
    metrics = {key: np.median([seed[key] for seed in seeds]) for key in ("validation_loss", "training_loss")}
    metrics |= {"seeds": seeds, "failed_seeds": len(seeds) - len(fits), "weights": model.packing.size}
    metrics["conserves"] = sorted(model.conserves)
    metrics["data"] = {
        "recordings": len(source),
        "rows": len(source.t),
        "time": source.columns.time,
        "channels": source.columns.state,
        "seen": task.survey.seen,
        "rates": source.columns.rates,
        "inputs": source.columns.inputs,
        "dim": source.columns.dim,
        "masses": model.blueprint.masses,
    }
    curves = {f"curve.{state.seed}": np.array(state.curve).reshape(-1, 3) for state in trained.states}
    return Evaluation(metrics, curves)

"""The run's doubts. Each names what is wrong and what to do about it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from structdyn.analysis.evaluation.fading import fades
from structdyn.analysis.evaluation.residuals import likely_cause
from structdyn.analysis.evaluation.trained import Trained
from structdyn.analysis.evaluation.trials import Excess, Trial, can_tell
from structdyn.fit import thresholds
from structdyn.fit.minimise import minimise
from structdyn.fit.rule import evidence_between
from structdyn.fit.stages.admissible import excites_itself
from structdyn.fit.stages.search import tune
from structdyn.model.compose import mechanics
from structdyn.model.unknowns import Status

_POOR_FORECAST = 0.15  # a held-out NRMSE, noise apart
_HOLDS = 0.6  # of held-out readings in the 95% interval: a forecast is then as good as a random force allows
_POOR_FIT = 0.05  # residuals that are not noise, over the signal's spread
_MATTERS = 0.01  # the same for what a forbidden term would explain, before it is held against every forecast
_WORTH_A_WORD = 0.05  # of the loss: a law or a structure is said to lack a term that would remove this much
_CLEARLY_WORSE = 1.5  # than a baseline's error
_AT_THE_NOISE = 0.25  # the share of the residuals' power that may be structure; their size is then 1.15 of the noise
_ROUNDING = 1e-5  # of the signal: smaller residuals are those of the arithmetic
_SETTLES = 0.25  # of its first distance from an equilibrium: a recording that ends nearer has come to rest there
_SHORTEST = 2 * np.pi  # time scales: one swing


@dataclass(frozen=True)
class Doubt:
    text: str
    on_forecasts: bool = True


@dataclass(frozen=True)
class _Wanted:
    term: str
    share: float  # of the loss, that it would remove
    sign: int
    excites: bool  # whether the system would then gain energy by itself


def doubts(trained: Trained, on_held_out: list[Doubt], metrics: dict[str, Any]) -> list[Doubt]:
    """`metrics` gets the entry `wanted`, and for a law the entries `law` and `law_leaves_pattern`."""
    wanted = _wanted(trained)
    metrics["wanted"] = wanted and {"term": wanted.term, "share": wanted.share, "sign": wanted.sign}
    before = [*_cut_short(trained), *_too_short(trained), *_balanced_on_a_saddle(trained, metrics)]
    before += _fading_force(trained)
    after = [*_left_out(trained), *_misfit(trained), *on_held_out]
    if trained.problem.model.law is None:
        lacks = _structure_lacks(trained, wanted, metrics)
    else:
        lacks = _law_lacks(trained, wanted, any(doubt.on_forecasts for doubt in before) or bool(after), metrics)
    return [*before, *lacks, *after, *([] if before or lacks else _pattern(trained))]


def _pattern(trained: Trained) -> list[Doubt]:
    """One that is too small to spoil a forecast can still bend a constant by many errors."""
    evidence, estimate = trained.evidence, trained.fits[trained.best].estimate
    if evidence is None or not trained.task.measured or trained.task.survey.clean or estimate.loss < _ROUNDING**2:
        return []
    if (share := evidence.patterned) < _AT_THE_NOISE:
        return []
    text = (
        f"The residuals hold a pattern, with {share:.0%} of their power, so the constants may be further off than "
        f"their errors say. {likely_cause(trained)} Compare the constants of several recordings."
    )
    return [Doubt(text, on_forecasts=False)]


def _cut_short(trained: Trained) -> list[Doubt]:
    text = (
        f"Training was cut short by train.epochs={trained.task.plan.settings.train.epochs}, so the constants may be "
        "much further off than their errors say, and terms may be missing. Run again with more epochs."
    )
    late = (
        f"The time of train.seconds={trained.task.plan.settings.train.seconds or 0:g} ran out, so this is only the "
        "best model so far. Its constants may be much further off than their errors say. Run again with more time."
    )
    cut_short = any(fit.cut_short for fit in trained.fits if fit.ensemble_weight)
    return [Doubt(text)] * cut_short + [Doubt(late)] * any(fit.timed_out for fit in trained.fits)


def _left_out(trained: Trained) -> list[Doubt]:
    strays = trained.fits[trained.best].estimate.strays
    text = (
        f"The model does not describe recording {trained.task.names(strays)}, counting from 1, and was fitted without "
        "it. Find out what differed. If the system can do that again, as at an end stop, record more of it."
    )
    return [Doubt(text)] * bool(len(strays))


def _balanced_on_a_saddle(trained: Trained, metrics: dict[str, Any]) -> list[Doubt]:
    """A force that pushes away also fits a plain decay, from the one start that ends on top of the hill."""
    model, about = trained.problem.model, metrics.get("small_oscillations")
    if not about or about["stable"] or model.inputs or not model.n:
        return []
    rest = np.pad((about["equilibrium"] - model.scales.center) / model.scales.q, (0, model.n))
    rows, readings = trained.tracks[trained.best]
    changes = np.flatnonzero(np.diff(trained.task.time_grid.recordings.owner[rows]))
    first, last = (np.linalg.norm(readings[at] - rest, axis=1) for at in ([0, *changes + 1], [*changes, -1]))
    slopes = trained.problem.prober.linearised(trained.weights[trained.best], rest)[1]
    if not (last < _SETTLES * first).all() or not np.linalg.det(slopes) < 0:
        return []
    return [
        Doubt(
            "The recordings come to rest where the model is unstable, so it follows them only from a finely chosen "
            "start, and its constants mean little. A decay with no inertia, such as cooling, needs data.x or law.rate."
        )
    ]


def _fading_force(trained: Trained) -> list[Doubt]:
    text = (
        "The periodic force dies away in the course of a recording, as the mode of a hidden body would. Let "
        "`structdyn discover` look for one."
    )
    return [Doubt(text)] * bool(trained.evidence and fades(trained.evidence))


def _too_short(trained: Trained) -> list[Doubt]:
    task = trained.task
    swings = task.time_grid.source.durations / task.model.scales.time / _SHORTEST
    if not (task.measured and task.model.n) or swings.max() > 1 or swings.sum() > 3:
        return []
    return [
        Doubt(
            "The recordings are too short: they show less than one whole swing, so the frequency and the friction "
            "can hardly be told. Record several swings, and at least as long as you want to forecast."
        )
    ]


def _wanted(trained: Trained) -> _Wanted | None:
    """The term that the model may not have and that would help most."""
    problem, evidence = trained.problem, trained.evidence
    if evidence is None or not (forbidden := problem.unknowns.having(Status.FORBIDDEN)).any():
        return None
    estimate, options = replace(evidence.estimate, steps=0), []
    for index in np.flatnonzero(forbidden & evidence.present):
        kept = estimate.kept | (np.arange(len(forbidden)) == index)
        options.append((evidence.worth(estimate.kept, kept), int(index), kept))
    fits = [tune(problem, evidence, Status.FORBIDDEN)] if evidence.noise.structure else []
    for _, _, kept in [option for option in sorted(options, reverse=True) if option[0] > 0][:2]:
        fits.append(minimise(problem, replace(estimate, kept=kept), roughly=True, most=thresholds.NETWORK_STEPS))
    fit = min((fit for fit in fits if fit), key=lambda fit: fit.loss, default=None)
    if fit is None or evidence_between(problem, estimate, fit) < evidence.penalty_of(estimate.kept, fit.kept):
        return None
    part = problem.unknowns.parts[int(np.argmax(fit.kept & ~estimate.kept))]
    sign = int(np.sign(fit.point.values[part.columns[0]]))
    excites = sign < 0 and problem.model.has_energy and excites_itself(problem, fit)
    return _Wanted(part.role.group, 1 - fit.loss / estimate.loss, sign, excites)


def _law_lacks(trained: Trained, wanted: _Wanted | None, doubted: bool, metrics: dict[str, Any]) -> list[Doubt]:
    """A law is enough if it leaves only noise, no term helps, and nothing else is in doubt."""
    estimate, evidence = trained.fits[trained.best].estimate, trained.evidence
    exact = estimate.loss < trained.problem.effort.tolerance * 1e-4
    wanted, structure = (None, 0.0) if exact else (wanted, evidence.patterned if evidence else 0.0)
    added = [*metrics["terms"], *["a network"] * trained.problem.has_network(estimate)]
    metrics["law"] = {
        "enough": not (added or wanted or doubted) and structure < _AT_THE_NOISE,
        "would_help": wanted and wanted.term,
        "added": added,
    }
    metrics["law_leaves_pattern"] = structure > thresholds.MOSTLY_STRUCTURE or estimate.lost
    if wanted is None or wanted.share <= _WORTH_A_WORD:
        return []
    text = (
        f"The law is not enough. The term {wanted.term} would remove {wanted.share:.0%} of what it leaves. Write it "
        "in, or set law.residual=true."
    )
    return [Doubt(text, wanted.share * estimate.loss > _MATTERS**2)]


def _structure_lacks(trained: Trained, wanted: _Wanted | None, metrics: dict[str, Any]) -> list[Doubt]:
    if wanted is None or wanted.share <= _WORTH_A_WORD or (model := mechanics(trained.problem.model)).terms is None:
        return []
    term, matters = wanted.term, wanted.share * trained.fits[trained.best].estimate.loss > _MATTERS**2
    traits = model.terms.effects[term][0].traits
    if "dissipative" in traits and wanted.excites:
        # What stands in for a source of energy may fit the data closely, and still forecasts wrongly.
        faked = any(role.supplies and role.group in metrics["terms"] for role in model.packing.roles.values())
        return [
            Doubt(
                "The motion gains energy, which the chosen structure forbids. If something drives it, log that as "
                "data.u. If it excites itself, use structure=node, or write its law with law.force.",
                matters or faked,
            )
        ]
    if "energy" not in model.conserves:
        return []
    what = "friction" if "dissipative" in traits else "a driving force"
    text = f"The data clearly show {what} ({term}), which the chosen structure forbids. Use structure=port_hamiltonian."
    return [Doubt(text, matters)]


def _misfit(trained: Trained) -> list[Doubt]:
    experience, seen, estimate = trained.forecaster.experience, trained.task.seen, trained.fits[trained.best].estimate
    assert experience.misfit is not None and experience.noise is not None
    found, worst = [], int(np.argmax(experience.misfit * seen))
    remedies = (
        "a hidden body (structdyn discover), an input, or another structure"
        if trained.task.model.n
        else f"a hidden state, an input, or {'another law' if trained.task.model.law else 'a law'}"
    )
    if experience.misfit[worst] > _POOR_FIT and experience.misfit[worst] ** 2 > experience.noise[worst] ** 2 / 2:
        found.append(
            Doubt(
                f"The fit misses {trained.task.model.blueprint.columns.channels[worst]} by "
                f"{experience.misfit[worst]:.0%} of its spread, far more than the noise. The model lacks something: "
                f"try {remedies}."
            )
        )
    schedule = trained.problem.schedule
    if trained.task.measured and estimate.level < schedule.top and estimate.lost:
        found.append(
            Doubt(
                f"Training lost track over windows longer than {trained.task.when(schedule.horizons[estimate.level])}, "
                "and set those aside. Longer forecasts are unchecked. Look for a disturbance in the recordings, or for "
                "a hidden body.",
                on_forecasts=False,
            )
        )
    return found


def held_out_doubts(sealed: Trained, trials: list[Trial], metrics: dict[str, Any]) -> list[Doubt]:
    if "held_out" not in metrics:
        text = "The held-out data are too short to forecast, so this run has no held-out score."
        return [Doubt(text, on_forecasts=False)] * (sealed.task.measured and not trials)
    time_grid = sealed.task.time_grid
    unscored = np.setdiff1d(time_grid.recordings.owner[time_grid.held_out], [trial.recording for trial in trials])
    text = f"What was held out of recording {sealed.task.names(unscored)} is too short to forecast, and is in no score."
    return [*[Doubt(text, on_forecasts=False)] * bool(len(unscored)), *_poor_forecasts(sealed, trials, metrics)]


def _poor_forecasts(sealed: Trained, trials: list[Trial], metrics: dict[str, Any]) -> list[Doubt]:
    disturbed = sealed.forecaster.experience.disturbance is not None
    if not can_tell(trials) or (disturbed and metrics["held_out"].get("covered", 0) > _HOLDS):
        return []
    scores, trust = metrics["held_out"]["nrmse"], metrics.get("trust", {})
    # Chaos ends every forecast in time, and is no fault of the model's.
    span = trust["ahead"] / 2 if trust.get("limit") == "chaos" else np.inf
    excess = Excess(sealed, trials, over_own_motion=span == np.inf)
    error = excess.over(excess.ahead <= span)
    if error > _POOR_FORECAST:
        return [
            Doubt(
                f"The forecast of the held-out data is poor: its NRMSE is {scores['model']:.2g}. Record more, or "
                "choose a model that fits what you know of the system; the report's residuals show what is missed."
            )
        ]
    name, score = min(("a linear fit", scores["linear"]), ("the mean", scores["mean"]), key=lambda pair: pair[1])
    if span == np.inf and scores["model"] > _CLEARLY_WORSE * score and error > _MATTERS:
        text = (
            f"The model forecasts the held-out data worse than {name}: NRMSE {scores['model']:.3g} against {score:.3g}."
        )
        return [Doubt(f"{text} Try another structure, or a hidden body.", on_forecasts=False)]
    return []

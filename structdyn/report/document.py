"""Puts one run's report together, and its closing summary."""

import math
from typing import Any

from structdyn.core.config.schema import GROUPS, idle_groups
from structdyn.data.units import with_unit
from structdyn.report import checks, cures, derived, discovery, equations, fit, measured, physics, simulated, training
from structdyn.report.content import Command, Document, Note, Section, Text
from structdyn.report.doubts import doubts
from structdyn.report.results import Results
from structdyn.report.wording import counted, duration, general, number, percent, scientific

_WIDENING_DECIDES = 3.0  # times the errors of the fit


def describe(run: Results) -> Document:
    scores, *others = (simulated if run.simulated else measured).sections(run)
    scores.blocks[1:1] = [*_trust(run), *training.polynomial_note(run)]
    parts = [f"{group}={run.component(group)}" for group in GROUPS if group != "system" and run.component(group)]
    law = bool(run.metric("law"))
    idle = tuple(f"{group}=" for group in idle_groups(law, bool(run.coordinates)))
    parts = ["your law"] * law + [part for part in parts if not part.startswith(idle)]
    return Document(
        title=run.subject,
        subtitle=" · ".join([f"Run {run.name}", *parts]),
        facts=_facts(run),
        warnings=doubts(run),
        sections=[
            fit.section(run),
            equations.section(run),
            checks.section(run),
            Section("What was assumed", list(assumed(run.metric("assumed")))),
            *discovery.sections(run),
            *derived.sections(run),
            cures.section(run),
            scores,
            *others,
            *physics.sections(run),
            *training.sections(run),
        ],
    )


def assumed(found: dict[str, Any] | None) -> list[Text]:
    if not found:
        return []
    return [
        *map(Note, found["notes"]),
        Note("To correct any of this, change the full command:"),
        Command(found["command"]),
    ]


def opening(run: Results) -> list[Text]:
    """What is known before the model has been judged."""
    return [*equations.equations(run, brief=True), *equations.modes(run, brief=True)]


def summary(run: Results) -> list[Text]:
    """What follows the opening."""
    return [
        *equations.verdicts(run),
        *checks.rival_forms(run),
        *cures.lines(run),
        *(simulated if run.simulated else measured).scores(run),
        *_trust(run),
        *training.polynomial_note(run),
        *physics.verdict(run),
        *discovery.blocks(run),
        *derived.blocks(run),
        *doubts(run),
        Note(f"Report: {run.path / 'report.html'}"),
    ]


def _trust(run: Results) -> list[Note]:
    if (ahead := run.metric("trust", "ahead")) is None:
        return []
    limit, checked = run.metric("trust", "limit"), run.metric("trust", "checked")
    if not number(ahead) > 0:
        return [Note("No forecast can be trusted: those of unseen data were poor from their start.")]
    span = f"{'about' if limit else 'at least'} {run.ahead(general(ahead, 2))}"
    causes = {
        "chaos": " Chaos sets that limit, so more data would add little to it.",
        "disturbance": " The random force sets that limit, so more data would add little to it.",
        "fit": " The fit's errors set that limit, so longer recordings or a closer model would extend it.",
    }
    if run.metric("trust", "widening", default=1) > _WIDENING_DECIDES:
        causes["fit"] = " Its misses on unseen data set that limit, so a closer model would extend it."
    cause, caveat = causes.get(limit, ""), ", provided that the model is right" * bool(run.metric("doubts"))
    if run.metric("trust", "capped"):
        cause = " Forecasts of unseen data bear out no more than that."
    elif checked == 0:
        cause += " No unseen data have checked that."
    elif checked is not None and checked < number(ahead):
        cause += f" Unseen data have checked only the first {with_unit(general(checked, 2), run.time_unit)} of it."
    return [Note(f"A forecast can be trusted for {span}{caveat}.{cause}")]


def _facts(run: Results) -> dict[str, str]:
    facts = {}
    if errors := run.metric("test", "mse"):
        last = max(errors, key=float)
        facts[f"MSE at t = {last}"] = scientific(errors[last].get("all"))
    if run.metric("held_out"):
        facts["held-out NRMSE"] = general(run.metric("held_out", "nrmse", "model"))
    if (covered := run.metric("held_out", "covered")) is not None:
        facts["inside the 95% interval"] = percent(covered)
    if run.rollouts[0] or (run.simulated and run.rollouts[1]):
        facts["diverged rollouts"] = "{} of {}".format(*run.rollouts)
    if run.metric("failed_seeds"):
        facts["failed seeds"] = f"{run.metric('failed_seeds', default=0)} of {len(run.seeds)}"
    if run.metric("equations"):
        network = any(seed.get("uses_network") and seed.get("seed") == run.metric("best") for seed in run.seeds)
        parts = [counted(len(run.entries("constants")), "constant")] * (bool(run.entries("constants")) or not network)
        facts["fitted"] = " and ".join(parts + ["a network"] * network)
    if math.isfinite(run.seconds):
        facts["time"] = duration(run.seconds)
    return facts

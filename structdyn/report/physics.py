"""The sections on what was learned: how well hidden motion is determined, masses, potential, modes and energy."""

import math
from typing import Any

import numpy as np

from structdyn.report.charts import GREEN, HIDDEN, PINK, SEEN, Chart, Mark, Panel, spread
from structdyn.report.content import Block, Column, Note, Section, Table
from structdyn.report.results import Results
from structdyn.report.wording import general, listed, number, percent

_VERDICTS = {True: "pinned down", False: "not pinned down", None: "could not be judged"}
_MOST_PANELS = 3


def sections(run: Results) -> list[Section]:
    # A run of format 1 holds no equations. Where the equations have no remainder, they say what the potential is.
    learned = [*_masses(run), *_oscillations(run)] if run.metric("equations") is None else []
    if run.metric("equations") is None or run.metric("remainder"):
        learned += _potential(run)
    return [Section("What the data pin down", _identifiability(run)), Section("Learned physics", learned)]


def verdict(run: Results) -> list[Note]:
    """One line on the hidden channels, if there are any."""
    hidden = run.metric("hidden", default={})
    names = {pinned: [name for name, own in hidden.items() if own.get("pinned") is pinned] for pinned in _VERDICTS}
    clauses = [f"{listed(names[pinned])} {words}" for pinned, words in _VERDICTS.items() if names[pinned]]
    comfort = " That is no doubt about forecasts of the measured channels." * bool(names[False])
    return [Note(f"Hidden channels: {'; '.join(clauses)}.{comfort}")] if clauses else []


def balance_panel(run: Results, title: str, t: np.ndarray, balance: np.ndarray) -> Panel:
    marks = [Mark(t, balance[0], SEEN, "line", "stored")]
    if run.metric("data", "inputs"):
        marks.append(Mark(t, balance[1], GREEN, "line", "supplied by the inputs"))
    if "energy" not in run.metric("conserves", default=[]):
        marks.append(Mark(t, balance[2], PINK, "line", "lost"))
    return Panel(f"learned energy, {title}", marks, run.time)


def balance_section(panels: list[Panel]) -> Section:
    caption = "The best seed's learned energy, as a change since the start. "
    if panels and len(panels[0].marks) == 1:
        caption += "It is conserved by construction, so what changes is the solver's error."
    else:
        caption += "What is stored is what was supplied less what was lost."
    return Section("Energy", [Chart("energy", caption, panels)] if panels else [])


def _identifiability(run: Results) -> list[Block]:
    rows = [
        [name, _VERDICTS[own.get("pinned")], _why(own), _remedy(own)]
        for name, own in run.metric("hidden", default={}).items()
    ]
    columns = [Column(name, numeric=False) for name in ("hidden channel", "verdict", "why", "what would settle it")]
    caption = (
        "A channel that is not pinned down is one of many motions that explain the data; forecasts of the measured "
        "channels can still be good. Each verdict assumes that the model's structure is right."
    )
    return [Table(columns, rows, caption)] if rows else []


def _why(own: dict[str, Any]) -> str:
    sensitivity, disagreement = number(own.get("sensitivity")), number(own.get("disagreement"))
    if own.get("pinned") is None:
        unmeasured = math.isnan(sensitivity) and math.isnan(disagreement)
        return "the run has no error estimates" if unmeasured else "the model does not fit what was seen"
    worst = np.fmax(sensitivity, disagreement)
    if own["pinned"]:
        return f"it is known to {percent(worst)} of its motion"
    if own.get("anchored") is False:
        return "no reading fixes its scale or its zero"
    size = "more than its whole motion" if worst > 1 else f"{percent(worst)} of its motion"
    if math.isnan(sensitivity) or disagreement > sensitivity:
        return f"fits from different random starts differ by {size}"
    return f"it can move by {size} without spoiling the fit"


def _remedy(own: dict[str, Any]) -> str:
    if own.get("pinned") is not False:
        return ""
    return "measure it in a few rows, or give its law" if own.get("anchored") is False else "record more, or measure it"


def _masses(run: Results) -> list[Block]:
    medians = run.metric("masses", "median")
    if not medians:
        return []
    by_seed = np.array(run.metric("masses", "by_seed", default=[medians]), dtype=float)
    named = len(run.channels) == 2 * len(medians)
    rows = [
        [f"{body} ({run.channels[body]})" if named else str(body), *(general(v, 4) for v in (mass, min(own), max(own)))]
        for body, (mass, own) in enumerate(zip(medians, by_seed.T))
    ]
    columns = [Column("body", numeric=False), *(Column(name, "learned mass") for name in ("median", "least", "most"))]
    if run.metric("masses", "relative", default=True):
        scale = "They are relative: the data fix only their ratios, and energies share the unknown factor."
    else:
        scale = "They are absolute, in the data's units."
    return [Table(columns, rows, f"Masses, over the seeds. {scale}")]


def _oscillations(run: Results) -> list[Block]:
    modes = run.metric("small_oscillations")
    if not modes:
        return []
    pose = listed([f"{name} = {general(q, 4)}" for name, q in zip(run.channels, modes.get("equilibrium", []))], 9)
    rows: list[list[str]] = []
    for rate, damping in zip(map(number, modes.get("angular_frequencies", [])), modes.get("damping_ratios", [])):
        sizes = (rate, rate / math.tau, math.tau / rate)
        rows.append([str(len(rows) + 1), *(general(size, 4) for size in sizes), general(damping)])
    columns = [Column("mode", numeric=False), Column("rad per time unit", "frequency")]
    columns += [Column("cycles per time unit", "frequency"), Column("period"), Column("damping ratio")]
    caption = (
        f"Small oscillations of the best seed about its equilibrium at {pose}. Time is in the units of {run.time}."
    )
    blocks: list[Block] = [Table(columns, rows, caption) if rows else Note(f"Nothing oscillates about {pose}.")]
    if modes.get("stable") is False:
        blocks.append(Note("This equilibrium is unstable: some small motions about it grow.", warning=True))
    return blocks


def _potential(run: Results) -> list[Block]:
    if "potential.energy" not in run.arrays or not run.channels:
        return []
    q, energy, seen = run.arrays["potential.q"], run.arrays["potential.energy"], run.seen
    panels = [
        Panel(
            "potential",
            [Mark(q[i], energy[i], SEEN if seen[i] else HIDDEN)],
            run.channels[i] + " (hidden)" * (not seen[i]),
        )
        for i in spread(range(len(q)), _MOST_PANELS)
    ]
    caption = (
        "The best seed's energy at rest along one coordinate, over the range met in training, with the others held "
        "still. The least value is set to zero."
    )
    if len(panels) < len(q):
        caption += f" {len(panels)} of the {len(q)} coordinates are shown."
    return [Chart("potential", caption, panels)]

"""The sections on how a run came about: its seeds, its training curves, its data and its configuration."""

from typing import Any

import numpy as np

from structdyn.report.charts import Chart, Mark, Panel, series_look
from structdyn.report.content import Block, Column, Note, Section, Table
from structdyn.report.results import Results
from structdyn.report.wording import ABSENT, counted, duration, general, listed, number, scientific, setting

_MOST_NAMED_SEEDS = 10


def sections(run: Results) -> list[Section]:
    return [
        Section("Training", [*_curves(run), *_seeds(run)]),
        Section("Data and configuration", [*_data(run), *_configuration(run)]),
    ]


def polynomial_note(run: Results) -> list[Note]:
    """To go beside the errors: a polynomial that suits a simple system says nothing of the network."""
    if not run.polynomial_seeds or (run.metric("equations") and not run.simulated) or run.metric("law"):
        return []
    share = f"{run.polynomial_seeds} of {counted(len(run.seeds), 'seed')}"
    return [Note(f"{share} kept only the polynomial start, without the network.")]


def _curves(run: Results) -> list[Block]:
    curves: dict[bytes, tuple[str, np.ndarray]] = {}
    for key, curve in run.arrays.items():
        if key.startswith("curve.") and len(curve):  # a seed that took over the first one's fit has its curve too
            curves.setdefault(curve.tobytes(), (key.removeprefix("curve."), curve))
    marks = []
    for index, (seed, curve) in enumerate(curves.values()):
        (colour, style), scored = series_look(index), np.isfinite(curve[:, 2])
        marks.append(Mark(curve[:, 0], curve[:, 1], colour, style, f"seed {seed}" * (len(curves) <= _MOST_NAMED_SEEDS)))
        marks.append(Mark(curve[scored, 0], curve[scored, 2], colour, "dots"))
        if own := [entry for entry in run.seeds if str(entry.get("seed")) == seed]:
            final = np.array([number(own[0].get("validation_loss"))])
            marks.append(Mark(curve[-1:, 0], final, colour, "ring", "final validation loss" * (not index)))
    caption = (
        "Mean squares of standardised residuals: lines for the training data, and dots wherever the held-out data "
        "were scored. A loss can jump where the horizon or the amount of data grows."
    )
    return [Chart("training", caption, [Panel("loss", marks, "epoch", log=True, whole_x=True)])] if marks else []


def _seeds(run: Results) -> list[Block]:
    rows = [
        [
            *(str(seed.get(key, ABSENT)) for key in ("seed", "epochs")),
            *(scientific(seed.get(key)) for key in ("training_loss", "validation_loss")),
            general(seed.get("horizon")),
            _outcome(run, seed),
        ]
        for seed in run.seeds
    ]
    columns = [*map(Column, ("seed", "epochs", "training loss", "validation loss", "horizon"))]
    caption = "The horizon is the length of the windows that were fitted in the end."
    if run.polynomial_seeds and run.metric("best") is not None:
        caption += (
            " A fit without a network is the same from any seed, so the first seed does it. Each other seed is a rival "
            "form that fits nearly as well, or a draw from the errors, which has no weight in a forecast."
        )
    if spans := run.metric("seconds"):
        caption += f" Time: {', '.join(f'{name} {duration(float(span))}' for name, span in spans.items())}."
    return [Table([*columns, Column("outcome", numeric=False)], rows, caption)] if rows else []


def _outcome(run: Results, seed: dict[str, Any]) -> str:
    if seed.get("failure"):
        return f"failed: {seed['failure']}"
    if (weight := seed.get("say")) is None:  # format 1
        return "kept only the polynomial start" if seed.get("uses_network") is False else "uses the network"
    if weight == 0:
        return "a draw from the errors"
    parts = ", ".join([*seed.get("terms", []), *["a network"] * bool(seed.get("uses_network"))]) or "no term"
    if seed.get("seed") == run.metric("best"):
        return f"the best fit, with {parts}"
    kind = "another fit" if seed.get("uses_network") else "a rival form"
    return f"{kind}, with {parts}; its ensemble weight is {general(weight, 2)}"


def _data(run: Results) -> list[Block]:
    size = [counted(run.metric("data", f"{noun}s", default=0), noun) for noun in ("row", "recording")]
    groups = {
        "Seen": [name for name, seen in zip(run.channels, run.seen) if seen],
        "Hidden": [name for name, seen in zip(run.channels, run.seen) if not seen],
        "Inputs": run.metric("data", "inputs", default=[]),
    }
    sentences = [" in ".join(size) + "."] + [f"{kind}: {listed(names, 24)}." for kind, names in groups.items() if names]
    notes: list[Block] = [Note(f"Note from reading the data: {note}") for note in run.metric("notes", default=[])]
    return [Note(" ".join(sentences)), *notes] if run.metric("data") else notes


def _configuration(run: Results) -> list[Block]:
    settings = [[key, setting(value)] for key, value in run.config.items() if value is not None]
    versions = [[name, str(version)] for name, version in run.manifest.get("versions", {}).items()]
    for group, provider in run.manifest.get("providers", {}).items():
        if provider.get("name") != "structdyn":
            versions.append([f"{provider.get('name')} ({group}={run.component(group)})", str(provider.get("version"))])
    return [
        Table([Column("key", numeric=False), Column("value", numeric=False)], settings, "Configuration", folded=True),
        Table([Column("package", numeric=False), Column("version", numeric=False)], versions, "Versions", folded=True),
    ]

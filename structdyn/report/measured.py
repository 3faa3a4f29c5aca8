"""The sections that judge a run by its forecasts of held-out recordings."""

from dataclasses import dataclass
from itertools import count, takewhile

import numpy as np

from structdyn.data.layout import StateLayout
from structdyn.inference.table import median_and_range
from structdyn.report.charts import GREEN, GREY, HIDDEN, SEEN, Chart, Mark, Panel, some_channels
from structdyn.report.content import Block, Column, Note, Section, Table
from structdyn.report.physics import balance_panel, balance_section
from structdyn.report.results import Results
from structdyn.report.wording import counted, general, listed, number, percent

FORECASTERS = {"model": "model", "linear": "linear fit", "mean": "mean"}
_MOST_PANELS = 6
_MOST_CASES = 2  # of one channel; drawing is a large part of a short run


@dataclass(frozen=True)
class Case:
    """One held-out forecast. The data reach back a little before it."""

    title: str
    t: np.ndarray
    observed: np.ndarray
    history: int  # rows of the two above
    middle: np.ndarray
    band: np.ndarray | None  # [2, rows, channels]
    band_label: str
    linear: np.ndarray | None
    energy: np.ndarray | None

    @property
    def future(self) -> np.ndarray:
        return self.t[self.history :]

    @property
    def start(self) -> float:
        return float(self.t[max(self.history - 1, 0)])

    def data(self, channel: int) -> Mark:
        known = np.isfinite(self.observed[:, channel])
        return Mark(self.t[known], self.observed[known, channel], GREY, "dots", "data", anchor=True)


def cases(run: Results) -> list[Case]:
    found = []
    for index in takewhile(lambda index: f"held_out.{index}.predicted" in run.arrays, count()):
        t, observed, predicted, history = (
            run.arrays[f"held_out.{index}.{name}"] for name in ("t", "observed", "predicted", "history")
        )
        linear, energy = (run.arrays.get(f"held_out.{index}.{name}") for name in ("linear", "energy"))
        first = max(0, int(history) - max(predicted.shape[1], 20))  # a long history would crowd the forecast out
        middle, *edges = median_and_range(predicted)
        band, label = np.stack(edges) if len(predicted) > 1 else None, "range of the seeds"
        if run.metric("held_out", "covered") is not None:
            middle, *edges = (run.arrays[f"held_out.{index}.{name}"] for name in ("middle", "low", "high"))
            band, label = np.stack(edges), "95% interval"
        rows = int(history) - first
        observed = _unwrapped(observed[first:], rows, middle, run.periods())
        found.append(Case(f"case {index + 1}", t[first:], observed, rows, middle, band, label, linear, energy))
    return found


def sections(run: Results) -> list[Section]:
    shown = cases(run) if run.channels else []
    balances = [
        balance_panel(run, case.title, case.future, case.energy) for case in shown[:1] if case.energy is not None
    ]
    return [
        Section("Held-out scores", [*scores(run), *_fine_print(run)]),
        Section("Forecasts", _forecasts(run, shown) if shown and run.seen.any() else []),
        Section("Hidden motion", _hidden_motion(run, shown[0]) if shown else []),
        balance_section(balances),
    ]


def scores(run: Results) -> list[Note | Table]:
    if not run.metric("held_out"):
        return [Note("There are no held-out scores: too little was held out to forecast. Record for longer.")]
    measures = ("nrmse", "rmse")
    by_column = run.metric("held_out", "columns", default={})
    scored = list(by_column.items())
    if len(scored) != 1:
        scored.append(("average", {"nrmse": run.metric("held_out", "nrmse", default={})}))
    rows: list[list[str]] = []
    best = set()
    for name, errors in scored:
        values = np.array([[number(errors.get(measure, {}).get(key)) for key in FORECASTERS] for measure in measures])
        if np.isfinite(values[0]).any():
            best.add((len(rows), 1 + int(np.nanargmin(values[0]))))
        rows.append([name, *map(general, values.flat)])
    columns = [Column(name, measure.upper()) for measure in measures for name in FORECASTERS.values()]
    kind = "held-out tail" if run.metric("held_out", "kind") == "tail" else "held-out run"
    caption = f"Forecasts of {counted(run.metric('held_out', 'cases', default=0), kind)}"
    if (span := run.metric("held_out", "span")) is not None:
        caption += f", up to {run.ahead(general(span))}"
    caption += "."
    if (covered := run.metric("held_out", "covered")) is not None:
        caption += f" Their 95% interval holds {percent(covered)} of the readings."
        if (widening := run.metric("trust", "widening", default=1.0)) > 1.5:
            caption += f" By such misses, later intervals allow for {general(widening, 2)} times the fit's errors."
    return [Table([Column("column", numeric=False), *columns], rows, caption, best), *_without(run)]


def _without(run: Results) -> list[Note]:
    if not (left := run.metric("held_out", "without")):
        return []
    odd = [f"recording {listed([*map(str, left['recordings'])])}"] * bool(left["recordings"])
    odd += [counted(left["wild_samples"], "wild sample")] * bool(left["wild_samples"])
    text = f"That score includes what disagrees with the rest: {', and '.join(odd)}."
    if (nrmse := run.metric("held_out", "without", "nrmse", "model")) is None:
        return [Note(f"{text} Nothing else was held out.")]
    whole = run.metric("held_out", "nrmse", "model")
    return [Note(f"{text} The NRMSE is {general(whole)} with it, and {general(nrmse)} without.")]


def _fine_print(run: Results) -> list[Block]:
    if not run.metric("held_out"):
        return []
    meaning = (
        "NRMSE is the root-mean-square error over the held-out signal's standard deviation; RMSE is in the column's "
        "own units. The baselines are the training data's mean, and a linear state-space model fitted to the same "
        "data. The linear one is favoured: it gets the best of three forecasts, from different lengths of history."
    )
    caveat = (
        "These scores are those of a fit that had not seen the held-out part. They may still be a little optimistic, "
        "since that part enters the scales and the first guess."
    )
    curves = [curve for key, curve in run.arrays.items() if key.startswith("curve.") and len(curve)]
    if run.metric("refitted", default=any(np.isnan(curve[-1, 2]) for curve in curves)):  # format 1 does not say
        caveat += " The saved model was then refitted on all the data, so its forecasts differ from those shown here."
    return [Note(meaning), Note(caveat)]


def _forecasts(run: Results, shown: list[Case]) -> list[Block]:
    channels = some_channels(run.seen, _MOST_PANELS, run.coordinates)
    shown = shown[: max(1, _MOST_CASES // len(channels))]
    forecasts, residuals = [], []
    for case in shown:
        for channel in channels:
            title = run.channels[channel] + (f", {case.title}" if len(shown) > 1 else "")
            marks = [case.data(channel), *_ensemble(case, channel, SEEN)]
            misses = marks[-1].y - case.observed[case.history :, channel]
            if case.linear is not None:
                marks.insert(0, Mark(case.future, case.linear[:, channel], GREEN, "dashed", "linear fit"))
            forecasts.append(Panel(title, marks, run.time, divider=case.start))
            known = np.isfinite(misses)
            zero = Mark(case.future[[0, -1]], np.zeros(2), GREY, "thin")
            dots = Mark(case.future[known], misses[known], SEEN, "dots")
            residuals.append(Panel(f"residual of {title}", [zero, dots], run.time))
    caption = "Each forecast is made from the data to the left of the vertical line."
    if len(shown) < (scored := run.metric("held_out", "cases", default=0)):
        caption += f" Shown: the first {len(shown)} of {scored} cases."
    if len(channels) < run.seen.sum():
        caption += f" {len(channels)} of the {run.seen.sum()} measured channels are shown."
    pattern = "Residuals: forecast less data. Noise leaves an even scatter; a pattern is motion that the model misses."
    columns = len(channels) if len(channels) <= 3 else 2 if len(channels) == 4 else 3
    return [Chart("forecasts", caption, forecasts, columns), Chart("residuals", pattern, residuals, columns)]


def _hidden_motion(run: Results, case: Case) -> list[Block]:
    panels, bare, n = [], list[str](), run.coordinates
    hidden = ~StateLayout(n, run.first_order).implied(run.seen)  # the rate of a measured position is no news
    for channel in some_channels(hidden, _MOST_PANELS, n):
        name, marks = run.channels[channel], _ensemble(case, channel, HIDDEN)
        if (glimpses := case.data(channel)).x.size:
            marks.append(glimpses)
        free = run.metric("hidden", name, "pinned") is False
        # Such a band would fill the panel, and hide the shape that the data do give.
        if (
            free
            and case.band is not None
            and not np.ptp(case.band[..., channel], axis=0).mean() < np.ptp(case.middle[:, channel])
        ):
            marks, bare = [mark for mark in marks if mark.style != "band"], [*bare, name]
        panels.append(Panel(name + " (not pinned down)" * free, marks, run.time))
    caption = "What was not measured, over the first held-out forecast."
    if bare:
        unanchored = all(run.metric("hidden", name, "anchored") is False for name in bare)
        places = [list(run.channels).index(name) for name in bare]
        why = "no reading fixes its zero, its size or its sign" if unanchored else "its zero and its size are free"
        if all(place < n and run.seen[n + place] for place in places):
            why = "its measured rate leaves only its zero free"
        caption += f" For {listed(bare)} this is one of many motions that fit, with no interval: {why}."
    if len(panels) < hidden.sum():
        caption += f" {len(panels)} of the {hidden.sum()} hidden channels are shown."
    return [Chart("hidden", caption, panels, 2 if len(panels) == 4 else 3)] if panels else []


def _ensemble(case: Case, channel: int, colour: str) -> list[Mark]:
    """The interval if there is one, then the forecast."""
    unseen = np.isnan(case.observed[:, channel]).all()
    line = Mark(case.future, case.middle[:, channel], colour, "line", "forecast", anchor=unseen)
    if case.band is None:
        return [line]
    return [Mark(case.future, case.band[..., channel], colour, "band", case.band_label), line]


def _unwrapped(observed: np.ndarray, history: int, forecast: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """Moves each angle by whole turns to where the forecast is, which is how it was scored."""
    observed = observed.copy()
    for channel in np.flatnonzero(periods):
        angles, period = observed[:, channel], periods[channel]
        guide = np.append(np.full(history, forecast[0, channel]), forecast[:, channel])
        past = np.flatnonzero(np.isfinite(angles[:history]))[::-1]
        guide[past] = np.unwrap(np.append(np.nan_to_num(guide[0]), angles[past]), period=period)[1:]
        angles += period * np.nan_to_num(np.round((guide - angles) / period))
    return observed

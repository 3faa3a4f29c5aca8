"""What a reader needs to judge the constants' errors: rivals, correlations, the residuals' whiteness, and profiles."""

import numpy as np

from structdyn.analysis.equations.correlation import correlations
from structdyn.report.charts import GREY, SEEN, Chart, Mark, Panel, span_mark
from structdyn.report.content import Block, Column, Note, Section, Table
from structdyn.report.results import Results
from structdyn.report.wording import general, listed, number

_MOST_IN_A_MATRIX, _MOST_PAIRS = 8, 10
_WHITE = 0.01  # the least chance under white noise


def section(run: Results) -> Section:
    blocks: list[Block] = [*_rivals(run), *_correlations(run), *_whiteness(run), *_profiles(run)]
    return Section("How far to trust the constants", blocks)


def rival_forms(run: Results) -> list[Note]:
    forms = [_described(own) for own in run.metric("rivals", default=[]) if own["kind"] == "form"]
    return [Note(f"The data are fitted about as well {'; or '.join(forms)}. The errors cover that.")] * bool(forms)


def _described(rival: dict) -> str:
    added, dropped = listed(rival["added"]), listed(rival["dropped"])
    if rival["kind"] != "form":
        return "another solution"
    if rival["added"] and rival["dropped"]:
        return f"with {added} in place of {dropped}" if added != dropped else f"with {added} in another place"
    return f"with {added}" if rival["added"] else f"without {dropped}"


def _rivals(run: Results) -> list[Table]:
    rivals, constants = run.metric("rivals", default=[]), run.entries("constants")
    names = [name for name in constants if any(name in own["constants"] for own in rivals)]
    if not names:
        return []
    columns = [Column("constant", numeric=False), Column("reported"), *(Column(_described(own)) for own in rivals)]
    rows = [
        [name, *(general(own, 5) for own in (constants[name]["value"], *(r["constants"].get(name) for r in rivals)))]
        for name in names
    ]
    rows.append(["evidence against it", "0", *(f"{round(number(own['evidence']), 1) + 0:g}" for own in rivals)])
    return [Table(columns, rows, "Other solutions and forms that fit about as well. The constants' errors cover them.")]


def _correlations(run: Results) -> list[Table]:
    if "constants.root" not in run.arrays or run.simulated:
        return []
    names, matrix = correlations(run.arrays)
    known = [i for i, name in enumerate(names) if np.isfinite(number(run.metric("constants", name, "error")))]
    caption = "Correlations of the errors. Near 1 or -1, the data tell a combination of two far better than either."
    if len(known) < 2:
        return []
    if len(known) <= _MOST_IN_A_MATRIX:
        rows = [[names[i], *(_shown(matrix[i, j]) * (j < i) for j in known[:-1])] for i in known[1:]]
        return [Table([Column("", numeric=False), *(Column(names[j]) for j in known[:-1])], rows, caption)]
    first, second = (np.array(known)[own] for own in np.triu_indices(len(known), 1))
    strongest = np.argsort(-np.abs(matrix[first, second]))[:_MOST_PAIRS]
    rows = [[names[i], names[j], _shown(matrix[i, j])] for i, j in zip(first[strongest], second[strongest])]
    columns = [Column("constant", numeric=False), Column("with", numeric=False), Column("correlation")]
    return [Table(columns, rows, f"{caption} These are the strongest.")]


def _shown(correlation: float) -> str:
    return f"{round(correlation, 3) + 0:.3f}"


def _whiteness(run: Results) -> list[Table]:
    rows = [
        [
            name,
            f"{round(own['neighbours'], 2) + 0:.2f}",
            general(own["p"], 2) if own["p"] > 1e-4 else "under 0.0001",
            "white" if own["p"] > _WHITE else "correlated",
        ]
        for name, own in run.metric("whiteness", default={}).items()
    ]
    columns = [Column("residuals of", numeric=False), Column("correlation of neighbours"), Column("p")]
    caption = (
        "Ljung and Box's test: p is the chance that white noise would be as correlated. Where the residuals' spectrum "
        "clearly is not flat, the errors go by that spectrum."
    )
    return [Table([*columns, Column("verdict", numeric=False)], rows, caption)] * bool(rows)


def _profiles(run: Results) -> list[Chart]:
    panels = []
    for index, name in enumerate(run.metric("profiled", default=[])):
        (values, rises), own = run.arrays[f"profile.{index}"], run.metric("constants", name)
        error = float(run.arrays[f"profile.{index}.error"])
        x = np.linspace(values[0], values[-1], 100)
        marks = [
            span_mark(np.clip([*map(number, own["interval"])], values[0], values[-1]), "95% interval", SEEN),
            Mark(x, ((x - own["value"]) / error) ** 2, GREY, "dashed", "parabola"),
            Mark(values, rises, SEEN, "joined", "profile", anchor=True),
        ]
        panels.append(Panel("rise of chi-square", marks, name))
    caption = "Profiles that are not parabolas. At each value of the constant, all the others were fitted again."
    return [Chart("profiles", caption, panels)] * bool(panels)

"""The table across runs: to be read, as data for CSV, and as LaTeX."""

import math

import pandas as pd

from structdyn.report.comparison.grouping import Group
from structdyn.report.content import Column, Table
from structdyn.report.measured import FORECASTERS
from structdyn.report.simulated import PARTS
from structdyn.report.typesetting import escaped
from structdyn.report.wording import ABSENT, duration, general, number, printable, scientific


def comparison_table(groups: list[Group]) -> Table:
    scores, several = _scores(groups), len(groups) > 1
    names = [Column("problem", numeric=False)] * several + [Column("method", numeric=False)]
    rows: list[list[str]] = []
    best = set()
    for group in groups:
        values = [[number(entry.run.metric(*keys)) for keys in scores] for entry in group.entries]
        for place, (keys, column) in enumerate(zip(scores, zip(*values)), len(names)):
            lowest = min(filter(math.isfinite, column), default=None)
            if len(column) > 1 and keys[-1] not in ("linear", "mean"):  # the baselines do not compete
                best |= {(len(rows) + i, place) for i, value in enumerate(column) if value == lowest}
        for entry, errors in zip(group.entries, values):
            run, failed = entry.run, entry.run.metric("failed_seeds")
            row = [group.title] * several + [entry.label + " *" * bool(run.polynomial_seeds)]
            row += map(scientific if run.simulated else general, errors)
            row += [f"{len(run.seeds)}" + (f" ({failed} failed)" if failed else ""), run.component("recipe")]
            rows.append([*row, duration(run.seconds), "{}/{}".format(*run.rollouts) if run.rollouts[1] else ABSENT])
    costs = [Column("seeds"), Column("recipe", numeric=False), Column("time"), Column("diverged")]
    return Table([*names, *scores.values(), *costs], rows, _caption(groups), best)


def comparison_frame(groups: list[Group]) -> pd.DataFrame:
    """Every digit, and one value a cell."""
    scores, records = _scores(groups), []
    for group in groups:
        for entry in group.entries:
            run = entry.run
            record: dict[str, object] = {"problem": group.title, "method": entry.label}
            for keys in scores:
                name = f"mse_{keys[3]}_t{keys[2]}" if keys[0] == "test" else f"nrmse_{keys[2]}"
                record[name] = number(run.metric(*keys))
            record |= {"seeds": len(run.seeds), "failed_seeds": run.metric("failed_seeds", default=0)}
            record |= {"polynomial_seeds": run.polynomial_seeds, "recipe": run.component("recipe")}
            record |= {"seconds": run.seconds, "diverged": run.rollouts[0], "rollouts": run.rollouts[1]}
            records.append(record | {"run": printable(str(run.path))})
    return pd.DataFrame(records)


def latex(table: Table) -> str:
    """A tabular for the booktabs package."""
    alignment = "".join("r" if column.numeric else "l" for column in table.columns)
    lines = [r"% Needs \usepackage{booktabs}.", f"% {table.caption}", rf"\begin{{tabular}}{{{alignment}}}", r"\toprule"]
    if table.groups:
        headings, rules, start = [], [], 1
        for name, span in table.groups:
            headings.append(rf"\multicolumn{{{span}}}{{c}}{{{_escaped(name)}}}")
            rules += [rf"\cmidrule(lr){{{start}-{start + span - 1}}}"] * bool(name)
            start += span
        lines += [" & ".join(headings) + r" \\", " ".join(rules)]
    lines += [" & ".join(_escaped(column.name) for column in table.columns) + r" \\", r"\midrule"]
    for index, row in enumerate(table.rows):
        cells = [r"$\infty$" if cell == "inf" else _escaped(cell) for cell in row]
        cells = [rf"\textbf{{{cell}}}" if (index, i) in table.best else cell for i, cell in enumerate(cells)]
        lines.append(" & ".join(cells) + r" \\")
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])


def _escaped(text: str) -> str:
    """At the start of a row, a bracket or a star would be read as part of the line break before."""
    return escaped(printable(text)).replace("[", "{[}").replace("*", "{*}")


def _scores(groups: list[Group]) -> dict[tuple[str, ...], Column]:
    """The columns of errors, by their keys in the metrics."""
    runs = [entry.run for group in groups for entry in group.entries]
    times = sorted({t for run in runs for t in run.metric("test", "mse", default={})}, key=float)
    scores: dict[tuple[str, ...], Column] = {
        ("test", "mse", t, part): Column(part, f"t = {t}") for t in times for part in PARTS
    }
    if not all(run.simulated for run in runs):
        scores |= {("held_out", "nrmse", key): Column(name, "NRMSE") for key, name in FORECASTERS.items()}
    return scores


def _caption(groups: list[Group]) -> str:
    runs = [entry.run for group in groups for entry in group.entries]
    sentences = {
        "MSE at each time: the median over seeds and test starts, a diverged rollout counting as infinite.": any(
            run.simulated for run in runs
        ),
        "NRMSE: on the held-out data, beside two baselines.": not all(run.simulated for run in runs),
        "Time is for all seeds.": True,
        "* Some seeds kept only the polynomial start, without the network.": any(run.polynomial_seeds for run in runs),
    }
    return " ".join(sentence for sentence, applies in sentences.items() if applies)

"""What `structdyn discover` found: the table of candidates, the verdict, and the hidden bodies."""

import math
from typing import Any

from structdyn.report.content import Column, Note, Section, Table
from structdyn.report.results import Results
from structdyn.report.wording import number

_CAPTION = (
    "The misfit is the root-mean-square residual over the signals' spread, in windows of the length shown. Structure "
    "is the share of it that is not white noise. A number is supported if its evidence, a chi-square over "
    "the best smaller number, is above its penalty."
)


def sections(run: Results) -> list[Section]:
    return [Section(f"Hidden {_kind(run, 2)}", list(blocks(run)))]


def blocks(run: Results) -> list[Note | Table]:
    if not (found := run.metric("discovery")):
        return []
    columns = [Column(name) for name in ("hidden", "unknowns", "window", "misfit", "structure", "evidence", "penalty")]
    rows = [_row(candidate, found["hidden"]) for candidate in found["candidates"]]
    linear = found.get("by_linear_order", False)
    caption = _CAPTION + " These are fits of linear models." * linear
    table = Table([*columns, Column("verdict", numeric=False)], rows, caption, {(found["hidden"], 0)})
    return [
        table,
        Note(_verdict(found, run)),
        *(Note(_body(body, run)) for body in found["bodies"][: 1 if linear else None]),
    ]


def _row(candidate: dict[str, Any], best: int) -> list[str]:
    forms = {
        "unknowns": ".0f",
        "horizon": ".5g",
        "misfit": ".2e",
        "structure": ".0%",
        "evidence": ".4g",
        "price": ".3g",
    }
    cells = [format(x, form) if math.isfinite(x := number(candidate.get(key))) else "" for key, form in forms.items()]
    hidden = candidate["hidden"]
    verdict = "kept" if hidden == best else "too few" if hidden < best else "not supported"
    return [str(hidden), *cells, f"not fitted: {candidate['skipped']}" if candidate["skipped"] else verdict]


def _kind(run: Results, count: int) -> str:
    one, several = ("state", "states") if run.first_order else ("body", "bodies")
    return one if count == 1 else several


def _verdict(found: dict[str, Any], run: Results) -> str:
    count, tried = found["hidden"], len(found["candidates"]) - 1
    if not tried and found.get("by_linear_order"):
        return "No larger linear model was tried."
    if not tried:
        return "No hidden body was tried, since discover.max_hidden is 0."
    text = f"Found {count} hidden {_kind(run, count)}." if count else "Found nothing hidden."
    if found["unclear"]:
        text += " The evidence is unclear."
    if found["leaves_structure"] and count == tried:
        text += " The largest number tried still leaves structure."
    elif found["leaves_structure"]:
        text += f" The residuals still hold structure, which no further {_kind(run, 1)} was found to explain."
    return text


def _body(body: dict[str, Any], run: Results) -> str:
    text = f"Body {body['body']} ({', '.join(body['columns'])})"
    if body["position"] is None:
        return f"{text} shows only by its pull, which fixes neither its mass nor the scale of its motion."
    if body["mass"] is not None:
        error = number(body["mass_error"])
        spread = f" ± {error:.2g}" if math.isfinite(error) else ", which the data leave open,"
        text += f" has the mass m{body['body']} = {body['mass']:.4g}{spread} and"
    place = ", ".join(f"{number(x):.5g}" for x in body["position"])
    origin = run.config.get("data.origin")
    frame = "" if origin is None else f", measured from body {origin}"
    return f"{text} is at ({place}) at {run.metric('data', 'time')} = {body['time']:.10g}{frame}."

"""A run's printed equations and their constants, as a piece of a LaTeX document."""

import re

from structdyn.report import equations
from structdyn.report.doubts import doubts
from structdyn.report.results import Results
from structdyn.report.typesetting import Latex, escaped
from structdyn.report.wording import printable

_LINE = 70  # letters and signs that fit across a page


def latex(run: Results) -> str:
    typesetter, rows = Latex(), []
    for line in run.metric("equations", default=[]):
        left, *terms = typesetter.line(line)
        pieces = terms[:1]
        for term in terms[1:]:
            fits = len(re.sub(r"\\\w+|[\\{}_^,]", "", left + pieces[-1] + term)) <= _LINE
            pieces[-1:] = [pieces[-1] + term] if fits else [pieces[-1], term]
        rows.append(f"  {left} &" + " \\\\\n    &\\quad ".join(map(str.strip, pieces)))
    remarks = [f"Exported by structdyn from the run {run.name}. It needs the package amsmath."]
    remarks += [note.text for note in equations.remainder(run)] + [f"Warning: {note.text}" for note in doubts(run)]
    lines = [f"% {printable(remark).encode('ascii', 'backslashreplace').decode()}" for remark in remarks]
    lines += [r"\begin{align*}", " \\\\\n".join(rows), r"\end{align*}"]
    if constants := run.entries("constants"):
        lines += [r"\begin{tabular}{lrl}", r"  constant & value & unit \\ \hline"]
        for name, own in constants.items():
            value = _value(equations.with_error(own["value"], own["error"]))
            lines.append(rf"  ${typesetter.name(name)}$ & {value} & {_unit(own.get('unit', ''))} \\")
        lines.append(r"\end{tabular}")
    return "\n".join(lines) + "\n"


def _value(text: str) -> str:
    scaled = re.sub(r"e([-+]\d+)", lambda power: rf"\times 10^{{{int(power[1])}}}", text)
    return text if text.isalpha() else "$" + scaled.replace("±", r"\pm") + "$"


def _unit(unit: str) -> str:
    parts = re.split(r"\^(\d+|\([^()]*\))", "" if unit == "1" else unit.replace("*", " "))
    return "".join(f"$^{{{part.strip('()')}}}$" if i % 2 else escaped(part) for i, part in enumerate(parts))

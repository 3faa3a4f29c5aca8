"""Equations of motion as source code that needs NumPy alone, or MATLAB.

The code is put together from fixed names and numbers. A user's names and the header appear only in comments.
"""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import sympy

from structdyn.analysis.symbolic.languages import PYTHON, Language
from structdyn.errors import StructdynError

_LONGEST_PART = 90  # characters; a longer part gets a line of its own, which also keeps the nesting shallow


def export_module(
    accelerations: Sequence[Any],
    positions: Sequence[sympy.Symbol],
    velocities: Sequence[sympy.Symbol],
    inputs: Sequence[sympy.Symbol],
    time: sympy.Symbol,
    header: str,
    language: Language = PYTHON,
    states: Sequence[sympy.Symbol] = (),
) -> str:
    """The source of a module with `rhs(t, state, u=())`. Each part that occurs twice is computed once.

    The rates of any `states` of first order follow the `accelerations`.
    """
    n = len(positions)
    names, lines = {time: "t"}, []
    for letter, array, start, group in (
        ("q", "state", 0, positions),
        ("v", "state", n, velocities),
        ("z", "state", 2 * n, states),
        ("u", "u", 0, inputs),
    ):
        for i, symbol in enumerate(group):
            names[symbol] = f"{letter}{i}"
            element = language.element.format(array=array, index=start + i, number=start + i + 1)
            lines.append(f"{language.statement.format(names[symbol], element)}  {_comment(symbol.name, language)}")
    writer = _Writer(names, accelerations, language)
    for i, acceleration in enumerate(accelerations):
        writer.assign(f"a{i}", acceleration)
    body = "\n".join(f"    {line}" for line in [*lines, *writer.lines])
    return language.module.format(
        comments="\n".join(_comment(line, language) for line in header.splitlines()),
        imports="import math\n\n" * any("math." in line for line in writer.lines) + "import numpy as np",
        states=2 * n + len(states),
        layout="the states, in the order listed below" if states else "all positions and then all velocities",
        inputs=len(inputs),
        body=body,
        rates=", ".join([*(f"v{i}" for i in range(n)), *(f"a{i}" for i in range(len(accelerations)))]),
    )


def _comment(text: str, language: Language) -> str:
    """In ASCII, so that the file can be saved in any encoding."""
    return f"{language.comment} {text.replace('±', '+/-').encode('unicode_escape').decode()}".rstrip()


class _Writer:
    """SymPy's own printers and `cse` walk every copy of a shared part, which takes minutes for a network."""

    def __init__(self, names: dict[Any, str], results: Sequence[Any], language: Language) -> None:
        self._language = language
        self.lines: list[str] = []
        self._names, self._uses = dict(names), Counter[Any]()
        waiting = list(results)
        while waiting:
            part = waiting.pop()
            self._uses[part] += 1
            if self._uses[part] == 1:
                waiting += part.args

    def assign(self, name: str, part: Any) -> None:
        self.lines.append(self._language.statement.format(name, self._names.get(part) or self._written(part)))
        self._names.setdefault(part, name)

    def code(self, part: Any) -> str:
        if part in self._names:
            return self._names[part]
        text = self._written(part)
        if not part.args or (self._uses[part] < 2 and len(text) <= _LONGEST_PART):
            return text
        self._names[part] = f"x{len(self.lines)}"
        self.lines.append(self._language.statement.format(self._names[part], text))
        return self._names[part]

    def _operand(self, part: Any) -> str:
        text = self.code(part)
        bare = text.isidentifier() or part.is_Function or (not part.args and not text.startswith("-"))
        return text if bare else f"({text})"

    def _written(self, part: Any) -> str:
        kind, language = type(part).__name__, self._language
        if part is sympy.true or part is sympy.false:
            return language.words.get(str(part), str(part))
        if part.is_Number or part.is_NumberSymbol:
            return language.words.get(repr(float(part)), repr(float(part)))
        if part.is_Add:
            return " + ".join(map(self.code, part.args)).replace(" + -", " - ")
        if part.is_Mul:
            first, *others = part.args
            start = "-" if first == -1 else f"{self.code(first) if first.is_Number else self._operand(first)} * "
            return start + " * ".join(map(self._operand, others))
        if part.is_Pow:
            exponent = part.exp if part.exp.is_Integer else self._operand(part.exp)
            return f"{self._operand(part.base)} {language.operators.get('**', '**')} {exponent}"
        if part.is_Relational:
            relation = language.operators.get(part.rel_op, part.rel_op)
            return f"{self._operand(part.lhs)} {relation} {self._operand(part.rhs)}"
        if kind == "Piecewise":
            text = language.words.get("nan", "nan")
            for value, condition in reversed(part.args):
                chosen = self.code(value)
                text = (
                    chosen
                    if condition is sympy.true
                    else f"{language.choice}({self.code(condition)}, {chosen}, {text})"
                )
            return text
        if kind in language.folded:
            text, *rest = map(self.code, part.args)
            for other in rest:
                text = f"{language.folded[kind]}({text}, {other})"
            return text
        if kind in language.functions:
            return f"{language.functions[kind]}({', '.join(map(self.code, part.args))})"
        what = f"the symbol {part}, which has no value" if part.is_Symbol else f"{kind}, which NumPy lacks"
        raise StructdynError(f"The equations cannot be exported: they hold {what}.")

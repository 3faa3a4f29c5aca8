"""Equations of motion as the source of a module that needs NumPy alone.

The code is put together from fixed names and numbers. A user's names and the header appear only in comments.
"""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

import sympy

from structdyn.errors import StructdynError

_LONGEST_PART = 90  # characters; a longer part gets a line of its own, which also keeps the nesting shallow
_FUNCTIONS = {
    **{name: f"np.{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "log", "sign", "floor")},
    **{f"a{name}": f"np.arc{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")},
    **{"Abs": "np.abs", "ceiling": "np.ceil", "Not": "np.logical_not"},
    **{name: f"np.vectorize(math.{name})" for name in ("erf", "erfc")},
}
_FOLDED = {"Max": "np.maximum", "Min": "np.minimum", "And": "np.logical_and", "Or": "np.logical_or"}
_MODULE = '''"""Equations of motion, exported by structdyn.

For example: scipy.integrate.solve_ivp(rhs, (0, 10), start, rtol=1e-9, atol=1e-12)
"""

{comments}

{imports}


def rhs(t, state, u=()):
    """The rate of change of `state`, which is all positions and then all velocities.

    `u` holds the inputs' values at the time `t`. They are zero if it is left out.
    """
    state, u = np.asarray(state, float), np.atleast_1d(np.asarray(u, float))
    if len(state) != {states} or len(u) not in (0, {inputs}):
        raise ValueError("This model takes a state of {states} values and {inputs} input(s).")
    t, u = np.float64(t), u if len(u) else np.zeros({inputs})
{body}
    return np.array(np.broadcast_arrays({rates}))
'''


def export_module(
    accelerations: Sequence[Any],
    positions: Sequence[sympy.Symbol],
    velocities: Sequence[sympy.Symbol],
    inputs: Sequence[sympy.Symbol],
    time: sympy.Symbol,
    header: str,
) -> str:
    """The source of a module with `rhs(t, state, u=())`. Each part that occurs twice is computed once."""
    n = len(positions)
    names, lines = {time: "t"}, []
    for letter, array, start, group in (
        ("q", "state", 0, positions),
        ("v", "state", n, velocities),
        ("u", "u", 0, inputs),
    ):
        for i, symbol in enumerate(group):
            names[symbol] = f"{letter}{i}"
            lines.append(f"{letter}{i} = {array}[{start + i}]  {_comment(symbol.name)}")
    writer = _Writer(names, accelerations)
    for i, acceleration in enumerate(accelerations):
        writer.assign(f"a{i}", acceleration)
    body = "\n".join(f"    {line}" for line in [*lines, *writer.lines])
    return _MODULE.format(
        comments="\n".join(map(_comment, header.splitlines())),
        imports="import math\n\n" * any("math." in line for line in writer.lines) + "import numpy as np",
        states=2 * n,
        inputs=len(inputs),
        body=body,
        rates=", ".join(f"{letter}{i}" for letter in "va" for i in range(n)),
    )


def _comment(text: str) -> str:
    """In ASCII, so that the file can be saved in any encoding."""
    return f"# {text.replace('±', '+/-').encode('unicode_escape').decode()}".rstrip()


class _Writer:
    """SymPy's own printers and `cse` walk every copy of a shared part, which takes minutes for a network."""

    def __init__(self, names: dict[Any, str], results: Sequence[Any]) -> None:
        self.lines: list[str] = []
        self._names, self._uses = dict(names), Counter[Any]()
        waiting = list(results)
        while waiting:
            part = waiting.pop()
            self._uses[part] += 1
            if self._uses[part] == 1:
                waiting += part.args

    def assign(self, name: str, part: Any) -> None:
        self.lines.append(f"{name} = {self._names.get(part) or self._written(part)}")
        self._names.setdefault(part, name)

    def code(self, part: Any) -> str:
        if part in self._names:
            return self._names[part]
        text = self._written(part)
        if not part.args or (self._uses[part] < 2 and len(text) <= _LONGEST_PART):
            return text
        self._names[part] = f"x{len(self.lines)}"
        self.lines.append(f"{self._names[part]} = {text}")
        return self._names[part]

    def _operand(self, part: Any) -> str:
        text = self.code(part)
        bare = text.isidentifier() or part.is_Function or (not part.args and not text.startswith("-"))
        return text if bare else f"({text})"

    def _written(self, part: Any) -> str:
        kind = type(part).__name__
        if part is sympy.true or part is sympy.false:
            return str(part)
        if part.is_Number or part.is_NumberSymbol:
            value = float(part)
            return repr(value) if math.isfinite(value) else f'float("{value}")'
        if part.is_Add:
            return " + ".join(map(self.code, part.args)).replace(" + -", " - ")
        if part.is_Mul:
            first, *others = part.args
            start = "-" if first == -1 else f"{self.code(first) if first.is_Number else self._operand(first)} * "
            return start + " * ".join(map(self._operand, others))
        if part.is_Pow:
            return f"{self._operand(part.base)} ** {part.exp if part.exp.is_Integer else self._operand(part.exp)}"
        if part.is_Relational:
            return f"{self._operand(part.lhs)} {part.rel_op} {self._operand(part.rhs)}"
        if kind == "Piecewise":
            text = "np.nan"
            for value, condition in reversed(part.args):
                chosen = self.code(value)
                text = chosen if condition is sympy.true else f"np.where({self.code(condition)}, {chosen}, {text})"
            return text
        if kind in _FOLDED:
            text, *rest = map(self.code, part.args)
            for other in rest:
                text = f"{_FOLDED[kind]}({text}, {other})"
            return text
        if kind in _FUNCTIONS:
            return f"{_FUNCTIONS[kind]}({', '.join(map(self.code, part.args))})"
        what = f"the symbol {part}, which has no value" if part.is_Symbol else f"{kind}, which NumPy lacks"
        raise StructdynError(f"The equations cannot be exported: they hold {what}.")

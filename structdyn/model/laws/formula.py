"""Reads a formula into a tree. Only what this grammar lists is accepted, and nothing is ever run as code.

sum     = product {("+" | "-") product}
product = signed {("*" | "/") signed}
signed  = ("+" | "-") signed | atom [("^" | "**") signed]
atom    = number | name | function "(" sum {"," sum} ")" | "(" sum ")"
"""

import math
import re
from collections.abc import Iterable, Iterator
from typing import NoReturn

from structdyn.errors import InputError, nearest
from structdyn.model.laws.tree import FUNCTIONS, Call, Node, Symbol, call, walk

# Far beyond a law that is typed by hand, and small enough to differentiate twice and compile.
MAX_CHARACTERS = 2000
MAX_DEPTH = 30
MAX_EXPONENT = 100

_SPELLINGS = {name: name for name in FUNCTIONS} | {
    **{f"a{name[3:]}": name for name in FUNCTIONS if name.startswith("arc")},
    **{"ln": "log", "sgn": "sign", "Abs": "abs", "min": "minimum", "max": "maximum", "heaviside": "step"},
}
_TYPOGRAPHIC = {"**": "^", "−": "-", "·": "*", "×": "*"}
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_NAME = r"[^\W\d⁰¹²³⁴-⁹][^\W⁰¹²³⁴-⁹]*"


def parse(text: str, key: str = "formula", columns: Iterable[str] = ()) -> Node:
    """The tree of `text`, whose symbols are all of the kind "name". `columns` are names even if they hold blanks."""
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"{key} has {len(text)} characters, and the limit is {MAX_CHARACTERS}. Shorten it.")
    return _Parser(text, key, columns).formula()


def check_numbers(node: Node, key: str) -> None:
    for part in walk(node):
        if isinstance(part, float) and not math.isfinite(part):
            raise InputError(f"{key} holds a number that is too large or undefined, such as 1/0. Correct it.")
        exponent = part.arguments[1] if isinstance(part, Call) and part.function == "^" else None
        if isinstance(exponent, float) and abs(exponent) > MAX_EXPONENT:
            raise InputError(f"{key} has the power {exponent:g}, and the limit is {MAX_EXPONENT}. Use a smaller one.")


class _Parser:
    def __init__(self, text: str, key: str, columns: Iterable[str]) -> None:
        self.text, self.key, self.depth = text, key, 0
        odd = sorted((name for name in columns if name[:1].isalpha() and not re.fullmatch(_NAME, name)), key=len)
        self.name = "|".join([*(rf"{re.escape(name)}(?:_dot)?(?!\w)" for name in reversed(odd)), _NAME])
        self.left = ["", *reversed(list(self._tokens()))]  # the next token is last, and "" is the end

    def _tokens(self) -> Iterator[str]:
        for match in re.finditer(rf"({self.name}|{_NUMBER}|\*\*|[-+*/^(),−·×])|\S", self.text):
            if match[1] is None:
                self._refuse(f"{match[0]!r} is not allowed. Use numbers, names, functions, brackets and + - * / ^.")
            yield _TYPOGRAPHIC.get(match[1], match[1])

    def _refuse(self, reason: str) -> NoReturn:
        raise InputError(f"Cannot read {self.key}={self.text}: {reason}")

    def _take(self, *tokens: str) -> str | None:
        return self.left.pop() if self.left[-1] in tokens else None

    def _close(self, token: str) -> None:
        found = self.left.pop()
        if found == token:
            return
        if found in ("", ")"):
            self._refuse("its brackets do not match.")
        if found == ",":
            self._refuse("a comma only separates a function's arguments. Write decimals with a point.")
        self._refuse(f"an operator is missing before {found!r}. Write a product with *.")

    def formula(self) -> Node:
        node = self._sum()
        self._close("")
        check_numbers(node, self.key)
        return node

    def _sum(self) -> Node:
        terms = [self._product()]
        while sign := self._take("+", "-"):
            terms.append(call("*", -1.0 if sign == "-" else 1.0, self._product()))
        return call("+", *terms)

    def _product(self) -> Node:
        factors = [self._signed()]
        while sign := self._take("*", "/"):
            factors.append(call("^", self._signed(), -1.0 if sign == "/" else 1.0))
        return call("*", *factors)

    def _signed(self) -> Node:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            self._refuse(f"it is nested too deeply. The limit is {MAX_DEPTH} levels.")
        if sign := self._take("+", "-"):
            node = call("*", -1.0 if sign == "-" else 1.0, self._signed())
        else:
            node = self._atom()
            if self._take("^"):
                node = call("^", node, self._signed())
        self.depth -= 1
        return node

    def _atom(self) -> Node:
        token = self.left.pop()
        if token == "(":
            node = self._sum()
            self._close(")")
            return node
        if re.fullmatch(_NUMBER, token):
            return float(token)
        if not re.fullmatch(self.name, token):
            self._refuse(f"a number or a name is missing {f'before {token!r}' if token else 'at its end'}.")
        return self._call(token) if self._take("(") else Symbol("name", token)

    def _call(self, name: str) -> Node:
        if name not in _SPELLINGS:
            self._refuse(f"{name} is not a known function. {nearest(name, _SPELLINGS)} Write a product with *.")
        arguments = [self._sum()]
        while self._take(","):
            arguments.append(self._sum())
        self._close(")")
        function = _SPELLINGS[name]
        if len(arguments) != FUNCTIONS[function]:
            self._refuse(f"{name} takes {FUNCTIONS[function]} argument(s), not {len(arguments)}.")
        return call(function, *arguments)

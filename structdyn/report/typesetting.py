"""Printed equations as LaTeX and as MathML. They are parsed, never run, and a name is always escaped."""

import abc
import ast
import html
import re
import unicodedata

_GREEK = {
    unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda"): letter
    for letter in "αβγδεζηθικλμνξπρστυφχψω"
}
_GREEK |= {name.title(): letter.upper() for name, letter in _GREEK.items() if letter in "γδθλξπσφψω"}
_IN_TEXT = {
    **{letter: rf"$\{name}$" for name, letter in _GREEK.items()},
    **{sign: rf"\{sign}" for sign in "#$%&_{}"},
    **{"µ": r"$\mu$", "°": r"$^\circ$", "\\": r"\textbackslash{}", "^": r"\^{}", "~": r"\~{}", "<": "$<$", ">": "$>$"},
    "|": r"\textbar{}",
}
_TOKEN = re.compile(r"(?P<number>\d+\.?\d*(?:e[-+]?\d+)?)|d/dt|[^\W\d]\w*'{0,2}")
_SUM, _PRODUCT, _ATOM = range(3)
_PAIRS = "the sum over all pairs of "


class Typesetter(abc.ABC):
    def line(self, text: str) -> list[str]:
        """The left side, and then each term of the right with its sign. A line may break between them."""
        left, _, right = text.partition(" = ")
        try:
            first, *others = self._terms(right.removeprefix(_PAIRS))
            if right.startswith(_PAIRS):
                first, others = self.sum_over_pairs(self.brackets(first + "".join(others)) if others else first), []
            return ["".join(self._terms(left)), self.sign("=") + first, *others]
        except (SyntaxError, ValueError, RecursionError):
            pass
        try:  # a sensor's column may be called anything
            first, *others = self._terms(right)
            return [self.text(left), self.sign("=") + first, *others]
        except (SyntaxError, ValueError, RecursionError):
            return [self.text(text)]

    def name(self, name: str) -> str:
        bare = name.rstrip("'")
        dots = len(name) - len(bare) or int(name.endswith("_dot"))
        name = name.removesuffix("_dot") if bare == name else bare
        numbered = re.fullmatch(r"([^\W\d_]+)(\d+)", name)
        stem, *indices = numbered.groups() if numbered else re.findall(r"[^_]+", name) or [name]
        base = self.word(_GREEK.get(stem, stem))
        if dots and len(_GREEK.get(stem, stem)) > 1:  # a dot would be lost above a word
            return self.primed(self.name(name), dots)
        base = self.dotted(base, dots) if dots else base
        return self.subscript(base, self.blank.join(map(self.name, indices))) if indices else base

    def _terms(self, text: str) -> list[str]:
        self._tokens: list[str] = []

        def numbered(token: re.Match[str]) -> str:  # since a name may be one of Python's own words
            self._tokens.append(token[0])
            return f"n{len(self._tokens) - 1}"

        return self._summands(ast.parse(_TOKEN.sub(numbered, text), mode="eval").body)

    def _summands(self, node: ast.expr) -> list[str]:
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
            sign = self.sign("+" if isinstance(node.op, ast.Add) else "−")
            return [*self._summands(node.left), sign + self._set(node.right, _PRODUCT)]
        first = node
        while isinstance(first, ast.BinOp) and isinstance(first.op, ast.Mult | ast.Div):
            above, first = first, first.left
        if not (isinstance(first, ast.UnaryOp) and isinstance(first.op, ast.USub)):
            return [self._set(node, _PRODUCT)]
        if first is not node:  # the minus is that of the whole product
            above.left = first.operand
        return [self.minus + self._set(first.operand if first is node else node, _PRODUCT)]

    def _set(self, node: ast.expr, least: int = _SUM) -> str:
        """In brackets, unless it binds as tightly as `least`."""
        if isinstance(node, ast.Name):
            token = self._tokens[int(node.id[1:])]
            return self.number(token) if token[0].isdigit() else self.name(token)
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
            return self._call(self._tokens[int(node.func.id[1:])], [self._set(part) for part in node.args])
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Pow):
            text, binding = self.power(self._set(node.left, _ATOM), self._set(node.right)), _PRODUCT
        elif isinstance(node, ast.BinOp) and isinstance(node.op, ast.Div):
            text, binding = self.fraction(self._set(node.left), self._set(node.right)), _PRODUCT
        elif isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult):
            text, binding = self._set(node.left, _PRODUCT) + self.blank + self._set(node.right, _PRODUCT), _PRODUCT
        elif isinstance(getattr(node, "op", None), ast.Add | ast.Sub | ast.USub):
            text, binding = "".join(self._summands(node)), _SUM
        else:
            raise ValueError("not a formula")
        return text if binding >= least else self.brackets(text)

    def _call(self, function: str, arguments: list[str]) -> str:
        inner = self.sign(",").join(arguments)
        if function in ("sqrt", "abs"):
            return self.root(inner) if function == "sqrt" else self.brackets(inner, "||")
        return (
            self.fraction(self.word("d"), self.word("dt")) if function == "d/dt" else self.name(function)
        ) + self.brackets(inner)

    def number(self, digits: str) -> str:
        size, _, exponent = digits.partition("e")
        scale = self.sign("×") + self.power(self.word("10"), self.word(str(int(exponent)))) if exponent else ""
        return self.word(size) + scale

    blank: str
    minus: str

    @abc.abstractmethod
    def word(self, word: str) -> str: ...
    @abc.abstractmethod
    def text(self, text: str) -> str: ...
    @abc.abstractmethod
    def sign(self, sign: str) -> str: ...
    @abc.abstractmethod
    def brackets(self, inner: str, pair: str = "()") -> str: ...
    @abc.abstractmethod
    def subscript(self, base: str, index: str) -> str: ...
    @abc.abstractmethod
    def power(self, base: str, exponent: str) -> str: ...
    @abc.abstractmethod
    def fraction(self, above: str, below: str) -> str: ...
    @abc.abstractmethod
    def root(self, inner: str) -> str: ...
    @abc.abstractmethod
    def dotted(self, base: str, dots: int) -> str: ...
    @abc.abstractmethod
    def primed(self, base: str, primes: int) -> str: ...
    @abc.abstractmethod
    def sum_over_pairs(self, inner: str) -> str: ...


class Latex(Typesetter):
    blank, minus = r"\,", "-"

    def word(self, word: str) -> str:
        if word in _GREEK.values():
            return "\\" + next(name for name, letter in _GREEK.items() if letter == word) + " "
        if not (word.isascii() and "_" not in word):
            return self.text(word)
        return word if len(word) == 1 or not word[0].isalpha() else rf"\mathrm{{{word}}}"

    def text(self, text: str) -> str:
        return rf"\text{{{escaped(text)}}}"

    def sign(self, sign: str) -> str:
        return {"−": " - ", "×": r"\times ", ",": ", "}.get(sign, f" {sign} ")

    def brackets(self, inner: str, pair: str = "()") -> str:
        left, right = (r"\left", r"\right") if r"\frac" in inner else ("", "")
        return f"{left}{pair[0]}{inner}{right}{pair[1]}"

    def subscript(self, base: str, index: str) -> str:
        return f"{{{base}}}_{{{index}}}" if "_" in base else f"{base}_{{{index}}}"

    def power(self, base: str, exponent: str) -> str:
        return f"{{{base}}}^{{{exponent}}}" if base.endswith("}") and "^" in base else f"{base}^{{{exponent}}}"

    def fraction(self, above: str, below: str) -> str:
        return rf"\frac{{{above}}}{{{below}}}"

    def root(self, inner: str) -> str:
        return rf"\sqrt{{{inner}}}"

    def dotted(self, base: str, dots: int) -> str:
        return rf"\{'d' * dots}ot{{{base}}}"

    def primed(self, base: str, primes: int) -> str:
        return "{" + base + "'" * primes + "}"

    def sum_over_pairs(self, inner: str) -> str:
        return rf"\sum_{{i<j}} {inner}"


def escaped(text: str) -> str:
    """For LaTeX's text mode. A letter that its usual fonts lack becomes a question mark."""
    return "".join(_IN_TEXT.get(sign, sign if sign.isprintable() and ord(sign) < 0x100 else "?") for sign in text)


class MathML(Typesetter):
    blank, minus = '<mspace width=".17em"></mspace>', '<mo form="prefix">−</mo>'

    def word(self, word: str) -> str:
        tag = "mn" if word.lstrip("-")[:1].isdigit() else "mi"
        return f"<{tag}>{html.escape(word).replace('-', '−')}</{tag}>"

    def text(self, text: str) -> str:
        return f"<mtext>{html.escape(text)}</mtext>"

    def sign(self, sign: str) -> str:
        return f'<mo form="infix">{sign}</mo>'

    def brackets(self, inner: str, pair: str = "()") -> str:
        left, right = (f'<mo stretchy="{str("<mfrac>" in inner).lower()}" lspace="0" rspace="0">{s}</mo>' for s in pair)
        return f"<mrow>{left}{inner}{right}</mrow>"

    def subscript(self, base: str, index: str) -> str:
        return _element("msub", base, index)

    def power(self, base: str, exponent: str) -> str:
        return _element("msup", base, exponent)

    def fraction(self, above: str, below: str) -> str:
        return _element("mfrac", above, below)

    def root(self, inner: str) -> str:
        return _element("msqrt", inner)

    def dotted(self, base: str, dots: int) -> str:
        # As an accent, the dots sink into the letter on a machine that has no font for mathematics.
        mark = f'<mo style="font-size:1em;padding-bottom:.12em">{"˙¨"[dots - 1]}</mo>'
        return f"<mover><mrow>{base}</mrow>{mark}</mover>"

    def primed(self, base: str, primes: int) -> str:
        return f"<mrow>{base}<mi>{'′″'[primes - 1]}</mi></mrow>"

    def sum_over_pairs(self, inner: str) -> str:
        return _element("munder", "<mo>∑</mo>", self.text("pairs")) + inner


def _element(tag: str, *children: str) -> str:
    return f"<{tag}>{''.join(f'<mrow>{child}</mrow>' for child in children)}</{tag}>"

"""Writes functions in LLVM's language.

With *lanes*, the same lines work on several points at once: each number is then a short vector, and an array has the
lanes as its last axis. A lane's result is the very one that it would have alone.
"""

import re
import struct
from collections.abc import Sequence
from typing import Any

_NUMBER = re.compile(r"(?<![\w%.])(0x[0-9a-f]{16}|\d+\.\d+)(?![\w.])")


def literal(value: float) -> str:
    return f"0x{struct.pack('>d', value).hex()}"


class Writer:
    """The lines of one function in LLVM's language."""

    def __init__(self, lanes: int = 1) -> None:
        self.lines: list[str] = []
        self.lanes = lanes

    def value(self, expression: str) -> str:
        name = f"%v{len(self.lines)}"
        self.lines.append(f"{name} = {expression}")
        return name

    def do(self, operation: str, a: str, b: str) -> str:
        return self.value(f"{operation} double {a}, {b}")

    def pick(self, condition: str, a: str, b: str) -> str:
        return self.value(f"select i1 {condition}, double {a}, double {b}")

    def address(self, array: str, index: Any) -> str:
        return self.value(f"getelementptr double, ptr {array}, i64 {index}")

    def row(self, array: str, width: int) -> str:
        """Within `loop`, the address of this turn's row."""
        return self.address(array, self.value(f"mul i64 %i, {width}"))

    def load(self, array: str, index: Any) -> str:
        return self.value(f"load double, ptr {self.address(array, index)}")

    def store(self, value: str, array: str, index: Any) -> None:
        self.lines.append(f"store double {value}, ptr {self.address(array, index)}")

    def call(self, name: str, arrays: Sequence[str], count: int | str | None = None) -> None:
        """`count` is that of a `loop`."""
        arguments = [f"i64 {count}"] * (count is not None) + [f"ptr {array}" for array in arrays]
        self.lines.append(f"call void @{name}({', '.join(arguments)})")

    def function(self, name: str, arrays: Sequence[str]) -> str:
        header = f"define void @{name}({', '.join(f'ptr noalias {array}' for array in arrays)}) noinline {{"
        return "\n".join([header, self._body, "ret void\n}\n"])

    def formula(self, name: str, arguments: str, result: str) -> str:
        """A function that returns a number."""
        lines = [f"define double @{name}({arguments}) {{", *self.lines, f"ret double {result}\n}}\n"]
        return _widened("\n".join(lines), self.lanes)

    def loop(self, name: str, arrays: Sequence[str], goes_on: str = "true") -> str:
        """A function that takes a count first, and runs the lines once, and then up to that often while `goes_on`."""
        header = f"define void @{name}(i64 %count, {', '.join(f'ptr {array}' for array in arrays)}) {{"
        begin = "entry:\nbr label %turn\nturn:\n%i = phi i64 [0, %entry], [%next, %turn]"
        end = ["%next = add i64 %i, 1", "%left = icmp slt i64 %next, %count"]
        if self.lanes > 1:  # it goes on while any lane does
            end += [f"%each = bitcast <{self.lanes} x i1> {goes_on} to i{self.lanes}"]
            end, goes_on = [*end, f"%any = icmp ne i{self.lanes} %each, 0"], "%any"
        end += [f"%more = and i1 %left, {goes_on}", "br i1 %more, label %turn, label %done"]
        return "\n".join([header, begin, self._body, *end, "done:\nret void\n}\n"])

    @property
    def _body(self) -> str:
        return _widened("\n".join(self.lines), self.lanes)


def lane_by_lane(name: str, arguments: Sequence[str], lanes: int) -> str:
    """The function that lanes call in place of `name`. Its `arguments` are each a "double" or a "ptr"."""
    code, wide, result = Writer(), f"<{lanes} x double>", "poison"
    for lane in range(lanes):
        own = [
            f"%a{i}" if kind == "ptr" else code.value(f"extractelement {wide} %a{i}, i32 {lane}")
            for i, kind in enumerate(arguments)
        ]
        found = code.value(f"call double @{name}({', '.join(map(' '.join, zip(arguments, own)))})")
        result = code.value(f"insertelement {wide} {result}, double {found}, i32 {lane}")
    header = ", ".join(f"{kind if kind == 'ptr' else wide} %a{i}" for i, kind in enumerate(arguments))
    return "\n".join([f"define {wide} @{name}.lanes({header}) {{", *code.lines, f"ret {wide} {result}\n}}\n"])


def _widened(text: str, lanes: int) -> str:
    if lanes == 1:
        return text
    text = _NUMBER.sub(r"splat (double \1)", text.replace("double", f"<{lanes} x double>"))
    text = re.sub(r"\b(select|and) i1\b", rf"\1 <{lanes} x i1>", text)
    text = re.sub(r"(double> @\w+)\(", r"\1.lanes(", text.replace(".f64(", f".v{lanes}f64("))
    return re.sub(r"\b((load|store) .*)", r"\1, align 8", text)

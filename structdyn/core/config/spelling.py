"""Values that remember how they were typed, since only a key's type tells whether `1.10` is a number or a text."""

from collections.abc import Mapping
from typing import Any


class Spelled:
    text: str

    def __str__(self) -> str:
        return self.text


class _Float(Spelled, float):
    pass


class _Integer(Spelled, int):
    pass


class _Flag(Spelled, int):  # bool cannot be subclassed
    pass


_SPELLED = {float: _Float, int: _Integer, bool: _Flag}


def spelled(value: Any, text: str) -> Any:
    """`value`, which also knows `text` unless that is its usual spelling."""
    if type(value) not in _SPELLED or text == str(value).lower():
        return value
    marked = _SPELLED[type(value)](value)
    marked.text = text
    return marked


def meant(value: Any) -> Any:
    """`value` with ordinary numbers and flags throughout."""
    if isinstance(value, Mapping):
        return {key: meant(item) for key, item in value.items()}
    if isinstance(value, list):
        return [meant(item) for item in value]
    return next((kind(value) for kind, marked in _SPELLED.items() if type(value) is marked), value)


def as_typed(value: Any) -> Any:
    """`value` with its flags and its oddly spelled numbers as texts."""
    if isinstance(value, Mapping):
        return {key: as_typed(item) for key, item in value.items()}
    if isinstance(value, list):
        return [as_typed(item) for item in value]
    if isinstance(value, bool):
        return str(value).lower()
    return value.text if isinstance(value, Spelled) else value


def respelled(result: Any, source: Any) -> Any:
    """`result`, which was made from `source`, with each number that became a text spelled as it was typed."""
    if isinstance(result, dict) and isinstance(source, Mapping):
        return {key: respelled(item, source.get(key)) for key, item in result.items()}
    if type(result) in (list, tuple) and isinstance(source, list) and len(result) == len(source):
        return type(result)(map(respelled, result, source))
    return source.text if isinstance(result, str) and isinstance(source, Spelled) else result

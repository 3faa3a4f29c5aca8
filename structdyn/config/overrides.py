"""Reads `key=value` words with Hydra's override grammar, in every spelling that a W&B agent emits."""

import ast
import contextlib
import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

import yaml
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import QuotedString
from hydra.errors import HydraException

from structdyn.errors import InputError

_WORD = re.compile(r"(?:--|\+\+|\+)?(?P<key>[A-Za-z_][\w.]*)=(?P<value>.*)", re.DOTALL)


def parse(words: Sequence[str], grid: bool = False) -> dict[str, list[Any]]:
    """Each key's values: one, unless `grid` allows sweeps such as `a=1,2` and `a=range(3)`."""
    parser = OverridesParser.create()
    choices: dict[str, list[Any]] = {}
    for word in _joined(words):
        if word.startswith("{"):  # all the keys as one JSON object
            with contextlib.suppress(ValueError):
                choices |= {key: [value] for key, value in json.loads(word).items()}
                continue
        match = _WORD.fullmatch(word)
        if match is None:
            raise InputError(f"Cannot read {word!r}. Write overrides as key=value, for example seeds=4.")
        key, values = match["key"], _values(parser, match["value"])
        if len(values) != 1 and not grid:
            raise InputError(
                f"{word} gives {len(values)} values. Add -m to run a grid, write a list as "
                f"'{key}=[{match['value']}]', or quote a text that holds a comma."
            )
        choices.pop(key, None)
        choices[key] = values
    return choices


def _joined(words: Sequence[str]) -> Iterator[str]:
    """Reads `--key value` as `--key=value`, and a lone `--key` as `--key=true`."""
    left = [str(word) for word in words]
    while left:
        word = left.pop(0)
        if re.fullmatch(r"--[A-Za-z_][\w.]*", word):
            has_value = left and not left[0].startswith("--") and not _WORD.fullmatch(left[0])
            word += f"={left.pop(0) if has_value else 'true'}"
        yield word


def _values(parser: OverridesParser, text: str) -> list[Any]:
    try:
        override = parser.parse_override(f"key={text}")
        if not override.is_sweep_override():
            parsed = override._value  # `value()` forgets which strings were quoted
            # A Windows path or a name like `007` must not be changed by being read.
            unchanged = "\\" in text or re.fullmatch(r"0\d+|[\d_]*_[\d_]*", text)
            return [text if unchanged and not isinstance(parsed, list | QuotedString) else _plain(parsed)]
        return [_plain(value) for value in override.sweep_iterator()]
    except HydraException:
        return [_lenient(text.strip())]


def _plain(value: Any) -> Any:
    if isinstance(value, QuotedString):
        return value.text
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return None if value == "None" else value


def _lenient(text: str) -> Any:
    """What the grammar rejects: column names with units or accents, and Python's spelling of dicts."""
    if text.startswith("{"):
        with contextlib.suppress(ValueError, SyntaxError, TypeError):  # first, since YAML takes 1e-08 for a text
            return _plain(ast.literal_eval(text))
        try:
            return _plain(yaml.safe_load(text))
        except yaml.YAMLError:
            return text
    if text.startswith("[") and text.endswith("]"):
        items = re.findall(r"""(?:"[^"]*"|'[^']*'|\([^)]*\)|\[[^\]]*\]|[^,])+""", text[1:-1])
        return [_lenient(item.strip()) for item in items]
    if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"":
        return text[1:-1]
    if text in ("null", "None"):
        return None
    return int(text) if text.isdecimal() else text

"""Reads `key=value` words with Hydra's override grammar, in every spelling that a W&B agent emits."""

import ast
import contextlib
import json
import os
import re
from collections.abc import Iterator, Sequence
from typing import Any

import yaml

from structdyn.core.config.law import BY_NAME
from structdyn.core.config.schema import GROUPS, Settings
from structdyn.core.config.spelling import spelled
from structdyn.errors import InputError

_KEY = rf"law\.(?:{'|'.join(BY_NAME)})\.[^=]+|data\.sigma\.[^=]+|[A-Za-z_][\w.]*"
_WORD = re.compile(rf"(?:--|\+\+|\+)?(?P<key>{_KEY})=(?P<value>.*)", re.DOTALL)
_BARE = r"(?:null|0|[1-9]\d*|(?!(?i:null|true|false|inf|nan)\b)[A-Za-z/][\w./-]*)"
_FORMULA_KEY = re.compile(r"law\.(?:potential|kinetic|pair|(?:force|rate|start|sensors)\..+)", re.DOTALL)


def parse(words: Sequence[str], grid: bool = False) -> dict[str, list[Any]]:
    """Each key's values: one, unless `grid` allows sweeps such as `a=1,2` and `a=range(3)`."""
    choices: dict[str, list[Any]] = {}
    files: list[str] = []
    for word in _joined(words):
        if word.startswith("{"):  # all the keys as one JSON object
            with contextlib.suppress(ValueError):
                choices |= {key: [value] for key, value in json.loads(word).items()}
                continue
        match = _WORD.fullmatch(word)
        if _names_files(word, bool(match)):
            files.append(word)
            continue
        if match is None:
            raise InputError(f"Cannot read {word!r}. Write overrides as key=value, for example seeds=4.")
        key, text = match["key"], match["value"]
        values = _formulas(text) if _FORMULA_KEY.fullmatch(key) else _values(text)
        if len(values) != 1 and not grid and _FORMULA_KEY.fullmatch(key):
            raise InputError(f"{word} gives {len(values)} formulas. Write decimals with a point, or add -m for a grid.")
        if len(values) != 1 and not grid:
            raise InputError(
                f"{word} gives {len(values)} values. Add -m to run a grid, write a list as "
                f"'{key}=[{match['value']}]', or quote a text that holds a comma."
            )
        choices.pop(key, None)
        choices[key] = values
    if files and "data.path" in choices:
        raise InputError(
            f"Cannot read {files[0]!r} beside data.path. List all files in one way, and keys as key=value."
        )
    return {"data.path": [files if files[1:] else files[0]], "data.infer": [True], **choices} if files else choices


def _names_files(word: str, is_override: bool) -> bool:
    """A file that is missing counts too, so that it is called missing, unless the word looks more like a key."""
    if os.path.isfile(word) or is_override:
        return os.path.isfile(word)
    is_key = word.lstrip("+-").partition(".")[0] in (*GROUPS, *Settings.__annotations__)
    return bool(re.search(r"[/*?]|\.[A-Za-z]\w*$", word)) and "=" not in word and (not is_key or word.endswith(".csv"))


def _joined(words: Sequence[str]) -> Iterator[str]:
    """Reads `--key value` as `--key=value`, and a lone `--key` as `--key=true`."""
    left = [str(word) for word in words]
    while left:
        word = left.pop(0)
        if re.fullmatch(f"--(?:{_KEY})", word):
            has_value = left and not left[0].startswith("--") and not _WORD.fullmatch(left[0])
            word += f"={left.pop(0) if has_value else 'true'}"
        yield word


def _items(text: str) -> list[str]:
    """`text` cut at the commas that are outside all brackets and quotes."""
    items, depth = [""], 0
    for piece in re.findall(r""""[^"]*"|'[^']*'|.""", text, re.DOTALL):
        depth += (piece in ("(", "[", "{")) - (piece in (")", "]", "}"))
        if piece == "," and depth == 0:
            items.append("")
        else:
            items[-1] += piece
    return [item.strip() for item in items]


def _formulas(text: str) -> list[str | None]:
    """Hydra's grammar would take `sin(x)` for one of its own functions."""
    return [None if item in ("", "null", "None") else _unquoted(item) for item in _items(text)]


def _unquoted(text: str) -> str:
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"" else text


def _spelled(value: Any, text: str) -> Any:
    if isinstance(value, list) and text.startswith("[") and len(items := _items(text[1:-1])) == len(value):
        return list(map(_spelled, value, items))
    return value if "(" in text else spelled(value, text)  # `int(3.5)` is a call, not a spelling


def _values(text: str) -> list[Any]:
    """The usual words spare the import of Hydra, which is a tenth of a short run."""
    if re.fullmatch(_BARE, text, re.A) or re.fullmatch(rf"\[{_BARE}(?:,{_BARE})*\]", text, re.A):
        return [_lenient(text)]
    return _by_the_grammar(text)


def _by_the_grammar(text: str) -> list[Any]:
    from hydra.core.override_parser.overrides_parser import OverridesParser
    from hydra.core.override_parser.types import QuotedString
    from hydra.errors import HydraException

    try:
        override = OverridesParser.create().parse_override(f"key={text}")
        if not override.is_sweep_override():
            parsed = override._value  # `value()` forgets which strings were quoted
            # A Windows path or a name like `007` must not be changed by being read.
            unchanged = "\\" in text or re.fullmatch(r"0\d+|[\d_]*_[\d_]*", text)
            if unchanged and not isinstance(parsed, list | QuotedString):
                return [text]
            return [_spelled(_plain(parsed), text.strip())]
        return _spelled([_plain(value) for value in override.sweep_iterator()], f"[{text}]")
    except HydraException:
        return [_lenient(text.strip())]


def _plain(value: Any) -> Any:
    from hydra.core.override_parser.types import QuotedString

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
    if text in ("null", "None"):
        return None
    return spelled(int(text), text) if text.isdecimal() else _unquoted(text)

"""Values written back as the `key=value` words that give them."""

import json
import re
from collections.abc import Iterator

from structdyn.core.config.data import Data
from structdyn.core.config.schema import GROUPS
from structdyn.core.config.tree import Tree


def changed(data: Data) -> Tree:
    """The keys that differ from their defaults."""
    return {key: value for key, value in vars(data).items() if value != getattr(Data, key)}


def words(tree: Tree, prefix: str = "") -> Iterator[str]:
    for key, value in tree.items():
        if isinstance(value, dict) and prefix != "data.":
            yield from words(value, f"{prefix}{key}.")
        elif key == "name" and prefix[:-1] in GROUPS:
            yield f"{prefix[:-1]}={str(value).removeprefix('structdyn:')}"
        else:
            yield f"{prefix}{key}={value if prefix.startswith('law.') and isinstance(value, str) else _spelled(value)}"


def _spelled(value: object) -> str:
    if isinstance(value, list):
        return f"[{','.join(map(_spelled, value))}]"
    if isinstance(value, dict):
        # The grammar has no quoted keys: their special characters are escaped one by one.
        keys = (re.sub(r"([\\()\[\]{}:=, \t])", r"\\\1", str(key)) for key in value)
        return "{" + ",".join(f"{key}:{_spelled(item)}" for key, item in zip(keys, value.values())) + "}"
    if not isinstance(value, str):
        return json.dumps(value)
    reserved = value.lower() in ("null", "true", "false", "inf", "nan") or re.fullmatch(r"[\d._eE+-]*\d\.?", value)
    if re.fullmatch(r"[\w./*-]+", value, re.A) and not reserved:
        return value
    # In Hydra's grammar, backslashes are doubled only where they precede a quote or an interpolation.
    escaped = re.sub(r'(\\*)("|\$\{|$)', lambda m: m[1] * 2 + ("\\" + m[2] if m[2] else ""), value)
    return f'"{escaped}"'

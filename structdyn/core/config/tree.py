"""Configuration as a tree of plain values, before it is typed."""

from collections.abc import Mapping
from typing import Any

from structdyn.core.config.law import BY_NAME
from structdyn.core.config.schema import GROUPS

Tree = dict[str, Any]
_NAMED = (*GROUPS, "solver")


def from_dotted(values: Mapping[str, Any]) -> Tree:
    """Nests dotted keys, and reads `structure: node` as `structure: {name: node}`."""
    return _nest(values, ())


def _nest(values: Mapping[str, Any], path: tuple[str, ...]) -> Tree:
    if path == ("data", "sigma") or (len(path) == 2 and path[0] == "law" and path[1] in BY_NAME):
        return {str(name): value for name, value in values.items()}
    tree: Tree = {}
    for key, value in values.items():
        head, dot, rest = str(key).partition(".")
        if dot:
            value = {rest: value}
        if isinstance(value, Mapping):
            value = _nest(value, (*path, head))
        elif not path and head in _NAMED:
            value = {"name": value}
        tree = _deep_merge(tree, {head: value})
    return tree


def layer(below: Tree, above: Tree) -> Tree:
    """`above` over `below`. Naming another component drops the options of the one that it replaces."""
    kept = dict(below)
    for group in GROUPS:
        old, new = (tree.get(group, {}).get("name") for tree in (below, above))
        if old and new and _bare(old) != _bare(new):
            del kept[group]
    return _deep_merge(kept, above)


def _bare(name: object) -> str:
    return str(name).rpartition(":")[2]


def _deep_merge(below: Mapping[str, Any], above: Mapping[str, Any]) -> Tree:
    # Not OmegaConf.merge, which would read `${...}` in a column's name as an interpolation.
    merged = dict(below)
    for key, value in above.items():
        both_nested = isinstance(value, Mapping) and isinstance(merged.get(key), Mapping)
        merged[key] = _deep_merge(merged[key], value) if both_nested else value
    return merged

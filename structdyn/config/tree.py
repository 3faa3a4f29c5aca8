"""Configuration as a tree of plain values, before it is typed."""

from collections.abc import Mapping
from typing import Any

from structdyn.config.schema import GROUPS

Tree = dict[str, Any]
_NAMED = (*GROUPS, "solver")


def from_dotted(values: Mapping[str, Any]) -> Tree:
    """Nests dotted keys, and reads `structure: node` as `structure: {name: node}`."""
    tree: Tree = {}
    for key, value in values.items():
        head, *rest = str(key).split(".")
        if isinstance(value, Mapping):
            value = _nest(value)
        for part in reversed(rest):
            value = {part: value}
        if head in _NAMED and not isinstance(value, Mapping):
            value = {"name": value}
        tree = _deep_merge(tree, {head: value})
    return tree


def _nest(values: Mapping[str, Any]) -> Tree:
    return from_dotted({f"section.{key}": value for key, value in values.items()}).get("section", {})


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

"""From what the user typed to one tree of values for each run that they asked for."""

import itertools
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from structdyn.core.config.options import build, plain
from structdyn.core.config.presets import load_preset
from structdyn.core.config.schema import GROUPS, Settings
from structdyn.core.config.tree import Tree, from_dotted, layer
from structdyn.errors import InputError

Overrides = Sequence[str] | Mapping[str, Any] | str | os.PathLike[str]


@dataclass(frozen=True)
class Member:
    """One run of a grid."""

    tree: Tree
    varied: dict[str, Any]  # the keys that set it apart


def single(overrides: Overrides) -> Tree:
    if isinstance(overrides, Mapping):
        values = {str(key).lstrip("+-"): value for key, value in plain(overrides).items()}
    else:
        words = [str(overrides)] if isinstance(overrides, str | os.PathLike) else overrides
        values = {key: choices[0] for key, choices in _parse(words).items()}
    preset = values.pop("experiment", None)
    return layer({} if preset is None else load_preset(str(preset))[0], from_dotted(values))


def for_resuming(overrides: Overrides) -> Tree:
    given = single(overrides) if overrides else {}
    if given.keys() - {"distributed", "wandb"}:
        raise InputError("resume takes only distributed.* keys and wandb.* keys; the rest is as its config.yaml says.")
    return given


def grid(words: Sequence[str]) -> list[Member]:
    choices = _parse(words, grid=True)
    members: list[Member] = []
    for combination in itertools.product(*choices.values()):
        values = dict(zip(choices, combination))
        varied = {key: value for key, value in values.items() if len(choices[key]) > 1}
        preset = values.pop("experiment", None)
        base, variants = ({}, []) if preset is None else load_preset(str(preset))
        for variant in variants or [{}]:
            tree = layer(layer(base, from_dotted(variant)), from_dotted(values))
            if all(tree != member.tree for member in members):  # overrides can make variants alike
                own = {key: value for key, value in variant.items() if key not in values}
                members.append(Member(tree, varied | own))
    return members


def core_settings(tree: Tree) -> Settings:
    """Types everything but the components, which needs no plugin and so refuses a typo at once."""
    core = {key: value for key, value in tree.items() if key not in GROUPS}
    return build(Settings, core, other_keys=[*GROUPS, "experiment"])


def _parse(words: Sequence[str], grid: bool = False) -> dict[str, list[Any]]:
    from structdyn.core.config.overrides import parse  # Hydra is slow to import, and `predict` has no words to parse

    return parse(words, grid)

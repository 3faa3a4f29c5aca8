"""Presets: the YAML files in `configs/experiment`, or the user's own, composed by Hydra."""

import json
from pathlib import Path
from typing import Any

import yaml

from structdyn.config.tree import Tree, from_dotted
from structdyn.errors import InputError, nearest

_PACKAGE = Path(__file__).parents[1]
# A wheel holds the configs inside the package; a checkout holds them beside it.
CONFIGS = _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent / "configs"


def preset_names() -> list[str]:
    return sorted(path.stem for path in (CONFIGS / "experiment").glob("*.yaml"))


def load_preset(name: str) -> tuple[Tree, list[dict[str, Any]]]:
    """A preset's settings, and the members of the grid that `-m` runs on top of them."""
    path = CONFIGS / "experiment" / f"{name}.yaml" if name in preset_names() else Path(name)
    if not path.is_file():
        raise InputError(f"There is no preset or file named {name}. {nearest(name, preset_names())}")
    values = read_yaml(path)
    if "defaults" in values:
        values = _compose(path)
    grid = values.pop("grid", [])
    if not isinstance(grid, list) or not all(isinstance(member, dict) for member in grid):
        raise InputError(f"{path}: grid must be a list of mappings, such as [{{seeds: 2}}, {{seeds: 4}}].")
    # A run's own config.yaml repeats that run, in a new folder and without its cluster.
    if (path.parent / "run.json").exists():
        values.pop("out", None)
        values.pop("distributed", None)
    return from_dotted(values), grid


def read_yaml(path: Path) -> dict[str, Any]:
    try:
        values = (json.loads if path.suffix == ".json" else yaml.safe_load)(path.read_bytes())
    except (OSError, ValueError, yaml.YAMLError) as error:
        raise InputError(f"Cannot read {path}: {error}") from None
    if not isinstance(values, dict):
        raise InputError(f"{path} must hold a mapping of keys to values.")
    return values


def _compose(path: Path) -> dict[str, Any]:
    from hydra import compose, initialize_config_dir
    from hydra.errors import HydraException
    from omegaconf import OmegaConf

    try:
        with initialize_config_dir(str(path.parent.resolve()), version_base="1.3"):
            composed: Any = OmegaConf.to_container(compose(path.stem), resolve=False)
    except HydraException as error:
        raise InputError(f"Cannot compose {path}: {error}") from None
    return composed

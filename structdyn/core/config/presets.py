"""Presets: the YAML files in `configs/experiment`, or the user's own, composed by Hydra."""

import json
import re
import shlex
import shutil
import tempfile
from pathlib import Path
from typing import Any

import yaml

from structdyn.core import ledger
from structdyn.core.config.spelling import Spelled, spelled
from structdyn.core.config.tree import Tree, from_dotted
from structdyn.errors import InputError, nearest, remark

_PACKAGE = Path(__file__).parents[2]
# A wheel holds the configs inside the package; a checkout holds them beside it.
CONFIGS = _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent / "configs"


class _Loader(yaml.SafeLoader):
    """Keeps the spelling of what YAML takes for a number, a flag or a date, in case its key wants a text."""

    def construct_object(self, node: yaml.Node, deep: bool = False) -> Any:
        if node.tag == "tag:yaml.org,2002:timestamp":
            return node.value
        return spelled(super().construct_object(node, deep), node.value)


def preset_names() -> list[str]:
    return sorted(path.stem for path in (CONFIGS / "experiment").glob("*.yaml"))


def load_preset(name: str) -> tuple[Tree, list[dict[str, Any]]]:
    """A preset's settings, and the members of the grid that `-m` runs on top of them."""
    path = CONFIGS / "experiment" / f"{name}.yaml" if name in preset_names() else Path(name)
    if not path.is_file():
        raise InputError(f"There is no preset or file named {name}. {nearest(name, preset_names())}")
    values = read_yaml(path, _Loader)
    if "defaults" in values:
        _check_search_path(path, values.get("hydra", {}))
        values = _with_spellings(_compose(path), values)
    grid = values.pop("grid", [])
    if not isinstance(grid, list) or not all(isinstance(member, dict) for member in grid):
        raise InputError(f"{path}: grid must be a list of mappings, such as [{{seeds: 2}}, {{seeds: 4}}].")
    if (path.parent / "run.json").exists():
        return _repeated(from_dotted(values), path), [_repeated(from_dotted(member), path) for member in grid]
    return from_dotted(values), grid


def _repeated(tree: Tree, config: Path) -> Tree:
    """A run's own config.yaml repeats that run, in a new folder and without its cluster."""
    tree = {key: value for key, value in tree.items() if key not in ("out", "distributed")}
    return with_own_account(tree, config)


def with_own_account(tree: Tree, config: Path) -> Tree:
    """The `tree` of a run's `config`. Unless that run was started here, it has no say in where data are sent."""
    keys = tree.get("wandb")
    if not isinstance(keys, dict):
        return tree
    aims = {key: keys[key] for key in ("mode", "entity") if keys.get(key) not in (None, "offline", "disabled")}
    if not aims or ledger.is_ours(config):
        return tree
    words = shlex.join(f"wandb.{key}={value}" for key, value in aims.items())
    remark(f"{config.parent} was not started here, so it cannot choose where W&B logs go. To agree, add {words!r}.")
    return tree | {"wandb": keys | {"entity": None} | ({"mode": "offline"} if "mode" in aims else {})}


def _check_search_path(path: Path, hydra: Any) -> None:
    """Hydra imports a package that is on the search path, and an interpolation could name one."""
    places = hydra.get("searchpath", []) if isinstance(hydra, dict) else None
    if not isinstance(places, list) or any(re.search(r"\$|(?<!^file)://", str(place)) for place in places):
        raise InputError(
            f"{path}: hydra.searchpath may list only folders, such as file:///my/configs. A package there would be "
            "imported, and a configuration must not run code."
        )


def read_yaml(path: Path, loader: type[yaml.SafeLoader] = yaml.SafeLoader) -> dict[str, Any]:
    try:
        values = json.loads(path.read_bytes()) if path.suffix == ".json" else yaml.load(path.read_bytes(), loader)
    except (OSError, ValueError, yaml.YAMLError) as error:
        raise InputError(f"Cannot read {path}: {error}") from None
    if not isinstance(values, dict):
        raise InputError(f"{path} must hold a mapping of keys to values.")
    return values


def _with_spellings(composed: Any, own: Any) -> Any:
    if isinstance(composed, dict) and isinstance(own, dict):
        return {key: _with_spellings(item, own.get(key)) for key, item in composed.items()}
    return own if isinstance(own, Spelled | list) and own == composed else composed


def _compose(path: Path) -> dict[str, Any]:
    # Not `hydra.initialize`, which refuses to run inside the caller's own Hydra application and changes its state.
    from hydra._internal.config_loader_impl import ConfigLoaderImpl
    from hydra._internal.utils import create_config_search_path
    from hydra.core.config_search_path import SearchPathQuery
    from hydra.errors import HydraException
    from hydra.types import RunMode
    from omegaconf import OmegaConf
    from omegaconf.errors import OmegaConfBaseException

    primary = "structdyn_preset.yaml"
    with tempfile.TemporaryDirectory() as renamed:  # Hydra finds only files that end in .yaml
        try:
            for other in filter(Path.is_file, path.parent.glob("*.yml")):
                shutil.copyfile(other, Path(renamed, f"{other.stem}.yaml"))
            shutil.copyfile(path, Path(renamed, primary))
            search = create_config_search_path(str(path.parent.resolve()))
            search.append("structdyn", renamed, anchor=SearchPathQuery(provider="main"))
            config = ConfigLoaderImpl(search).load_configuration(primary, [], RunMode.RUN, from_shell=False)
        except (HydraException, OmegaConfBaseException, OSError, ValueError, yaml.YAMLError) as error:
            raise InputError(f"Cannot compose {path}: {str(error).replace(primary, path.name)}") from None
    composed: Any = OmegaConf.to_container(config, resolve=False)
    del composed["hydra"]
    return composed

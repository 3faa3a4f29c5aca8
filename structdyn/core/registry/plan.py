"""A configuration with every default filled in and every component built."""

from dataclasses import dataclass, replace
from typing import Any

from structdyn.core.config.options import build, option_types, plain
from structdyn.core.config.request import core_settings
from structdyn.core.config.schema import GROUPS, SIMULATED_ONLY, Settings
from structdyn.core.config.tree import Tree, from_dotted, layer
from structdyn.core.registry.catalog import Entry, catalog
from structdyn.core.registry.component import Setup
from structdyn.core.registry.hooks import PROJECT
from structdyn.errors import InputError


@dataclass(frozen=True)
class Plan:
    settings: Settings
    parts: dict[str, Any]  # group -> component; no system if the data are measured
    entries: dict[str, Entry]

    def __getitem__(self, group: str) -> Any:
        return self.parts[group]

    @property
    def traits(self) -> frozenset[str]:
        return frozenset().union(*(part.traits for part in self.parts.values()))

    def setup(self, bodies: int, dim: int, inputs: int, masses: tuple[float, ...] | None) -> Setup:
        """The setup of a model of this plan. Raises if any component refuses it."""
        setup = Setup(bodies, dim, inputs, masses, self.traits)
        for group, part in self.parts.items():
            if reason := part.refuse(setup):
                raise InputError(f"{group}={part.name} does not fit here: {reason}")
        return setup

    def with_settings(self, **changes: Any) -> "Plan":
        return replace(self, settings=replace(self.settings, **changes))

    def tree(self) -> Tree:
        """All that is needed to make this plan again."""
        parts = {group: {"name": self._name(group), **plain(part)} for group, part in self.parts.items()}
        return parts | plain(self.settings)

    def _name(self, group: str) -> str:
        name = self.parts[group].name
        shared = sum(entry.component.name == name for entry in catalog().group(group)) > 1
        return f"{self.entries[group].provider}:{name}" if shared else name


def resolve(tree: Tree, measured: bool, suggested: dict[str, Any] | None = None) -> Plan:
    """From strongest to weakest: the user's values, the recipe's, the system's, then `suggested` by the data."""
    core_settings(tree)
    if measured and (clash := [key for key in SIMULATED_ONLY if _is_set(tree, key)]):
        raise InputError(f"{clash[0]} is for simulated data, and you gave recordings. Leave one of them out.")
    defaults = from_dotted(suggested or {})
    parts: dict[str, Any] = {}
    entries: dict[str, Entry] = {}
    leaders = ["recipe"] if measured else ["system", "recipe"]
    for group in [*leaders, *(group for group in GROUPS if group not in ("system", "recipe"))]:
        entries[group], parts[group] = _component(group, tree.get(group, {}), defaults.get(group, {}))
        if group in leaders:
            defaults = layer(defaults, from_dotted(parts[group].defaults()))
    if measured:
        defaults.pop("simulation", None)
    core = {key: value for key, value in defaults.items() if key not in GROUPS}
    settings = core_settings(layer(core, tree))
    ordered = [group for group in GROUPS if group in parts]
    return Plan(settings, {group: parts[group] for group in ordered}, entries)


def _is_set(tree: Tree, key: str) -> bool:
    untouched = plain(Settings()).get(key, {})
    return any(value != untouched.get(name) for name, value in tree.get(key, {}).items())


def _component(group: str, given: Tree, defaults: Tree) -> tuple[Entry, Any]:
    name = given.get("name") or defaults.get("name") or f"{PROJECT}:{GROUPS[group]}"
    entry = catalog().find(group, str(name))
    known = option_types(entry.component)
    # A recipe's default for an option applies to whichever component has that option.
    options = {key: value for key, value in defaults.items() if key in known}
    options |= {key: value for key, value in given.items() if key != "name"}
    return entry, build_component(entry.component, options, f"{group}.")


def build_component(component: Any, options: Tree, prefix: str) -> Any:
    try:
        return build(component, options, prefix)
    except ValueError as error:  # a plugin's own check in __post_init__ is bad input too
        raise InputError(f"{prefix[:-1]}={component.name}: {error}") from None

"""The catalogue of components: the built-in ones, the installed plugins' and those registered by hand."""

import contextlib
import functools
import re
import sys
from dataclasses import dataclass, field
from importlib import metadata
from typing import Any, TypeVar

import pluggy

from structdyn.core.config.options import option_types
from structdyn.core.config.schema import REGISTRIES
from structdyn.core.registry import hooks
from structdyn.core.registry.component import Component
from structdyn.errors import InputError, nearest

LOCAL = "local"  # the provider of whatever `register` was given
ABSENT = "(absent)"  # that of a term which a run did not keep, and which is no longer installed
C = TypeVar("C", bound=type[Component])


@dataclass(frozen=True)
class Entry:
    component: type[Component]
    provider: str
    version: str

    @property
    def summary(self) -> str:
        return (self.component.__doc__ or "").strip().partition("\n")[0]


@dataclass(frozen=True)
class Broken:
    provider: str
    version: str
    reason: str


@dataclass
class Catalog:
    entries: list[Entry] = field(default_factory=list)
    broken: list[Broken] = field(default_factory=list)

    def group(self, group: str) -> list[Entry]:
        members = [entry for entry in self.entries if entry.component.group == group]
        return sorted(members, key=lambda entry: entry.provider != hooks.PROJECT)

    def provided_by(self, provider: str) -> list[Entry]:
        """A package's components. Raises if it has none, with the reason."""
        for plugin in self.broken:
            if _normal(plugin.provider) == _normal(provider):
                raise InputError(f"The plugin {plugin.provider} did not load: {plugin.reason}")
        found = [entry for entry in self.entries if _normal(entry.provider) == _normal(provider)]
        if not found:
            installed = dict.fromkeys(entry.provider for entry in self.entries)
            raise InputError(f"No plugin called {provider} is installed. {nearest(provider, installed)}")
        return found

    def find(self, group: str, name: str) -> Entry:
        """The entry called `name`, or `provider:name`."""
        provider, _, bare = name.rpartition(":")
        found = [
            entry
            for entry in self.group(group)
            if entry.component.name == bare and _normal(provider) in ("", _normal(entry.provider))
        ]
        if len(found) > 1:
            providers = " and ".join(entry.provider for entry in found)
            ways = " or ".join(f"{group}={entry.provider}:{bare}" for entry in found)
            raise InputError(f"{group}={bare} is provided by {providers}. Choose one with {ways}.")
        if not found:
            names = [f"{e.provider}:{e.component.name}" if provider else e.component.name for e in self.group(group)]
            failures = "".join(f"\nThe plugin {b.provider} did not load: {b.reason}" for b in self.broken)
            raise InputError(f"Unknown {group} {name!r}. {nearest(name, names)}{failures}")
        return found[0]


@functools.cache
def catalog() -> Catalog:
    found = Catalog()
    for point in sorted(metadata.entry_points(group=hooks.PROJECT), key=lambda point: point.name):
        provider, version = (point.dist.name, point.dist.version) if point.dist else (point.name, "")
        try:
            with contextlib.redirect_stdout(sys.stderr):  # a plugin that prints must not spoil `list --json`
                components = _components_of(point.load(), provider)
            _check_distinct([*components, *(e.component for e in found.entries if e.provider == provider)])
        except (Exception, SystemExit) as error:
            reason = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
            found.broken.append(Broken(provider, version, reason))
        else:
            found.entries.extend(Entry(component, provider, version) for component in components)
    return found


def register(component: C) -> C:
    """Makes a component available in this process, without a package. Works as a class decorator.

    Registering a name again replaces it, so a notebook cell can be run twice.
    """
    _check(component)
    entries = catalog().entries
    key = (LOCAL, component.group, component.name)
    entries[:] = [e for e in entries if (e.provider, e.component.group, e.component.name) != key]
    entries.append(Entry(component, LOCAL, ""))
    return component


def _components_of(plugin: Any, provider: str) -> list[type[Component]]:
    module = sys.modules.get(getattr(plugin, "__module__", ""), plugin)
    wanted = getattr(plugin, "STRUCTDYN_API", getattr(module, "STRUCTDYN_API", 1))
    if wanted != hooks.API_VERSION:
        raise InputError(
            f"it targets plugin interface {wanted}, and this structdyn has interface {hooks.API_VERSION}. "
            f"Install versions of {provider} and structdyn that match."
        )
    # A manager of its own, so that a plugin which fails leaves nothing half registered.
    manager = pluggy.PluginManager(hooks.PROJECT)
    manager.add_hookspecs(hooks)
    manager.register(plugin, name=provider)
    manager.check_pending()
    components = [component for batch in manager.hook.structdyn_components() for component in batch]
    if not components:
        raise InputError("it provides nothing. Return its classes from a @hookimpl structdyn_components().")
    for component in components:
        _check(component)
    return components


def _check_distinct(components: list[type[Component]]) -> None:
    names = [f"{component.group}={component.name}" for component in components]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"it provides {twice[0]} twice. Rename one.")


def _check(component: Any) -> None:
    if not (isinstance(component, type) and issubclass(component, Component)) or (
        getattr(component, "group", None) not in REGISTRIES
    ):
        raise InputError(f"{component!r} is no component. Subclass a base class from structdyn.plugin.")
    if not re.fullmatch(r"[A-Za-z_][\w-]*", str(vars(component).get("name", ""))):
        raise InputError(f'{component.__name__} needs a name of its own, such as `name = "my_name"`.')
    if missing := sorted(getattr(component, "__abstractmethods__", ())):
        raise InputError(f"{component.__name__} must define {', '.join(missing)}.")
    if "name" in option_types(component):
        raise InputError(f"{component.__name__} has an option called name. Write `name = ...` with no type.")


def _normal(provider: str) -> str:
    return re.sub(r"[-_.]+", "-", provider).lower()

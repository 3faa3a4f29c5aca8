"""The component under test, and the search for partners that accept it."""

import functools
import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from structdyn.core.config.options import option_types, plain
from structdyn.core.config.schema import GROUPS
from structdyn.core.config.tree import Tree, layer
from structdyn.core.registry.catalog import Entry, catalog
from structdyn.core.registry.hooks import PROJECT
from structdyn.core.registry.plan import Plan, resolve
from structdyn.errors import InputError
from structdyn.testing.bench import Bench, Size, masses_of
from structdyn.testing.verdict import ConformanceError

_MODEL = ("structure", "energy", "coords", "network", "encoder")
_SMALL = {"width": 3, "depth": 1}
# Two bodies in a plane can break every conservation law. Features and networks have more to get wrong with three.
_BODIES = {"coords": (3, 2, 1, 4, 5, 6), "network": (3, 2, 1, 4, 5, 6)}


class Subject:
    def __init__(self, entry: Entry, instance: Any, overrides: Tree) -> None:
        self.entry, self.group, self.instance, self._overrides = entry, entry.component.group, instance, overrides
        self.context = ""  # the model in use, for a failure's message

    @functools.cached_property
    def tree(self) -> Tree:
        if self.group == "term":  # a spring is tried where the energy must be conserved
            structure = {"name": f"{PROJECT}:{'hamiltonian' if self.component.is_spring else 'port_hamiltonian'}"}
            chosen = self._overrides if "structure" in self._overrides else self._overrides | {"structure": structure}
            return layer(chosen, {"model": {"terms": [_full_name(self.entry)]}})
        options = {} if self.instance is None else plain(self.instance)
        return layer(self._overrides, {self.group: {"name": _full_name(self.entry), **options}})

    @functools.cached_property
    def plan(self) -> Plan:
        return resolve(self.tree, measured=self.group != "system")

    @property
    def component(self) -> Any:
        return self.entry.component() if self.group not in GROUPS else self.plan[self.group]

    @functools.cached_property
    def bench(self) -> Bench:
        """The model that is nearest to the defaults."""
        plans, size = self._accepted
        return self._bench(plans[0], size)

    def benches(self) -> Iterator[Bench]:
        """That model, and then the one that claims the most conservation laws if it is another."""
        yield self.bench
        plans, size = self._accepted
        boldest = max(plans, key=lambda plan: len(plan["structure"].conserves(_setup(plan, size))))
        # The symmetries of coordinates are checked directly, and networks and encoders have no say in the laws.
        if boldest is not plans[0] and self.group in ("structure", "energy"):
            context = self.context
            yield self._bench(boldest, size)
            self.context = context

    def _bench(self, plan: Plan, size: Size) -> Bench:
        partners = " ".join(f"{group}={plan[group].name}" for group in _MODEL if group != self.group)
        self.context = f" (with {partners}; bodies={size.bodies} dim={size.dim} inputs={size.inputs})"
        return Bench(plan, size)

    @functools.cached_property
    def _accepted(self) -> tuple[list[Plan], Size]:
        """The plans that no part refuses, defaults first, at the first size where there are any."""
        plans = []
        for choice in itertools.product(*map(self._candidates, _MODEL)):
            entries, parts = (dict(zip(_MODEL, side)) for side in zip(*choice))
            plans.append(replace(self.plan, parts=self.plan.parts | parts, entries=self.plan.entries | entries))
        refusal = None
        bodies = _BODIES.get(self.group, (2, 3, 1, 4, 5, 6))
        dims = (1, 2, 3) if self.group == "term" else (2, 3, 1)
        for size in itertools.starmap(Size, itertools.product(bodies, dims, (1, 0, 2))):
            accepted = []
            for plan in plans:
                try:
                    _setup(plan, size)
                    accepted.append(plan)
                except InputError as error:
                    refusal = refusal or error
            if accepted:
                return accepted, size
        raise ConformanceError(f"no registered components make a model with it. The first refusal: {refusal}")

    def _candidates(self, group: str) -> list[tuple[Entry, Any]]:
        if group in self.tree:
            return [(self.plan.entries[group], self.plan[group])]
        candidates = []
        # Not other plugins' components: whether a check passes must not hang on what else is installed.
        for entry in catalog().group(group):
            if entry.provider in (PROJECT, self.entry.provider):
                small = {key: value for key, value in _SMALL.items() if key in option_types(entry.component)}
                try:
                    part = resolve({group: {"name": _full_name(entry), **small}}, measured=True)[group]
                except InputError:
                    continue  # it needs options that only the author can give
                candidates.append((entry, part))
        return candidates


def _full_name(entry: Entry) -> str:
    return f"{entry.provider}:{entry.component.name}"


def _setup(plan: Plan, size: Size) -> Any:
    return plan.setup(size.bodies, size.dim, size.inputs, masses_of(size))

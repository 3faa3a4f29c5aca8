"""Sorts runs by the problem that they were scored on, and names each by its method."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from typing import TypeVar

from structdyn.core.config.schema import GROUPS
from structdyn.report.results import Results
from structdyn.report.wording import setting

T = TypeVar("T")

_PAPER_METHODS = {
    ("hamiltonian", "potential"): "NHODE pot",
    ("hamiltonian", "total"): "NHODE tot",
    ("node", "potential"): "NODE phys",
    ("node", "total"): "NODE vanilla",
}
_PAPER_COORDS = {"pairwise": "rel"}
_IN_THE_NAME = ("structure.name", "energy.name", "coords.name", "network.name")
_WITHOUT_EFFECT = ("out", "wandb", "distributed", "train.checkpoint_seconds", "seeds")
_SET_BY_RECIPES = ("network", "model", "train", "simulation")


@dataclass(frozen=True)
class Entry:
    run: Results
    method: str  # the same for the same settings on another problem of the same system
    label: str  # the method, made unique within its group
    series: int  # picks the colour


@dataclass(frozen=True)
class Group:
    """Runs whose errors can be set side by side."""

    title: str
    problem: dict[str, str]
    entries: list[Entry]


def split(items: Iterable[T], key: Callable[[T], Hashable]) -> list[list[T]]:
    """The items that share a key, in order of first appearance."""
    parts: dict[Hashable, list[T]] = {}
    for item in items:
        parts.setdefault(key(item), []).append(item)
    return list(parts.values())


def settings(run: Results) -> dict[str, str]:
    """Those that can change a seed's result."""
    return {key: setting(value) for key, value in run.config.items() if not _under(key, _WITHOUT_EFFECT)}


def differing(tables: list[dict[str, str]]) -> list[str]:
    keys = dict.fromkeys(key for table in tables for key in table)
    return [key for key in keys if len({table.get(key) for table in tables}) > 1]


def group_runs(runs: list[Results]) -> list[Group]:
    groups = []
    series: list[str] = []
    for family in split(runs, lambda run: (run.simulated, run.subject)):
        methods = {run: _method(run, family) for run in family}
        varied = differing([_problem(run) for run in family])
        for members in split(family, lambda run: frozenset(_problem(run).items())):
            problem, counts = _problem(members[0]), Counter(methods[run] for run in members)
            by_name = len({run.name for run in members}) == len(members)
            entries = []
            for run in members:
                label = methods[run]
                if counts[label] > 1:
                    label += f" ({run.name if by_name else run.path})"
                if label not in series:
                    series.append(label)
                entries.append(Entry(run, methods[run], label, series.index(label)))
            details = [f"{key.removeprefix('system.')}={problem[key]}" for key in varied if key in problem]
            groups.append(Group(" ".join([members[0].subject, *details]), problem, entries))
    return groups


def _problem(run: Results) -> dict[str, str]:
    """What must agree for two runs' errors to mean the same."""
    if run.simulated:
        problem = {key: value for key, value in settings(run).items() if _under(key, ("system", "test"))}
        return problem | {"system.name": f"{run.provider('system').get('name')}:{run.component('system')}"}
    source = run.config.get("data.path") or str(run.manifest.get("data", {}).get("sha256"))[:8]
    return {
        "data.path": setting(source),
        "rows": setting(run.metric("data", "rows")),
        "seen": setting([name for name, seen in zip(run.channels, run.seen) if seen]),
        "train.validation": setting(run.config.get("train.validation")),
    } | ({"seed": setting(run.config.get("seed"))} if run.metric("held_out", "kind") == "runs" else {})


def _method(run: Results, family: list[Results]) -> str:
    structure, energy, coords, network = (_component(run, key.removesuffix(".name")) for key in _IN_THE_NAME)
    words = [_PAPER_METHODS.get((structure, energy), f"{structure} {energy}"), _PAPER_COORDS.get(coords, coords)]
    if network not in ("mlp", ""):  # the paper's names stand for its own network
        words.append(f"network={network}")
    problem = _problem(run)
    for key, value in settings(run).items():
        if key in _IN_THE_NAME or key in problem or (_under(key, ("model",)) and value == "true"):  # the default
            continue
        # What merely follows from another choice of component or recipe would bury that choice.
        group = key.partition(".")[0]
        causes = [group] * (group in GROUPS and key != f"{group}.name") + ["recipe"] * (group in _SET_BY_RECIPES)
        causes += ["encoder"] * (key == "observe.start")
        peers = [other for other in family if all(other.component(g) == run.component(g) for g in causes)]
        if any(setting(other.config.get(key)) != value for other in peers):
            words.append(f"{key.removesuffix('.name')}={value}")
    return " ".join(word for word in words if word.strip())


def _component(run: Results, group: str) -> str:
    """A plugin's component that shares a name with one of the paper's must not pass for it."""
    name, provider = run.component(group), run.provider(group).get("name", "structdyn")
    ours = name in ("mlp", "abs", *_PAPER_COORDS) or any(name in pair for pair in _PAPER_METHODS)
    return f"{provider}:{name}" if ours and provider != "structdyn" else name


def _under(key: str, sections: tuple[str, ...]) -> bool:
    return key in sections or key.partition(".")[0] in sections

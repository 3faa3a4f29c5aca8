"""The recipe's heuristics, and how to take each out. `benchmarks.ablation` has its workers import this file."""

import functools
import importlib
import sys
from collections.abc import Callable
from typing import Any

import numpy as np


def given(place: int) -> Callable[..., Any]:
    return lambda *arguments, **_: arguments[place]


def never(*_: Any, **__: Any) -> bool:
    return False


# Each is a function, by its place in the package, and what stands in for it.
HEURISTICS: dict[str, tuple[str, Callable[..., Any]]] = {
    "warm up on the guess": ("fit.stages.guess:guess", lambda _, progress: (progress, True)),
    "try a law's other guesses": ("fit.stages.guess:_alternatives", lambda _, estimate: [estimate]),
    "bend a step": ("fit.gauss_steps:_wants_bending", never),
    "drop what follows a loss of track": ("fit.simulation_error:SimulationError.until_off_by", given(0)),
    "stop lengthening at a loss of track": ("fit.stages.lengthen:lost_track", never),
    "stop lengthening at chaos": ("fit.stages.lengthen:_is_chaotic", never),
    "keep a free body on short windows": ("fit.stages.lengthen:_drifts", never),
    "treat free bodies apart at all": ("fit.stages.admissible:is_free", never),
    "refuse friction that adds energy": ("fit.stages.admissible:excites_itself", never),
    "count stretch from the equilibrium": ("fit.stages.choose:centred", given(1)),
    "look again for lost starts": ("fit.stages.lost_starts:with_starts_found", given(1)),
    "weigh channels and samples": ("fit.stages.cures:weigh", given(1)),
    "drop wild samples": ("fit.stages.cures:_wild", lambda residuals: np.zeros(len(residuals), bool)),
    "leave a stray recording out": ("fit.stages.cures:leave_out_stray", given(1)),
    "search for a long delay": ("fit.stages.search:_delay", given(1)),
    "try a held input": ("fit.stages.search:_switch", given(1)),
    "ask a periodic force to stand out": ("fit.rule:Evidence.stands_out", lambda *_, **__: True),
    "pass over an input's own lines": ("fit.stages.search:_driven_at", lambda *a: np.zeros(a[1] // 2 + 1, bool)),
    "call the network in early": ("fit.stages.lengthen:_needs_network_now", never),
    "replace a series of springs": ("fit.stages.pair_law:is_series", never),
    "keep a network off long windows": ("fit.stages.lengthen:_spoils_network", never),
    "seek hard cases": ("fit.stages.hard_cases:with_hard_cases", given(1)),
    "take the most unlike windows": ("fit.horizons:_farthest_first", lambda _, count: np.arange(count)),
    "refit with the held-out data": ("fit.stages.polish:refit", lambda _, progress: (progress, True)),
}
acted: set[str] = set()  # those that changed anything in this run
removed: set[str] = set()


def install() -> None:
    importlib.import_module("structdyn.running.session")
    importlib.import_module("structdyn.fit.gauss_newton")
    for name, (place, neutral) in HEURISTICS.items():
        module, _, path = place.partition(":")
        *classes, attribute = path.split(".")
        owner = functools.reduce(getattr, classes, sys.modules[f"structdyn.{module}"])
        real = getattr(owner, attribute)
        importers = [own for key, own in sys.modules.items() if key.startswith("structdyn.")]
        for user in {owner, *(own for own in importers if vars(own).get(attribute) is real)}:
            setattr(user, attribute, _switched(name, real, neutral))


def _switched(name: str, real: Callable[..., Any], neutral: Callable[..., Any]) -> Callable[..., Any]:
    def function(*arguments: Any, **options: Any) -> Any:
        without = neutral(*arguments, **options)
        if name in removed:
            return without
        if not _same(found := real(*arguments, **options), without):
            acted.add(name)
        return found

    return function


def _same(one: Any, other: Any) -> bool:
    if isinstance(one, tuple | list):
        return len(one) == len(other) and all(map(_same, one, other))
    return one is other or (isinstance(one, np.ndarray | np.bool_ | bool) and np.array_equal(one, other))

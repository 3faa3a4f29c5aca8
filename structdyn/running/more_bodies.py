"""Recordings that were read and screened once, as if the user had listed further bodies that are never seen."""

import functools
from dataclasses import replace
from typing import Any

import numpy as np

from structdyn.core.config.request import core_settings
from structdyn.core.config.schema import Distributed
from structdyn.core.config.tree import Tree, layer
from structdyn.core.registry.plan import resolve
from structdyn.data.recordings import Recordings
from structdyn.data.screened import Screened
from structdyn.errors import InputError
from structdyn.fit.guesses.initial import InitialGuess
from structdyn.fit.sighted import Sighted
from structdyn.fit.task import Task
from structdyn.io.measured.select import unique
from structdyn.io.tables.names import fold
from structdyn.running.source import Reading, read_measured


class MoreBodies:
    def __init__(self, tree: Tree, data: Any) -> None:
        settings = core_settings(tree)
        if data is None and settings.data.path is None:
            raise InputError(
                "discover needs recordings. Give data.path=FILE, and in data.q the columns of the bodies that were "
                "seen. `structdyn simulate` writes such a file of a built-in system."
            )
        if settings.law.rate:
            raise InputError("discover looks for hidden bodies, and a law of rates names all its states. Use run.")
        if settings.distributed != Distributed():
            raise InputError("discover runs in one process. Leave the distributed.* keys out.")
        tree = layer({"encoder": {"name": "structdyn:fitted"}}, tree)
        if "fitted_starts" not in (encoder := resolve(tree, measured=True)["encoder"]).traits:
            raise InputError(f"discover fits the hidden starts, which encoder={encoder.name} does not. Leave it out.")
        self._listed = read_measured(tree, data, verb="discover")
        if (columns := self._listed.measured.recordings.columns).n and columns.first_order:
            raise InputError("discover cannot search bodies and states of first order at once. Use run.")
        self.reading = functools.cache(self._reading)
        self._usual_task = functools.cache(lambda hidden: self.reading(hidden).task())

    def sighted(self, hidden: int) -> Sighted:
        return self.reading(hidden).sighted

    def task(self, hidden: int, initial: InitialGuess | None = None) -> Task:
        return self.reading(hidden).task(initial=initial) if initial else self._usual_task(hidden)

    def _reading(self, hidden: int) -> Reading:
        listed, data = self._listed, self._listed.measured.data
        if not hidden:
            return listed
        columns, tree, old = listed.measured.recordings.columns, listed.tree, listed.screened
        n, more, size = columns.n, hidden * columns.dim, columns.layout.size
        places = np.repeat([n, 2 * n] if n else [size], more)
        taken = {fold(name) for name in (*listed.measured.names, *columns.channels, columns.time)}
        q, rates = (
            [unique(f"{kind}{i}", "_hidden", taken) for i in range(n, n + more)] for kind in ("q", columns.rates)
        )
        if n:
            columns = replace(columns, state=(*columns.state[:n], *q, *columns.state[n:], *rates))
        else:
            states = (*columns.state, *(unique(f"x{i}", "_hidden", taken) for i in range(size, size + more)))
            columns = replace(columns, state=states, first_order=len(states))

        def wider(array: np.ndarray, filler: Any = 0) -> np.ndarray:
            return np.insert(array, places, filler, axis=1)

        def widened(recordings: Recordings) -> Recordings:
            return recordings.with_hidden(places, columns)

        limits = wider(old.found.limits, [[-np.inf], [np.inf]])
        found = replace(old.found, glitches=wider(old.found.glitches), sides=wider(old.found.sides), limits=limits)
        counts = {"q": more, "v": more, "p": more, "a": more, "x": more, "masses": hidden}
        lists: dict[str, Any] = {key: getattr(data, key) for key in counts}
        lists = {key: own and [*own, *[None] * counts[key]] for key, own in lists.items()}
        data = replace(data, **lists)
        settings = core_settings(tree)
        if settings.law.given and not settings.law.residual and settings.model.terms is None:
            # They could only give advice, which they have had their chance to do, and they make most of the cost.
            tree = layer(tree, {"model": {"terms": []}})
        stated = listed.measured.annotations
        stated = stated if stated.sigmas is None else replace(stated, sigmas=wider(stated.sigmas, np.nan))
        return replace(
            listed,
            tree=tree,
            measured=replace(
                listed.measured, recordings=widened(listed.measured.recordings), data=data, annotations=stated
            ),
            screened=Screened(widened(old.raw), found, widened(old.recordings), wider(old.sides)),
            wraps=np.pad(listed.wraps, (0, more * bool(n))),
        )

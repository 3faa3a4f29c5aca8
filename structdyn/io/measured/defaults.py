"""Fills in the keys that the user left out: from what a table implies, or else from its columns' likely meaning."""

import itertools
import shlex
from dataclasses import replace

from structdyn.core.config.data import Column, Data
from structdyn.core.config.law import LawKeys
from structdyn.core.config.words import changed, words
from structdyn.errors import InputError
from structdyn.io.measured.guess import guess
from structdyn.io.measured.keys import check, times_in_order
from structdyn.io.measured.states import with_states
from structdyn.io.outcomes import Ambiguous, Meaning
from structdyn.io.tables import Table
from structdyn.io.tables.names import matches


def with_defaults(data: Data, table: Table, law: LawKeys) -> Meaning:
    """The keys, checked, and what was assumed. `infer` says whether the form of the model is left open too."""
    given, arc = data, None
    if law.rate and law.force and not (data.q or data.a):  # each force names its coordinate
        data = replace(data, q=[*law.force])
    data = with_states(data, table, law)
    assumed = [f"Took {name!r}, which the law holds, for an input." for name in data.u or () if given.u is None]
    data = _as_simulated(data, table)
    lacking = ["data.q (the columns of positions)"] if not (data.q or data.x) else []
    if data.time is None and data.dt is None:
        lacking.append("data.time (the column of times) or data.dt (the fixed step)")
    if lacking:
        first, *others = meanings = guess(data, table, law)
        if data.infer is False or first.lacks:
            raise InputError(
                f"{table.source}: give {', and '.join(lacking) if data.infer is False else first.lacks}. Its columns "
                f"are {', '.join(map(repr, table.names[:30]))}. "
                f"For example: {shlex.join(words({'data': changed(replace(first.data, infer=None))}))}"
            )
        if others:
            raise Ambiguous(table.source, meanings)
        data, assumed, arc = replace(first.data, infer=True), first.assumed + assumed, first.arc
    data = replace(data, infer=True) if assumed else data
    check(data, tuple(law.sensors))
    if not isinstance(data.time, Column | None):
        data = replace(data, time=times_in_order(data, tuple(law.sensors)))
    return Meaning(data, assumed, arc=arc)


def _as_simulated(data: Data, table: Table) -> Data:
    """A table as `structdyn simulate` writes it needs no keys, and one that states its times needs none for those."""
    if data.q is None and data.a:
        data = replace(data, q=[None] * len(data.a))
    if data.q is None and not data.x and (q := _numbered(table, "q")):
        data = replace(data, q=q)
        if data.v is None and data.p is None and (p := _numbered(table, "p")):
            data = replace(data, p=[*p, *[None] * len(q)][: len(q)])
        if data.time is None and data.dt is None and matches(table, "t"):
            data = replace(data, time="t")
        if data.run is None and matches(table, "run"):
            data = replace(data, run="run")
    if data.time is None and data.dt is None and table.clocks:
        recorded = [clock for clock in table.clocks if not table.fields[clock].derived] or table.clocks
        data = replace(data, time=table.names[recorded[0]])
    return data


def _numbered(table: Table, letter: str) -> list[Column | None]:
    names = (f"{letter}{i}" for i in itertools.count())
    return [*itertools.takewhile(lambda name: matches(table, str(name)), names)]

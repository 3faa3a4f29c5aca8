"""What a table's columns are likely to mean, by their names, their units, and how they depend on each other."""

import contextlib
import re
from dataclasses import replace

import numpy as np

from structdyn.core.config.data import Column, Data
from structdyn.core.config.law import LawKeys
from structdyn.errors import InputError
from structdyn.io.measured import relations
from structdyn.io.measured.annotations import annotated_by
from structdyn.io.measured.keys import channel_selectors, time_selectors
from structdyn.io.measured.roles import Role, role_of, supplies
from structdyn.io.measured.select import clock_of
from structdyn.io.outcomes import Arc, Meaning
from structdyn.io.tables import Table
from structdyn.io.tables.header import is_time
from structdyn.io.tables.names import matches, shared_names, unit_of, without_unit
from structdyn.io.tables.numbers import labels, numbers
from structdyn.io.tables.stamps import holds_stamps

_RUN_NAME = re.compile(r"(?:run|trial|segment|trajectory|traj|recording|episode)(?:[ _]?(?:id|no|#))?", re.I)
_AXIS = re.compile(r"(?:(?<![a-z])[av]?)[xyz](?![a-z])", re.I)
_FAINT = 0.15  # of the strongest axis: a sensor that is a little askew shows this much on the others
_ON_A_PATH = 0.3  # of an axis's spread, that a path through space may leave unexplained
_MOST_ROWS, _MOST_COMPARED = 5000, 24
_CALLED = {"q": "position", "x": "state", "v": "velocity", "p": "momentum", "a": "acceleration", "u": "input"}


class _Unclaimed:
    """The columns that no key has taken yet. Runs side by side count once."""

    def __init__(self, table: Table, data: Data) -> None:
        self.table, self.names = table, shared_names(table)
        if len(table.clocks) > 1 and len({self.names.count(name) for name in self.names}) > 1:
            self.names = table.names  # the file's parts differ, so they are sensors rather than runs
        self.free = [i for i, name in enumerate(self.names) if name not in self.names[:i]]
        self.free = [i for i in self.free if not table.fields[i].derived]
        self.values: dict[int, np.ndarray] = {}
        self.left_out: list[str] = []
        for i in self.free:
            with contextlib.suppress(InputError):
                if np.isfinite(column := numbers(table, i, data)).any():
                    self.values[i] = np.where(np.isfinite(column), column, np.nan)

    @property
    def moving(self) -> list[int]:
        return [i for i in self.free if i in self.values and np.nanstd(self.values[i]) > 0]

    def take(self, found: list[int]) -> list[Column]:
        """Claims the columns, and gives what selects each."""
        self.free = [i for i in self.free if i not in found]
        names = [self.names[i] if self.names.count(self.names[i]) > 1 else self.table.names[i] for i in found]
        return [name if self.table.fields[i].named else i for i, name in zip(found, names)]

    def leave_out(self, column: int, why: str) -> None:
        self.take([column])
        self.left_out.append(f"Left out {self.names[column]!r}, which {why}.")

    def places(self, selector: Column) -> list[int]:
        return [selector] if isinstance(selector, int) else matches(self.table, selector)

    def rises(self, column: int) -> bool:
        values = self.values.get(column, np.zeros(0))
        return len(steps := np.diff(values[~np.isnan(values)])) > 0 and bool(np.mean(steps > 0) > 0.9)

    def counts_rows(self, column: int) -> bool:
        return self.rises(column) and bool(np.mean(np.diff(self.values[column]) == 1) > 0.9)

    def sample(self, column: int) -> np.ndarray:
        return self.values[column][:_MOST_ROWS]

    def listed(self, found: list[int]) -> str:
        return " and ".join(repr(self.names[i]) for i in found)


def guess(given: Data, table: Table, law: LawKeys) -> list[Meaning]:
    """`given` with likely columns for the keys that it lacks. There are several if the table does not settle them."""
    columns, data, lacks = _Unclaimed(table, given), given, ""
    claimed = *channel_selectors(data, tuple(law.sensors)), *(data.u or ()), *annotated_by(data)
    for selector in (*time_selectors(data), data.run, *claimed):
        columns.take([] if selector is None else columns.places(selector))
    clocks = _likely_times(columns) if data.time is None and data.dt is None else None
    if clocks is not None:
        data = replace(data, time=columns.take(clocks)[0]) if clocks else replace(data, dt=1.0)
        lacks = "" if clocks else "data.time (the column of times) or data.dt (the fixed step)"
    columns.take([*table.clocks, *(i for i in columns.free if is_time(table.fields[i]))])
    time = next((i for s in time_selectors(data) for i in columns.places(s) if i in columns.values), None)
    t = np.arange(len(table))[:_MOST_ROWS] * (data.dt or np.nan) if time is None else columns.sample(time)
    if data.run is None and (runs := _likely_runs(columns, time)):
        data = replace(data, run=columns.take(runs[:1])[0])

    if (data.q or data.a or (data.x and not law.rate)) and data.u is None:
        data = replace(data, u=columns.take([i for i in columns.moving if _role(columns, i) is Role.INPUT]) or None)
    arc = None if data.q or data.a or data.x or law.given else _arc(columns)
    options = {"": data} if data.q or data.a or data.x else {} if law.sensors else _with_signals(data, columns, t, law)
    if not options:
        options, lacks = {"": replace(data, q=["COLUMN"])}, "data.q (the columns of positions)"
    meanings = []
    for condition, option in options.items():
        if clocks and len(clocks) > 1:
            signals = [s for s in (*channel_selectors(option), *(option.u or ())) if s is not None]
            own = [clock_of(table, next(iter(columns.places(signal)), 0), clocks) for signal in signals]
            option = replace(option, time=[*columns.take(own)])
        alone = len(options) == 1 and not (option.u or option.v or option.p)
        assumed = [_described(given, option), *columns.left_out]
        meanings.append(Meaning(option, assumed, condition, lacks, arc if alone else None))
    return meanings


def _likely_times(columns: _Unclaimed) -> list[int]:
    table = columns.table
    if declared := [clock for clock in table.clocks if not table.fields[clock].derived]:
        return declared[:1]
    named = [i for i in columns.free if is_time(table.fields[i])]
    rising = [i for i in columns.free if columns.rises(i)]
    if len(named) > 1 and set(named) <= set(rising) and min(np.diff([*named, len(table.fields)])) > 1:
        return named  # in t1,x,t2,y each signal has its own times
    # Of a date and a clock in separate columns, the clock tells the rows apart.
    stamped = sorted((i for i in columns.free if holds_stamps(table, i)), key=lambda i: -labels(table, i).max())
    plain = [i for i in named if i in rising and unit_of(table.fields[i])]
    unnamed = [i for i in rising if not columns.counts_rows(i) and _role(columns, i) is Role.UNKNOWN]
    return (plain or stamped or named or unnamed)[:1]


def _likely_runs(columns: _Unclaimed, time: int | None) -> list[int]:
    """By its name, or a column that changes just where the time starts again."""
    named = [i for i in columns.free if _RUN_NAME.fullmatch(columns.names[i])]
    if named or time is None or not (restarts := np.diff(columns.values[time]) < 0).any():
        return named
    return [i for i in columns.free if np.array_equal(np.diff(labels(columns.table, i)) != 0, restarts)]


def _role(columns: _Unclaimed, column: int) -> Role:
    return role_of(columns.table.fields[column], columns.names[column])


def _arc(columns: _Unclaimed) -> Arc | None:
    positions = [i for i in columns.moving if _role(columns, i) is Role.POSITION]
    positions.sort(key=lambda i: _axes(columns, [i]))
    if _axes(columns, positions) != "xy" or len({unit_of(columns.table.fields[i]) for i in positions}) > 1:
        return None
    x, y = map(columns.sample, positions)
    if (circle := relations.circle_through(x, y)) is None:
        return None
    across, up = (columns.names[i] for i in positions)
    return Arc(across, up, circle[1], bool(np.nanmedian(y) < circle[0][1]))


def _axes(columns: _Unclaimed, found: list[int]) -> str:
    return "".join("".join(_AXIS.findall(without_unit(columns.names[i]))).lower() or "?" for i in found)


def _with_signals(data: Data, columns: _Unclaimed, t: np.ndarray, law: LawKeys) -> dict[str, Data]:
    """By the condition under which each holds."""
    moving = columns.moving
    roles = {i: _role(columns, i) for i in moving if not columns.counts_rows(i)} | _named_by(law, columns, moving)
    if not law.given and (first_order := _with_states(data, columns, roles)):
        return {"": first_order}
    roles = {i: Role.OTHER if role is Role.STATE else role for i, role in roles.items()}
    if all(role in (Role.OTHER, Role.INPUT, Role.FORCE) for role in roles.values()):  # nothing else responds
        forces = [i for i, role in roles.items() if role is Role.FORCE]
        roles |= dict.fromkeys(forces or roles, Role.UNKNOWN)
    for i in [i for i, role in roles.items() if role is Role.OTHER]:
        columns.leave_out(i, "is no motion and no input, by its name")
    if len(roles) <= _MOST_COMPARED:
        _leave_out_dependent(columns, roles, t, law)

    def having(*wanted: Role) -> list[int]:
        return [i for i, role in roles.items() if role in wanted and i in columns.free]

    q, unknown, u = having(Role.POSITION), having(Role.UNKNOWN), having(Role.INPUT, Role.FORCE)
    rates = {role.value: having(role) for role in (Role.VELOCITY, Role.MOMENTUM, Role.ACCELERATION) if having(role)}
    if not (q or rates) and len(unknown) == 1:
        q, unknown = unknown, []
    if not unknown:
        return {"": _keyed(data, columns, q, rates, u, t)} if q or rates else {}
    # With nothing else to respond, one of them must.
    splits = [unknown] if q or rates else [unknown[:1], unknown[-1:]]
    options = {
        f"{columns.listed(drives)} drive{'s' * (len(drives) == 1)} the system": _keyed(
            data, columns, [*q, *(i for i in unknown if i not in drives)], rates, [*u, *drives], t
        )
        for drives in splits
    }
    are = "is a position" if len(unknown) == 1 else "are positions"
    options[f"{columns.listed(unknown)} {are}"] = _keyed(data, columns, sorted([*q, *unknown]), rates, u, t)
    if q or rates:
        options[f"{columns.listed(unknown)} can be left out"] = _keyed(data, columns, q, rates, u, t)
    return options


def _with_states(data: Data, columns: _Unclaimed, roles: dict[int, Role]) -> Data | None:
    """If there are quantities such as temperatures, and whatever else changes could only drive them."""
    states, idle = ([i for i, own in roles.items() if own is role] for role in (Role.STATE, Role.OTHER))
    others = [i for i in roles if i not in (*states, *idle)]

    def drives(i: int) -> bool:
        return roles[i] is Role.INPUT or supplies(columns.table.fields[i], columns.names[i])

    if not (states and all(map(drives, others))):
        return None
    for i in idle:
        columns.leave_out(i, "is no state and no input, by its name")
    return replace(data, x=[*columns.take(states)], u=data.u or columns.take(others) or None)


def _named_by(law: LawKeys, columns: _Unclaimed, among: list[int]) -> dict[int, Role]:
    """A force acts on a position, and an energy is one of positions. A force's other columns drive it."""

    def held(*formulas: str | None) -> set[int]:
        names = {name for text in formulas for name in re.findall(r"[^\W\d]\w*", text or "")}
        return {i for name in names for i in columns.places(name.removesuffix("_dot")) if i in among}

    unknown = {i for i in among if _role(columns, i) is Role.UNKNOWN}
    positions = {i for name in law.force for i in columns.places(name) if i in among}
    positions |= held(law.potential, law.kinetic) & unknown
    return dict.fromkeys(held(*law.force.values()) & unknown, Role.INPUT) | dict.fromkeys(positions, Role.POSITION)


def _leave_out_dependent(columns: _Unclaimed, roles: dict[int, Role], t: np.ndarray, law: LawKeys) -> None:
    """What is only noise, a faint axis of a sensor, or the same motion again."""
    wanted = {i for name in law.force for i in columns.places(name)}
    motions = (Role.POSITION, Role.VELOCITY, Role.ACCELERATION)
    sizes = {i: np.nanstd(columns.values[i]) for i in roles}
    sensor = {i: (roles[i], _AXIS.sub("?", columns.names[i])) for i in roles}
    noise = [i for i in roles if roles[i] in motions and relations.is_noise(columns.sample(i))]
    some_motion = any(roles[i] in motions and i not in noise for i in roles)
    kept: list[int] = []
    for i in sorted(roles, key=lambda i: (list(Role).index(roles[i]), -sizes[i] * ("?" in sensor[i][1]), i)):
        axes, y = [j for j in kept if sensor[j] == sensor[i]], columns.sample(i)
        rivals = [j for j in kept if roles[j] in (Role.POSITION, roles[i]) and roles[i] is not Role.INPUT]
        same = (j for j in rivals if relations.follows_from(y, columns.sample(j), _ON_A_PATH if j in axes else 0.005))
        if i in wanted or roles[i] is Role.OTHER:
            kept += [i] * (i in wanted)
        elif i in noise and some_motion:
            columns.leave_out(i, "holds only noise")
        elif axes and sizes[i] < _FAINT * sizes[axes[0]]:
            columns.leave_out(i, f"hardly moves beside {columns.listed(axes[:1])}")
        elif (other := next(same, None)) is not None:
            columns.leave_out(i, f"follows from {columns.listed([other])}")
        else:
            slopes = (relations.slope_factor(y, columns.sample(j), t) for j in rivals if roles[i] is Role.UNKNOWN)
            roles[i] = Role.VELOCITY if any(abs(slope - 1) < 0.1 for slope in slopes) else roles[i]
            kept.append(i)


def _keyed(
    data: Data, columns: _Unclaimed, q: list[int], rates: dict[str, list[int]], u: list[int], t: np.ndarray
) -> Data:
    data = replace(data, u=data.u or columns.take(u) or None)
    if not q:  # one kind of sensor is enough, and two need not share their axes
        key, own = next(iter(rates.items()))
        for i in (i for others in rates.values() for i in others if i not in own):
            columns.leave_out(i, "is of another sensor")
        return replace(data, q=[None] * len(own), **{key: columns.take(own)})  # type: ignore[arg-type]
    axes = _axes(columns, q)
    dim = next((len(body) for body in ("xyz", "xy") if axes == body * (len(q) // len(body))), 1)
    data = replace(data, q=[*columns.take(q)], dim=dim if data.dim == 1 and data.masses is None else data.dim)
    if data.v is None and data.p is None:
        if len(rates.get("p", ())) == len(q):
            data = replace(data, p=[*columns.take(rates["p"])])
        elif any(v := [_velocity_of(i, rates.get("v", []), columns, t) for i in q]):
            data = replace(data, v=[columns.take(own)[0] if own else None for own in v])
    for i in (i for own in rates.values() for i in own if i in columns.free):
        columns.leave_out(i, "is no position's own rate, or is computed from it, or is in other units")
    return data


def _velocity_of(position: int, velocities: list[int], columns: _Unclaimed, t: np.ndarray) -> list[int]:
    """One that software worked out from the position would count the position's noise twice."""
    x = columns.sample(position)
    alike = (i for i in velocities if abs(relations.slope_factor(columns.sample(i), x, t) - 1) < 0.1)
    return [i for i in alike if not relations.is_computed_from(columns.sample(i), x)][:1]


def _described(given: Data, data: Data) -> str:
    parts = [f"{data.time!r} for the time"] * (given.time is None and data.time is not None)
    parts += [f"{data.run!r} for the recordings' labels"] * (given.run is None and data.run is not None)
    for key, called in _CALLED.items():
        found = [] if getattr(given, key) else [repr(own) for own in getattr(data, key) or () if own is not None]
        plural = {"velocity": "velocities", "momentum": "momenta"}.get(called, f"{called}s")
        parts += [f"{' and '.join(found)} for the {plural if len(found) > 1 else called}"] * bool(found)
    return f"Took {', and '.join(filter(None, [', '.join(parts[:-1]), *parts[-1:]]))}."

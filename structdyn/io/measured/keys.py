"""The `data.*` keys that say what columns mean: their checks, and the order of the columns that they name."""

from collections.abc import Sequence

from structdyn.core.config.data import Column, Data
from structdyn.errors import InputError
from structdyn.io.tables.names import fold


def check(data: Data, sensors: Sequence[str]) -> None:
    n = len(data.q or ())
    if data.time is not None and data.dt is not None:
        raise InputError("Give data.time (a column of times) or data.dt (a fixed step), not both.")
    if data.v is not None and data.p is not None:
        raise InputError("Give data.v (velocities) or data.p (momenta), not both.")
    for key, rates in (("data.v", data.v), ("data.p", data.p), ("data.a", data.a)):
        if rates is not None and len(rates) != n:
            raise InputError(
                f"{key} has {len(rates)} entries but data.q has {n}. "
                "Give one for each coordinate, with null for those never measured."
            )
    if n % data.dim:
        raise InputError(
            f"data.q has {n} entries, which is not a whole number of bodies with data.dim={data.dim}. "
            "List every coordinate, body by body, with null for those never measured."
        )
    if data.masses is not None and len(data.masses) != n // data.dim:
        raise InputError(
            f"data.masses has {len(data.masses)} entries, but data.q and data.dim={data.dim} describe "
            f"{n // data.dim} bodies. Give one mass for each body, hidden ones too."
        )
    if all(selector is None for selector in channel_selectors(data, sensors)):
        raise InputError(
            f"Every entry of {'data.q' if n else 'data.x'} is null, so nothing is measured. "
            f"Name at least one column, there or in {'data.v, data.a, data.y or law.sensors' if n else 'data.y'}."
        )
    if data.y and sensors:
        raise InputError("Give data.y (readings whose formula is learned) or law.sensors (yours), not both.")
    if data.origin is not None:
        _check_origin(data, data.origin)


def _check_origin(data: Data, body: int) -> None:
    n, state = len(data.q or ()), state_selectors(data)
    bodies = n // data.dim
    if body >= bodies or bodies == 1:
        raise InputError(
            f"data.origin={body} must be one of at least two bodies, counted from 0, but data.q and "
            f"data.dim={data.dim} describe {bodies}. List the origin in data.q too, with null for its coordinates."
        )
    for i, selector in enumerate(state):
        if selector is not None and i % n // data.dim == body:
            raise InputError(
                f"data.origin={body} says that everything was measured from that body, so it has no readings of "
                f"its own, but {selector!r} is listed for it. Put null there, or choose another origin."
            )


def times_in_order(data: Data, sensors: Sequence[str]) -> list[Column | None]:
    """A list or a mapping in data.time, as one time column for each measured column."""
    signals = [s for s in (*channel_selectors(data, sensors), *(data.u or ())) if s is not None]
    shown = ", ".join(map(repr, signals))
    if isinstance(data.time, dict):
        given = {fold(str(signal)): time for signal, time in data.time.items()}
        if set(given) != {fold(str(signal)) for signal in signals}:
            raise InputError(
                f"data.time gives times for {', '.join(map(repr, data.time)) or 'nothing'}, but the measured "
                f"columns are {shown}. Give each of them its time column, and write it as the other keys do."
            )
        return [given[fold(str(signal))] for signal in signals]
    times = time_selectors(data)
    if len(times) not in (1, len(signals)):
        raise InputError(
            f"data.time lists {len(times)} columns, but {len(signals)} are measured. "
            f"Give one time column for each of {shown}, in that order."
        )
    return [*times] * (len(signals) // len(times))


def time_selectors(data: Data) -> list[Column]:
    if isinstance(data.time, dict):
        return list(data.time.values())
    return [time for time in (data.time if isinstance(data.time, list) else [data.time]) if time is not None]


def channel_selectors(data: Data, sensors: Sequence[str] = ()) -> list[Column | None]:
    """The column of each channel: the state, the accelerations that were measured, and the further sensors."""
    return [*state_selectors(data), *(a for a in data.a or () if a is not None), *(data.y or sensors)]


def state_selectors(data: Data) -> list[Column | None]:
    q = data.q or []
    return [*q, *(data.v or data.p or [None] * len(q)), *(data.x or ())]

"""Says in a line each what was done about mishaps in the recordings.

Arrays, for the report's plot of the first recordings that were touched:
    cures.N.t [rows]; .observed [rows, channels]; .recording (its number, from 1)
    cures.N.wild, .clipped [rows, channels]; .cut [rows]     True where a sample is so
"""

import numpy as np

from structdyn.analysis.evaluation.result import Evaluation
from structdyn.analysis.evaluation.trained import Trained
from structdyn.data.smoothing import spread_out
from structdyn.data.units import with_unit
from structdyn.model.drift import DRIFT
from structdyn.model.sensors import DELAY, HOLD, OFFSETS

_SHOWN = 6
_MOST_ROWS = 4000


def cures(trained: Trained) -> Evaluation:
    task, estimate, problem = trained.task, trained.fits[trained.best].estimate, trained.problem
    screened, time_grid, model = task.sighted.screened, task.time_grid, problem.model
    raw, found, names = screened.raw, screened.found, np.array(model.blueprint.columns.channels)
    rows = np.arange(len(raw.t))
    cut = (rows < found.spans[raw.owner, 0]) | (rows >= found.spans[raw.owner, 1])
    # A row of the time grid, as a row of the raw recordings.
    used = np.flatnonzero(~cut)
    place = used[time_grid.origin] if len(time_grid.source.t) == len(used) else None
    wild, strays = found.glitches.copy(), np.unique(np.array(task.numbers)[estimate.strays]) - 1
    if place is not None:
        where, channels = np.unravel_index(estimate.wild, time_grid.counts.shape)
        wild[place[where], channels] = True

    lines = {}
    if count := int(found.glitches.sum() + len(estimate.wild)):
        lines["glitches"] = (
            f"Gave no weight to {count:,} wild sample{'s' * (count > 1)} (data.glitches=false keeps them)."
        )
    if cut.any():
        touched = np.unique(raw.owner[cut])
        first, stop = found.spans[touched[0]]
        lines["free_motion"] = (
            f"Cut {cut.sum():,} rows that are not free motion from {len(touched)} of {len(raw)} recordings; recording "
            f"{touched[0] + 1} is used from {task.when(raw.t[first])} to {task.when(raw.t[stop - 1])} "
            "(set data.start and data.end, or data.free_motion=false)."
        )
    if found.sides.any():
        clipped = ", ".join(names[found.sides.any(axis=0)])
        lines["clipping"] = (
            f"Took {np.count_nonzero(found.sides):,} samples at the limits of {clipped} "
            'to mean "at least this far" (data.clipping=false takes them as they are).'
        )
    groups, params = problem.unknowns.groups(estimate.kept), model.packing.unpack(trained.weights[trained.best])
    if OFFSETS in groups:
        zeros = estimate.point.values[problem.unknowns.columns[OFFSETS]].reshape(problem.unknowns.recordings, -1)
        ranges = np.ptp(zeros, axis=0) * model.blueprint.channel_scale[list(model.blueprint.offsets)]
        sizes = ", ".join(f"{size:.2g} in {name}" for size, name in zip(ranges, names[list(model.blueprint.offsets)]))
        lines["offsets"] = (
            f"Fitted each recording's own zero; they differ by up to {sizes} (data.offsets=false turns this off)."
        )
    if (drift := model.sensors.drift) and DRIFT in groups:
        span, ranges = np.ptp(time_grid.source.t), zip(names[drift.channels], drift.ranges(params))
        sizes = ", ".join(f"{size:.2g} in {name}" for name, size in ranges if size)
        lines["drift"] = (
            f"Fitted a drift of the zero, by {sizes} in the course of {task.when(span)}. A forecast carries on the "
            "drift that its history ends with (data.drift=false turns this off)."
        )
    timing = list(zip(model.blueprint.columns.inputs, model.sensors.timing(params)))
    if DELAY in groups:
        late = {name: with_unit(f"{delay:.3g}", raw.columns.time_unit) for name, (delay, _) in timing if delay}
        delays = ", ".join(f"{name} acts {delay} later than it was logged" for name, delay in late.items())
        lines["delay"] = f"Fitted a delay: {delays} (data.u_delay=0 turns this off)."
    if np.any(params.get(HOLD, 0)):
        held = ", ".join(name for name, (_, how) in timing if how == "hold")
        lines["hold"] = f"Took {held} to be held between samples (data.u_interpolation=cubic turns this off)."
    if len(estimate.strays):
        numbers = task.names(estimate.strays)
        lines["strays"] = (
            f"Left out recording {numbers} of {len(raw)}, counting from 1, which disagrees with the rest "
            "(data.strays=false keeps it)."
        )

    cut |= np.isin(raw.owner, strays)
    marked = cut | wild.any(axis=1) | found.sides.any(axis=1)
    arrays: dict[str, np.ndarray] = {}
    touched = (
        np.unique(np.append(strays, raw.owner[marked])) if marked.any() else np.arange(len(raw) * (OFFSETS in groups))
    )
    for index, recording in enumerate([*strays, *np.setdiff1d(touched, strays)][:_SHOWN]):
        own = rows[raw.owner == recording]
        own = np.union1d(spread_out(own, _MOST_ROWS), spread_out(own[wild[own].any(axis=1)], _MOST_ROWS))
        observed = np.where(raw.mask[own], raw.values[own], np.nan)
        shown = {
            "t": raw.t[own],
            "observed": observed,
            "wild": wild[own],
            "clipped": found.sides[own] != 0,
            "cut": cut[own],
        }
        arrays |= {
            f"cures.{index}.{name}": array for name, array in (shown | {"recording": np.array(recording + 1)}).items()
        }
    return Evaluation({"cures": lines}, arrays)

"""Says in a line each what was done about mishaps in the recordings.

Arrays, for the report's plot of the first recordings that were touched:
    cures.N.t [rows]; .observed [rows, channels]; .recording (its number, from 1)
    cures.N.wild, .clipped [rows, channels]; .cut [rows]     True where a sample is so
    cures.N.jumps [any]; .note                               the times at which the state starts anew; what else differs
    cures.N.zero [rows, channels]                            how the sensors' zeros drift, if any does
"""

import numpy as np

from structdyn.analysis.constants.table import Table
from structdyn.analysis.evaluation.jumps import slipped_samples
from structdyn.analysis.evaluation.residuals import place_of
from structdyn.analysis.evaluation.result import Evaluation
from structdyn.analysis.evaluation.trained import Trained
from structdyn.data.smoothing import spread_out
from structdyn.data.units import with_unit
from structdyn.model.drift import DRIFT
from structdyn.model.sensors import DELAY, HOLD, OFFSETS

_SHOWN = 6
_OF_ALL = ("uneven_noise", "drifting_constants", "differences")
_MOST_ROWS = 4000


def cures(trained: Trained, table: Table) -> Evaluation:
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
    if OFFSETS in groups and problem.unknowns.recordings > 1:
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
    if trained.forecaster.experience.disturbance is not None:
        lines["disturbance"] = (
            "Fitted a random force that nobody logged, so the residuals are those of a filter's next reading "
            "(model.disturbance=false turns this off)."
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
    lines |= _jumps(trained) | _uneven_noise(trained) | _variants(trained, table)

    cut |= np.isin(raw.owner, strays)
    marked = cut | wild.any(axis=1) | found.sides.any(axis=1)
    arrays: dict[str, np.ndarray] = {}
    owners = np.array(task.numbers) - 1
    jumped, everywhere = owners[time_grid.recordings.owner[estimate.cuts]], {OFFSETS, DRIFT, *_OF_ALL} & lines.keys()
    touched = np.unique(np.concatenate([strays, raw.owner[marked], jumped]))
    touched = touched if len(touched) or not everywhere else np.arange(len(raw))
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
            "jumps": time_grid.recordings.t[estimate.cuts[jumped == recording]],
            "note": np.array(", ".join(_notes(trained, table, np.flatnonzero(owners == recording)))),
        }
        if drift and DRIFT in lines:
            shown["zero"] = np.zeros(observed.shape)
            shown["zero"][:, drift.channels] = [drift.zeros(params, t, np) for t in raw.t[own]]
        arrays |= {
            f"cures.{index}.{name}": array for name, array in (shown | {"recording": np.array(recording + 1)}).items()
        }
    return Evaluation({"cures": lines}, arrays)


def _jumps(trained: Trained) -> dict[str, str]:
    cuts, lines = trained.fits[trained.best].estimate.cuts.tolist(), {}
    slips = {row: slipped_samples(trained, row) for row in cuts}
    if knocks := [place_of(trained, row) for row in cuts if not slips[row]]:
        lines["knocks"] = (
            f"Restarted the state {' and '.join(knocks)}, where it jumps as after a knock "
            "(data.knocks=false turns this off)."
        )
    if slipped := [
        f"{place_of(trained, row)}, as if {abs(count)} sample{'s were' if abs(count) > 1 else ' was'} "
        + ("lost" if count > 0 else "repeated")
        for row, count in slips.items()
        if count
    ]:
        lines["slips"] = (
            f"Found a slip in time {' and '.join(slipped)}, and restarted the state there "
            "(data.knocks=false turns this off)."
        )
    return lines


def _uneven_noise(trained: Trained) -> dict[str, str]:
    if not (trust := trained.fits[trained.best].estimate.trust).size:
        return {}
    noisiest, channel = np.unravel_index(np.argmax(trust.max(axis=0) / trust), trust.shape)
    text = (
        f"Weighed each recording by its own noise; that of recording {trained.task.numbers[noisiest]} is "
        f"{trust[:, channel].max() / trust[noisiest, channel]:.2g} times the least "
        "(data.uneven_noise=false turns this off)."
    )
    return {"uneven_noise": text}


def _variants(trained: Trained, table: Table) -> dict[str, str]:
    entries, span, lines = table.entries, np.ptp(trained.task.time_grid.source.t), {}
    drifts = [
        f"{own.name}, by {entries[own.rate]['value']:.3g} a unit of time or "
        f"{span * entries[own.rate]['value'] / abs(entries[own.name]['value'] or np.nan):+.1%} in all"
        for own in table.variants
        if own.rate
    ]
    if drifts:
        lines["drifting_constants"] = (
            f"Fitted a drift of {', and of '.join(drifts)}. A forecast carries it on (data.drift=false turns this off)."
        )
    values = {
        own.name: [entries[name]["value"] for name in own.own.values()] for own in table.variants if own.name in entries
    }
    if differing := [f"{name} differs from {min(own):.4g} to {max(own):.4g}" for name, own in values.items() if own]:
        lines["differences"] = (
            f"Between the recordings {' and '.join(differing)}, so it was fitted for each "
            "(data.differences=false turns this off)."
        )
    return lines


def _notes(trained: Trained, table: Table, recordings: np.ndarray) -> list[str]:
    """What is special about the first of these recordings of the time grid."""
    trust, notes = trained.fits[trained.best].estimate.trust, []
    for recording in recordings[:1].tolist():
        if trust.size and (noise := (trust.max(axis=0) / trust[recording]).max()) > 1:
            notes.append(f"{noise:.2g} times the least noise")
        for own in (own for own in table.variants if own.name in table.entries):
            notes += [f"{own.name} drifts"] * bool(own.rate)
            if name := own.own.get(recording):
                notes.append(f"{own.name} = {table.entries[name]['value']:.3g}")
    return notes

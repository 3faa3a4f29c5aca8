"""NI's TDMS files, as LabVIEW and DAQmx write them."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from structdyn.core.config.data import Data
from structdyn.io.tables.arrays import chosen_paths, from_mapping
from structdyn.io.tables.extras import library
from structdyn.io.tables.header import unit_in
from structdyn.io.tables.limits import Budget, check_shape
from structdyn.io.tables.parts import side_by_side, with_clock
from structdyn.io.tables.table import NoRows, Table

# LabVIEW counts from 1904, and writes that year's first instant for a waveform that has no date.
_UNDATED = np.datetime64("1904-01-02")


def read_tdms(source: str, path: Path, data: Data) -> Table:
    nptdms = library("nptdms", source, "a TDMS file")
    # Given a name, npTDMS would trust the index file beside it, which may be stale.
    with path.open("rb") as stream, nptdms.TdmsFile.open(stream) as file:
        stored = {f"{group.name}/{own.name}": own for group in file.groups() for own in group.channels() if len(own)}
        channels = [stored[name] for name in chosen_paths(source, stored, data)]
        if not channels:
            raise NoRows(f"{source} is empty or damaged: none of its channels holds a value.")
        check_shape(source, max(map(len, channels)), len(channels))
        Budget(source).spend(8 * sum(map(len, channels)))

        earliest = min((start for own in channels if (start := _start(own)) is not None), default=None)
        alike: dict[tuple[str, tuple[float, float] | None], dict[str, np.ndarray]] = defaultdict(dict)
        for channel in channels:
            alike[channel.group_name, _timing(channel, earliest)][channel.name] = channel[:]
        units = {(own.group_name, own.name): unit_in(str(own.properties.get("unit_string", ""))) for own in channels}
        cut_off = file.file_status.incomplete_final_segment

    parts = []
    for (group, timing), variables in alike.items():
        (part,) = from_mapping(source, variables)
        part.fields = [replace(own, unit=units.get((group, own.name), "")) for own in part.fields]
        parts.append((group, part if timing is None else with_clock(part, timing[0] + timing[1] * part.lines)))
    table = side_by_side(source, parts)
    if any(timing for _, timing in alike):
        table.notes.append("took the times from the waveforms' start and increment")
    if cut_off:
        table.notes.append("the file is cut off; read the values that are there")
    return table


def _start(channel: Any) -> np.datetime64 | None:
    start = channel.properties.get("wf_start_time")
    return start if isinstance(start, np.datetime64) and start > _UNDATED else None


def _timing(channel: Any, earliest: np.datetime64 | None) -> tuple[float, float] | None:
    """A waveform's first time, counted from the start of the file's earliest waveform, and its step."""
    step = float(channel.properties.get("wf_increment", 0))
    if not step > 0:
        return None
    start = _start(channel)
    late = 0.0 if start is None or earliest is None else float((start - earliest) / np.timedelta64(1, "s"))
    return late + float(channel.properties.get("wf_start_offset", 0)), step
